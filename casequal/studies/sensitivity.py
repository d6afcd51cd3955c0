"""Global sensitivity of the cost, by the methods of Morris and Sobol as SALib has them."""

import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from casequal.core.arrays import Floats
from casequal.core.errors import InputError
from casequal.core.files import PathLike
from casequal.io.scenarios import as_scenario
from casequal.results.options import Options
from casequal.scenario.schema import Scenario
from casequal.studies.keys import is_gradual, is_option
from casequal.studies.plan import SEARCH_EVERY, check_count, plan_of
from casequal.studies.running import conduct, split_settings
from casequal.studies.study import Row, Study, frame_of, text_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

LEVELS = 4  # of Morris's grid
RESAMPLES = 1000  # for the bootstrap
FEWEST_BLOCKS = 2
INDICES = {
    "morris": ("mu_star", "mu_star_conf", "mu", "sigma"),
    "sobol": ("ST", "ST_conf", "S1", "S1_conf"),
}
_BLOCKS = {"morris": "trajectories", "sobol": "samples"}
_MEANINGS = {
    "morris": "mu_star is the mean size of the change in cost across a key's whole range",
    "sobol": "S1 is a key's own share of the cost's variance, and ST includes its interactions",
}

Ranges = Mapping[str, tuple[float, float]]


class SensitivityStudy(Study):
    """A study that ranks its keys by their effect on the cost."""

    @property
    def indices(self) -> "DataFrame":
        """One row for each key. A `_conf` column is the half-width of a 95% interval."""
        return frame_of(self._indices()).set_index("key")

    def _indices(self) -> list[Row]:
        found = self._contents.findings.get("indices")
        return [
            {"key": key} | {name: found[name][k] if found else None for name in INDICES[self.kind]}
            for k, key in enumerate(self.keys)
        ]

    def _table_lines(self) -> list[str]:
        if "indices" not in self._contents.findings:
            return []
        names = INDICES[self.kind]
        rows = sorted(self._indices(), key=lambda row: -(row[names[0]] or 0.0))
        rough = [r | {n: r[n] and float(f"{r[n]:.3g}") for n in names} for r in rows]
        return text_table(rough, ["key", *names])

    def _findings(self, rows: list[Row]) -> list[str]:
        if not (found := self._contents.findings):
            return []
        blocks, penalty, lines = _BLOCKS[self.kind], self._plan.details["penalty"], []
        if found["without_cost"] and penalty is not None:
            lines.append(f"Each point without a design was counted at a cost of {penalty:g}.")
        elif found["without_cost"]:
            lines.append(
                f"{found['blocks'] - found['used']} of {found['blocks']} {blocks} met a point "
                "without a design and were left out, which understates the keys that cause it. "
                "Narrow the ranges, or give a penalty cost for such points."
            )
        if "indices" not in found:
            return [*lines, f"Too few {blocks} remain to give indices."]
        meaning = f"{_MEANINGS[self.kind]}. A _conf is the half-width of a 95% interval."
        return [*lines, f"The indices rest on {found['used']} {blocks}.", meaning]

    def _figure(self) -> "Figure":
        from casequal.studies.plots import indices_figure

        return indices_figure(self._indices(), self.kind, self.scenario.name)


def morris(
    scenario: Scenario | PathLike,
    ranges: Ranges,
    trajectories: int = 10,
    *,
    penalty: float | None = None,
    **settings: Any,
) -> SensitivityStudy:
    """Screen keys by their elementary effects on the cost, in trajectories * (keys + 1) solves.

    Args:
        ranges: For each key of a `sweep` that takes any number, its lowest and highest value.
        penalty: The cost to count where there is no design. Without one, each trajectory that
            meets such a point is left out, and the summary says how many were.

    The settings are those of `sweep`. The `seed` also draws the points.
    """
    return _study("morris", as_scenario(scenario), ranges, trajectories, penalty, **settings)


def sobol(
    scenario: Scenario | PathLike,
    ranges: Ranges,
    samples: int = 64,
    *,
    penalty: float | None = None,
    **settings: Any,
) -> SensitivityStudy:
    """Share the cost's variance among uniform, independent keys, in samples * (keys + 2) solves.

    `samples` is a power of 2. The other arguments are those of `morris`.
    """
    return _study("sobol", as_scenario(scenario), ranges, samples, penalty, **settings)


