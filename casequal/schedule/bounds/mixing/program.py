"""A program of linear rows and products, and what interval arithmetic proves about it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from casequal.core.arrays import Floats, Indices, Mask
from casequal.schedule.model.expressions import Variables
from casequal.schedule.model.highs import Linear
from casequal.schedule.model.problem import Problem

ROUNDING = 1e-9  # every derived bound is eased by this much; values are scaled to about 1
PASSES = 6
SETTLED = 1e-2  # propagation stops once no range shrinks by this share
SHARED = -1  # the stage of a variable that belongs to no one interval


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
class Program(Linear):
    """Linear rows, and x[product] = x[left] * x[right], with x >= 0 in finite ranges."""

    product: Indices
    left: Indices
    right: Indices
    stage: Indices  # [variable] its interval, or SHARED

    @classmethod
    def lifted(cls, problem: Problem, shared: list[Variables]) -> Self:
        """A problem with a variable for each product in it.

        The first axis of its variables counts the intervals, unless they are shared.
        """
        linear, count = Linear.of(problem), len(problem.columns)
        rows, values, lefts, rights = problem.entries(2)
        pairs, pair = np.unique(lefts * count + rights, return_inverse=True)
        left, right = np.divmod(pairs, count)
        stage = np.empty(count, np.intp)
        for group in problem.columns.groups:
            stage[group.index[group.index >= 0]] = (group.index >= 0).nonzero()[0]
        for variables in shared:
            stage[variables.index] = SHARED
        return cls(
            rows=np.append(linear.rows, rows),
            columns=np.append(linear.columns, count + pair),
            values=np.append(linear.values, values),
            floor=linear.floor,
            ceiling=linear.ceiling,
            low=np.append(linear.low, np.zeros(len(pairs))),
            high=np.append(linear.high, linear.high[left] * linear.high[right]),
            product=count + np.arange(len(pairs)),
            left=left,
            right=right,
            stage=np.append(stage, stage[left]),
        ).merged()

    @property
    def box(self) -> Box:
        return Box(self.low, self.high)

    def product_of(self, left: Indices, right: Indices) -> Indices:
        count = len(self.stage)
        return self.product[np.searchsorted(self.left * count + self.right, left * count + right)]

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
        return replace(
            self,
            rows=(np.cumsum(rows) - 1)[self.rows[entries]],
            columns=place[self.columns[entries]],
            values=self.values[entries],
            floor=self.floor[rows],
            ceiling=self.ceiling[rows],
            low=self.low[kept],
            high=self.high[kept],
            product=place[self.product[products]],
            left=place[self.left[products]],
            right=place[self.right[products]],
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
