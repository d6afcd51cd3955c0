import pytest

from casequal.scenario.cautions import cautions
from casequal.scenario.schema import Scenario


def scenario_with(pollutant):
    batch = {"start": 0, "end": 1, "flow": 1, "quality": {"COD": 5, pollutant: 7}}
    return Scenario(cycle=1, sources={"a": {"batches": [batch]}}, sinks={"b": {"flow": {}}})


@pytest.mark.parametrize("name", ["pH-Wert", "inlet_pH", "ORP", "Trübung", "Colour"])
def test_a_quantity_that_does_not_blend_is_named(name):
    (warning,) = cautions(scenario_with(name))
    assert warning.startswith(f"{name} does not blend linearly")


@pytest.mark.parametrize("name", ["phenol", "Phosphorus", "sulphate", "TP", "temperature"])
def test_ordinary_pollutants_draw_no_warning(name):
    assert cautions(scenario_with(name)) == ()
