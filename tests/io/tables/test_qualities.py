"""pH, temperature and alkalinity."""

import math

import pytest
from scipy.optimize import brentq


def test_they_are_kept_and_get_no_band(imported, batches):
    table = imported(
        "Start,End,Flow (m3/h),pH value,Temp. (°F),Total alkalinity (meq/L),COD (mg/L)\n"
        "0,12,5,2,104,-11,100\n12,24,5,8.3,68,40,100\n"
    )
    assert [quality for *_, quality in batches(table)["inflow"]] == [
        {"pH": 2, "temperature": 40, "alkalinity": -550.44, "COD": 100},
        {"pH": 8.3, "temperature": 20, "alkalinity": 2001.6, "COD": 100},
    ]
    assert list(table.scenario.sinks["O1"].quality) == ["COD"]
    assert "temperature: a flow-weighted mean of 30 °C" in str(table)


@pytest.mark.parametrize("heading", ["Temperatur [°C]", "T (degC)", "water_temp_c", "Temperature"])
def test_headings_of_temperature(batches, heading):
    read = batches(f"Start,End,Flow (m3/h),{heading}\n0,24,5,35\n")
    assert read == {"inflow": [(0, 24, 5, {"temperature": 35})]}


@pytest.mark.parametrize("options", [{"step": 2}, {"fold": True, "cycle": 1}])
def test_unbuffered_acid_is_diluted_not_averaged(batches, options):
    ((*_, quality),) = batches("Hour,Flow,pH\n0,1,2\n1,9,7\n", **options)["inflow"]
    assert quality["pH"] == pytest.approx(3, abs=1e-4)


def test_a_buffered_blend_follows_the_carbonate_balance(batches):
    def bicarbonate_share(ph):
        return 1 / (1 + 10 ** (6.3 - ph))  # the constant at this ionic strength

    carbon = (100 / bicarbonate_share(6) + 400 / bicarbonate_share(7.5)) / 2
    expected = brentq(lambda ph: carbon * bicarbonate_share(ph) - 250, 5, 8)
    text = "Hour,Flow,pH,Alkalinity (mg/L as CaCO3)\n0,1,6,100\n1,1,7.5,400\n"
    ((*_, quality),) = batches(text, step=2)["inflow"]
    assert quality == {"alkalinity": 250, "pH": pytest.approx(expected, abs=0.02)}
    assert not math.isclose(expected, 6.75, abs_tol=0.1)


def test_a_faulty_ph_does_not_stop_the_import_and_is_never_zero(imported, batches):
    text = "Hour,Flow,pH\n0,1,7.5\n1,2,15\n"
    assert "pH is left out, since row 3" in str(imported(text))
    assert [quality for *_, quality in batches(text, bad="zero")["inflow"]] == [{"pH": 7.5}] * 2


def test_a_ph_that_the_alkalinity_rules_out_is_pointed_at(imported):
    table = imported("Hour,Flow,pH,Alkalinity\n0,1,7,200\n1,2,12,5\n")
    assert "contradicts the alkalinity in 1 of the rows, first in row 3" in str(table)
