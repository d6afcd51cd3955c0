"""Solving a linear table, with or without binaries, by HiGHS."""

import time
from dataclasses import dataclass

import highspy
import numpy as np

from casequal.core.arrays import Floats
from casequal.model.linear import Table, compress


@dataclass(frozen=True, eq=False)
class Outcome:
    x: Floats | None  # the best point found
    bound: float  # proven, and infinite if no point exists
    optimal: bool

    @property
    def infeasible(self) -> bool:
        return self.bound == np.inf


def solve_table(table: Table, deadline: float, gap: float = 1e-8) -> Outcome:
    """Minimize, until done or until the `time.monotonic()` deadline."""
    problem, whole = highspy.HighsLp(), table.whole()
    shape = problem.num_row_, problem.num_col_ = len(table.rows), len(table.columns)
    problem.col_cost_ = table.prices()
    problem.col_lower_, problem.col_upper_ = table.columns.lower, table.columns.upper
    problem.row_lower_, problem.row_upper_ = table.rows.lower, table.rows.upper
    rows, columns, values = table.entries()
    starts, places, slot = compress(rows, columns, shape)
    matrix = problem.a_matrix_
    matrix.start_, matrix.index_ = starts.tolist(), places.tolist()
    matrix.value_ = np.bincount(slot, values, len(places)).tolist()
    if any(whole):
        kinds = highspy.HighsVarType
        problem.integrality_ = [kinds.kInteger if flag else kinds.kContinuous for flag in whole]

    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("threads", 1)
    solver.setOptionValue("time_limit", max(deadline - time.monotonic(), 0.01))
    solver.setOptionValue("mip_rel_gap", gap)
    solver.setOptionValue("mip_abs_gap", 0.0)
    solver.setOptionValue("mip_feasibility_tolerance", 1e-8)
    solver.setOptionValue("primal_feasibility_tolerance", 1e-8)
    solver.passModel(problem)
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
