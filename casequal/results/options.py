"""The settings of a solve."""

from math import isfinite
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from casequal.core.validation import Checked, Misplaced
from casequal.results.solver_options import BUILTIN, Option
from casequal.scenario.fields import optional
from casequal.scenario.variation import Fraction
from casequal.schemes import Stencil, stencil_of

MAX_SUBINTERVALS = 1000


class Options(Checked):
    """What `solve` was asked. See `casequal.solve` for the meaning of each field."""

    scheme: Stencil = Field(default="collocation", validate_default=True)
    subintervals: int | tuple[int, ...] | None = None
    control_splits: Annotated[int, Field(ge=1, le=100)] = 1
    time_limit: Annotated[float, Field(gt=0, le=1e7)] = 300.0
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    workers: Annotated[int, Field(ge=1, le=256)] | None = None
    effort: Annotated[float, Field(ge=0, le=1000)] = 1.0
    method: Literal["search", "bonmin"] = "search"
    operation: Literal["schedule", "inline", "feedback"] = optional("schedule")
    gap: Annotated[Fraction, Field(lt=1)] | None = optional(None)
    solver: str = optional(BUILTIN)
    solver_options: dict[str, Option] = optional({})
    bonmin_options: dict[str, Option] = optional({})

    @field_validator("scheme", mode="before")
    @classmethod
    def _as_stencil(cls, scheme: Any) -> Any:
        return scheme if isinstance(scheme, dict) else stencil_of(scheme)

    @field_validator("solver_options", "bonmin_options", mode="before")
    @classmethod
    def _plain_values(cls, given: Any) -> Any:
        for name, value in given.items() if isinstance(given, dict) else ():
            if not isinstance(value, Option) or (isinstance(value, float) and not isfinite(value)):
                raise Misplaced([name], "give a finite number, a word, or true or false")
        return {} if given is None else given

    @field_validator("subintervals", mode="before")
    @classmethod
    def _whole_counts(cls, given: Any) -> Any:
        if given is None:
            return None
        given = given.tolist() if hasattr(given, "tolist") else given
        counts = given if isinstance(given, list | tuple) else [given]
        if not counts or not all(type(m) is int and 1 <= m <= MAX_SUBINTERVALS for m in counts):
            raise ValueError(
                f"{given!r} cannot be used; give a whole number from 1 to {MAX_SUBINTERVALS}, "
                "or one for each interval"
            )
        return counts[0] if len(counts) == 1 else tuple(counts)
