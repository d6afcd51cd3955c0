import numpy as np
import pytest
from feedback_plants import batch, plant

import casequal as cq
from casequal.feedback import moves, search
from casequal.feedback.finishing import finish
from casequal.feedback.layout import Space
from casequal.feedback.simulation import Simulator
from casequal.feedback.tuning import Effort, Trial, tune
from casequal.feedback.verification import verify_feedback
from casequal.parallel.pool import keep_warm

VARIED = {"timing": 0.25, "flow": 0.05, "strength": 0.05, "reliability": 0.8}


@pytest.fixture(scope="module", autouse=True)
def warm_processes():
    with keep_warm():
        yield


@pytest.fixture
def short_races(monkeypatch):
    monkeypatch.setitem(search.HEATS, "feedback", ((3, Effort(25, 1)), (1, Effort(40, 3))))


def solve(scenario, operation, **settings):
    return cq.solve(scenario, operation=operation, workers=1, **settings)


def test_an_inline_tank_for_a_steady_outflow_is_the_mass_curves():
    sources = {"Rinse": {"batches": [batch(0, 2, 10), batch(4, 5, 20)]}}
    result = solve(plant(sources=sources, sinks={"Out": {"flow": {"min": 5, "max": 5}}}), "inline")
    assert result.status == "verified"
    # It swings by 15 m3, and the tank with the smaller heel is the cheaper.
    assert result.design.sizes == {"Side": pytest.approx(16, abs=0.02)}


def test_no_tank_is_built_where_none_is_needed():
    result = solve(plant(sinks={"Out": {"flow": {"max": 50}}}), "inline")
    assert (result.status, result.cost, result.design.pumps) == ("verified", 0, ())


def test_feedback_beats_the_inline_tank_and_holds_on_other_cycles(short_races):
    scenario = plant(variation=VARIED, tanks={"Main": {"min_volume": 2}})
    result = solve(scenario, "feedback", effort=0)
    assert result.status == "verified"
    assert result.cost < 0.99 * result.baseline.cost
    for design in (result.design, result.baseline):
        assert 0.8 < verify_feedback(scenario, design, cycles=4000, seed=5).sample.share < 0.87
        for pump in design.pumps:
            for setting in (pump.base, pump.max, *pump.per_volume.values()):
                assert setting == float(f"{setting:.4g}")


def test_ctrl_c_leaves_the_best_design_so_far(short_races):
    def stop(progress):
        if progress.verified:
            raise KeyboardInterrupt

    with pytest.raises(cq.Interrupted) as caught:
        solve(plant(), "feedback", progress=stop)
    result = caught.value.result
    assert (result.status, result.stopped_by) == ("verified", "interrupt")
    assert result.design.operation == "feedback"


def test_too_little_time_is_said():
    result = solve(plant(variation=VARIED), "feedback", time_limit=0.01)
    assert (result.status, result.stopped_by) == ("not_found", "time_limit")
    assert "raise the time limit" in result.notes[0]


def test_terms_that_gain_nothing_are_left_out():
    # Against a ceiling alone, nothing beats a pump that runs at it whenever it can.
    sinks = {"Out": {"flow": {"max": 7}, "max_inlets": 1}}
    space = Space(Simulator(plant(sinks=sinks, cost={"per_tank": 1000})), "feedback")
    layout = moves.first_layout(space, np.random.default_rng(0))
    trial = tune(space, Trial(layout, 0), Effort(30, 0), 0, np.inf)
    design, verdict, *_ = finish(space, trial, 0, np.inf, rough=False)
    assert verdict.holds
    assert not design.pumps[0].per_flow
    assert design.sizes == {"Side": pytest.approx(1 + 5 * 2.5, rel=0.015)}


def test_each_source_starts_at_the_sink_that_can_take_it():
    sinks = {
        "Digester": {"flow": {}, "quality": {"COD": {"min": 4000}}},
        "Sewer": {"flow": {}, "quality": {"COD": {"max": 900}}},
    }
    space = Space(Simulator(plant(sinks=sinks)), "inline")
    assert moves.sink_shares(space).tolist() == [[0, 1], [0, 1], [1, 0]]


@pytest.mark.parametrize("operation", ["inline", "feedback"])
def test_every_layout_keeps_the_rules(operation):
    rules = {
        "pipes.forbidden": [["Strong", "Main"], ["Strong", "Out"], ["Side", "Out"]],
        "pipes.whole_batches": True,
        "sources.Rinse.max_outlets": 2,
        "tanks.Side.max_inlets": 1,
    }
    space, rng = Space(Simulator(plant().replace(rules)), operation), np.random.default_rng(0)
    layout, plant_ = moves.first_layout(space, rng), space.plant
    for _ in range(60):
        layout = moves.neighbour(space, layout, moves.ALL_MOVES, rng) or layout
        pipes = space.pipes(layout)
        assert not (pipes & ~plant_.allowed).any()
        assert pipes[0].sum() <= 2 - (operation == "inline")
        assert pipes[:, 1].tolist() == [False, True, False, False]
        route = space.settings(layout, layout.values[None])[0].route[0]
        assert (np.sort(route, axis=1) == [0, 0, 1]).all()


def test_rules_that_allow_no_network_are_said():
    result = solve(plant().replace({"sources.Rinse.max_outlets": 0}), "inline")
    assert result.status == "not_found"
    assert "keeps the rules" in result.notes[0]
