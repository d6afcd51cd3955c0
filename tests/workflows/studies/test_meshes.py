"""The true design's curve, the errors of single intervals, and the fewest elements."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from study_plants import euler_tank_cost, mixed_tank_cost

import casequal
from casequal.workflows.studies.scheme_error import trial_of

MESHES = [1, 2, 4, 8, [2, 5]]


@pytest.fixture(scope="module")
def study(wave, tmp_path_factory):
    path = tmp_path_factory.mktemp("meshes") / "s.h5"
    with ThreadPoolExecutor(1) as thread:
        casequal.discretization_study(
            wave, ["euler"], MESHES, effort=0, executor=thread, output=path
        )
    return casequal.load_study(path)


def test_the_true_design_on_each_mesh_follows_eulers_closed_form(study):
    table = study.table[:4]
    assert study.true_design.cost == pytest.approx(mixed_tank_cost(230), rel=1e-3)
    exact = [euler_tank_cost(230, m) for m in MESHES[:4]]
    assert list(table.true_cost) == pytest.approx(exact, rel=1e-4)
    assert table.cost_order[3] == pytest.approx(1, abs=0.05)
    assert (table.cost <= table.true_cost * 1.0002).all() and (table.true_iterations > 0).all()


def test_an_intervals_own_error_follows_the_closed_form(study):
    size = 1.25 * study.true_design.tanks["T1"].size
    distance = 100 + 100 * math.tanh(5 / size)  # from the feed, as an interval begins
    exact = [distance * (math.exp(-10 / size) - (1 - 10 / size / m) ** m) / 200 for m in (2, 5)]
    assert list(study.interval_errors.loc[4]) == pytest.approx(exact, rel=1e-3)


def test_the_figures_name_uneven_meshes_orders_and_panels(study):
    figure = study.plot(title=False)
    assert [axes.get_title("left")[:3] for axes in figure.axes] == ["(a)", "(b)", "(c)", "(d)"]
    assert "1: M = 2, M₁ = 5" in [text.get_text() for text in figure.legends[0].get_texts()]
    assert f"order {study.table.order[3]:.1f}" in [text.get_text() for text in figure.axes[0].texts]
    assert not figure.get_suptitle()
    tanks, pipes = study.plot(what="design").axes
    by_mean = study.table["size.T1"][[0, 1, 4, 2, 3]]
    assert [bar.get_height() for bar in tanks.containers[0]] == pytest.approx(list(by_mean))
    assert [text.get_text() for text in pipes.get_yticklabels()] == ["E1 → T1", "T1 → O1"]
    bars = study.plot(what="intervals").axes[0].containers[0]
    assert [bar.get_height() for bar in bars] == pytest.approx(list(study.interval_errors.loc[0]))
    drawn = study.plot(response="true_cost").axes[0].lines[0].get_ydata()
    assert list(drawn) == pytest.approx(list(study.table.true_cost[:4]))


def test_a_finished_study_is_not_solved_again(study, wave, inline, tmp_path):
    study.save(path := tmp_path / "s.h5")
    casequal.discretization_study(wave, ["euler"], MESHES, effort=0, executor=inline, output=path)
    assert not inline.tasks


@pytest.mark.parametrize("error", [0.02, 0.005])
def test_no_mesh_with_far_fewer_elements_keeps_the_error(wave, error):
    uneven = wave.replace({"sources.E1.batches.0.end": 1, "sources.E1.batches.1.start": 1})
    flows = np.array([5.0, 5.0])
    pipes = casequal.Pipe("E1", "T1", flows), casequal.Pipe("T1", "O1", flows)
    design = casequal.Design(np.array([0.0, 1, 4]), {"T1": casequal.SizedTank(10, 10)}, pipes, 4)

    def error_of(*counts):
        options = casequal.Options(scheme="euler", subintervals=counts)
        return trial_of(uneven, options, design, 0.25).error

    counts = casequal.fewest_elements(uneven, design, error)
    fewer = int(0.85 * sum(counts))
    assert error_of(*counts) <= error < min(error_of(m, fewer - m) for m in range(1, fewer))
    with pytest.raises(casequal.InputError, match="holds no schedule of wave"):
        casequal.fewest_elements(wave, design, error)
