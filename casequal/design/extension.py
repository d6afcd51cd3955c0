"""A user's own constraints, costs and reactions, as plain data that hold no Python code.

They are stated in continuous time and by name, so one extension serves every mesh, every subset
of the tanks, and the verifier.
"""

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import StrEnum
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from casequal.core.arrays import Floats


class Of(StrEnum):
    """What a symbol stands for."""

    SIZE = "size"  # of a tank
    BUILT = "built"  # 1 or 0, for a pipe
    INTEGRAL = "integral"  # over the cycle, of one of the extension's integrands
    FLOW = "flow"  # in a pipe
    VOLUME = "volume"  # in a tank
    QUALITY = "quality"  # of a pollutant in a tank
    SUPPLY = "supply"  # the quality that a source sends
    TIME = "time"


CONSTANT = {Of.SIZE, Of.BUILT, Of.INTEGRAL}  # through the cycle
STEPWISE = CONSTANT | {Of.FLOW, Of.SUPPLY}  # constant within each interval


class Symbol(NamedTuple):
    of: Of
    names: tuple[str, ...] = ()


@dataclass(frozen=True)
class Formula:
    """A scalar function of some symbols, serialized by CasADi with its gradient."""

    symbols: tuple[Symbol, ...]
    serialized: str

    @property
    def function(self) -> Any:
        return _deserialized(self.serialized)

    def within(self, kinds: set[Of]) -> bool:
        return all(symbol.of in kinds for symbol in self.symbols)

    def at(self, value_of: Callable[[Symbol], Any]) -> tuple[Floats, Floats]:
        """Its values [point] and gradient [symbol, point], from each symbol's value or values."""
        inputs = np.broadcast_arrays(np.zeros(1), *map(value_of, self.symbols))
        count = len(inputs[0])
        value, gradient = self.function.map(count)(np.reshape(inputs[1:], (-1, count)))
        return value.full().ravel(), gradient.full().reshape(-1, count)


@lru_cache(maxsize=1024)
def _deserialized(text: str) -> Any:
    import casadi

    return casadi.Function.deserialize(text)


@dataclass(frozen=True)
class Constraint:
    """`excess` is at most 0, at every moment. It is a share of the constraint's own magnitude."""

    name: str
    excess: Formula


@dataclass(frozen=True)
class Reaction:
    """dc/dt of a pollutant in a tank, from the qualities in that tank."""

    tank: str
    pollutant: str
    rate: Formula


@dataclass(frozen=True)
class Extension:
    """All that `extend` added to a model."""

    constraints: tuple[Constraint, ...] = ()
    integrands: tuple[Formula, ...] = ()
    integral_scales: tuple[float, ...] = ()
    cost: Formula | None = None
    cost_scale: float = 0.0
    reactions: tuple[Reaction, ...] = ()

    @property
    def fingerprint(self) -> str:
        return hashlib.sha256(repr(self).encode()).hexdigest()

    def named(self, *kinds: Of) -> list[tuple[str, ...]]:
        """The names in every symbol of these kinds that it mentions."""
        symbols = (symbol for formula in self._formulas() for symbol in formula.symbols)
        return list(dict.fromkeys(symbol.names for symbol in symbols if symbol.of in kinds))

    @property
    def pollutants(self) -> tuple[str, ...]:
        mentioned = [pollutant for _, pollutant in self.named(Of.QUALITY, Of.SUPPLY)]
        return tuple(dict.fromkeys(mentioned + [each.pollutant for each in self.reactions]))

    def _formulas(self) -> Iterator[Formula]:
        yield from (constraint.excess for constraint in self.constraints)
        yield from (reaction.rate for reaction in self.reactions)
        yield from self.integrands
        yield from [self.cost] if self.cost else []
