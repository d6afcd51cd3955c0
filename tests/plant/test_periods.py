import numpy as np
import pytest
from feedback_plants import batch

import casequal as cq
from casequal.plant.periods import Totalizer, in_each_period
from casequal.scenario.timeline import raw_case


def verdict(batches, sink, cycle, **rest):
    sources = {"A": {"batches": batches}}
    scenario = cq.Scenario(cycle=cycle, sources=sources, sinks={"O": {"flow": {}} | sink}, **rest)
    return cq.check(
        scenario, cq.FeedbackDesign("inline", {}, {"A": ({"O": 1},) * len(batches)}, (), None)
    )


def test_a_rolling_day_may_begin_at_any_minute_in_varying_cycles_too():
    # Both batches lie in one day if the second comes no later than the first: in half the cycles.
    batches = [batch("08:02", "08:17", 40), batch("31:47", "32:02", 40)]
    daily = {"daily": {"start": "any", "volume": {"max": 19.99}}}
    assert verdict(batches, daily, 72).breaches[0].value == pytest.approx(20)
    low, high = verdict(batches, daily, 72, variation={"timing": "2 min"}).sample.interval
    assert low < 0.5 < high


@pytest.mark.parametrize(
    ("kind", "first_hour", "expected"),
    [
        ("mass", batch(0, 1, 10, COD=500), 120),
        ("quality", batch(0, 1, 10, COD=0), 500),
        ("mass", batch(0, 1, 400, COD=500), 140),
        ("quality", batch(0, 1, 10, COD=900), 600),
    ],
)
def test_a_part_day_counts_in_a_month_only_where_it_makes_the_average_worse(
    kind, first_hour, expected
):
    batches, monthly = [first_hour, batch(1, 73, 10, COD=500)], {kind: {"COD": {"max": 100}}}
    (breach,) = verdict(batches, {"monthly": monthly}, 73, start_date="2026-03-01T23:00").breaches
    assert breach.value == pytest.approx(expected)


def test_the_two_halves_of_a_day_at_the_ends_of_a_dated_cycle_are_one_day():
    daily = {"daily": {"volume": {"max": 200}}}
    (breach,) = verdict([batch(0, 24, 10)], daily, 24, start_date="2026-03-01T12:00").breaches
    assert breach.value == pytest.approx(240)


def test_a_record_with_no_whole_day_is_refused():
    with pytest.raises(cq.InputError, match="daily.volume: cannot be judged.*no whole day"):
        verdict(
            [batch(0, 30, 10)],
            {"daily": {"volume": {"max": 200}}},
            30,
            start_date="2026-03-01T09:00",
        )


def test_a_day_that_is_pieced_together_opens_no_month():
    batches, monthly = [batch(0, 48, 1), batch(48, 72, 4)], {"volume": {"max": 50}}
    found = verdict(batches, {"monthly": monthly}, 72, start_date="2026-03-29T06:00")
    assert found.holds and found.compliance[0].values == pytest.approx([48])


def test_a_day_counts_in_the_cycle_in_which_it_ends():
    sink = {"flow": {}, "daily": {"start": 18, "volume": {"max": 100}}}
    scenario = cq.Scenario(
        cycle=24, sources={"A": {"batches": [batch(0, 1, 1)]}}, sinks={"O": sink}
    )
    received = Totalizer.of(np.array([0.0, 24, 48, 72]), np.array([[24.0], [240], [48]]))
    starts, excess = in_each_period(raw_case(scenario).limits[0], received)
    assert starts.ravel().tolist() == [-6, -6, -6]
    assert 100 * (1 + excess[1:, 0]) == pytest.approx([6 + 180, 60 + 36])


def test_a_varying_day_that_lies_in_two_cycles_has_the_water_of_both():
    # Its afternoon and its morning then vary apart. So 1 day in 32 fails, and not 1 in 8.
    batches, daily = [batch(8, 9, 5), batch(14, 15, 5)], {"start": 12, "volume": {"max": 10.75}}
    sources, sinks = {"A": {"batches": batches}}, {"O": {"flow": {}, "daily": daily}}
    scenario = cq.Scenario(cycle=24, sources=sources, sinks=sinks)
    law = cq.FeedbackDesign("inline", {}, {"A": ({"O": 1},) * 2}, (), None)
    failing = 0
    for seed in range(12):  # with a cycle to each chain, every cycle is a first one
        test = cq.stress(law, {"shared": {"flow": 0.1}}, scenario=scenario, samples=24, seed=seed)
        failing += 24 - test.verification.sample.good
    assert 2 <= failing <= 19
