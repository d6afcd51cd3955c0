"""What HiGHS says counts only once it is checked, and its threads are left as the user has them."""

import subprocess
import sys
from itertools import product

import highspy
import numpy as np
import pytest
from plants import pulse

from casequal.scenario.timeline import plant_of
from casequal.schedule.bounds.infeasibility import proof_against
from casequal.schedule.model.highs import Linear, branch_and_check, solve_milp
from casequal.schedule.model.problem import Problem


def covering(need, whole=False):
    """Items of weights 3, 4 and 5 at prices 4, 5 and 7, which together must weigh `need`."""
    problem = Problem()
    taken = problem.binaries("x", [1] * 3) if whole else problem.variables("x", [1] * 3, 0, 1)
    problem.require("weight", (taken * [3, 4, 5]).sum(axis=0).between(*need))
    problem.minimize(taken * [4, 5, 7])
    return problem


def test_no_multiplier_proves_more_than_the_optimum():
    problem = covering((6, np.inf))
    linear, least = Linear.of(problem), 5 + 8 / 3
    bounds = [linear.proven(problem.objective(), np.array([y])) for y in np.arange(-9, 12) / 3]
    assert least - 1e-9 < max(bounds) <= least
    assert least - 1e-9 < solve_milp(problem, np.inf).bound <= least


@pytest.mark.parametrize("need", range(1, 14))
def test_branching_agrees_with_enumeration(need):
    choices = np.array(list(product((0, 1), repeat=3)))
    least = np.min(choices @ [4.0, 5, 7], where=choices @ [3, 4, 5] == need, initial=np.inf)
    problem = covering((need, need), whole=True)
    assert branch_and_check(problem, np.inf, np.inf).bound == pytest.approx(least)
    unchecked = solve_milp(problem, np.inf)
    assert (unchecked.bound, unchecked.claimed) == (-np.inf, pytest.approx(least))


@pytest.mark.parametrize(
    ("method", "answer"),
    [
        ("getModelStatus", highspy.HighsModelStatus.kInfeasible),
        ("run", highspy.HighsStatus.kError),
    ],
)
def test_a_false_verdict_or_a_failed_run_proves_nothing(monkeypatch, method, answer):
    monkeypatch.setattr(highspy.Highs, method, lambda _: answer)
    outcome = solve_milp(covering((6, np.inf)), np.inf)
    assert (outcome.x, outcome.bound) == (None, -np.inf)
    assert proof_against(plant_of([pulse()]), np.inf) is None


def test_the_users_own_threads_work_before_and_after():
    code = """
import highspy
from casequal.schedule.model.highs import solve_milp
from casequal.schedule.model.problem import Problem

def ours():
    problem = Problem()
    problem.require("sum", problem.variables("x", [1, 1], 0, 1).sum(axis=0) >= 3)
    assert solve_milp(problem, float("inf")).infeasible

def theirs():
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", 2)
    highs.addConstr(highs.addVariable(0, 1) >= 0.5)
    assert highs.run() == highspy.HighsStatus.kOk

ours(), theirs(), ours(), theirs()
"""
    subprocess.run([sys.executable, "-c", code], check=True)
