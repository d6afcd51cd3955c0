"""From a problem and small symbolic kernels to the functions that a CasADi solver needs.

Each kernel is differentiated once, mapped over its instances and scattered into place.
Building a model therefore takes time in proportion to its size, and little of it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from casequal.core.arrays import Floats, Indices
from casequal.model.expressions import ABSENT, Terms, pick
from casequal.model.problem import Problem, compress


class Kernel:
    """A small function of variables and data, in the scenario's units, with its derivatives."""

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
    weights: Any = 1.0  # [instance, output] on the outputs


class NonlinearProblem(Problem):
    """A problem with nonlinear terms in its rows and in its objective."""

    def __init__(self) -> None:
        super().__init__()
        self.blocks: list[Block] = []
        self.costs: list[Block] = []  # these add to the objective, which is their row 0

    @cached_property
    def functions(self) -> dict[str, ca.Function]:
        """The problem and its derivatives, named as nlpsol names them. Add nothing afterwards."""
        count = len(self.columns)
        x, no_data = ca.MX.sym("x", count), ca.MX.sym("p", 0)
        prices = self.objective()
        priced = np.flatnonzero(prices)
        cost = _Assembly(x, self.columns.scale, np.ones(1), (0 * priced, prices[priced], priced))
        rows = _Assembly(x, self.columns.scale, self.rows.scale, self.entries())
        rows.add_products(*self.entries(degree=2))
        for assembly, blocks in ((cost, self.costs), (rows, self.blocks)):
            for block in blocks:
                assembly.add_block(block)
        hessian = _scatter([*cost.curves, *rows.curves], (count, count))
        inputs, f, g = [x, no_data], cost.value(), rows.value()
        return {
            "nlp": ca.Function("nlp", inputs, [f, g], ["x", "p"], ["f", "g"]),
            "grad_f": ca.Function("nlp_grad_f", inputs, [f, ca.densify(cost.jacobian().T)]),
            "jac_g": ca.Function("nlp_jac_g", inputs, [g, rows.jacobian()]),
            "hess_lag": ca.Function("nlp_hess_l", [*inputs, cost.duals, rows.duals], [hessian]),
        }

    def by_data(self, block: Block, x: Floats, multipliers: Floats) -> Floats:
        """How a block's rows, weighted by multipliers, change with its data: [instance, datum]."""
        if not len(block.rows):
            return np.zeros_like(block.data)
        values = pick(x * self.columns.scale, block.columns)
        duals = pick(multipliers / self.rows.scale, block.rows) * block.weights
        return block.kernel.by_data.map(len(block.rows))(values.T, block.data.T, duals.T).full().T


# Symbols or a constant, times factors, that add to the places (rows, columns) of a matrix.
_Part = tuple[Indices, Indices, Any, Floats]


class _Assembly:
    """Some scaled rows: their values, their Jacobian and the terms of their weighted Hessian."""

    def __init__(self, x: ca.MX, on_columns: Floats, on_rows: Floats, linear: Terms) -> None:
        self.x, self.on_columns, self.on_rows = x, on_columns, on_rows
        self.shape = len(on_rows), len(on_columns)
        self.duals = ca.MX.sym("duals", len(on_rows))
        rows, weights, columns = linear
        self.linear = ca.mtimes(_sparse(rows, columns, weights, self.shape), x)
        self.values: list[_Part] = []
        self.slopes: list[_Part] = [(rows, columns, None, weights)]
        self.curves: list[_Part] = []

    def add_products(self, rows: Indices, weights: Floats, first: Indices, second: Indices) -> None:
        if len(rows):
            left, right = self.x[first.tolist()], self.x[second.tolist()]
            self.values.append((rows, 0 * rows, left * right, weights))
            self.slopes += [(rows, first, right, weights), (rows, second, left, weights)]
            self._add_curve(
                first, second, self.duals[rows.tolist()], weights * (1 + (first == second))
            )

    def add_block(self, block: Block) -> None:
        kernel, count = block.kernel, len(block.rows)
        if not count:
            return
        on_columns = pick(self.on_columns, block.columns)
        on_rows = pick(1 / self.on_rows, block.rows) * block.weights
        inputs = _gather(self.x, block.columns, on_columns), ca.DM(block.data.T)
        rows = block.rows.ravel()
        self.values.append((rows, 0 * rows, kernel.value.map(count)(*inputs), on_rows.ravel()))
        output, variable = kernel.jacobian_places
        if len(output):
            places = block.rows[:, output].ravel(), block.columns[:, variable].ravel()
            factors = on_rows[:, output] * on_columns[:, variable]
            self.slopes.append((*places, kernel.jacobian.map(count)(*inputs), factors.ravel()))
        one, other = kernel.hessian_places
        if len(one):
            curve = kernel.hessian.map(count)(*inputs, _gather(self.duals, block.rows, on_rows))
            first, second = block.columns[:, one], block.columns[:, other]
            # Two inputs of a kernel are one column when the whole cycle is one element.
            factors = (
                on_columns[:, one]
                * on_columns[:, other]
                * (1 + ((one != other) & (first == second)))
            )
            self._add_curve(first.ravel(), second.ravel(), curve, factors.ravel())

    def _add_curve(self, first: Indices, second: Indices, curve: ca.MX, factors: Floats) -> None:
        self.curves.append((np.minimum(first, second), np.maximum(first, second), curve, factors))

    def value(self) -> ca.MX:
        return ca.densify(self.linear + _scatter(self.values, (self.shape[0], 1)))

    def jacobian(self) -> ca.MX:
        return _scatter(self.slopes, self.shape)


def _gather(vector: ca.MX, index: Indices, factors: Floats) -> ca.MX:
    """A matrix with one column for each instance."""
    flat = ca.vertcat(vector, 0)[np.where(index == ABSENT, vector.numel(), index).ravel().tolist()]
    return ca.reshape(ca.vec(flat) * ca.DM(factors.ravel().tolist()), *index.shape[::-1])


def _sparse(rows: Indices, columns: Indices, values: Floats, shape: tuple[int, int]) -> ca.DM:
    starts, places, slot = compress(rows, columns, shape)
    pattern = ca.Sparsity(*shape, starts.tolist(), places.tolist())
    return ca.DM(pattern, np.bincount(slot, values, len(places)).astype(float).tolist())


def _scatter(parts: list[_Part], shape: tuple[int, int]) -> ca.MX:
    """The sparse matrix that sums the parts."""
    if not parts:
        return ca.MX(*shape)
    rows, columns, factors = (np.concatenate([part[at] for part in parts]) for at in (0, 1, 3))
    symbols, sources = [ca.MX(1.0)], []
    for places, _, values, _ in parts:
        first = sum(symbol.numel() for symbol in symbols)
        sources.append(0 * places if values is None else first + np.arange(len(places)))
        symbols += [] if values is None else [ca.vec(values)]
    values, kept = ca.vertcat(*symbols), (rows != ABSENT) & (columns != ABSENT)
    starts, places, slot = compress(rows[kept], columns[kept], shape)
    source = np.concatenate(sources)[kept]
    adding = _sparse(slot, source, factors[kept], (len(places), values.numel()))
    pattern = ca.Sparsity(*shape, starts.tolist(), places.tolist())
    return ca.sparsity_cast(ca.densify(ca.mtimes(adding, values)), pattern)
