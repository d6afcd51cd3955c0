import pytest
from plants import batch, scenario

from casequal.scenario.cautions import cautions
from casequal.scenario.schema import Scenario


def scenario_with(pollutant):
    return scenario({"a": [batch(0, 1, 1, COD=5, **{pollutant: 7})]}, {"b": {"flow": {}}})


@pytest.mark.parametrize("name", ["pH-Wert", "inlet_pH", "ORP", "Trübung", "Colour"])
def test_a_quantity_that_does_not_blend_is_named(name):
    (warning,) = cautions(scenario_with(name))
    assert warning.startswith(f"{name} does not blend linearly")


@pytest.mark.parametrize("name", ["phenol", "Phosphorus", "sulphate", "TP", "temperature"])
def test_ordinary_pollutants_draw_no_warning(name):
    assert cautions(scenario_with(name)) == ()


def warnings_on(quality, sink=(), **keys):
    batch = {"start": 0, "end": 24, "flow": 1, "quality": quality, **keys}
    sinks = {"b": {"flow": {}, **dict(sink)}}
    return "\n".join(cautions(Scenario(cycle=24, sources={"a": {"batches": [batch]}}, sinks=sinks)))


@pytest.mark.parametrize(
    ("quality", "keys", "warned"),
    [
        ({"pH": 11.1, "temperature": 70}, {}, True),  # 12.3 once it has cooled
        ({"pH": 11.1, "temperature": 70, "alkalinity": 1200}, {}, True),
        ({"pH": 11.1, "temperature": 70}, {"pH_temperature": 25}, False),
        ({"pH": 11.1, "temperature": 27}, {}, False),
        ({"pH": 2, "temperature": 70}, {}, False),
        ({"pH": 7, "temperature": 70}, {}, False),
        ({"pH": 7.2, "temperature": 40, "alkalinity": 3000}, {}, False),
    ],
)
def test_the_temperature_of_a_reading_is_asked_for_where_it_matters(quality, keys, warned):
    assert ("up to 1.2 units off" in warnings_on(quality, **keys)) == warned
    assert ("units off" in warnings_on(quality, **keys)) == warned


def test_a_buffer_that_may_be_misread_is_named():
    assert "name it PO4-P" in warnings_on({"pH": 7, "PO4": 30})
    assert "Raw NH4-N does not buffer" in warnings_on({"pH": 7, "Raw NH4-N": 30})
    assert "name it" not in warnings_on({"pH": 7, "PO4-P": 30, "Ammonium": 5})
    assert not warnings_on({"PO4": 30})


@pytest.mark.parametrize(
    ("name", "period", "grabbed"),
    [
        ("pH", "daily", True),
        ("FOG", "daily", True),
        ("oil_and_grease", "monthly", True),
        ("O&G", "monthly", True),
        ("COD", "daily", False),
        ("boiler salts", "monthly", False),
    ],
)
def test_a_mean_of_what_is_sampled_by_grabs_is_doubted(name, period, grabbed):
    limit = {"quality": {name: {"max": 9}}}
    assert ("grabs" in warnings_on({name: 7}, {period: limit})) == grabbed
    assert "grabs" not in warnings_on({name: 7}, limit)


@pytest.mark.parametrize("name", ["Total cyanide", "phenols", "sulfide", "VOC", "O&G", "sulphate"])
def test_a_daily_limit_on_what_is_sampled_by_grabs_is_questioned(name):
    sink = {"flow": {}, "daily": {"quality": {name: {"max": 1}}}}
    plant = scenario({"S": [batch(0, 1, 1, **{name: 1})]}, {"O": sink}, cycle=24)
    assert any("sampled by grabs" in note for note in cautions(plant)) == (name != "sulphate")


def test_an_acid_with_no_alkalinity_is_questioned():
    plant = scenario({"S": [batch(0, 1, 1, pH=4, alkalinity=0)]}, {"O": {"flow": {}}})
    assert "In S, an alkalinity of about 0" in cautions(plant)[1]
