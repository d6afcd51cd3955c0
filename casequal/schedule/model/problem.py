"""An optimization problem as labelled variables and labelled relations between them.

Both are stated in the scenario's units, each with a typical magnitude as its scale. Solvers see
only the scaled columns and rows.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from casequal.core.arrays import Floats, Indices
from casequal.schedule.model.expressions import (
    ABSENT,
    Expression,
    Relation,
    Terms,
    Variables,
    pick,
    stretched,
)


@dataclass(frozen=True, eq=False)
class Group:
    """Columns or rows with one meaning. An index of ABSENT is one that is left out."""

    label: str
    index: Indices
    scale: Floats

    def duals(self, multipliers: Floats) -> Floats:
        """Multipliers on the rows, for each of their own units."""
        return pick(multipliers, self.index) / self.scale


class Axis:
    """The columns, or the rows, with their scales and their scaled bounds."""

    def __init__(self) -> None:
        self.groups: list[Group] = []
        self.lower: Floats = np.empty(0)
        self.upper: Floats = np.empty(0)
        self.scale: Floats = np.empty(0)

    def __len__(self) -> int:
        return len(self.lower)

    def add(
        self, label: str, where: ArrayLike, lower: ArrayLike, upper: ArrayLike, scale: ArrayLike
    ) -> Group:
        """One new entry for each true element of `where`."""
        present = np.asarray(where, bool)
        index = np.full(present.shape, ABSENT)
        index[present] = len(self) + np.arange(present.sum())
        scales = np.where(present, scale, 1.0)
        self.lower = np.concatenate([self.lower, (lower / scales)[present]])
        self.upper = np.concatenate([self.upper, (upper / scales)[present]])
        self.scale = np.concatenate([self.scale, scales[present]])
        self.groups.append(Group(label, index, scales))
        return self.groups[-1]

    def label(self, position: int) -> str:
        """The meaning of one entry, with its place in its group."""
        for group in self.groups:
            for place in np.argwhere(group.index == position):
                return f"{group.label} {place.tolist()}"
        raise IndexError(position)

    def labels(self) -> list[str]:
        """Return the `label` of every entry."""
        return [
            f"{group.label} {place}"
            for group in self.groups
            for place in np.argwhere(group.index != ABSENT).tolist()
        ]


class Problem:
    """Minimize a linear objective, with the rows and the columns within their bounds."""

    def __init__(self) -> None:
        self.columns = Axis()
        self.rows = Axis()
        self._terms: list[Terms] = []  # rows, weights and the columns of one or two factors
        self._costs: list[Terms] = []
        self._binaries: list[Indices] = []

    def variables(
        self,
        label: str,
        where: ArrayLike,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = np.inf,
        scale: ArrayLike = 1.0,
    ) -> Variables:
        """An array shaped like `where`, whose entries are zero where that is false."""
        group = self.columns.add(label, where, lower, upper, scale)
        return Variables(group.index, group.scale)

    def binaries(self, label: str, where: ArrayLike) -> Variables:
        variables = self.variables(label, where, 0.0, 1.0)
        self._binaries.append(variables.index[variables.present])
        return variables

    def require(
        self, label: str, relation: Relation, where: ArrayLike = True, scale: ArrayLike = 1.0
    ) -> Group:
        """Impose an array of relations, where a mask is true."""
        expression = relation.expression
        lower, upper = (end - expression.constant for end in (relation.lower, relation.upper))
        where = np.broadcast_arrays(where, lower, upper)[0]
        rows = self.rows.add(label, where, lower, upper, scale)
        self.add_to(rows.index, expression / rows.scale)
        return rows

    def add_to(self, rows: Indices, scaled: Expression) -> None:
        """Add an expression's terms to rows as the solver sees them."""
        self._terms += _entries(rows, scaled)

    def minimize(self, cost: Expression) -> None:
        """Add the sum of an array of linear expressions to the objective."""
        self._costs += _entries(np.zeros(cost.shape, np.intp), cost)

    def entries(self, degree: int = 1) -> Terms:
        """Rows, weights and columns of the linear terms, or with two factors of the bilinear ones.

        A place may appear more than once; its weights add.
        """
        none = (np.empty(0, np.intp), np.empty(0), *[np.empty(0, np.intp)] * degree)
        chosen = (terms for terms in self._terms if len(terms) == 2 + degree)
        return tuple(map(np.concatenate, zip(none, *chosen, strict=True)))

    def objective(self) -> Floats:
        """The linear cost of each column."""
        total = np.zeros(len(self.columns))
        for _, weights, columns in self._costs:
            np.add.at(total, columns, weights)
        return total

    def discrete(self) -> list[bool]:
        """Which columns are binary."""
        mask = np.zeros(len(self.columns), bool)
        for index in self._binaries:
            mask[index] = True
        return mask.tolist()


def _entries(rows: Indices, expression: Expression) -> list[Terms]:
    found = []
    for terms in expression.terms:
        weights, *factors = terms
        kept = (rows[..., None] != ABSENT) & (weights != 0)
        for columns in factors:
            kept = kept & (columns != ABSENT)
        found.append(tuple(stretched(part, kept.shape)[kept] for part in (rows[..., None], *terms)))
    return found


def compress(rows: Indices, columns: Indices, shape: tuple[int, int]) -> tuple[Indices, ...]:
    """Compressed columns: where each column starts, the rows, and each entry's slot in them."""
    places, slot = np.unique(columns * shape[0] + rows, return_inverse=True)
    starts = np.searchsorted(places, np.arange(shape[1] + 1) * shape[0])
    return starts, places % shape[0], slot
