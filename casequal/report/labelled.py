"""Results as pandas DataFrames and xarray Datasets."""

from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, Any

import numpy as np

from casequal.control.result import LawCase
from casequal.core.errors import CasequalError, InputError, suggest
from casequal.core.units import BASE
from casequal.plant.chemistry import quality_unit
from casequal.plant.design import Design
from casequal.plant.profile import Profile
from casequal.report import tables
from casequal.report.exporting import require_design, result_table
from casequal.report.series import chosen_case
from casequal.report.sheets import as_frame
from casequal.report.units import units_of
from casequal.results.result import BaseResult, Case, Ends

if TYPE_CHECKING:
    from pandas import DataFrame
    from xarray import Dataset

_DESIGN_TABLES = {
    "schedule": tables.flows_table,
    "tanks": tables.sizes_table,
    "pipes": lambda design, units: tables.pipes_table([design], units),
}


def result_frame(
    result: BaseResult, what: str | None, case: str | int | None, units: str
) -> "DataFrame":
    return as_frame(result_table(result, what, case, units_of(units)))


def design_frame(design: Design, what: str, units: str) -> "DataFrame":
    if what not in _DESIGN_TABLES:
        raise InputError(f"what: there is no table {what!r}; {suggest(str(what), _DESIGN_TABLES)}")
    return as_frame(_DESIGN_TABLES[what](design, units_of(units)))


def profile_frame(profile: Profile, units: str) -> "DataFrame":
    return as_frame(tables.profile_table("Profiles", profile, units_of(units)))


def result_dataset(result: BaseResult, case: str | int | None) -> "Dataset":
    chosen = chosen_case(result, case)
    require_design(result)
    assert chosen.verification is not None
    parts = [_POLICY_DATASETS[type(chosen)](chosen), profile_dataset(chosen.verification.profile)]
    whole = _xarray().merge(parts, join="outer", compat="equals")
    given = {
        "cost": result.cost,
        "lower_bound": result.lower_bound,
        "currency": result.scenario.cost.currency,
    }
    stated = {name: value for name, value in given.items() if value is not None}
    return whole.assign_attrs(scenario=chosen.scenario.name, status=str(result.status), **stated)


def design_dataset(design: Design) -> "Dataset":
    tanks, flows = design.tanks.values(), np.array([pipe.flow for pipe in design.pipes]).T
    data = _hardware({name: it.size for name, it in design.tanks.items()}, design.pipe_volumes)
    data["initial_volume"] = _array("tank", [tank.initial_volume for tank in tanks], "volume")
    data["pipe_flow"] = _array("interval pipe", flows, "flow")
    data.coords["start"] = _array("interval", design.times[:-1], "time")
    data.coords["end"] = _array("interval", design.times[1:], "time")
    return data.assign_attrs(cost=design.cost)


def _law_dataset(case: LawCase) -> "Dataset":
    assert case.verification is not None
    profile, data = case.verification.profile, _hardware(case.sizes, case.pipe_volumes)
    held = [profile.tank_volume[0, profile.tanks.index(name)] for name in case.sizes]
    data["initial_volume"] = _array("tank", held, "volume")
    flows = [volume / case.scenario.cycle for volume in case.pipe_volumes.values()]
    data["mean_flow"] = _array("pipe", flows, "flow")
    return data


_POLICY_DATASETS: dict[type, Callable[[Any], "Dataset"]] = {
    Case: lambda case: design_dataset(case.design),
    LawCase: _law_dataset,
}


def _hardware(sizes: dict[str, float], pipes: Collection[Ends]) -> "Dataset":
    return _xarray().Dataset(
        {"size": _array("tank", list(sizes.values()), "volume")},
        {
            "tank": np.array(list(sizes), str),
            "pipe": [f"{origin} -> {target}" for origin, target in pipes],
            "origin": ("pipe", [origin for origin, _ in pipes]),
            "target": ("pipe", [target for _, target in pipes]),
        },
    )


def profile_dataset(profile: Profile) -> "Dataset":
    """pH and temperature stand among the pollutants, so each of those has its own `unit`."""
    return _xarray().Dataset(
        {
            "tank_volume": _array("time tank", profile.tank_volume, "volume"),
            "tank_quality": (("time", "tank", "pollutant"), profile.tank_quality.copy()),
            "sink_flow": _array("time sink", profile.sink_flow, "flow"),
            "sink_quality": (("time", "sink", "pollutant"), profile.sink_quality.copy()),
        },
        {
            "time": _array("time", _rising(profile.time), "time"),
            "tank": np.array(profile.tanks, str),
            "sink": np.array(profile.sinks, str),
            "pollutant": np.array(profile.pollutants, str),
            "unit": ("pollutant", np.array(list(map(quality_unit, profile.pollutants)), str)),
        },
    )


def _rising(time: np.ndarray) -> np.ndarray:
    """A switch appears twice. An index needs it once, so the later entry moves by a rounding."""
    return time + np.arange(len(time)) * np.spacing(time[-1])


def _array(axes: str, values: Any, kind: Any) -> tuple[list[str], Any, dict[str, str]]:
    return axes.split(), np.array(values, float), {"units": BASE[kind]}


def _xarray() -> Any:
    try:
        import xarray
    except ImportError:
        raise CasequalError(
            "xarray is not installed; install it with pip install xarray, or use to_frame"
        ) from None
    return xarray
