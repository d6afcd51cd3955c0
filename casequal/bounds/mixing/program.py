"""A program of linear rows and products, and what interval arithmetic proves about it."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from casequal.core.arrays import Floats, Indices, Mask

ROUNDING = 1e-9  # every derived bound is eased by this much; values are scaled to about 1
PASSES = 6
SETTLED = 1e-2  # propagation stops once no range shrinks by this share
SHARED = -1  # the stage of a variable that belongs to no one interval

Term = tuple[ArrayLike, Indices]  # coefficients, and the variables that they multiply


@dataclass(frozen=True, eq=False)
class Box:
    """A finite range for each variable."""

    low: Floats
    high: Floats

    @property
    def width(self) -> Floats:
        return self.high - self.low

    def within(self, variable: int, low: float = -np.inf, high: float = np.inf) -> "Box":
        box = Box(self.low.copy(), self.high.copy())
        box.low[variable] = max(low, self.low[variable])
        box.high[variable] = min(high, self.high[variable])
        return box


@dataclass(frozen=True, eq=False)
class Program:
    """floor <= A x <= ceiling, and x[product] = x[left] * x[right], with x >= 0 in a box."""

    rows: Indices  # [entry] of A, rising
    columns: Indices  # [entry]
    values: Floats  # [entry], none of them zero
    floor: Floats  # [row]
    ceiling: Floats  # [row]
    product: Indices
    left: Indices
    right: Indices
    box: Box
    stage: Indices  # [variable] its interval, or SHARED

    def narrowed(self, box: Box) -> Box | None:
        """A smaller box that holds the same solutions, or None if there are none."""
        low, high = box.low.copy(), box.high.copy()
        for _ in range(PASSES):
            before = high - low
            self._narrow_by_rows(low, high)
            self._narrow_by_products(low, high)
            if (low > high).any():
                return None
            if (high - low >= before * (1 - SETTLED) - 1e-6).all():
                break
        return Box(low, high)

    def among(self, kept: Mask) -> "Program":
        """Only these variables, and the rows and products that involve no others."""
        rows = np.bincount(self.rows, ~kept[self.columns], len(self.floor)) == 0
        entries = rows[self.rows]
        products = kept[self.product] & kept[self.left] & kept[self.right]
        place = np.cumsum(kept) - 1
        return Program(
            rows=(np.cumsum(rows) - 1)[self.rows[entries]],
            columns=place[self.columns[entries]],
            values=self.values[entries],
            floor=self.floor[rows],
            ceiling=self.ceiling[rows],
            product=place[self.product[products]],
            left=place[self.left[products]],
            right=place[self.right[products]],
            box=Box(self.box.low[kept], self.box.high[kept]),
            stage=self.stage[kept],
        )

    def _narrow_by_rows(self, low: Floats, high: Floats) -> None:
        rising = self.values > 0
        at_low, at_high = self.values * low[self.columns], self.values * high[self.columns]
        least, most = np.minimum(at_low, at_high), np.maximum(at_low, at_high)
        count = len(self.floor)
        room = self.ceiling - np.bincount(self.rows, least, count) + ROUNDING
        need = self.floor - np.bincount(self.rows, most, count) - ROUNDING
        top, bottom = (room[self.rows] + least), (need[self.rows] + most)
        np.minimum.at(high, self.columns, np.where(rising, top, bottom) / self.values)
        np.maximum.at(low, self.columns, np.where(rising, bottom, top) / self.values)

    def _narrow_by_products(self, low: Floats, high: Floats) -> None:
        np.maximum.at(low, self.product, low[self.left] * low[self.right] - ROUNDING)
        np.minimum.at(high, self.product, high[self.left] * high[self.right] + ROUNDING)
        for factor, other in ((self.left, self.right), (self.right, self.left)):
            least = (low[self.product] - ROUNDING) / np.maximum(high[other], ROUNDING)
            np.maximum.at(low, factor, least)
            known = low[other] > ROUNDING
            most = (high[self.product[known]] + ROUNDING) / low[other[known]]
            np.minimum.at(high, factor[known], most)


@dataclass
class Builder:
    """Collects a program from arrays of variables, rows and products."""

    ranges: list[Floats] = field(default_factory=list)  # each [(low, high), variable]
    limits: list[Floats] = field(default_factory=list)  # each [(floor, ceiling), row]
    entries: list[Floats] = field(default_factory=list)  # each [(row, column, value), entry]
    products: list[Indices] = field(default_factory=list)  # each [(product, left, right), n]
    stages: list[Indices] = field(default_factory=list)

    def variables(
        self, shape: tuple[int, ...], low: ArrayLike, high: ArrayLike, shared: bool = False
    ) -> Indices:
        """New variables. Unless they are shared, the first axis counts the intervals."""
        self.stages.append(np.full(shape, SHARED) if shared else np.indices(shape)[0])
        first = sum(block.shape[1] for block in self.ranges)
        self.ranges.append(_columns(shape, low, high))
        return first + np.arange(self.ranges[-1].shape[1]).reshape(shape)

    def rows(self, terms: list[Term], floor: ArrayLike, ceiling: ArrayLike) -> None:
        """Bound a sum of terms, each summed over its last axis; the other axes count the rows."""
        shapes = [np.broadcast_shapes(np.shape(a), np.shape(x)) for a, x in terms]
        shape = np.broadcast_shapes(*(each[:-1] for each in shapes))
        limits = _columns(shape, floor, ceiling)
        binding = np.isfinite(limits).any(axis=0)
        first = sum(block.shape[1] for block in self.limits)
        numbers = np.where(binding, first + np.cumsum(binding) - 1, -1).reshape(*shape, 1)
        self.limits.append(limits[:, binding])
        for (coefficients, variables), each in zip(terms, shapes, strict=True):
            entries = _columns((*shape, each[-1]), numbers, variables, coefficients)
            self.entries.append(entries[:, (entries[0] >= 0) & (entries[2] != 0)])

    def product(self, left: Indices, right: Indices, most: float) -> Indices:
        product = self.variables(np.broadcast_shapes(left.shape, right.shape), 0.0, most)
        self.products.append(_columns(product.shape, product, left, right).astype(np.intp))
        return product

    def program(self) -> Program:
        entries = np.hstack(self.entries)
        rows, columns, values = entries[:, np.argsort(entries[0], kind="stable")]
        floor, ceiling = np.hstack(self.limits)
        product, left, right = np.hstack(self.products)
        return Program(
            rows.astype(np.intp),
            columns.astype(np.intp),
            values,
            floor,
            ceiling,
            product,
            left,
            right,
            Box(*np.hstack(self.ranges)),
            np.concatenate(self.stages, axis=None),
        )


def _columns(shape: tuple[int, ...], *arrays: ArrayLike) -> Floats:
    return np.array([np.broadcast_to(array, shape).ravel() for array in arrays], float)
