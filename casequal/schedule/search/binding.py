"""On a long series, only the pollutants whose limits bind are modelled. The rest are simulated."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from casequal.core.arrays import Floats, Mask
from casequal.plant.arrays import OperatingCase, Plant
from casequal.schedule.model.minlp import Grid
from casequal.schedule.search.candidate import Candidate
from casequal.verify.cycle import Trace, simulate_plan
from casequal.verify.limits import excess_along

LONG = 200  # intervals from which a simulation costs little beside a solve
BINDING = 1e-3  # share of a limit within which a start counts as touching it
PASSED = 1e-5  # and by which an answer may pass one that was left out


def may_leave_out(plant: Plant, grid: Grid) -> bool:
    """A mesh that the user gave is kept for every limit, as the paper's model has it."""
    case = plant.cases[0]
    plain = len(plant.cases) == 1 and not (grid.given or case.extension or case.ph)
    return plain and len(case.lengths) >= LONG and len(case.pollutants) > 2


def with_binding_only(
    plant: Plant, start: Candidate, solve: Callable[[Plant, Candidate], Candidate | None]
) -> Candidate | None:
    """Solve with the pollutants nearest to their limits, adding those that the answer breaks."""
    (case,), (trace,) = plant.cases, simulate_plan(plant, start.plan)
    excess = _excesses(case, trace)
    chosen = (excess == excess.max()) | (np.abs(excess) < BINDING) | case.charges[:, 1:].any(axis=0)
    while True:
        history = trace.time, trace.tank_quality[..., chosen]
        found = solve(
            replace(plant, cases=(case.tracing(chosen),)), replace(start, histories=(history,))
        )
        if found is None:
            return None
        (trace,) = simulate_plan(plant, found.plan)
        broken = ~chosen & (_excesses(case, trace) > max(PASSED, found.breach))
        if not broken.any():
            return _completed(found, trace, chosen)
        start, chosen = found, chosen | broken


def _excesses(case: OperatingCase, trace: Trace) -> Floats:
    """For each pollutant, the largest excess over any limit on it."""
    worst = np.full(len(case.pollutants), -np.inf)
    for limit in case.all_limits:
        if (name := limit.quantity.pollutant) is not None:
            k = case.pollutants.index(name)
            worst[k] = max(worst[k], excess_along(case, trace, limit).max())
    return worst


def _completed(found: Candidate, trace: Trace, chosen: Mask) -> Candidate:
    """The other pollutants' values at the nodes come from the simulation."""
    assert found.grid is not None
    times = found.grid.meshes[0].node_times(found.grid.stencil.nodes)
    nodes = np.apply_along_axis(
        lambda curve: np.interp(times, trace.time, curve), 0, trace.tank_quality
    )
    nodes[..., chosen] = found.node_quality[0]
    return replace(found, node_quality=(nodes,), histories=((trace.time, trace.tank_quality),))
