"""A feedback design: tanks, where each batch goes, and the law of each pump."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

from pydantic import Field

from casequal.core.validation import Checked
from casequal.scenario.fields import MAX_NUMBER, Amount

Operation = Literal["inline", "feedback"]


@dataclass(frozen=True)
class Pump:
    """A pump from a tank, in m3/h and m3.

    Its law is `base`, plus `per_volume` times each tank's volume, plus `per_flow` times the flow
    of each batch that is running. With `makeup` the law is the whole flow into the target, and
    the pump supplies what the other pipes do not. Its own flow stays between 0 and `max`.
    """

    origin: str
    target: str
    base: float
    max: float
    per_volume: dict[str, float] = field(default_factory=dict)  # by tank
    per_flow: dict[str, tuple[float, ...]] = field(default_factory=dict)  # by source, each batch
    makeup: bool = False

    def to_dict(self) -> dict[str, Any]:
        per_flow = {source: list(gains) for source, gains in self.per_flow.items()}
        law = {"base": self.base, "per_volume": dict(self.per_volume)}
        extras = {"per_flow": per_flow, "makeup": self.makeup}
        stated = {key: value for key, value in extras.items() if value}
        return {"from": self.origin, "to": self.target, **law, "max": self.max, **stated}


@dataclass(frozen=True)
class FeedbackDesign:
    """Tanks, pipes and a control law that needs only level and flow meters."""

    operation: Operation
    sizes: dict[str, float]  # m3, of the tanks in use
    routes: dict[str, tuple[dict[str, float], ...]]  # by source, each batch's shares by target
    pumps: tuple[Pump, ...]
    cost: float | None  # None only where a file does not state it

    @property
    def pipes(self) -> tuple[tuple[str, str], ...]:
        """The pipes to build, as (from, to): those of the sources, then those with a pump."""
        routed = [
            (source, target)
            for source, batches in self.routes.items()
            for shares in batches
            for target, share in shares.items()
            if share > 0
        ]
        return tuple(dict.fromkeys(routed + [(pump.origin, pump.target) for pump in self.pumps]))

    def to_dict(self) -> dict[str, Any]:
        """The design's part of the JSON format."""
        return {
            "operation": self.operation,
            "cost": self.cost,
            "tanks": {name: {"size": size} for name, size in self.sizes.items()},
            "routes": {name: list(map(dict, batches)) for name, batches in self.routes.items()},
            "pumps": [pump.to_dict() for pump in self.pumps],
        }

    @classmethod
    def from_dict(cls, data: Any, origin: str = "design") -> "FeedbackDesign":
        """Read the JSON format. `origin` names where it came from, in messages."""
        if isinstance(data, Mapping):  # a result's file also has its status and its notes
            data = {key: value for key, value in data.items() if key in _File.model_fields}
        file = _File.parse(data, origin)
        sizes = {name: tank.size for name, tank in file.tanks.items()}
        pumps = tuple(Pump(**dict(pump)) for pump in file.pumps)
        return cls(file.operation, sizes, file.routes, pumps, file.cost)


_Number = Annotated[float, Field(strict=True, ge=-MAX_NUMBER, le=MAX_NUMBER)]


class _Tank(Checked):
    size: Amount


class _Pump(Checked):
    origin: str = Field(alias="from")
    target: str = Field(alias="to")
    base: _Number
    max: Amount
    per_volume: dict[str, _Number] = Field(default_factory=dict)
    per_flow: dict[str, tuple[_Number, ...]] = Field(default_factory=dict)
    makeup: Annotated[bool, Field(strict=True)] = False


class _File(Checked):
    operation: Operation = "feedback"
    cost: Amount | None = None
    tanks: dict[str, _Tank]
    routes: dict[str, tuple[dict[str, Amount], ...]]
    pumps: tuple[_Pump, ...]
