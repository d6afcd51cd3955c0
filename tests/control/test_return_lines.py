"""The line from a shutoff back to a tank obeys the rules on pipes."""

import pytest
from feedback_plants import batch, plant

import casequal as cq
from casequal import FeedbackDesign, Pump

DESIGN = FeedbackDesign(
    "feedback",
    {"T": 500},
    {"Hot": ({"O": 1},), "Cold": ({"T": 1},)},
    (Pump("T", "O", 4, 5.5, {"T": 0.02}),),
    None,
    returns={"O": "T"},
)


def guarded(**changes):
    """The blend is at 30 °C for an hour, and trips the shutoff when the weather is warm."""
    sources = {
        "Hot": {"batches": [batch(1, 2, 5, temperature=40)]},
        "Cold": {"batches": [batch(0, 8, 5, temperature=20)]},
    }
    sinks = {"O": {"flow": {}, "quality": {"temperature": {"max": 31}}, "shutoff": True}}
    variation = {"shared": {"temperature": 3}, "reliability": 0.8}
    return plant(
        **{"sources": sources, "tanks": {"T": {}}, "sinks": sinks, "variation": variation} | changes
    )


def test_it_holds_where_there_is_no_rule():
    verdict = cq.check(guarded(), DESIGN)
    assert verdict.holds and verdict.sample.trips


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"pipes": {"apart": [["Hot", "Cold"]]}}, "both reach T when a shutoff trips"),
        ({"tanks": {"T": {"max_inlets": 1}}}, "T has 2 inlets"),
    ],
)
def test_it_counts_as_a_way_into_its_tank(changes, words):
    (breach,) = cq.check(guarded(**changes), DESIGN).breaches
    assert words in breach.message


def test_it_carries_no_more_than_a_pipe_may():
    verdict = cq.check(guarded(pipes={"max_flow": 6}), DESIGN)
    ((failure,), (trip,)) = verdict.sample.failures, verdict.sample.trips
    assert not verdict.breaches and not verdict.holds
    assert (failure.path, failure.cycles) == ("pipes.max_flow", trip.cycles)


def test_a_sources_pipe_is_judged_in_the_varying_cycles_too():
    scenario = guarded(pipes={"max_flow": 5.5}, variation={"sources": {"Hot": {"flow": 0.2}}})
    test = cq.stress(DESIGN, scenario=scenario.replace({"sinks.O.quality.temperature.max": 99}))
    low, high = test.verification.sample.interval
    assert low < 0.75 < high
    assert "Pipes: at most 5.5" in test.summary()


def test_the_nominal_cycle_must_hold_without_it():
    verdict = cq.check(
        guarded(variation={}).replace({"sinks.O.quality.temperature.max": 29}), DESIGN
    )
    assert [breach.pollutant for breach in verdict.breaches] == ["temperature"]
    assert verdict.profile.sink_flow.min() > 4  # nothing went back
