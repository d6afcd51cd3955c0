"""From a table and small symbolic kernels to the functions that a CasADi solver needs.

Each kernel is differentiated once, mapped over its instances and scattered into place.
Building a model therefore takes time in proportion to its size, and little of it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from casequal.core.arrays import Floats, Indices
from casequal.model.linear import ABSENT, Table, compress, pick


class Kernel:
    """A small function of variables and data, with its derivatives."""

    def __init__(self, name: str, variables: ca.SX, data: ca.SX, outputs: ca.SX) -> None:
        weights = ca.SX.sym("weights", outputs.numel())
        weighted = ca.dot(weights, outputs)
        jacobian = ca.jacobian(outputs, variables)
        hessian = ca.triu(ca.hessian(weighted, variables)[0])
        self.jacobian_places = np.array(jacobian.sparsity().get_triplet(), np.intp)
        self.hessian_places = np.array(hessian.sparsity().get_triplet(), np.intp)

        def function(suffix: str, result: ca.SX, *extra: ca.SX) -> ca.Function:
            return ca.Function(f"{name}_{suffix}", [variables, data, *extra], [ca.densify(result)])

        self.value = function("value", outputs)
        self.jacobian = function("jacobian", ca.vertcat(*jacobian.nonzeros()))
        self.hessian = function("hessian", ca.vertcat(*hessian.nonzeros()), weights)
        self.by_data = function("by_data", ca.gradient(weighted, data), weights)


@dataclass(frozen=True, eq=False)
class Block:
    """Instances of a kernel, whose outputs add to rows."""

    kernel: Kernel
    columns: Indices  # [instance, variable]
    data: Floats  # [instance, datum]
    rows: Indices  # [instance, output]

    def by_data(self, x: Floats, multipliers: Floats) -> Floats:
        """How the rows, weighted by their multipliers, change with the data: [instance, datum]."""
        if not len(self.rows):
            return np.zeros_like(self.data)
        inputs = pick(x, self.columns).T, self.data.T, pick(multipliers, self.rows).T
        return self.kernel.by_data.map(len(self.rows))(*inputs).full().T


class Program(Table):
    """A table with nonlinear terms in its rows and in its objective."""

    def __init__(self) -> None:
        super().__init__()
        self.blocks: list[Block] = []
        self.costs: list[Block] = []  # these add to the objective, which is their row 0

    @cached_property
    def functions(self) -> dict[str, ca.Function]:
        """The problem and its derivatives, named as nlpsol names them. Add nothing afterwards."""
        count, height = len(self.columns), len(self.rows)
        x, no_data = ca.MX.sym("x", count), ca.MX.sym("p", 0)
        on_cost, on_rows = ca.MX.sym("lam_f"), ca.MX.sym("lam_g", height)
        prices = self.prices()
        priced = np.flatnonzero(prices)
        objective = (np.zeros_like(priced), priced, prices[priced])
        cost, gradient, cost_curves = _assemble(x, on_cost, objective, self.costs)
        rows, jacobian, row_curves = _assemble(x, on_rows, self.entries(), self.blocks)
        hessian = _scatter([*cost_curves, *row_curves], (count, count))
        inputs = [x, no_data]
        return {
            "nlp": ca.Function("nlp", inputs, [cost, rows], ["x", "p"], ["f", "g"]),
            "grad_f": ca.Function("nlp_grad_f", inputs, [cost, ca.densify(gradient.T)]),
            "jac_g": ca.Function("nlp_jac_g", inputs, [rows, jacobian]),
            "hess_lag": ca.Function("nlp_hess_l", [*inputs, on_cost, on_rows], [hessian]),
        }


# Values that add to the places (rows, columns) of a matrix; constants or symbols.
_Terms = tuple[Indices, Indices, Any]


def _assemble(
    x: ca.MX, weights: ca.MX, linear: _Terms, blocks: list[Block]
) -> tuple[ca.MX, ca.MX, list[_Terms]]:
    """Some rows, their Jacobian, and the terms of their weighted Hessian."""
    shape = (weights.numel(), x.numel())
    matrix = _sparse(*linear, shape)
    values: list[_Terms] = []
    slopes: list[_Terms] = [linear]
    curves: list[_Terms] = []
    for block in blocks:
        kernel, instances = block.kernel, len(block.rows)
        if not instances:
            continue
        inputs = _gather(x, block.columns), ca.DM(block.data.T)
        rows = block.rows.ravel()
        values.append((rows, np.zeros_like(rows), kernel.value.map(instances)(*inputs)))
        output, variable = kernel.jacobian_places
        slope = kernel.jacobian.map(instances)(*inputs)
        slopes.append((block.rows[:, output].ravel(), block.columns[:, variable].ravel(), slope))
        first, second = (block.columns[:, side].ravel() for side in kernel.hessian_places)
        if len(first):
            curve = kernel.hessian.map(instances)(*inputs, _gather(weights, block.rows))
            # Two inputs of a kernel are one column when the whole cycle is one element.
            mirrored = np.tile(np.not_equal(*kernel.hessian_places), instances) & (first == second)
            curve = ca.vec(curve) * ca.DM(1.0 + mirrored) if mirrored.any() else curve
            curves.append((np.minimum(first, second), np.maximum(first, second), curve))
    total = ca.densify(ca.mtimes(matrix, x) + _scatter(values, (shape[0], 1)))
    return total, _scatter(slopes, shape), curves


def _gather(vector: ca.MX, index: Indices) -> ca.MX:
    """A matrix with one column for each instance."""
    padded = ca.vertcat(vector, 0)
    flat = np.where(index == ABSENT, vector.numel(), index).ravel()
    return ca.reshape(padded[flat.tolist()], index.shape[1], index.shape[0])


def _sparse(rows: Indices, columns: Indices, values: Floats, shape: tuple[int, int]) -> ca.DM:
    starts, places, slot = compress(rows, columns, shape)
    pattern = ca.Sparsity(*shape, starts.tolist(), places.tolist())
    return ca.DM(pattern, np.bincount(slot, values, len(places)).tolist())


def _scatter(terms: list[_Terms], shape: tuple[int, int]) -> ca.MX:
    """The sparse matrix that sums the terms."""
    if not terms:
        return ca.MX(*shape)
    rows, columns = (np.concatenate([term[side] for term in terms]) for side in (0, 1))
    values = ca.vertcat(*(ca.vec(ca.MX(term[2])) for term in terms))
    kept = np.flatnonzero((rows != ABSENT) & (columns != ABSENT))
    starts, places, slot = compress(rows[kept], columns[kept], shape)
    adding = _sparse(slot, kept, np.ones(len(kept)), (len(places), len(rows)))
    pattern = ca.Sparsity(*shape, starts.tolist(), places.tolist())
    return ca.sparsity_cast(ca.densify(ca.mtimes(adding, values)), pattern)
