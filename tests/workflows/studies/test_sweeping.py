import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import casequal
from casequal import InputError
from casequal.workflows.studies import points
from casequal.workflows.studies.plan import conflict, digest, plan_of

CEILING, COD = "sinks.O1.flow.max", "sinks.O1.quality.COD.max"


def mixed_tank_cost(ceiling):
    """A stirred tank damps the square wave to 100 tanh(5 / size) mg/L about its mean."""
    return (5 / math.atanh((ceiling - 200) / 100)) ** 0.6


def test_a_grid_meets_the_mass_curve_and_keeps_points_without_a_design(pulse, inline):
    scenario = pulse.replace({"sinks.O1.flow.min": 1})
    grid = {CEILING: [0.5, 1.5, 3, 5], "cost.coefficient": np.array([1, 2])}
    study = casequal.sweep(scenario, grid, executor=inline)
    table = study.table
    assert list(table.status[::2]) == ["failed", "infeasible", "verified", "verified"]
    assert "min 1 is above max 0.5" in table.note[0]
    assert list(table.cost[4:]) == pytest.approx([14**0.6, 2 * 14**0.6, 10**0.6, 2 * 10**0.6])
    assert list(table["size.T1"][4:]) == pytest.approx([14, 14, 10, 10])
    assert study.result(5).scenario == scenario.replace({CEILING: 3, "cost.coefficient": 2})
    with pytest.raises(InputError, match="point 0: has no result"):
        study.result(0)


def test_points_may_be_a_list_or_a_frame_and_carry_units(pulse, inline):
    listed = [{CEILING: "1 L/s", "tanks": 1}, {CEILING: 12, "tanks": 0}]
    for vary in (listed, pd.DataFrame(listed)):
        table = casequal.sweep(pulse, vary, executor=inline).table
        assert list(table.total_size) == pytest.approx([12.8, 0])


def test_warm_starts_follow_the_closed_form(wave, inline):
    ceilings = [195, 220, 225, 230, 235, 240]
    table = casequal.sweep(wave, {COD: ceilings}, executor=inline).table
    assert table.status[0] == "infeasible"
    assert list(table.cost[1:]) == pytest.approx([mixed_tank_cost(c) for c in ceilings[1:]], 2e-3)
    assert [task.point[COD] for task in inline.tasks if task.start is None] == [195, 240]


@pytest.fixture(scope="module")
def sample(wave):
    return casequal.solve(wave.replace({COD: 250}), effort=0, workers=1)


@pytest.fixture
def two_optima(sample, monkeypatch):
    """A start stays in its own basin, and only searches at lucky ceilings find the better one."""
    lucky = []

    def solve(scenario, options, start=None, **_):
        ceiling = scenario.sinks["O1"].quality["COD"].max
        good = ceiling in lucky if start is None else start.cost < 2
        design = replace(sample.design, cost=(1 if good else 2) + ceiling / 1000)
        cases, bound = (replace(sample.cases[0], design=design),), 0.9 if start is None else 0.1
        return replace(sample, cases=cases, lower_bound=bound, statistics={})

    monkeypatch.setattr(points, "solve", solve)
    return lucky


@pytest.mark.parametrize("lucky", [220, 240])
@pytest.mark.parametrize("as_list", [False, True])
def test_a_better_optimum_spreads_from_either_end(wave, inline, two_optima, lucky, as_list):
    two_optima.append(lucky)
    ceilings = [228, 240, 220, 236, 224, 232]
    vary = {COD: ceilings}
    if as_list:
        vary = [{COD: c, "cost.per_pipe": c / 1e6} for c in sorted(ceilings)]
    table = casequal.sweep(wave, vary, executor=inline).table
    assert list(table.cost) == pytest.approx(list(1 + table[COD] / 1000))
    assert table.solves.sum() < 2 * len(ceilings)
    assert list(table.lower_bound[table[COD].isin([220, 240])]) == [0.9, 0.9]


