"""How batches vary, and seeded samples of that."""

from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from casequal.core.arrays import ByValue, Floats, Indices
from casequal.core.errors import InputError, suggest
from casequal.core.validation import Checked
from casequal.scenario.schema import Batch, Scenario, Time
from casequal.scenario.timeline import SAME_TIME

MAX_SAMPLES = 100_000
MAX_DRAWS = 20_000_000  # samples times batches


def _share(value: Any) -> Any:
    """Let a share also be written as a percentage, as in "10%"."""
    if isinstance(value, str):
        try:
            value = float(value.strip().removesuffix("%")) / (100 if "%" in value else 1)
        except ValueError:
            raise ValueError(f"{value!r} is not a share; write it as 0.1 or 10%") from None
    if isinstance(value, int | float) and value > 1:
        raise ValueError(f"{value:g} is above 1; write a share as 0.1 or 10%")
    return value


Fraction = Annotated[float, Field(strict=True, ge=0), BeforeValidator(_share)]


class Spread(Checked):
    """How far a batch strays from its schedule. Each batch strays on its own."""

    timing: Time = 0.0  # h by which it comes early or late, at most
    flow: Fraction = 0.0  # share by which its flow is off, at most
    strength: Fraction = 0.0  # the same for all its concentrations together
    missed: Fraction = 0.0  # chance that it does not come
    doubled: Fraction = 0.0  # chance that it comes twice, back to back

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.missed + self.doubled > 1:
            raise ValueError("missed and doubled add up to more than 1; lower one")
        return self


class Variation(Spread):
    """How batches vary: uniformly within ± `timing` (h), `flow` and `strength` (shares).

    `missed` and `doubled` are chances for each batch. A source named in `sources` varies as its
    own entry says and in no other way, as in `sources={"E1": {"missed": 0.05}}`.
    """

    sources: dict[str, Spread] = Field(default_factory=dict)

    def __str__(self) -> str:
        own = [f"{name}: {_words(spread)}" for name, spread in self.sources.items()]
        return "; ".join([_words(self), *own])


def _words(spread: Spread) -> str:
    words = [f"timing ±{spread.timing:.4g} h"] * bool(spread.timing)
    for key, sign in (("flow", "±"), ("strength", "±"), ("missed", ""), ("doubled", "")):
        if share := getattr(spread, key):
            words.append(f"{key} {sign}{100 * share:.4g}%")
    return ", ".join(words) or "no variation"


@dataclass(frozen=True, eq=False)
class Draws(ByValue):
    """What happens to each batch in each sample. Every array is [sample, batch]."""

    shift: Floats  # h, late if above zero
    flow: Floats  # factor
    strength: Floats  # factor
    copies: Indices  # 0 if missed and 2 if doubled

    def __len__(self) -> int:
        return len(self.shift)

    def __getitem__(self, part: slice) -> "Draws":
        return Draws(self.shift[part], self.flow[part], self.strength[part], self.copies[part])


def batches_of(scenario: Scenario) -> list[tuple[str, int, Batch]]:
    """Each batch with its source and its place there, in the order of the draws."""
    return [
        (name, index, batch)
        for name, source in scenario.sources.items()
        for index, batch in enumerate(source.batches)
    ]


def check_drawable(scenario: Scenario, variation: Variation, samples: int) -> None:
    for name in variation.sources:
        if name not in scenario.sources:
            raise InputError(
                f"sources.{name}: {scenario.name} has no such source; "
                f"{suggest(name, scenario.sources)}"
            )
    timing = max(spread.timing for spread in (variation, *variation.sources.values()))
    if timing > scenario.cycle / 2:
        raise InputError(
            f"timing: {timing:g} h is more than half the cycle of {scenario.cycle:g} h; "
            "give it in hours, or with its unit as in '30 min'"
        )
    batches = len(batches_of(scenario))
    if samples * batches > MAX_DRAWS:
        raise InputError(
            f"samples: {samples:,} samples of {batches:,} batches are above the limit of "
            f"{MAX_DRAWS:,} draws; use at most {MAX_DRAWS // batches:,} samples"
        )


def draw(scenario: Scenario, variation: Variation, samples: int, seed: int, stream: int) -> Draws:
    """Samples that depend only on the seed and the stream: asking for more only adds to them."""
    check_drawable(scenario, variation, samples)
    spreads = [variation.sources.get(name, variation) for name, _, _ in batches_of(scenario)]
    timing, flow, strength, missed, doubled = np.array(
        [[s.timing, s.flow, s.strength, s.missed, s.doubled] for s in spreads]
    ).T
    chance = np.random.default_rng([seed, stream]).random((samples, len(spreads), 4))
    return Draws(
        shift=timing * (2 * chance[..., 0] - 1),
        flow=1 + flow * (2 * chance[..., 1] - 1),
        strength=1 + strength * (2 * chance[..., 2] - 1),
        copies=1 - (chance[..., 3] < missed).astype(np.intp) + (chance[..., 3] >= 1 - doubled),
    )


def sampled(scenario: Scenario, draws: Draws, sample: int, name: str) -> Scenario:
    """One sample as a scenario. What moves past one end of the cycle comes in at the other."""
    cycle = scenario.cycle
    batches: dict[str, list[Batch]] = {source: [] for source in scenario.sources}
    for column, (source, _, batch) in enumerate(batches_of(scenario)):
        at = sample, column
        length = (batch.end - batch.start) % cycle or cycle
        for copy in range(draws.copies[at]):
            start, end = batch.start, batch.end
            shift = float(draws.shift[at]) + copy * length
            if shift and length < cycle * (1 - SAME_TIME):
                start, end = (start + shift) % cycle, (end + shift) % cycle or cycle
            changes = {
                "start": start,
                "end": end,
                "flow": batch.flow * float(draws.flow[at]),
                "quality": {k: c * float(draws.strength[at]) for k, c in batch.quality.items()},
            }
            batches[source].append(batch.model_copy(update=changes))
    sources = {
        key: source.model_copy(update={"batches": tuple(batches[key])})
        for key, source in scenario.sources.items()
    }
    return scenario.model_copy(update={"name": name, "sources": sources})
