import casadi as ca
import numpy as np
import pytest
from plants import pulse, square_wave, square_wave_volume, two_lines

import casequal as cq

QUIET = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}


def by_ipopt(model):
    return ca.nlpsol("s", "ipopt", model.nlp, QUIET)(x0=model.start, **model.bounds)


def test_any_solver_reaches_the_closed_form():
    plant = square_wave(pipes={"forbidden": [["S", "O"]]})
    model = cq.build_model(plant, subintervals=2)
    answer = by_ipopt(model)
    design = model.design(answer["x"])
    assert design.tanks["T"].size == pytest.approx(square_wave_volume(20), rel=1e-5)
    assert float(answer["f"]) == pytest.approx(design.cost, rel=0.01)
    assert cq.check(plant, design).holds


def test_the_variables_have_names_and_units():
    plant = two_lines()
    counts = [1 + index % 2 for index in range(len(plant.intervals))]
    model = cq.build_model(plant, scheme="euler", subintervals=counts)
    values = dict(zip(model.names, model.start * model.scale, strict=True))
    assert len(values) == len(model.discrete)
    assert values["flow[A, T, 0]"] + values["flow[A, O, 0]"] == pytest.approx(12)
    assert sum(name.startswith("quality[T, C") for name in values) == sum(counts)
    binaries = [name for name, whole in zip(values, model.discrete, strict=True) if whole]
    assert len(binaries) == 5 and "built[T, O]" in binaries
    size = ca.Function("size", [model.nlp["x"]], [model.size["T"]])(model.start)
    assert float(size) == pytest.approx(values["size[T]"])


def test_the_start_balances_its_water_and_varies_with_the_seed():
    starts = []
    for seed in (0, 5):
        model = cq.build_model(two_lines(("T", "U")), subintervals=8, seed=seed)
        rows = ca.Function("g", [model.nlp["x"]], [model.nlp["g"]])(model.start).full().ravel()
        equal = model.bounds["lbg"] == model.bounds["ubg"]
        assert np.median(np.abs(rows - model.bounds["lbg"])[equal]) < 1e-4
        starts.append(model.start)
    assert not np.allclose(*starts)


def test_a_built_model_takes_further_constraints():
    model = cq.build_model(pulse())
    assert model.design(by_ipopt(model)["x"]).tanks["T"].size == pytest.approx(32, rel=1e-5)
    model.subject_to(model.volume["T"] >= 3)
    assert model.design(by_ipopt(model)["x"]).tanks["T"].size == pytest.approx(35, rel=1e-5)


def test_bad_settings_and_points_are_refused():
    with pytest.raises(cq.InputError, match="2 intervals"):
        cq.build_model(pulse(), subintervals=[1, 2, 3])
    model = cq.build_model(pulse())
    for point in ([1.0], 0 * model.start):
        with pytest.raises(cq.InputError, match="^x: "):
            model.design(point)


def test_a_built_models_answer_can_be_plotted_and_saved(tmp_path):
    model = cq.build_model(square_wave(pipes={"forbidden": [["S", "O"]]}), subintervals=2)
    result = model.result(by_ipopt(model)["x"])
    assert result.status == "verified" and result.plot().axes
    result.save(tmp_path / "r.h5")
    assert cq.load_result(tmp_path / "r.h5") == result