def test_searches_that_agree_are_not_compared_at_every_point(wave, inline, two_optima):
    grid = {COD: range(220, 240, 4), "cost.per_pipe": [0.1, 0.2, 0.3]}
    assert casequal.sweep(wave, grid, executor=inline).table.solves.sum() < 1.5 * 15


def test_meshes_and_seeds_share_the_best_design_and_show_their_spread(
    wave, inline, sample, monkeypatch
):
    def solve(scenario, options, start=None, **_):
        """Only one search of six finds the better of two networks."""
        lucky = (options.subintervals, options.seed) == (4, 1)
        good = lucky if start is None else start.cost < 2
        design = replace(sample.design, cost=(1 if good else 2) + options.subintervals / 100)
        return replace(sample, cases=(replace(sample.cases[0], design=design),), statistics={})

    monkeypatch.setattr(points, "solve", solve)
    study = casequal.discretization_study(wave, ["euler"], [1, 2, 4], seeds=2, executor=inline)
    table = study.table
    assert list(table.cost) == pytest.approx([1.01, 1.01, 1.02, 1.02, 1.04, 1.04])
    assert list(table.first_cost) == pytest.approx([2.01, 2.01, 2.02, 2.02, 2.04, 1.04])
    assert list(table.spread[::2]) == pytest.approx([1 / 1.01, 1 / 1.02, 1 / 1.04])
    assert "up to 99.01% dearer" in study.summary()


def test_running_prices_and_freeboard_can_be_swept(pulse, inline):
    """The sewer takes 8 of the pulse's 20 m3 at once. The rest is stored, or hauled."""
    tanker = {"flow": {"max": 99}, "charge": {"volume": 1}}
    hauling = pulse.replace(
        {"sinks": {"O1": {"flow": {"max": 4}}, "Tanker": tanker}, "cost.years": 1}
    )
    grid = {"sinks.Tanker.charge.volume": [1e-4, 1e-2], "tanks.T1.freeboard": [0, 0.25]}
    study = casequal.sweep(hauling, grid, executor=inline)
    hauled = 12 * 876 * 1e-4
    assert list(study.table.cost) == pytest.approx([hauled, hauled, 12**0.6, 16**0.6])
    assert list(study.table.yearly_cost) == pytest.approx([hauled, hauled, 0, 0], abs=1e-6)
    assert list(study.table.lower_bound) == pytest.approx(list(study.table.cost), rel=1e-5)
    assert "running, a year" in study.summary()


def test_an_extension_sees_each_points_own_intervals(pulse, inline):
    seen = []
    vary = {"control_splits": [1, 3]}
    casequal.sweep(pulse, vary, extend=lambda model: seen.append(model.intervals), executor=inline)
    assert [len(intervals) for intervals in seen] == [2, 6]


def test_a_solver_and_its_options_reach_each_solve_and_its_work_is_tabled(wave, inline):
    settings = {"solver_options": {"max_iter": 400}, "effort": 0, "executor": inline}
    study = casequal.sweep(wave, {"solver": ["builtin", "ipopt"]}, **settings)
    assert list(study.table.cost) == pytest.approx([mixed_tank_cost(230)] * 2, 2e-3)
    result, row = study.result(1), study.rows()[1]
    assert (result.options.solver, result.options.solver_options) == ("ipopt", {"max_iter": 400})
    assert row["nlp_iterations"] == result.statistics["nlp_iterations"] > row["nlp_solves"] > 0
    assert 0 < row["nlp_seconds"] == result.statistics["nlp_seconds"]


def test_seeds_do_not_start_from_each_other(wave, inline):
    casequal.sweep(wave, {"seed": [0, 1]}, effort=0, executor=inline)
    assert [task.start for task in inline.tasks] == [None, None]


