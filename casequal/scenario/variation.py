"""How batches vary from one cycle to the next."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from casequal.core.validation import Checked
from casequal.scenario.fields import Time, optional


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
    strength: Fraction = 0.0  # the same for all its concentrations together; not for temperature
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
    own entry says and in no other way, as in `sources={"E1": {"missed": 0.05}}`. A feedback
    design must hold every limit, and spill nothing, in the share `reliability` of the cycles.
    """

    sources: dict[str, Spread] = Field(default_factory=dict)
    reliability: Annotated[Fraction, Field(gt=0, lt=1)] = optional(0.95)

    @property
    def varies(self) -> bool:
        spreads = (self, *self.sources.values())
        return any(getattr(spread, key) for spread in spreads for key in Spread.model_fields)

    def __str__(self) -> str:
        own = [f"{name}: {_words(spread)}" for name, spread in self.sources.items()]
        return "; ".join([_words(self), *own])


def _words(spread: Spread) -> str:
    words = [f"timing ±{spread.timing:.4g} h"] * bool(spread.timing)
    for key, sign in (("flow", "±"), ("strength", "±"), ("missed", ""), ("doubled", "")):
        if share := getattr(spread, key):
            words.append(f"{key} {sign}{100 * share:.4g}%")
    return ", ".join(words) or "no variation"
