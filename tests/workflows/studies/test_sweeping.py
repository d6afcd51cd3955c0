import math

import numpy as np
import pandas as pd
import pytest
from study_plants import mixed_tank_cost

import casequal
from casequal import InputError

CEILING, COD = "sinks.O1.flow.max", "sinks.O1.quality.COD.max"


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
    assert [task.starts for task in inline.tasks] == [(), ()]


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


def test_a_star_means_every_name(wave, inline):
    two = wave.replace({"tanks": {"T1": {}, "T2": {"min_volume": 1}}})
    changes = {"tanks.*.decay.COD": 0.5, "sources.*.batches.*.quality.COD": 150}
    changed = two.replace(changes)
    assert [tank.decay for tank in changed.tanks.values()] == [{"COD": 0.5}] * 2
    assert [batch.quality["COD"] for batch in changed.sources["E1"].batches] == [150, 150]
    vary = {"tanks.*.min_volume": [20], "sources.*.flow_factor": [1]}
    study = casequal.sweep(two, vary, effort=0, executor=inline)
    assert [tank.min_volume for tank in study.result(0).scenario.tanks.values()] == [20, 20]
    with pytest.raises(InputError, match="did you mean 'COD'"):
        casequal.sweep(two, {"tanks.*.decay.CODs": [1]})


def test_a_parameter_of_ones_own_is_a_key(pulse, inline, tmp_path):
    def at_least(model):
        model.subject_to(model.size["T1"] >= model.parameter("least", 13))

    where = {"extend": at_least, "effort": 0, "executor": inline}
    study = casequal.sweep(pulse, {"parameters.least": [5, 15]}, output=tmp_path / "s.h5", **where)
    assert list(study.table.total_size) == pytest.approx([12, 15], rel=1e-4)
    assert casequal.solve(pulse, extend=at_least, effort=0).cost == pytest.approx(13**0.6, 1e-4)
    ranked = casequal.morris(pulse, {"parameters.least": (14, 20)}, 2, response="size.T1", **where)
    assert ranked.indices.mu["parameters.least"] == pytest.approx(6, rel=1e-3)
    for vary, extend, message in (
        ({"parameters.lest": [1]}, at_least, "did you mean 'parameters.least'"),
        ({"parameters.least": ["many"]}, at_least, "give a number"),
        ({"parameters.least": [1]}, None, "model.parameter"),
    ):
        with pytest.raises(InputError, match=message):
            casequal.sweep(pulse, vary, extend=extend)


def test_one_key_at_a_time_leaves_the_others_at_their_base(pulse, inline):
    vary = {CEILING: [3, 4, 5], "flow_factor": [0.9, 1.2]}
    study = casequal.sweep(pulse, vary, one_at_a_time=True, executor=inline)
    table = study.table
    assert table[[CEILING, "flow_factor"]].values.tolist() == [
        [4, 1], [3, 1], [5, 1], [4, 0.9], [4, 1.2]
    ]  # fmt: skip
    legs = {line.get_label(): line for line in study.plot(response="total_size").axes[0].lines}
    ceiling, flow = legs["O1's flow ceiling, m³/h"], legs["factor on every flow"]
    assert ceiling.get_xydata() == pytest.approx(np.array([[-25, 14], [0, 12], [25, 10]]))
    assert flow.get_xydata() == pytest.approx(np.array([[-10, 10], [0, 12], [20, 16]]))
    with pytest.raises(InputError, match="has no one number to be varied around"):
        casequal.sweep(pulse, {"tanks.T1.max_size": [20]}, one_at_a_time=True)


def test_a_heat_map_has_the_response_and_marks_where_the_network_changes(pulse, inline):
    study = casequal.sweep(pulse, {CEILING: [12, 1, 3], "flow_factor": [1, 1.1]}, executor=inline)
    figure = study.plot(what="heatmap", response="total_size", title=False)
    axes = figure.axes[0]
    expected = np.array([[np.nan, 14, 0], [np.nan, 16, 0]])
    assert axes.images[0].get_array().filled(np.nan) == pytest.approx(expected, nan_ok=True)
    marks = {line.get_label(): line for line in axes.lines}
    assert np.nanmean(marks["the network changes"].get_xdata()) == 1.5
    assert list(marks["infeasible"].get_xdata()) == [0, 0] and not figure.get_suptitle()
    assert study.plot(what="size", units="us").axes[0].get_ylabel() == "size of T1, gal"
    for settings, message in (
        ({"what": "spider"}, "one at a time"),
        ({"what": "heatmp"}, "did you mean 'heatmap'"),
        ({"response": "size.T"}, "did you mean 'size.T1'"),
    ):
        with pytest.raises(InputError, match=message):
            study.plot(**settings)