def test_each_interval_takes_its_own_count(wave, inline):
    settings = {"scheme": "euler", "effort": 0, "warm_start": False, "executor": inline}
    whole = casequal.sweep(wave, {"subintervals": [[1, 3], 2]}, **settings)
    assert whole.result(0).cases[0].mesh == pytest.approx([0, 2, 8 / 3, 10 / 3, 4])
    assert list(whole.table.subintervals) == [(1, 3), 2]
    single = casequal.sweep(wave, {"subintervals.1": [4]}, subintervals=2, **settings)
    assert single.result(0).options.subintervals == (2, 4)


def test_a_misspelt_setting_is_refused(pulse):
    with pytest.raises(InputError, match="did you mean 'output'"):
        casequal.sweep(pulse, {CEILING: [3]}, outptu="study.h5")


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({"subinterval": [1]}, "did you mean 'subintervals'"),
        ({"sinks.O1.quality.CDO.max": [1]}, f"did you mean '{COD}'"),
        ({"COD.max": [1]}, f"did you mean '{COD}'"),
        ({"scheme": ["euler", "eular"]}, "did you mean 'euler'"),
        ({COD: [230, "high"]}, "high"),
        ({COD: [230.0, -1.0, 240.0]}, "too small"),
        ({COD: [230, math.nan]}, "finite"),
        ({COD: 230}, "not a list"),
        ({COD: []}, "nothing to solve"),
        ({"subintervals": [1, [1, 2, 3]]}, "has 2 intervals"),
        ({"subintervals.2": [1]}, "from 0 to 1"),
        ({"tanks": [1, 1.5]}, "give a count"),
        ({"flow_width": [2]}, "no such limit"),
        ({CEILING: [1, 2]}, "min 5 is above max 1"),
        ({COD: range(1000), "seed": range(1000)}, "at most 100,000"),
        ([{COD: 230}, {"seed": 1}], "same keys"),
    ],
)
def test_a_bad_key_or_value_is_refused_before_any_work(wave, inline, tmp_path, vary, message):
    with pytest.raises(InputError, match=message):
        casequal.sweep(wave, vary, output=tmp_path / "study.h5", executor=inline)
    assert not inline.tasks and not list(tmp_path.iterdir())


def test_an_extension_reaches_local_workers_and_guards_the_archive(pulse, inline, tmp_path):
    def at_least(size):
        return lambda model: model.subject_to(model.size["T1"] >= size)

    vary, where = {CEILING: [3, 5]}, {"effort": 0, "output": tmp_path / "s.h5"}
    study = casequal.sweep(pulse, vary, extend=at_least(12), workers=1, **where)
    assert list(study.table.total_size) == pytest.approx([14, 12], rel=1e-4)
    assert study.result(1).extended and "was extended" in study.summary()
    casequal.sweep(pulse, vary, extend=at_least(12), executor=inline, **where)
    for other in (at_least(13), None):
        with pytest.raises(InputError, match="`extend` has changed"):
            casequal.sweep(pulse, vary, extend=other, executor=inline, **where)
    with pytest.raises(InputError, match="at tanks=0: .*T1"):
        casequal.sweep(pulse, {"tanks": [1, 0]}, extend=at_least(12), executor=inline)
    assert not inline.tasks
    stressed = casequal.stress(study.result(1), {"flow": 0.1}, samples=2, replans=0)
    assert "leaves out the constraints" in stressed.summary()
    replanned = casequal.replan(study.result(1), pulse, extend=False)
    assert "leaves out the constraints" in replanned.summary()


def test_points_of_a_release_that_blended_ph_linearly_are_not_resumed(pulse):
    acid = pulse.replace({"sources.E1.batches.0.quality": {"pH": 5}})
    plan = plan_of(
        "sweep", acid.replace({"sinks.O1.quality.pH.min": 4}), {"seed": [0]}, casequal.Options()
    )
    released = [digest([digest(plan.common(exclude_defaults=True)), {"seed": 0}])]
    assert "earlier release" in conflict(plan, released, plan)
    assert conflict(plan, plan.ids, plan) is None
