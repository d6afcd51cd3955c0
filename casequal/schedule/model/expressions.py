"""Arrays of linear and bilinear expressions in a problem's variables, which behave as numpy's do.

They let a balance be written as an equation, while whole arrays of it are built at once.
A column of ABSENT stands for a variable that is always zero.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from casequal.core.arrays import Floats, Indices

ABSENT = -1

# Weights, and then the columns of one factor or of two. Each is [..., term].
Terms = tuple[Any, ...]


def stretched(values: ArrayLike, shape: tuple[int, ...]) -> Any:
    """`numpy.broadcast_to`, without its cost where there is nothing to do."""
    same = isinstance(values, np.ndarray) and values.shape == shape
    return values if same else np.broadcast_to(values, shape)


def pick(values: Floats, index: Indices) -> Floats:
    """The values at these indices, and zero where the index is ABSENT."""
    return np.append(values, 0.0)[index]


def place(target: Floats, index: Indices, values: ArrayLike) -> None:
    """Set the target at these indices, passing over those that are ABSENT."""
    target[index[index != ABSENT]] = np.broadcast_to(values, index.shape)[index != ABSENT]


@dataclass(frozen=True, eq=False)
class Relation:
    """lower <= expression <= upper."""

    expression: "Expression"
    lower: ArrayLike
    upper: ArrayLike


class Expression:
    """A constant, plus weighted variables and weighted products of two."""

    __array_ufunc__ = None  # so that numpy leaves `array * expression` to this class

    def __init__(self, constant: ArrayLike, terms: list[Terms]) -> None:
        self.constant, self.terms = np.asarray(constant, float), terms

    @property
    def shape(self) -> tuple[int, ...]:
        return self.constant.shape

    def at(self, x: Floats) -> Floats:
        """The values at a point."""
        total, padded = self.constant, np.append(x, 0.0)
        for weights, *factors in self.terms:
            for columns in factors:
                weights = weights * padded[columns]
            total = total + weights.sum(axis=-1)
        return total

    def _rearranged(self, constant: Floats, change: Callable[[Any], Any]) -> "Expression":
        def whole(part: Any, count: int) -> Any:
            return change(stretched(part, (*self.shape, count)))

        return Expression(
            constant, [tuple(whole(part, t[1].shape[-1]) for part in t) for t in self.terms]
        )

    def __getitem__(self, key: Any) -> "Expression":
        key = key if isinstance(key, tuple) else (key,)
        return self._rearranged(self.constant[key], lambda part: part[(*key, slice(None))])

    def sum(self, axis: int) -> "Expression":
        axis, constant = axis % len(self.shape), self.constant.sum(axis=axis)
        count, others = self.shape[axis], [n for n in range(len(self.shape)) if n != axis]
        order = *others, axis, len(self.shape)
        return self._rearranged(
            constant,
            lambda part: part.transpose(order).reshape(*constant.shape, count * part.shape[-1]),
        )

    def sum_by(self, group: Indices) -> "Expression":
        """Sum the first axis within each group. The groups are numbered from 0."""
        counts, order = np.bincount(group), np.argsort(group, kind="stable")
        rank = np.arange(counts.max())
        members = order[((np.cumsum(counts) - counts)[:, None] + rank).clip(max=len(group) - 1)]
        present = (rank < counts[:, None]).reshape(*members.shape, *[1] * (len(self.shape) - 1))
        return (self[members] * present).sum(axis=1)

    def following(self) -> "Expression":
        """Each entry's successor along the first axis, around the cycle."""
        return self[np.roll(np.arange(self.shape[0]), -1)]

    def __add__(self, other: Any) -> "Expression":
        if isinstance(other, Expression):
            return Expression(self.constant + other.constant, self.terms + other.terms)
        return Expression(self.constant + other, self.terms)

    def __mul__(self, other: Any) -> "Expression":
        if not isinstance(other, Expression):
            factor = np.asarray(other)[..., None]
            return Expression(
                self.constant * other, [(factor * w, *rest) for w, *rest in self.terms]
            )
        terms = [_product(mine, theirs) for mine in self.terms for theirs in other.terms]
        for one, constant in ((self, other.constant), (other, self.constant)):
            terms += (one * constant).terms if constant.any() else []
        return Expression(self.constant * other.constant, terms)

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: Any) -> "Expression":
        return self + -1.0 * other

    def __rsub__(self, other: Any) -> "Expression":
        return -1.0 * self + other

    def __truediv__(self, other: Any) -> "Expression":
        return self * (1 / other)

    def __le__(self, other: Any) -> Relation:
        return Relation(self - other, -np.inf, 0.0)

    def __ge__(self, other: Any) -> Relation:
        return Relation(self - other, 0.0, np.inf)

    def __eq__(self, other: Any) -> Relation:  # type: ignore[override]
        return Relation(self - other, 0.0, 0.0)

    def between(self, lower: ArrayLike, upper: ArrayLike) -> Relation:
        return Relation(self, lower, upper)


def _product(left: Terms, right: Terms) -> Terms:
    """Every term of one linear expression times every term of another."""
    (on_left, first), (on_right, second) = left, right
    parts = np.broadcast_arrays(
        on_left[..., None] * on_right[..., None, :], first[..., None], second[..., None, :]
    )
    *shape, some, others = parts[0].shape
    return tuple(part.reshape(*shape, some * others) for part in parts)


class Variables(Expression):
    """Columns of a problem. The solver sees each divided by its scale."""

    def __init__(self, index: Indices, scale: ArrayLike) -> None:
        self.index, self.scale = index, stretched(scale, index.shape)
        zeros = np.zeros(index.shape)
        super().__init__(zeros, [(self.scale[..., None], index[..., None])])

    @property
    def present(self) -> Any:
        return self.index != ABSENT

    def __getitem__(self, key: Any) -> "Variables":
        return Variables(np.asarray(self.index[key]), self.scale[key])

    def write(self, x: Floats, values: ArrayLike) -> None:
        """Set these variables at a point."""
        place(x, self.index, values / self.scale)

    def duals(self, multipliers: Floats) -> Floats:
        """Multipliers on the columns, for each unit of the variables."""
        return pick(multipliers, self.index) / self.scale
