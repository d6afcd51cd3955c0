"""From a problem and small symbolic kernels to the functions that a CasADi solver needs.

Each kernel is differentiated once, mapped over its instances and scattered into place; a bilinear
one gives its coefficients instead. Building a model therefore takes time in proportion to its
size, and little of it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from casequal.core.arrays import Floats, Indices
from casequal.schedule.model.expressions import ABSENT, Terms, pick
from casequal.schedule.model.problem import Problem, compress


class Kernel:
    """A small function of variables and data, in the scenario's units, with its derivatives."""

    def __init__(self, name: str, variables: ca.SX, data: ca.SX, outputs: ca.SX) -> None:
        weights = ca.SX.sym("weights", outputs.numel())
        weighted = ca.dot(weights, outputs)
        jacobian = ca.jacobian(outputs, variables)
        hessian = ca.triu(ca.hessian(weighted, variables)[0])
        self.jacobian_places = np.array(jacobian.sparsity().get_triplet(), np.intp)
        self.hessian_places = np.array(hessian.sparsity().get_triplet(), np.intp)

        outputs, inputs = ca.densify(outputs), [variables, data, weights]
        derivatives = [ca.vertcat(ca.SX(0, 1), *it.nonzeros()) for it in (jacobian, hessian)]
        self.value = ca.Function(f"{name}_value", inputs[:2], [outputs])
        self.jacobian = ca.Function(f"{name}_jacobian", inputs[:2], derivatives[:1])
        self.hessian = ca.Function(f"{name}_hessian", inputs, derivatives[1:])
        self.all = ca.Function(name, inputs, [outputs, *derivatives])
        self._symbols = inputs, outputs, weighted, derivatives

    @cached_property
    def by_data(self) -> ca.Function:
        inputs, _, weighted, _ = self._symbols
        return ca.Function("by_data", inputs, [ca.densify(ca.gradient(weighted, inputs[1]))])

    @cached_property
    def coefficients(self) -> tuple[ca.Function, Indices, Indices]:
        """For a kernel of linear and bilinear terms only: from the data to their coefficients.

        With it come their places: (output, variable), and (output, variable, variable).
        """
        (variables, data, weights), _, _, (slopes, curves) = self._symbols
        slopes = ca.sparsify(ca.substitute(slopes, variables, ca.SX.zeros(variables.shape)))
        by_output = ca.jacobian(curves, weights)
        entry, output = np.array(by_output.sparsity().get_triplet(), np.intp)
        first, second = self.hessian_places[:, entry]
        products = ca.vertcat(*by_output.nonzeros()) / (1.0 + (first == second))
        function = ca.Function("coefficients", [data], [ca.vertcat(*slopes.nonzeros()), products])
        linear = self.jacobian_places[:, slopes.sparsity().row()]
        return function, linear, np.array([output, first, second])


def mapped(function: ca.Function, count: int) -> Callable[..., list[Floats]]:
    """A function of arrays [instance, ...], which spares CasADi's copies into its own types."""
    many = function.map(count)
    buffer, evaluate = many.buffer()

    def call(*inputs: Floats) -> list[Floats]:
        given = [np.ascontiguousarray(each, float) for each in inputs]
        outputs = [np.empty((count, function.nnz_out(n))) for n in range(function.n_out())]
        for arrays, attach in ((given, buffer.set_arg), (outputs, buffer.set_res)):
            for number, array in enumerate(arrays):
                if array.size:
                    attach(number, array.data)
        evaluate()
        return outputs

    return call


@dataclass(frozen=True, eq=False)
class Block:
    """Instances of a kernel, whose outputs add to rows."""

    kernel: Kernel
    columns: Indices  # [instance, variable]
    data: Floats  # [instance, datum]
    rows: Indices  # [instance, output]
    weights: Any = 1.0  # [instance, output] on the outputs


class Placed:
    """Where a block's values, slopes and curvatures go among scaled rows and columns.

    Each is flat: rows or first columns, then columns, and then the factors on the kernel's numbers.
    """

    def __init__(self, block: Block, on_columns: Floats, on_rows: Floats) -> None:
        self.block, kernel, rows, columns = block, block.kernel, block.rows, block.columns
        self.on_columns = pick(on_columns, columns)
        self.on_rows = pick(1 / on_rows, rows) * block.weights
        self.values = rows.ravel(), 0 * rows.ravel(), self.on_rows.ravel()
        output, variable = kernel.jacobian_places
        factors = self.on_rows[:, output] * self.on_columns[:, variable]
        self.slopes = rows[:, output].ravel(), columns[:, variable].ravel(), factors.ravel()
        one, other = kernel.hessian_places
        first, second = columns[:, one], columns[:, other]
        # Two inputs of a kernel are one column when the whole cycle is one element.
        twice = (one != other) & (first == second)
        factors = self.on_columns[:, one] * self.on_columns[:, other] * (1 + twice)
        self.curves = first.ravel(), second.ravel(), factors.ravel()

    @cached_property
    def _all(self) -> Callable[..., list[Floats]]:
        return mapped(self.block.kernel.all, len(self.block.rows))

    def evaluated(self, x: Floats, multipliers: Floats) -> list[Floats]:
        """The kernel's flat numbers, from those of the block's columns and rows."""
        outputs = self._all(x * self.on_columns, self.block.data, multipliers * self.on_rows)
        return [output.ravel() for output in outputs]


class NonlinearProblem(Problem):
    """A problem with nonlinear terms in its rows and in its objective."""

    def __init__(self) -> None:
        super().__init__()
        self.blocks: list[Block] = []
        self.costs: list[Block] = []  # these add to the objective, which is their row 0

    def add_bilinear(self, block: Block) -> None:
        """Add a block whose kernel has only linear and bilinear terms, as just those terms."""
        function, *places = block.kernel.coefficients
        placed = pick(1 / self.rows.scale, block.rows), pick(self.columns.scale, block.columns)
        for weights, (output, *factors) in zip(
            mapped(function, len(block.rows))(block.data), places, strict=True
        ):
            weights = weights * placed[0][:, output]
            for variable in factors:
                weights *= placed[1][:, variable]
            kept = weights != 0
            columns = (block.columns[:, variable][kept] for variable in factors)
            self._terms.append((block.rows[:, output][kept], weights[kept], *columns))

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
        return mapped(block.kernel.by_data, len(block.rows))(values, block.data, duals)[0]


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
        placed = Placed(block, self.on_columns, self.on_rows)
        inputs = _gather(self.x, block.columns, placed.on_columns), ca.DM(block.data.T)
        self.values.append((*placed.values[:2], kernel.value.map(count)(*inputs), placed.values[2]))
        if len(placed.slopes[0]):
            slope = kernel.jacobian.map(count)(*inputs)
            self.slopes.append((*placed.slopes[:2], slope, placed.slopes[2]))
        if len(placed.curves[0]):
            curve = kernel.hessian.map(count)(
                *inputs, _gather(self.duals, block.rows, placed.on_rows)
            )
            self._add_curve(*placed.curves[:2], curve, placed.curves[2])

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
