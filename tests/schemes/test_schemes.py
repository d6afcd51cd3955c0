import re
import runpy
from dataclasses import dataclass
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from plants import square_wave, square_wave_volume, through_tank

import casequal as cq
from casequal.schedule.model.mesh import Mesh
from casequal.schemes import RungeKutta, stencil_of

ONLY_THROUGH_THE_TANK = {"forbidden": [["S", "O"]]}


@dataclass
class Trapezoid:
    name: str = "trapezoid"
    nodes: tuple = (0.0, 1.0)

    def residuals(self, mass, rate, step):
        return [mass[1] - mass[0] - step * (rate[0] + rate[1]) / 2]


GAMMA = (3 + 3**0.5) / 6
# Crouzeix's implicit scheme, whose second stage comes before its first.
CROUZEIX = RungeKutta([[GAMMA, 0], [1 - 2 * GAMMA, GAMMA]], [0.5, 0.5], name="crouzeix")
RADAU_2 = RungeKutta([[5 / 12, -1 / 12], [3 / 4, 1 / 4]], [3 / 4, 1 / 4], [1 / 3, 1])


def decay_error(scheme, steps):
    """Step dm/dt = -m from 1 over two time constants."""
    stencil = stencil_of(scheme)
    system = np.array(stencil.mass_weights) - 2 / steps * np.array(stencil.rate_weights)
    factor = np.linalg.solve(system[:, 1:], -system[:, 0])[-1]
    return abs(factor**steps - np.exp(-2))


@pytest.mark.parametrize(
    ("scheme", "order"),
    [
        ("euler", 1),
        ("radau-1", 1),
        ("radau-2", 3),
        ("collocation", 5),
        ("legendre-1", 2),
        (cq.Collocation(3, "legendre"), 6),
        (Trapezoid(), 2),
        ("heun", 2),
        ("rk4", 4),
        (RungeKutta([[], [1 / 2], [0, 3 / 4]], [2 / 9, 1 / 3, 4 / 9]), 3),
        (RADAU_2, 3),
    ],
)
def test_order_of_accuracy(scheme, order):
    assert np.log2(decay_error(scheme, 16) / decay_error(scheme, 32)) == pytest.approx(
        order, abs=0.1
    )


@pytest.mark.parametrize("points", ["radau", "legendre"])
@pytest.mark.parametrize("degree", [1, 2, 5, 9])
def test_collocation_points_match_casadi(points, degree):
    nodes = cq.Collocation(degree, points).nodes
    assert nodes[1 : degree + 1] == pytest.approx(ca.collocation_points(degree, points))


def test_radaus_tableau_is_radau_collocation():
    ours, theirs = stencil_of(RADAU_2), stencil_of("radau-2")
    assert ours.nodes == pytest.approx(theirs.nodes)
    assert np.array(ours.rate_weights) == pytest.approx(np.array(theirs.rate_weights))


@pytest.mark.parametrize(
    ("tableau", "mend"),
    [
        (([[], [1]], [0.5, 0.6]), "must sum to 1"),
        (([[], [1]], [0.5, 0.5], [0, 0.5]), "sums of the rows"),
        (([[], [2]], [0.75, 0.25]), "outside its step"),
        (([[1]], [0.5, 0.5]), "for each stage"),
        (([[], [1, 0, 0]], [0.5, 0.5]), "for each stage"),
        (([[], [np.nan]], [0.5, 0.5]), "finite numbers"),
        (("heun", "b"), "finite numbers"),
        (([], []), "1 to 20"),
    ],
)
def test_an_unsound_tableau_is_refused(tableau, mend):
    with pytest.raises(cq.InputError, match=mend):
        RungeKutta(*tableau)


@pytest.mark.parametrize(
    ("scheme", "order"),
    [("euler", 1), (Trapezoid(), 2), ("radau-2", 3), ("heun", 2), ("rk4", 4), (CROUZEIX, 3)],
)
def test_solved_size_converges_to_the_closed_form(scheme, order):
    case, errors = square_wave(40, pipes=ONLY_THROUGH_THE_TANK), []
    for count in (4, 8) if order < 4 else (2, 4):  # any finer, and the solver errs more
        # From the true design, since a search may find a tank so small that the step is unstable.
        start = through_tank(square_wave_volume(40))
        result = cq.solve(case, scheme=scheme, subintervals=count, start=start, workers=1, effort=0)
        errors.append(abs(result.design.tanks["T"].size - square_wave_volume(40)))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, rel=0.08)


def test_euler_is_equation_11():
    case = square_wave(40, pipes=ONLY_THROUGH_THE_TANK)
    profile = cq.solve(case, scheme="euler", subintervals=[2, 3], effort=0).cases[0].discretized
    volume, quality = profile.tank_volume[:, 0], profile.tank_quality[:, 0, 0]
    steps = [j for j in range(1, len(volume)) if profile.time[j] > profile.time[j - 1] + 1e-9]
    assert np.diff(profile.time)[np.array(steps) - 1] == pytest.approx([2.5] * 2 + [5 / 3] * 3)
    for j in steps:
        inlet = 200 if profile.time[j - 1] < 5 else 0
        change = (10 * inlet - 10 * quality[j - 1]) * (profile.time[j] - profile.time[j - 1])
        assert volume[j] * quality[j] == pytest.approx(volume[j - 1] * quality[j - 1] + change)


def test_a_users_scheme_survives_an_archive(tmp_path):
    result = cq.solve(square_wave(), scheme=Trapezoid(), effort=0)
    result.save(tmp_path / "own.h5")
    loaded = cq.load_result(tmp_path / "own.h5")
    again = cq.solve(loaded.scenario, loaded.options)
    assert (again.status, again.options.scheme.name) == ("verified", "trapezoid")
    assert again.cost == pytest.approx(result.cost)


@pytest.mark.parametrize(
    ("residuals", "mend"),
    [
        (lambda m, r, h: [m[1] - m[0] - h * r[0] ** 2], "linear"),
        (lambda m, r, h: [m[1] - m[0] - 2 * h * r[0]], "constant rate"),
        (lambda m, r, h: [m[1], m[0]], "one residual"),
    ],
)
def test_an_unsound_scheme_is_refused(residuals, mend):
    scheme = Trapezoid()
    scheme.residuals = residuals
    with pytest.raises(cq.InputError, match=mend):
        cq.solve(square_wave(), scheme=scheme)


def test_the_mesh_is_independent_of_the_control_grid():
    halves = np.array([0.0, 3.0, 6.0, 7.0, 8.0])
    assert Mesh.uniform(halves, 2, (3, 2)).edges == pytest.approx([0, 2, 3, 4, 6, 7, 8])


def test_counts_must_match_the_intervals():
    with pytest.raises(cq.InputError, match="3 counts were given, but the cycle has 2 intervals"):
        cq.solve(square_wave(), subintervals=[1, 2, 3])


def test_the_example_scheme_agrees_with_collocation(capsys):
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "own_scheme.py"))
    costs = re.findall(r"verified, cost (\S+),", capsys.readouterr().out)
    assert float(costs[0]) == pytest.approx(float(costs[1]), rel=5e-3)
