"""Which points are searched, and how their designs reach the others."""

import random
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from study_plants import mixed_tank_cost

import casequal
from casequal.results.result import Stop
from casequal.workflows.studies import lending, points
from casequal.workflows.studies.plan import plan_of

COD, PRICE = "sinks.O1.quality.COD.max", "cost.per_pipe"


@pytest.fixture
def large(monkeypatch):
    """Any study counts as large, and so only the ends of its keys are searched."""
    monkeypatch.setattr(lending, "SMALL_STUDY", 1)
    monkeypatch.setattr(lending, "FEWEST_SEARCHES", 1)


def test_points_that_are_not_searched_follow_the_closed_form(wave, inline, large):
    ceilings = [195, 220, 225, 230, 235, 240]
    study = casequal.sweep(wave, {COD: ceilings}, executor=inline)
    table = study.table
    assert table.status[0] == "infeasible"
    assert list(table.cost[1:]) == pytest.approx([mixed_tank_cost(c) for c in ceilings[1:]], 2e-3)
    assert list(table[COD][table.searched]) == [195, 240]
    assert list(table.design_from[table.searched]) == ["", "own search"]
    assert set(table.design_from[~table.searched]) <= {"point 5", "plain design"}
    assert "2 of them were searched from scratch" in study.summary()


@pytest.mark.parametrize("points_in_all", [24, 25, 200, 1000])
def test_searches_are_spread_over_every_keys_range(wave, points_in_all):
    drawn = np.random.default_rng(0).random((points_in_all, 2))
    vary = [{COD: 220 + 20 * a, PRICE: b} for a, b in drawn]
    searched = sorted(lending.Lending(plan_of("sweep", wave, vary, casequal.Options())).searched)
    assert len(searched) == {24: 24, 25: 12, 200: 12, 1000: 50}[points_in_all]
    assert {*drawn.argmin(axis=0), *drawn.argmax(axis=0)} <= set(searched)
    assert np.abs(drawn[:, None] - drawn[searched]).max(axis=2).min(axis=1).max() < 0.35


@pytest.fixture(scope="module")
def sample(wave):
    return casequal.solve(wave.replace({COD: 250}), effort=0, workers=1)


@pytest.fixture
def basins(sample, monkeypatch):
    """Stands in for the solver. A start stays in its basin, which its tank's size tells.

    `found` gives the basin that a search ends in, and `cost` that of a basin at a point.
    """

    def install(found, cost, stopped=lambda *_: Stop.SEARCH):
        def solve(scenario, options, start=(), **_):
            at = scenario.sinks["O1"].quality["COD"].max, options
            basins = [round(design.tanks["T1"].size) for design in start] or [found(*at)]
            basin = min(basins, key=lambda basin: cost(basin, *at))
            pipes = (*sample.design.pipes, replace(sample.design.pipes[0], origin=f"E{basin + 1}"))
            tanks = {"T1": casequal.SizedTank(basin, 0)}
            design = replace(sample.design, tanks=tanks, pipes=pipes, cost=cost(basin, *at))
            return replace(
                sample,
                cases=(replace(sample.cases[0], design=design),),
                lower_bound=0.1 if start else 0.5 + (options.subintervals or 0) / 100,
                statistics={"best_start": basins.index(basin)} if start else {"failed_calls": 1},
                options=options,
                stopped_by=stopped(*at, start),
            )

        monkeypatch.setattr(points, "solve", solve)

    return install


@pytest.mark.parametrize("lucky", [220, 240])
def test_a_better_network_spreads_from_any_search(wave, inline, basins, large, lucky):
    basins(lambda ceiling, _: 1 if ceiling == lucky else 2, lambda basin, c, _: basin + c / 1000)
    study = casequal.sweep(wave, {COD: [228, 240, 220, 236, 224, 232]}, executor=inline)
    table = study.table
    assert list(table.cost) == pytest.approx(list(1 + table[COD] / 1000))
    assert list(table.lower_bound[table.searched]) == [0.5, 0.5]
    labels = [line.get_label() for line in study.plot().axes[0].lines]
    assert "lower bound, at the searched points, off the scale: 0.5" in labels
    assert "2 solver calls failed" in study.summary()


