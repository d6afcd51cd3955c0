"""Whole solves of plants with running costs, dosing and a permit's days."""

import pytest
from plants import batch, pulse, scenario, square_wave, square_wave_volume
from running_plants import IN_LINE, hauling, swinging_ph, swinging_ph_cost
from scipy.optimize import minimize_scalar

import casequal as cq
from casequal.parallel.pool import keep_warm
from casequal.scenario.paths import resolve

QUICK = {"effort": 0.3, "workers": 1}


@pytest.fixture(autouse=True, scope="module")
def warm_workers():
    with keep_warm():
        yield


def assert_prices_match_finite_differences(result, *paths):
    for path in paths:
        value = resolve(result.scenario, path)[1]
        less, more = (
            cq.solve(result.scenario.replace({path: value * factor}), start=result, effort=0).cost
            for factor in (0.99, 1.01)
        )
        slope = (more - less) / (0.02 * value)
        assert result.shadow_prices[path] == pytest.approx(slope, rel=0.02), path


def test_hauling_is_priced_and_bounded():
    result = cq.solve(hauling(), **QUICK)
    kept = 10 * 300 / 8500
    assert result.status == "verified" and result.lower_bound <= result.cost
    assert result.cost == pytest.approx(87600 * (40 * (1 - kept) + 0.1 * (2 + 9 * kept)), rel=1e-4)
    assert_prices_match_finite_differences(
        result,
        "sinks.O.quality.C.max",
        "sinks.O.charge.mass.C",
        "sinks.Tanker.charge.volume",
        "sources.R.batches.0.flow",
        "sources.S.batches.0.quality.C",
    )


def test_a_tanker_takes_just_the_peak_that_an_existing_tank_cannot_hold():
    plant = pulse({"T": {"size": 25, "freeboard": 0.2}}, low=0).replace(
        {"sinks.O.charge.volume": 1}
    )
    sinks = plant.sinks | {"Tanker": {"flow": {}, "charge": {"volume": 3}}}
    result = cq.solve(cq.Scenario(**plant.to_dict() | {"sinks": sinks}), workers=1)
    assert result.optimal and result.cost == pytest.approx(8760 * (28 + 3 * 12), rel=1e-6)
    assert_prices_match_finite_differences(result, "tanks.T.freeboard", "sinks.O.flow.max")


@pytest.mark.parametrize("scheme", ["collocation", "euler"])
def test_reagent_is_traded_against_tank_size(scheme):
    result = cq.solve(swinging_ph(), scheme=scheme, **QUICK)
    best = minimize_scalar(swinging_ph_cost, bounds=(10, 1000))
    assert result.status == "verified" and result.design.neutralizes == ("O",)
    assert result.cost == pytest.approx(best.fun, rel=3e-3)
    for_acid = (best.fun - 10 * best.x) / 2
    price = result.shadow_prices["sinks.O.neutralization.acid"]
    assert price == pytest.approx(for_acid / 0.01, rel=0.02)


@pytest.mark.parametrize(("price", "built"), [(1.0, ("O",)), (1e6, ())])
def test_a_stage_is_built_only_if_it_pays(price, built):
    plant = swinging_ph(price, reagent=0.002).replace({"sinks.O.quality.pH": {"min": 3, "max": 11}})
    result = cq.solve(plant, **QUICK)
    assert result.status == "verified" and result.design.neutralizes == built
    assert result.lower_bound <= result.cost


def test_a_blend_that_no_tank_can_mend_points_to_neutralization():
    sink = {"flow": {}, "quality": {"pH": {"max": 9}}}
    result = cq.solve(scenario({"S": [batch(0, 5, 10, pH=12)]}, {"O": sink}))
    assert result.status == "infeasible" and "sinks.O.neutralization" in result.notes[0]


@pytest.mark.parametrize("scheme", ["collocation", "euler"])
def test_a_daily_mass_holds_from_any_hour(scheme):
    daily = {"period": 5, "start": "any", "mass": {"C": {"max": 6.5}}}
    plant = square_wave(100, pipes=IN_LINE).replace({"sinks.O.daily": daily})
    result = cq.solve(plant, scheme=scheme, **QUICK)
    assert result.status == "verified"
    assert result.verification.compliance[-1].values[0] == pytest.approx(6.5, rel=2e-3)


def test_a_limit_on_a_tanks_own_water_sizes_it():
    plant = square_wave(100, pipes=IN_LINE).replace({"tanks.T.quality.C.max": 120})
    result = cq.solve(plant, scheme="euler", **QUICK)
    assert result.status == "verified"
    assert result.design.tanks["T"].size == pytest.approx(square_wave_volume(20), rel=0.01)


@pytest.mark.parametrize(
    ("monthly", "hauled"),
    [({"volume": {"max": 30}}, 10), ({"quality": {"C": {"max": 140}}}, 10 / 3)],
)
def test_a_monthly_average_decides_what_is_hauled(monthly, hauled):
    sources = {"S": [batch(0, 5, 10, C=100), batch(24, 34, 1, C=100)]}
    sources["R"] = [batch(24, 34, 1, C=300)]
    sinks = {"O": {"flow": {}, "monthly": monthly}, "Tanker": {"flow": {}, "charge": {"volume": 1}}}
    result = cq.solve(scenario(sources, sinks, (), cycle=72), **QUICK)
    assert result.status == "verified"
    assert result.cost == pytest.approx(hauled * 87600 / 72, rel=0.01)


@pytest.mark.parametrize("quality", [{}, {"C": {"max": 150}}])
def test_sources_that_stay_apart_get_a_tank_each(quality):
    sources = {"A": [batch(0, 2, 10, C=100)], "B": [batch(0, 2, 10, C=100)]}
    sinks = {"O": {"flow": {"max": 4}, "quality": quality}}
    result = cq.solve(scenario(sources, sinks, ("T", "U"), pipes={"apart": [["A", "B"]]}), **QUICK)
    assert result.status == "verified"
    assert result.cost == pytest.approx(12**0.6 + 20**0.6, rel=1e-3)
