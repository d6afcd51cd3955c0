"""The linear skeleton of an optimization problem: labelled columns, labelled rows, coefficients.

Columns and rows are added as whole arrays and are known by arrays of their indices.
An index of ABSENT stands for a column that is always zero, or a row that is not imposed.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from casequal.core.arrays import Floats, Indices

ABSENT = -1


@dataclass(frozen=True, eq=False)
class Group:
    """Columns or rows with one meaning."""

    label: str
    index: Indices


class Axis:
    """The columns, or the rows, with their bounds."""

    def __init__(self) -> None:
        self.groups: list[Group] = []
        self.lower: Floats = np.empty(0)
        self.upper: Floats = np.empty(0)

    def __len__(self) -> int:
        return len(self.lower)

    def add(self, label: str, where: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> Indices:
        """One new entry for each true element of `where`. Returns indices of the same shape."""
        present = np.asarray(where, bool)
        index = np.full(present.shape, ABSENT)
        index[present] = len(self) + np.arange(present.sum())
        self.lower = np.append(self.lower, np.broadcast_to(lower, present.shape)[present])
        self.upper = np.append(self.upper, np.broadcast_to(upper, present.shape)[present])
        self.groups.append(Group(label, index))
        return index

    def label(self, position: int) -> str:
        """The meaning of one entry, with its place in its group."""
        for group in self.groups:
            for place in np.argwhere(group.index == position):
                return f"{group.label} {place.tolist()}"
        raise IndexError(position)


class Table:
    """Minimize prices @ x, with the rows and the columns within their bounds."""

    def __init__(self) -> None:
        self.columns = Axis()
        self.rows = Axis()
        self._entries: list[tuple[Indices, Indices, Floats]] = []
        self._prices: list[tuple[Indices, Floats]] = []
        self._whole: list[Indices] = []

    def binaries(self, label: str, where: ArrayLike) -> Indices:
        index = self.columns.add(label, where, 0.0, 1.0)
        self._whole.append(index[index != ABSENT])
        return index

    def put(self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike) -> None:
        """Add values times columns to rows. The three broadcast against each other."""
        row, column, value = np.broadcast_arrays(rows, columns, values)
        kept = (row != ABSENT) & (column != ABSENT) & (value != 0)
        self._entries.append((row[kept], column[kept], value[kept].astype(float)))

    def charge(self, columns: ArrayLike, prices: ArrayLike) -> None:
        """Add prices times columns to the objective."""
        column, price = np.broadcast_arrays(columns, prices)
        self._prices.append((column[column != ABSENT], price[column != ABSENT]))

    def entries(self) -> tuple[Indices, Indices, Floats]:
        """Rows, columns and values. A place may appear more than once; its values add."""
        rows, columns, values = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        return rows, columns, values

    def prices(self) -> Floats:
        total = np.zeros(len(self.columns))
        for columns, prices in self._prices:
            np.add.at(total, columns, prices)
        return total

    def whole(self) -> list[bool]:
        """Which columns are binary."""
        mask = np.zeros(len(self.columns), bool)
        for index in self._whole:
            mask[index] = True
        return mask.tolist()


def pick(values: Floats, index: Indices) -> Floats:
    """The values at these indices, and zero where the index is ABSENT."""
    return np.append(values, 0.0)[index]


def place(target: Floats, index: Indices, values: ArrayLike) -> None:
    """Set the target at these indices, passing over those that are ABSENT."""
    target[index[index != ABSENT]] = np.broadcast_to(values, index.shape)[index != ABSENT]


def compress(rows: Indices, columns: Indices, shape: tuple[int, int]) -> tuple[Indices, ...]:
    """Compressed columns: where each column starts, the rows, and each entry's slot in them."""
    places, slot = np.unique(columns * shape[0] + rows, return_inverse=True)
    starts = np.searchsorted(places, np.arange(shape[1] + 1) * shape[0])
    return starts, places % shape[0], slot
