"""Plants whose cycles are not alike even when nothing varies."""

import pytest
from drawn_plants import drawn_plant, findings
from feedback_plants import batch, in_line, plant

import casequal as cq
from casequal import FeedbackDesign, Pump


def holding_tank(sink, flow=0.9, start=25, **changes):
    """A week's 0.9 m3 is kept until 24 m3 can go at once, which takes 27 weeks."""
    sources = {"A": {"batches": [batch(8, 9, flow)]}}
    scenario = plant(cycle=168, sources=sources, tanks={"T": {}}, sinks={"O": sink}, **changes)
    pump = Pump("T", "O", 50, 50, min=50, stop=1, start=start)
    return cq.check(
        scenario, FeedbackDesign("inline", {"T": 30}, {"A": ({"T": 1},)}, (pump,), None)
    )


@pytest.mark.parametrize("start", [0, "any"])
def test_a_pump_out_that_comes_twice_a_year_is_judged(start):
    verdict = holding_tank({"flow": {"max": 10}, "daily": {"start": start, "volume": {"max": 15}}})
    found = {breach.kind: breach.value for breach in verdict.breaches}
    assert found == pytest.approx({"flow": 50, "daily.volume": 24}, rel=0.02)


@pytest.mark.parametrize(("flow", "variation"), [(0.9, {}), (0.07, {}), (0.07, {"flow": 0.01})])
def test_a_tanker_that_seldom_comes_costs_what_its_water_does(flow, variation):
    sink = {"flow": {}, "charge": {"volume": 1}}
    verdict = holding_tank(sink, flow, variation=variation)
    assert verdict.costs.yearly == pytest.approx(flow * 8760 / 168, rel=0.02 if variation else 1e-3)


def test_a_swing_that_is_too_slow_to_follow_is_not_verified():
    (breach,) = holding_tank({"flow": {"max": 10}}, flow=1e-6).breaches
    assert breach.kind == "convergence" and "have not settled" in breach.message


def test_a_slow_rise_is_seen_behind_a_quick_swing():
    # Side stops and starts every few cycles, while Main gains 0.2% of its water.
    sinks = {"Out": {"flow": {}}, "Spare": {"flow": {"max": 1}}}
    routes = {"Rinse": ({"Side": 1},) * 2, "Strong": ({"Side": 1},)}
    pumps = (
        Pump("Side", "Main", 30, 30, min=30, stop=1, start=107),
        Pump("Main", "Out", 0.998 * 5.75, 9),
        Pump("Main", "Spare", 50, 50, min=50, stop=150, start=390),
    )
    design = FeedbackDesign("feedback", {"Main": 400, "Side": 120}, routes, pumps, None)
    verdict = cq.check(plant(sinks=sinks, tanks={"Main": {}, "Side": {}}), design)
    assert [(breach.unit, breach.value) for breach in verdict.breaches] == [("Spare", 50)]


def test_a_level_that_nothing_holds_is_named_with_the_range_from_each_start():
    scenario = plant(sinks={"Out": {"flow": {}}})
    design = in_line(scenario, 200, 5.75, 0)
    verdict = cq.check(scenario, design)
    (warning,) = verdict.warnings
    shown = verdict.profile.sink_quality[:, 0, 0]
    assert "level of Main is not held" in warning
    assert f"{shown.min():.4g} to {shown.max():,.0f} mg/L from the lowest start" in warning
    unrelated = cq.check(scenario.replace({"sinks.Out.flow.max": 1}), design)
    assert unrelated.profile.sink_quality[:, 0, 0].max() == pytest.approx(shown.max())
    assert not cq.check(scenario, in_line(scenario, 200, 2, 0.1)).warnings


def test_a_pump_that_can_fall_into_step_in_two_ways_is_judged_in_both():
    # From empty and from full, it runs at other hours than from the levels between.
    data, law = drawn_plant(75)
    assert findings(data, law)["sinks.O.quality.sulphate.max"] == pytest.approx(-0.401, abs=1e-3)