def test_each_network_wins_where_it_is_cheaper_and_the_plot_marks_the_change(
    wave, inline, basins, large
):
    ceilings = list(range(220, 241))
    basins(lambda c, _: 1 if c < 230 else 2, lambda basin, c, _: 3.5 if basin == 1 else 240 - c + 1)
    study = casequal.sweep(wave, {COD: ceilings}, executor=inline)
    assert list(study.table.cost) == [min(3.5, 241 - ceiling) for ceiling in ceilings]
    (mark,) = [it for it in study.plot().axes[0].lines if it.get_label() == "the network changes"]
    assert list(mark.get_xdata()) == [237.5]


def test_the_answer_depends_neither_on_the_order_nor_on_the_workers(wave, inline, basins):
    def luck(*place):
        return random.Random(repr(place)).random()

    basins(lambda c, _: 1 + int(6 * luck(c)), lambda basin, c, _: 1 + luck(basin, c // 4))
    ceilings = list(range(201, 231))
    first = casequal.sweep(wave, {COD: ceilings}, executor=inline).table
    random.Random(0).shuffle(ceilings)
    with ThreadPoolExecutor(3) as threads:
        second = casequal.sweep(wave, {COD: ceilings}, executor=threads).table
    columns = [COD, "cost", "size.T1", "searched"]
    assert second.sort_values(COD)[columns].values.tolist() == first[columns].values.tolist()


def test_every_mesh_tries_every_design_and_all_share_one_bound(wave, inline, basins):
    """Each mesh's search finds the basin that is the best one on the mesh farthest from it."""
    meshes = [1, 2, 3, 4, 5, 6, 7]
    basins(
        lambda _, options: 8 - (options.subintervals or 7),
        lambda basin, _, options: 1 + abs(basin - (options.subintervals or 1)),
    )
    study = casequal.sweep(wave, {"subintervals": meshes}, scheme="euler", executor=inline)
    table = study.table
    assert list(table.cost) == [1] * 7 and list(table.first_cost) == [7, 5, 3, 1, 3, 5, 7]
    assert list(table.design_from[:4]) == ["point 6", "point 5", "point 4", "own search"]
    assert set(table.lower_bound) == {study.result(0).lower_bound} == {0.5 + 7 / 100}


def test_a_row_that_was_cut_short_says_so_until_a_rerun_finishes_it(wave, inline, basins, tmp_path):
    def stopped(ceiling, options, start):
        hurried = ceiling == 220 and options.time_limit < 10 and not start
        return Stop.TIME_LIMIT if hurried else Stop.SEARCH

    basins(lambda c, _: 2 if c == 220 else 1, lambda basin, *_: basin, stopped)
    grid, where = {COD: [220, 230]}, {"output": tmp_path / "s.h5", "executor": inline}
    study = casequal.sweep(wave, grid, time_limit=5, **where)
    assert study.table.design_from[0] == "point 1"
    assert study.table.stopped_by[0] == study.result(0).stopped_by == "time_limit"
    assert "verified, cut short" in study.summary()
    assert "cut short by the time limit" in [it.get_label() for it in study.plot().axes[0].lines]
    assert "verified, cut short" in casequal.compare([study]).summary()

    inline.tasks.clear()
    finished = casequal.sweep(wave, grid, time_limit=50, **where)
    assert [task.point[COD] for task in inline.tasks if not task.starts] == [220]
    assert "cut short" not in finished.summary()


def test_like_tanks_keep_one_order(wave):
    two = wave.replace({"tanks": {"T1": {}, "T2": {}}, "pipes.forbidden": []})
    flows = np.array([5.0, 5.0])
    pipes = casequal.Pipe("E1", "T2", flows), casequal.Pipe("T2", "O1", flows)
    start = casequal.Design(np.array([0.0, 2, 4]), {"T2": casequal.SizedTank(20, 20)}, pipes, 6)

    def tanks(scenario, **settings):
        return list(casequal.solve(scenario, start=start, effort=0, **settings).design.tanks)

    assert tanks(two) == ["T1"]
    assert tanks(two.replace({"tanks.T1.max_size": 5})) == ["T2"]
    assert tanks(two, extend=lambda model: model.subject_to(model.size["T1"] <= 5)) == ["T2"]
    assert tanks(two, extend=lambda model: model.subject_to(model.size["T2"] <= 50)) == ["T1"]
