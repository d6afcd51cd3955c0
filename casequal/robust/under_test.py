"""The design that a user hands in, and the scenario that it belongs to."""

import os

from casequal.api.checking import designs_in
from casequal.core.errors import InputError
from casequal.core.files import PathLike
from casequal.design.schedule import Design
from casequal.io.archive.results import load_result
from casequal.io.scenarios import as_scenario
from casequal.results.result import Result
from casequal.scenario.schema import Scenario

DesignSource = Result | Design | PathLike


def origin_of(source: DesignSource) -> str:
    """What to call a design in messages."""
    return str(source) if isinstance(source, str | os.PathLike) else "design"


def is_extended(source: DesignSource) -> bool:
    """Whether the design rests on additions to the model, which no archive holds."""
    from h5py import is_hdf5

    if isinstance(source, str | os.PathLike) and is_hdf5(source):
        source = load_result(source)
    return isinstance(source, Result) and source.extended


def design_under_test(
    source: DesignSource, scenario: Scenario | PathLike | None
) -> tuple[Scenario, Design, list[Design]]:
    """A scenario, its design, and the designs of all the cases that share the hardware.

    Without a scenario, it is a result's first case.
    """
    origin = origin_of(source)
    if not isinstance(source, Result | Design | str | os.PathLike):
        raise InputError(f"design: {source!r} is not a result, a design or the path of one")
    if scenario is None:
        if isinstance(source, Design) or origin.lower().endswith((".json", ".toml")):
            raise InputError(
                f"{origin}: give a result archive alone, or else both a scenario and its design"
            )
        source = source if isinstance(source, Result) else load_result(source)
        scenario = source.scenario
    scenario = as_scenario(scenario)
    cases = designs_in(scenario, source)
    design = max(cases, key=lambda case: case[0])[1]
    if design is None:
        raise InputError(f"{origin}: holds no design, since its solve found none")
    return scenario, design, [other for _, other in cases if other is not None]
