"""A user's own constraints, costs and reactions, as plain data that hold no Python code.

They are stated in continuous time and by name, so one extension serves every mesh, every subset
of the tanks, and the verifier.
"""

import hashlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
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
    VARIABLE = "variable"  # one of the user's own decisions
    FLOW = "flow"  # in a pipe
    FLOW_AT = "flow_at"  # the same at one time, in h, which is the last of its names
    VOLUME = "volume"  # in a tank
    QUALITY = "quality"  # of a pollutant in a tank
    SUPPLY = "supply"  # the quality that a source sends
    TIME = "time"


CONSTANT = {Of.SIZE, Of.BUILT, Of.INTEGRAL, Of.VARIABLE, Of.FLOW_AT}  # through the cycle
STEPWISE = CONSTANT | {Of.FLOW, Of.SUPPLY}  # constant within each interval
GIVEN_TO_RATES = {Of.SIZE, Of.VARIABLE, Of.VOLUME, Of.TIME}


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
    # If the user named it, the slope of the excess on its bound. That gives its shadow price.
    by_bound: float = field(default=0.0, repr=False)

    @property
    def path(self) -> str:
        return f"constraints.{self.name}"


@dataclass(frozen=True)
class Variable:
    """A continuous decision of the user's own, constant through the cycle."""

    name: str
    lower: float
    upper: float
    start: float
    scale: float = 1.0


@dataclass(frozen=True)
class Reaction:
    """dc/dt of a pollutant in a tank, from its own qualities and from any GIVEN_TO_RATES."""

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
    variables: tuple[Variable, ...] = field(default=(), repr=False)

    def values(self, known: Mapping[str, float]) -> dict[str, float]:
        """Each variable's value: the known one, or else its start."""
        return {each.name: known.get(each.name, each.start) for each in self.variables}

    @property
    def fingerprint(self) -> str:
        # Stored studies hold it, so what came later counts only where it is used.
        return hashlib.sha256(f"{self!r}{self.variables or ''}".encode()).hexdigest()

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
