from dataclasses import replace

import numpy as np
import pytest
from plants import batch, scenario

import casequal as cq

STAGE = {"price": 1, "acid": 0.0, "caustic": 0.0}
PH = {"pH": {"min": 6, "max": 9}}
SCHEDULE = cq.Design(np.array([0.0, 24]), {}, (cq.Pipe("S", "O", np.array([5.0])),), np.nan, ("O",))
LAW = cq.FeedbackDesign("inline", {}, {"S": ({"O": 1},)}, (), None, ("O",))


def plant(name, alkalinity, stage=STAGE, **sink):
    water = {"alkalinity": alkalinity, "inorganic_carbon": 0, name: 100}
    sink = {"flow": {}, "quality": PH | {name: {"max": 500}}, "neutralization": stage} | sink
    return scenario({"S": [batch(0, 24, 5, **water)]}, {"O": sink}, (), cycle=24)


@pytest.mark.parametrize("design", [SCHEDULE, LAW])
@pytest.mark.parametrize(
    ("name", "alkalinity", "acid", "grams_an_equivalent"),
    [
        ("sulphate", 2000, None, 48.03),
        ("Sulfate (SO4)", 2000, "sulphuric", 48.03),
        ("SO4-S", 2000, None, 16.03),
        ("chloride", 2000, "hydrochloric", 35.45),
        ("Na", -2000, None, 22.99),
        ("TDS", -2000, None, 40.0),
    ],
)
def test_a_reagents_ions_reach_the_limits_on_them(
    design, name, alkalinity, acid, grams_an_equivalent
):
    stage = STAGE | ({"acid_product": acid} if acid else {})
    daily, charge = {"mass": {name: {"max": 50}}}, {"mass": {name: 1}}
    verdict = cq.check(plant(name, alkalinity, stage, daily=daily, charge=charge), design)
    expected = 100 + 2000 / 50.04 * grams_an_equivalent
    found = {breach.kind: breach.value for breach in verdict.breaches}
    assert found == pytest.approx({"quality": expected, "daily.mass": 0.12 * expected}, rel=1e-3)
    assert verdict.costs.yearly == pytest.approx(365 * 0.12 * expected, rel=1e-3)
    shown = verdict.profile.sink_quality[0, 0, verdict.profile.pollutants.index(name)]
    assert shown == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("operation", ["schedule", "inline"])
def test_a_design_takes_an_acid_whose_ions_are_free_and_says_so(operation, tmp_path):
    sulphate = plant("sulphate", 2000)
    result = cq.solve(sulphate, operation=operation, workers=1)
    assert result.status == "verified" and result.design.acids == {"O": "hydrochloric"}
    assert "hydrochloric acid" in result.summary()
    result.save(tmp_path / "design.h5")
    result.save_json(tmp_path / "design.json")
    for stored in ("design.h5", "design.json"):
        assert cq.check(sulphate, tmp_path / stored).holds
    assert not cq.check(sulphate, replace(result.design, acids={})).holds
    stated = sulphate.replace({"sinks.O.neutralization.acid_product": "sulphuric"})
    assert not cq.check(stated, result.design).holds


def test_a_tank_is_sized_for_the_sulphate_of_the_acid():
    # Dosed as it comes, the first batch has 960 mg/L of sulphate. The mean has 480.
    waters = [
        batch(start, start + 5, 10, alkalinity=alkalinity, inorganic_carbon=0, sulphate=0)
        for start, alkalinity in ((0, 1000), (5, 0))
    ]
    sink = {
        "flow": {"min": 10, "max": 10},
        "quality": PH | {"sulphate": {"max": 576}},
        "neutralization": STAGE | {"acid_product": "sulphuric"},
    }
    result = cq.solve(scenario({"S": waters}, {"O": sink}, pipes={"forbidden": [["S", "O"]]}))
    assert result.status == "verified"
    assert result.design.tanks["T"].size == pytest.approx(25 / np.arctanh(0.2), rel=0.01)


def test_a_limit_that_the_reagent_moves_by_an_unknown_amount_is_refused():
    with pytest.raises(cq.InputError, match="quality.conductivity: .*dissolved solids"):
        plant("conductivity", 2000)


@pytest.mark.parametrize("design", [SCHEDULE, LAW])
def test_a_ph_is_judged_at_the_temperature_at_which_the_sink_reads_it(design):
    cold = batch(0, 24, 5, pH=9.3, ammonia=100, temperature=10) | {"pH_temperature": 10}
    unsaid = scenario({"S": [cold]}, {"O": {"flow": {}, "quality": PH}}, (), cycle=24)
    design = replace(design, neutralizes=())
    verdict = cq.check(unsaid, design)
    assert verdict.holds and "own 10 °C, O's pH is 9.30" in verdict.warnings[0]
    verdict = cq.check(unsaid.replace({"sinks.O.pH_temperature": "50 °F"}), design)
    assert [breach.value for breach in verdict.breaches] == pytest.approx([9.3], abs=1e-4)
    assert verdict.profile.sink_quality[0, 0, -1] == pytest.approx(9.3, abs=1e-4)
    assert not verdict.warnings
