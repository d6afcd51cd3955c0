import casadi as ca
import numpy as np
import pytest
from plants import batch, scenario, two_lines

import casequal as cq
from casequal.results.options import Options
from casequal.scenario.timeline import plant_of
from casequal.schedule.model.minlp import Minlp, Penalties, grid_of
from casequal.schedule.model.network import BINARY

ONE_INTERVAL = scenario(
    {"A": [batch(0, 10, 5, C=10)], "B": [batch(0, 10, 5, C=90)]},
    {
        "O": {
            "flow": {"min": 9, "max": 11},
            "quality": {"C": {"max": 60}},
            "load": {"C": {"min": 0.1}},
        }
    },
    tanks=("T", "U"),
)


def whole_model(case, **options):
    plant = plant_of([case])
    penalties = Penalties(breach=10.0, switches=0.1, volumes=0.1)
    stated = Options(**options)
    grid = grid_of(plant, stated.scheme, stated.subintervals, 1)
    return Minlp(plant, grid, plant.allowed * BINARY, penalties)


@pytest.mark.parametrize("case", [two_lines(("T", "U"), pipes={"min_volume": 1}), ONE_INTERVAL])
@pytest.mark.parametrize("scheme", ["euler", "radau-2", "legendre-2"])
def test_assembled_derivatives_match_casadis_own(case, scheme):
    functions = whole_model(case, scheme=scheme).problem.functions
    x = ca.SX.sym("x", functions["nlp"].numel_in(0))
    cost, rows = functions["nlp"].expand()(x, [])
    rng = np.random.default_rng(0)
    point, weights = rng.random(x.numel()), rng.normal(size=rows.numel())
    hessian = ca.triu(ca.hessian(0.7 * cost + ca.dot(weights, rows), x)[0])
    expected = ca.Function("own", [x], [ca.gradient(cost, x), ca.jacobian(rows, x), hessian])(point)
    found = [functions[name](point, [])[1] for name in ("grad_f", "jac_g")]
    found.append(functions["hess_lag"](point, [], 0.7, weights))
    for ours, theirs in zip(found, expected, strict=True):
        assert ours.full() == pytest.approx(theirs.full(), abs=1e-10)


@pytest.mark.parametrize("case", [two_lines(("T", "U"), pipes={"min_volume": 1}), ONE_INTERVAL])
def test_the_numeric_evaluator_agrees_with_casadis_graph(case):
    model = whole_model(case, scheme="radau-2")
    functions, evaluator = model.problem.functions, model.evaluator
    height, width = evaluator.shape
    rng = np.random.default_rng(1)
    point, weights = rng.random(width), rng.normal(size=height)
    values = evaluator.at(point, weights)
    jacobian, hessian = np.zeros((height, width)), np.zeros((width + 1, width + 1))
    np.add.at(jacobian, evaluator.jacobian_places, values.jacobian)
    np.add.at(hessian, evaluator.hessian_places, values.hessian)
    hessian = np.triu(hessian + np.tril(hessian, -1).T)[:-1, :-1]
    expected = *functions["grad_f"](point, []), *functions["jac_g"](point, [])
    expected += (functions["hess_lag"](point, [], 1.0, weights),)
    found = values.cost, values.gradient, values.rows, jacobian, hessian
    for ours, theirs in zip(found, expected, strict=True):
        assert np.ravel(ours) == pytest.approx(theirs.full().ravel(), abs=1e-10)


def test_every_row_has_a_label_and_a_modest_scale():
    problem = whole_model(cq.load("example3")).problem
    labels = {problem.rows.label(row).split(" [")[0] for row in range(0, len(problem.rows), 3)}
    assert {
        "source balance",
        "pollutant balance",
        "sinks.O2.quality.COD.max",
        "most outlets",
    } <= labels
    jacobian = problem.functions["jac_g"](np.ones(len(problem.columns)), [])[1].full()
    largest = np.abs(jacobian).max(axis=1)
    assert largest.min() > 1e-2 and largest.max() < 1e3


def test_the_model_grows_in_proportion_to_the_mesh():
    entries = [
        whole_model(two_lines(), subintervals=count).problem.functions["jac_g"].nnz_out(1)
        for count in (10, 20, 30)
    ]
    assert entries[2] - entries[1] == entries[1] - entries[0] > 0
