"""The points and the indices of Morris's and Sobol's methods, by SALib."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from typing import Any

import numpy as np

from casequal.core.arrays import Floats
from casequal.results.result import Status
from casequal.workflows.studies.plan import StudyKind, StudyPlan
from casequal.workflows.studies.points import are_level
from casequal.workflows.studies.study import Row

LEVELS = 4  # of Morris's grid
RESAMPLES = 1000  # for the bootstrap
FEWEST_BLOCKS = 2
INDICES = {
    StudyKind.MORRIS: ("mu_star", "mu_star_conf", "mu", "sigma"),
    StudyKind.SOBOL: ("ST", "ST_conf", "S1", "S1_conf"),
}
BLOCKS = {StudyKind.MORRIS: "trajectories", StudyKind.SOBOL: "samples"}


def block_size(kind: StudyKind, keys: int) -> int:
    """Return the number of points in one of Morris's trajectories, or one of Sobol's samples."""
    return keys + (1 if kind == StudyKind.MORRIS else 2)


def draw(kind: StudyKind, bounds: list[list[float]], blocks: int, seed: int) -> Floats:
    """Return the points to solve, block after block: [point, key]."""
    unit = _problem([[0.0, 1.0]] * len(bounds))
    with _own_random_state():
        if kind == StudyKind.MORRIS:
            from SALib.sample.morris import sample

            shares = sample(unit, blocks, LEVELS, seed=_seed(seed))
            shares = np.round(shares * (LEVELS - 1)) / (LEVELS - 1)  # so that repeats are equal
        else:
            from SALib.sample.sobol import sample

            shares = sample(unit, blocks, calc_second_order=False, seed=_seed(seed))
    low, high = np.transpose(bounds)
    return low * (1 - shares) + high * shares


def counted_rows(plan: StudyPlan, rows: Sequence[Row], response: str) -> list[bool]:
    """Return whether each row's response counts. On a fixed mesh it does even if a limit breaks."""
    fixed_mesh = plan.options.subintervals is not None
    statuses = (Status.VERIFIED, Status.UNVERIFIED) if fixed_mesh else (Status.VERIFIED,)
    return [row["status"] in statuses and row.get(response) is not None for row in rows]


def analysis(plan: StudyPlan, rows: Sequence[Row]) -> dict[str, Any]:
    """Return the indices of the plan's response, and how many blocks they rest on.

    A point without a design spoils the whole trajectory or sample that it belongs to.
    """
    details, response = plan.details, plan.details.get("response", "cost")
    counted = counted_rows(plan, rows, response)
    values = np.array([row.get(response) for row in rows], float)
    values[~np.array(counted)] = np.nan if details["penalty"] is None else details["penalty"]
    drawn = np.reshape(details["drawn"], (-1, block_size(plan.kind, len(plan.keys))))
    whole = drawn[~np.isnan(values[drawn]).any(axis=1)]
    found: dict[str, Any] = {"blocks": len(drawn), "used": len(whole), "SALib": version("SALib")}
    found["without_cost"] = counted.count(False)
    if len(whole) >= FEWEST_BLOCKS:
        inputs, outputs = np.array(plan.values)[whole.ravel()], values[whole.ravel()]
        found["indices"] = _indices(plan, inputs, outputs)
    return found


def _indices(plan: StudyPlan, inputs: Floats, outputs: Floats) -> dict[str, list[float | None]]:
    kind, bounds = plan.kind, plan.details["bounds"]
    if are_level(outputs.tolist()):  # only the solver's noise is left to explain
        return {name: [0.0] * len(bounds) for name in INDICES[kind]}
    common = {"num_resamples": RESAMPLES, "conf_level": 0.95, "seed": _seed(plan.options.seed)}
    with np.errstate(invalid="ignore", divide="ignore"), _own_random_state():
        if kind == StudyKind.MORRIS:
            from SALib.analyze.morris import analyze

            found = analyze(_problem(bounds), inputs, outputs, num_levels=LEVELS, **common)
        else:
            from SALib.analyze.sobol import analyze

            found = analyze(_problem(bounds), outputs, calc_second_order=False, **common)
    columns = {name: np.asarray(found[name], float).tolist() for name in INDICES[kind]}
    return {name: [v if math.isfinite(v) else None for v in c] for name, c in columns.items()}


@contextmanager
def _own_random_state() -> Iterator[None]:
    """SALib 1.5 seeds NumPy's global generator, which belongs to the user's script."""
    users = np.random.get_state()
    try:
        yield
    finally:
        np.random.set_state(users)


def _problem(bounds: list[list[float]]) -> dict[str, Any]:
    names = [f"x{index}" for index in range(len(bounds))]
    return {"num_vars": len(bounds), "names": names, "bounds": bounds}


def _seed(seed: int) -> int:
    """SALib takes 0 for no seed at all, and only 32 bits."""
    return seed % (2**32 - 1) + 1
