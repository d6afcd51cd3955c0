import pytest
from feedback_plants import batch

import casequal as cq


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