def _study(
    kind: str,
    scenario: Scenario,
    ranges: Ranges,
    blocks: int,
    penalty: float | None,
    /,
    options: Options | None = None,
    warm_start: bool = True,
    search_every: int = SEARCH_EVERY,
    **settings: Any,
) -> SensitivityStudy:
    options, running = split_settings(options, settings)
    bounds = _bounds(ranges)
    if type(blocks) is not int or blocks < FEWEST_BLOCKS:
        raise InputError(f"{_BLOCKS[kind]}: {blocks!r} cannot be used; give a count of 2 or more")
    if kind == "sobol" and blocks.bit_count() != 1:
        raise InputError(f"samples: {blocks} is not a power of 2; give {2 ** blocks.bit_length()}")
    if penalty is not None and not (isinstance(penalty, Real) and math.isfinite(penalty)):
        raise InputError(f"penalty: {penalty!r} cannot be used; give a cost")
    check_count(blocks * _block_size(kind, len(bounds)))
    drawn = [tuple(row) for row in _draw(kind, bounds, blocks, options.seed).tolist()]
    points = [dict(zip(ranges, row, strict=True)) for row in drawn]
    plan = plan_of(kind, scenario, points, options, warm_start, search_every)
    place = {values: index for index, values in enumerate(plan.values)}
    details = {
        "bounds": bounds,
        "drawn": [place[row] for row in drawn],  # Morris meets some points more than once
        "penalty": None if penalty is None else float(penalty),
    }
    return cast(SensitivityStudy, conduct(replace(plan, details=details), running, _analyse))


def _bounds(ranges: Any) -> list[list[float]]:
    if not isinstance(ranges, Mapping) or not ranges:
        raise InputError("ranges: give at least one, as {key: (lowest, highest)}")
    bounds = []
    for key, ends in ranges.items():
        try:
            low, high = map(float, ends)
        except (TypeError, ValueError):
            low = high = math.nan
        if not -math.inf < low < high < math.inf:
            raise InputError(f"{key}: {ends!r} is not a range; give a low number and a higher one")
        if is_option(str(key)) or not is_gradual(str(key), [low, high]):
            raise InputError(f"{key}: is not a quantity of the scenario; vary it in a sweep")
        bounds.append([low, high])
    return bounds


def _block_size(kind: str, keys: int) -> int:
    return keys + (1 if kind == "morris" else 2)


def _problem(bounds: list[list[float]]) -> dict[str, Any]:
    names = [f"x{index}" for index in range(len(bounds))]
    return {"num_vars": len(bounds), "names": names, "bounds": bounds}


def _seed(seed: int) -> int:
    """SALib takes 0 for no seed at all, and only 32 bits."""
    return seed % (2**32 - 1) + 1


def _draw(kind: str, bounds: list[list[float]], blocks: int, seed: int) -> Floats:
    unit = _problem([[0.0, 1.0]] * len(bounds))
    if kind == "morris":
        from SALib.sample.morris import sample

        shares = sample(unit, blocks, LEVELS, seed=_seed(seed))
        shares = np.round(shares * (LEVELS - 1)) / (LEVELS - 1)  # so that repeats are equal
    else:
        from SALib.sample.sobol import sample

        shares = sample(unit, blocks, calc_second_order=False, seed=_seed(seed))
    low, high = np.transpose(bounds)
    return low * (1 - shares) + high * shares


def _analyse(study: Study) -> dict[str, Any]:
    """A point without a design spoils the whole trajectory or sample that it belongs to."""
    plan, details = study._plan, study._plan.details
    counted = ("verified", "unverified") if plan.options.subintervals else ("verified",)
    costs = np.array([r["cost"] if r["status"] in counted else np.nan for r in study._rows()])
    without_cost = int(np.isnan(costs).sum())
    if details["penalty"] is not None:
        costs[np.isnan(costs)] = details["penalty"]
    drawn = np.reshape(details["drawn"], (-1, _block_size(plan.kind, len(plan.keys))))
    whole = drawn[~np.isnan(costs[drawn]).any(axis=1)]
    found = {"blocks": len(drawn), "used": len(whole), "without_cost": without_cost}
    if len(whole) < FEWEST_BLOCKS:
        return found
    inputs, outputs = np.array(plan.values)[whole.ravel()], costs[whole.ravel()]
    indices = _indices(plan.kind, details["bounds"], inputs, outputs, plan.options.seed)
    return found | {"indices": indices}


def _indices(
    kind: str, bounds: list[list[float]], inputs: Floats, costs: Floats, seed: int
) -> dict[str, list[float | None]]:
    if np.ptp(costs) <= 1e-9 * np.abs(costs).max():  # only rounding is left to explain
        return {name: [0.0] * len(bounds) for name in INDICES[kind]}
    common = {"num_resamples": RESAMPLES, "conf_level": 0.95, "seed": _seed(seed)}
    with np.errstate(invalid="ignore", divide="ignore"):
        if kind == "morris":
            from SALib.analyze.morris import analyze

            found = analyze(_problem(bounds), inputs, costs, num_levels=LEVELS, **common)
        else:
            from SALib.analyze.sobol import analyze

            found = analyze(_problem(bounds), costs, calc_second_order=False, **common)
    columns = {name: np.asarray(found[name], float).tolist() for name in INDICES[kind]}
    return {name: [v if math.isfinite(v) else None for v in c] for name, c in columns.items()}
