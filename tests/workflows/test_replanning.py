import numpy as np
import pytest

import casequal
from casequal import Design, InputError, Pipe, SizedTank

FLOW = "sources.E1.batches.0.flow"


def additions(plan):
    assert plan.status == "verified" and casequal.check(plan.result.scenario, plan.result).holds
    return {(a.kind, a.name): round(a.volume, 4) for a in plan.additions}


def series(size):
    """All of the pulse passes through one tank."""
    pipes = (Pipe("E1", "T1", np.array([0.0, 10, 0])), Pipe("T1", "O1", np.full(3, 4.0)))
    return Design(np.array([0.0, 2, 6, 10]), {"T1": SizedTank(size, 8.0)}, pipes, size**0.6)


def test_a_later_batch_needs_nothing(pulse, pulse_result):
    late = pulse.replace({"sources.E1.batches.0.start": 8, "sources.E1.batches.0.end": 2})
    plan = casequal.replan(pulse_result, late)
    assert (additions(plan), plan.as_built, plan.added_cost) == ({}, "verified", 0)
    assert plan.result.cost == pytest.approx(pulse_result.cost)
    assert casequal.check(late, plan.result).holds


def test_a_larger_batch_needs_what_the_mass_curve_says(pulse, pulse_result):
    larger = pulse.replace({FLOW: 12, "cost.per_pipe": 0.5, "cost.coefficient": 3})
    plan = casequal.replan(pulse_result, larger)
    assert additions(plan) == {("larger tank", "T1"): 8} and plan.as_built == "infeasible"
    assert plan.added_cost == pytest.approx(3 * 8**0.6)
    assert "larger tank T1" in plan.summary()
    refused = casequal.replan(pulse_result, larger, extend=False)
    assert (refused.status, refused.added_cost) == ("infeasible", None)


@pytest.mark.parametrize("fixed", [{"tanks.T1.size": 24}, {"tanks.T1.max_size": 24}])
def test_a_tank_that_cannot_grow_gets_a_neighbour(pulse, fixed):
    plan = casequal.replan(series(24), pulse.replace({FLOW: 12, "cost.per_pipe": 0.5} | fixed))
    found = additions(plan)
    assert found.pop(("new tank", "T2")) == 4 and [kind for kind, _ in found] == ["pipe"] * 2
    assert plan.added_cost == pytest.approx(4**0.6 + 2 * 0.5)


def test_a_pipe_is_enough_where_one_is_too_narrow(pulse):
    plan = casequal.replan(series(24), pulse.replace({"pipes.max_flow": 7, "pipes.min_volume": 15}))
    assert additions(plan) == {("pipe", "E1 -> O1"): 0}
    assert plan.result.design.pipe_volumes["E1", "O1"] >= 15 * (1 - 1e-6)
    assert plan.result.scenario.pipes.min_volume == 15


def test_sources_come_and_go(pulse):
    data = pulse.to_dict()
    data["sources"] = {"E9": data["sources"]["E1"]}
    data["pipes"]["min_volume"] = 1
    plan = casequal.replan(series(24), casequal.Scenario(**data))
    assert additions(plan) == {("pipe", "E9 -> T1"): 0}
    assert "E1 -> T1" in plan.result.notes[-1]

    # The idle pipe still takes up the tank's one inlet.
    data["tanks"]["T1"]["max_inlets"] = 1
    assert ("new tank", "T2") in additions(casequal.replan(series(24), casequal.Scenario(**data)))


def test_a_stronger_batch_needs_more_blending(blend, blend_result):
    stronger = blend.replace({"sources.E2.batches.0.quality.COD": 340})
    plan = casequal.replan(blend_result, stronger, effort=0, workers=1)
    assert additions(plan) and plan.as_built in ("not_found", "infeasible")
    afresh = casequal.solve(stronger, effort=0, workers=1).design.tanks["T1"].size
    grown = afresh - blend_result.design.tanks["T1"].size
    assert 0 < plan.added_cost <= 1.02 * grown**0.6


def test_nothing_helps_where_the_mean_breaks_a_limit(pulse, pulse_result):
    plan = casequal.replan(pulse_result, pulse.replace({FLOW: 20}))
    assert plan.status == "infeasible" and "mean of 8" in plan.summary()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"tanks": {"A": {}}}, "has no tank 'T1'"),
        ({"tanks": {"T1": {"min_volume": 30}}}, "above the 24 m3"),
        ({"sinks": {"o1": {"flow": {}}}}, "did you mean 'o1'"),
    ],
)
def test_a_scenario_of_another_plant(pulse, changes, message):
    with pytest.raises(InputError, match=message):
        casequal.replan(series(24), casequal.Scenario(**pulse.to_dict() | changes))


def dosing_plant(ph, **rest):
    """Evening out the flow takes 20 m3, and so a tank of 25. The water is unbuffered."""
    stage = {"price": 500, "acid": 0.2, "caustic": 0.5}
    sink = {"flow": {"max": 5}, "quality": {"pH": {"max": 9}}, "neutralization": stage}
    return casequal.Scenario(
        cycle=10,
        tanks={"T1": {"freeboard": 0.2}},
        sources={"E1": {"batches": [{"start": 2, "end": 6, "flow": 10, "quality": {"pH": ph}}]}},
        sinks={"O1": sink | {"charge": {"volume": 0.01}}},
        **rest,
    )


def test_a_dosing_stage_is_added_once_and_then_kept(threads):
    neutral = casequal.solve(dosing_plant(7), effort=0, workers=1)
    assert neutral.design.tanks["T1"].size == pytest.approx(25, rel=1e-4)
    assert not neutral.design.neutralizes

    plan = casequal.replan(neutral, dosing_plant(11), effort=0, workers=1)
    assert (plan.status, plan.as_built) == ("verified", "infeasible")
    assert [(it.kind, it.name, it.cost) for it in plan.additions] == [("dosing stage", "O1", 500)]
    reagent = 40 * 0.05004 * 0.2  # 1 mmol/L of hydroxide, but for its activity
    assert plan.result.cost == pytest.approx(25**0.6 + 500 + 8760 * (0.4 + reagent), rel=0.03)

    again = casequal.replan(plan.result, dosing_plant(7), effort=0, workers=1)
    assert again.status == "verified" and not again.additions
    assert again.result.design.neutralizes == ("O1",)
    for design, outcome in ((plan.result, "handled"), (neutral.design, "infeasible")):
        test = casequal.stress(design, {}, scenario=dosing_plant(11), samples=1, executor=threads)
        assert test.replanned.outcomes == (outcome,)


def test_a_further_tank_keeps_sources_apart():
    batches = {"batches": [{"start": 2, "end": 6, "flow": 5}]}
    rules = {"cycle": 10, "sinks": {"O1": {"flow": {"max": 4}}}, "cost": {"per_valve": 1}}
    one = casequal.Scenario(sources={"A": batches}, tanks={"T1": {}}, **rules)
    two = casequal.Scenario(
        sources={"A": batches, "B": batches},
        tanks={"T1": {}},
        pipes={"apart": [["A", "B"]]},
        **rules,
    )
    plan = casequal.replan(casequal.solve(one), two, workers=1)
    assert plan.status == "verified" and "new tank" in [it.kind for it in plan.additions]
    together = casequal.solve(two.replace({"pipes.apart": []}))
    with pytest.raises(casequal.InputError, match="pipes.apart: .* A and B to T1; .*forbidden"):
        casequal.replan(together, two)
