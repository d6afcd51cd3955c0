"""Solving a linear problem, with or without binaries, by HiGHS."""

import time
from dataclasses import dataclass

import highspy
import numpy as np

from casequal.core.arrays import Floats
from casequal.model.problem import Problem, compress


@dataclass(frozen=True, eq=False)
class Outcome:
    x: Floats | None  # the best point found
    bound: float  # proven, and infinite if no point exists
    optimal: bool

    @property
    def infeasible(self) -> bool:
        return self.bound == np.inf


def solve_milp(problem: Problem, deadline: float, gap: float = 1e-8) -> Outcome:
    """Minimize, until done or until the `time.monotonic()` deadline."""
    lp, whole = highspy.HighsLp(), problem.discrete()
    shape = lp.num_row_, lp.num_col_ = len(problem.rows), len(problem.columns)
    lp.col_cost_ = problem.objective()
    lp.col_lower_, lp.col_upper_ = problem.columns.lower, problem.columns.upper
    lp.row_lower_, lp.row_upper_ = problem.rows.lower, problem.rows.upper
    rows, values, columns = problem.entries()
    starts, places, slot = compress(rows, columns, shape)
    matrix = lp.a_matrix_
    matrix.start_, matrix.index_ = starts.tolist(), places.tolist()
    matrix.value_ = np.bincount(slot, values, len(places)).tolist()
    if any(whole):
        kinds = highspy.HighsVarType
        lp.integrality_ = [kinds.kInteger if flag else kinds.kContinuous for flag in whole]

    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("threads", 1)
    solver.setOptionValue("time_limit", max(deadline - time.monotonic(), 0.01))
    solver.setOptionValue("mip_rel_gap", gap)
    solver.setOptionValue("mip_abs_gap", 0.0)
    solver.setOptionValue("mip_feasibility_tolerance", 1e-8)
    solver.setOptionValue("primal_feasibility_tolerance", 1e-8)
    solver.passModel(lp)
    solver.run()

    status, info = solver.getModelStatus(), solver.getInfo()
    if status == highspy.HighsModelStatus.kInfeasible:
        return Outcome(None, np.inf, False)
    optimal = status == highspy.HighsModelStatus.kOptimal
    found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    bound = info.objective_function_value if optimal else -np.inf
    if any(whole) and found:
        bound = info.mip_dual_bound
    return Outcome(np.array(solver.getSolution().col_value) if found else None, bound, optimal)
