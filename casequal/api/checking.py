"""Judging any design against a scenario."""

import json
import os
from typing import Annotated, Any

import numpy as np
from pydantic import ConfigDict, Field, model_validator

from casequal.core.errors import InputError
from casequal.core.files import PathLike, read_text
from casequal.core.validation import Checked
from casequal.design.schedule import Design, Pipe, SizedTank
from casequal.io.archive.results import load_result
from casequal.io.scenarios import as_scenario
from casequal.results.result import Result
from casequal.scenario.schema import Scenario
from casequal.verify.verdict import Verification, verify

Number = Annotated[float, Field(strict=True, ge=-1e30, le=1e30)]


class _Lenient(Checked):
    """Other programs may add keys of their own to a design."""

    model_config = ConfigDict(extra="ignore")

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        return data


class _Tank(_Lenient):
    size: Annotated[Number, Field(ge=0)]
    initial_volume: Number


class _Pipe(_Lenient):
    origin: str = Field(alias="from")
    target: str = Field(alias="to")
    flow: tuple[Number, ...] = Field(fail_fast=True)


class _Design(_Lenient):
    name: str | None = None
    cost: Number | None = None
    times: tuple[Number, ...] = Field(fail_fast=True)
    tanks: dict[str, _Tank] = Field(default_factory=dict)
    pipes: tuple[_Pipe, ...]
    cases: "tuple[_Design, ...]" = ()

    def design(self) -> Design | None:
        if not self.pipes and not self.times:
            return None
        return Design(
            times=np.array(self.times),
            tanks={name: SizedTank(t.size, t.initial_volume) for name, t in self.tanks.items()},
            pipes=tuple(Pipe(pipe.origin, pipe.target, np.array(pipe.flow)) for pipe in self.pipes),
            cost=np.nan if self.cost is None else self.cost,
        )


def check(scenario: Scenario | PathLike, design: Design | Result | PathLike) -> Verification:
    """Simulate a design at its periodic state, and judge it against the scenario.

    `design` may be a result, or the path of an archive or of a JSON design. Of several operating
    cases, the one that belongs to the scenario is judged.
    """
    scenario = as_scenario(scenario)
    origin = str(design) if isinstance(design, str | os.PathLike) else "design"
    cases = designs_in(scenario, design)
    designs = [found for _, found in cases if found is not None]
    if len(designs) < len(cases):
        raise InputError(f"{origin}: holds no design, since its solve found none")
    closest = max(likeness for likeness, _ in cases)
    verdicts, fault = [], None
    for (likeness, _), candidate in zip(cases, designs, strict=True):
        try:
            if likeness == closest:
                verdicts.append(verify(scenario, candidate, designs if len(designs) > 1 else ()))
        except InputError as error:
            fault = fault or error
    if not verdicts:
        raise InputError(f"{origin}: {fault}")
    return min(verdicts, key=lambda verdict: len(verdict.breaches))


def designs_in(
    scenario: Scenario, source: Design | Result | PathLike
) -> list[tuple[int, Design | None]]:
    """Each case's design, with how surely it belongs to the scenario."""
    if isinstance(source, Design):
        return [(0, source)]
    if not isinstance(source, Result):
        import h5py

        if not h5py.is_hdf5(source) and not str(source).lower().endswith((".h5", ".hdf5")):
            whole = _read_json(source)
            return [(case.name == scenario.name, case.design()) for case in whole.cases or [whole]]
        source = load_result(source)
    return [
        (
            2 * (case.scenario.sources == scenario.sources) + (case.scenario.name == scenario.name),
            case.design,
        )
        for case in source.cases
    ]


def _read_json(path: PathLike) -> _Design:
    try:
        data = json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path}: is not JSON ({error}); correct it there, or give a casequal archive"
        ) from None
    return _Design.parse(data, str(path))
