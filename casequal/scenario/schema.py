"""The scenario's keys and the rules that they obey. Units: h, m3, m3/h, mg/L and kg/h."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from casequal import outward
from casequal.core.errors import suggest
from casequal.core.units import Kind, in_base_units
from casequal.core.validation import Checked, Misplaced

MAX_SOURCES = 200
MAX_TANKS = 20
MAX_SINKS = 30
MAX_POLLUTANTS = 50
MAX_BATCHES = 600_000
MAX_NAME_LENGTH = 200
MAX_NUMBER = 1e15


def _printable(name: str) -> str:
    if not name.strip() or len(name) > MAX_NAME_LENGTH:
        raise ValueError(f"a name needs 1 to {MAX_NAME_LENGTH} characters; rename it")
    if any(ord(letter) < 32 or 0x7F <= ord(letter) < 0xA0 for letter in name):
        raise ValueError(f"{name!r} holds a control character; remove it")
    return name


Name = Annotated[str, AfterValidator(_printable)]
Amount = Annotated[float, Field(strict=True, ge=0, le=MAX_NUMBER)]
Positive = Annotated[float, Field(strict=True, gt=0, le=MAX_NUMBER)]
Count = Annotated[int, Field(strict=True, ge=0, le=10**6)]


def _measured(kind: Kind) -> BeforeValidator:
    """Let a number also be written with its unit, as in "12 L/s"."""
    return BeforeValidator(lambda value: in_base_units(value, kind))


def _measured_range(kind: Kind) -> BeforeValidator:
    """The same for both ends of a range, which does not know its own kind."""

    def convert(ends: Any) -> Any:
        if not isinstance(ends, dict):
            return ends
        converted = dict(ends)
        for key in (key for key in ("min", "max") if key in ends):
            try:
                converted[key] = in_base_units(ends[key], kind)
            except ValueError as error:
                raise Misplaced([key], str(error)) from None
        return converted

    return BeforeValidator(convert)


Time = Annotated[Amount, _measured("time")]
Duration = Annotated[Positive, _measured("time")]
Volume = Annotated[Amount, _measured("volume")]
Flow = Annotated[Amount, _measured("flow")]
Concentration = Annotated[Amount, _measured("concentration")]


class Limits(Checked):
    """A range. Either end may be left open."""

    min: Amount | None = None
    max: Amount | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError(f"min {self.min:g} is above max {self.max:g}; swap or correct them")
        return self


class Batch(Checked):
    """A steady discharge. One that ends before it starts wraps around the cycle."""

    start: Time
    end: Time
    flow: Flow
    quality: dict[str, Concentration] = Field(default_factory=dict)


class Source(Checked):
    """A unit that discharges batches. Those that overlap blend."""

    batches: tuple[Batch, ...] = Field(max_length=MAX_BATCHES, fail_fast=True)
    max_outlets: Count | None = None


class Tank(Checked):
    """A candidate tank or, with `size`, one that exists already."""

    min_volume: Volume = 0.0
    max_size: Volume | None = None
    size: Volume | None = None
    max_inlets: Count | None = None
    max_outlets: Count | None = None

    @model_validator(mode="after")
    def _fits(self) -> Self:
        for lesser, greater in (
            ("min_volume", "size"),
            ("min_volume", "max_size"),
            ("size", "max_size"),
        ):
            low, high = getattr(self, lesser), getattr(self, greater)
            if low is not None and high is not None and low > high:
                raise ValueError(f"{lesser} {low:g} is above {greater} {high:g}; correct one")
        return self


class Sink(Checked):
    """A treatment unit or outfall, and the limits on what it receives."""

    flow: Annotated[Limits, _measured_range("flow")]
    quality: dict[Name, Annotated[Limits, _measured_range("concentration")]] = Field(
        default_factory=dict
    )
    load: dict[Name, Annotated[Limits, _measured_range("load")]] = Field(default_factory=dict)
    max_inlets: Count | None = None


class Cost(Checked):
    """A new tank costs coefficient * size ** exponent, and a pipe costs per_pipe."""

    coefficient: Positive = 1.0
    exponent: float = Field(default=0.6, strict=True, gt=0, le=1)
    per_pipe: Amount = 0.0


class PipeRules(Checked):
    """What every pipe must obey."""

    min_volume: Volume = 0.0
    max_flow: Annotated[Positive, _measured("flow")] | None = None
    forbidden: tuple[tuple[str, str], ...] = ()


class Scenario(Checked):
    """One production cycle of a plant, and the hardware that may serve it."""

    name: Name = "scenario"
    cycle: Duration
    cost: Cost = Field(default_factory=Cost)
    pipes: PipeRules = Field(default_factory=PipeRules)
    tanks: dict[Name, Tank] = Field(default_factory=dict, max_length=MAX_TANKS)
    sources: dict[Name, Source] = Field(min_length=1, max_length=MAX_SOURCES)
    sinks: dict[Name, Sink] = Field(min_length=1, max_length=MAX_SINKS)

    @property
    def limited_pollutants(self) -> tuple[str, ...]:
        """The pollutants that some sink limits. Only these enter the optimization."""
        names = (name for sink in self.sinks.values() for name in (*sink.quality, *sink.load))
        return tuple(dict.fromkeys(names))

    @property
    def pollutants(self) -> tuple[str, ...]:
        """The pollutants that every batch states, limited ones first. These are simulated."""
        batches = [batch for source in self.sources.values() for batch in source.batches]
        common = (name for name in batches[0].quality if all(name in b.quality for b in batches))
        return tuple(dict.fromkeys((*self.limited_pollutants, *common)))

    def to_dict(self) -> dict[str, Any]:
        """The scenario as plain data, shaped like its TOML file."""
        return self.model_dump(mode="json", exclude_none=True)

    def replace(self, changes: Mapping[str, Any]) -> "Scenario":
        """A copy with new values at dotted paths, such as {"sinks.O1.flow.max": 12}."""
        return outward.with_changes(self, changes)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._check_names()
        self._check_forbidden()
        self._check_batches()
        return self

    def _check_names(self) -> None:
        seen: dict[str, str] = {}
        for group in ("sources", "tanks", "sinks"):
            for name in getattr(self, group):
                if name in seen:
                    raise Misplaced([group, name], f"is also a name in {seen[name]}; rename one")
                seen[name] = group

    def _check_forbidden(self) -> None:
        ends = (
            ("source or tank", [*self.sources, *self.tanks]),
            ("tank or sink", [*self.tanks, *self.sinks]),
        )
        for index, pair in enumerate(self.pipes.forbidden):
            for name, (kind, valid) in zip(pair, ends, strict=True):
                if name not in valid:
                    raise Misplaced(
                        ["pipes", "forbidden", index],
                        f"{name!r} is not a {kind}; {suggest(name, valid)}",
                    )

    def _check_batches(self) -> None:
        if sum(len(source.batches) for source in self.sources.values()) > MAX_BATCHES:
            raise Misplaced(["sources"], f"more than {MAX_BATCHES} batches; use a coarser step")
        limited = self.limited_pollutants
        stated = set(limited)
        for name, source in self.sources.items():
            for index, batch in enumerate(source.batches):
                if fault := _batch_fault(batch, self.cycle, limited):
                    raise Misplaced(["sources", name, "batches", index, fault[0]], fault[1])
                stated.update(batch.quality)
        if len(stated) > MAX_POLLUTANTS:
            raise Misplaced(["sources"], f"more than {MAX_POLLUTANTS} pollutants; drop some")
        for name in stated:
            _printable(name)
        if not any(batch.flow for source in self.sources.values() for batch in source.batches):
            raise Misplaced(["sources"], "no batch has any flow; add one that does")


def _batch_fault(batch: Batch, cycle: float, limited: tuple[str, ...]) -> tuple[str, str] | None:
    """The key at fault and its mend, if the batch does not fit the scenario."""
    for key, time in (("start", batch.start), ("end", batch.end)):
        if time > cycle:
            return key, (
                f"{time:g} h is outside the cycle of {cycle:g} h; lengthen the cycle, or wrap "
                "the batch around it with an end before its start"
            )
    if batch.start == batch.end or (batch.start, batch.end) == (cycle, 0):
        return "end", f"the batch has no length; for a steady flow use start 0 and end {cycle:g}"
    for pollutant in limited:
        if pollutant not in batch.quality:
            stated = f" (it states {', '.join(batch.quality)})" if batch.quality else ""
            return "quality", (
                f"a sink limits {pollutant}, but this batch does not state it{stated}; "
                "add it, or correct its spelling"
            )
    return None
