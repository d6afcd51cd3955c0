"""Variables that follow from the others: running totals, positive parts and quotients."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from casequal.core.arrays import Floats
from casequal.schedule.model.expressions import Expression, Variables
from casequal.schedule.model.problem import Group, Problem


@dataclass(frozen=True, eq=False)
class Meter:
    """The running total of a rate. It keeps a sum over any span down to a few terms."""

    edges: Floats  # [step + 1] h
    reading: Variables  # [step + 1]
    rows: Group  # [step] the amount in a step, less the rise in the reading
    fall: Expression | None  # [step] of the rate, from a step's start to its end

    def until(self, times: Floats) -> Expression:
        """The reading at these times. Within a step the rate is taken to be linear."""
        step = (np.searchsorted(self.edges, times) - 1).clip(0, len(self.edges) - 2)
        length = np.diff(self.edges)[step]
        share = ((times - self.edges[step]) / length).clip(0, 1).round(12)
        reading = (1 - share) * self.reading[step] + share * self.reading[step + 1]
        if self.fall is None:
            return reading
        return reading + length * share * (1 - share) / 2 * self.fall[step]

    def between(self, starts: Floats, ends: Floats) -> Expression:
        """The totals over spans, which may run past the cycle's end and wrap around."""
        return self.until(ends) + self.until(ends - self.edges[-1]) - self.until(starts)


class Derived:
    """Adds such variables to a problem, and sets them at a starting point."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._values: list[tuple[Variables, Callable[[Floats], Floats]]] = []

    def write(self, x: Floats) -> None:
        """Set them, once the variables that they follow from are set."""
        for variables, values in self._values:
            variables.write(x, values(x))

    def positive_part(
        self,
        label: str,
        amount: Expression,
        where: ArrayLike,
        scale: ArrayLike,
        most: float = np.inf,
    ) -> tuple[Variables, Group]:
        """Variables of at least 0 and the amount, for the objective to press down; their rows."""
        part = self.problem.variables(label, np.broadcast_to(where, amount.shape), 0.0, most, scale)
        self._values.append((part, lambda x: amount.at(x).clip(0)))
        return part, self.problem.require(label, amount <= part, where, scale)

    def at_most_one(self, label: str, amount: Expression) -> Variables:
        """Variables of at most 1 and the amount, for a limit to press up."""
        part = self.problem.variables(label, np.ones(amount.shape), -np.inf, 1.0)
        self._values.append((part, lambda x: amount.at(x).clip(max=1)))
        self.problem.require(label, part <= amount)
        return part

    def quotient(self, label: str, above: Expression, below: Expression, scale: float) -> Variables:
        """Both are linear. `below` is positive and about 1, and `scale` is that of `above`."""
        ratio = self.problem.variables(label, np.ones(above.shape), -np.inf, np.inf, scale)
        self._values.append((ratio, lambda x: above.at(x) / below.at(x)))
        self.problem.require(label, ratio * below == above, scale=scale)
        return ratio

    def meter(
        self,
        label: str,
        edges: Floats,
        amounts: Expression,
        scale: float,
        fall: Expression | None = None,
        most: float = np.inf,
    ) -> Meter:
        """The running total of amounts [step], from 0. It never passes `most`, either way."""
        reading = self.problem.variables(label, edges > edges[0], -most, most, scale)
        self._values.append((reading[1:], lambda x: np.cumsum(amounts.at(x))))
        rows = self.problem.require(label, amounts == reading[1:] - reading[:-1], scale=scale)
        return Meter(edges, reading, rows, fall)
