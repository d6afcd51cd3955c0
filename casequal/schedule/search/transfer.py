"""Warm starts: designs of one problem carried over to another."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from casequal.core.arrays import Floats
from casequal.plant.arrays import Plan, Plant
from casequal.plant.design import Design
from casequal.schedule.model.network import BUILT
from casequal.schedule.search.candidate import Candidate, as_it_stands, started
from casequal.schedule.search.pipes import without_dead_ends
from casequal.schedule.search.starts import CUSHIONS


def transferred(plant: Plant, designs: Sequence[Design]) -> Candidate | None:
    """A start from one design for each case; the first serves for any that are missing.

    Pipes and tanks match by name. A design that still holds is kept exactly as it is.
    """
    built = np.zeros(plant.allowed.shape, bool)
    sizes = np.zeros(len(plant.tanks))
    policies, initials = [], []
    for index, case in enumerate(plant.cases):
        design = designs[index if index < len(designs) else 0]
        times = design.times * case.cycle / design.times[-1]
        flows = np.zeros((len(case.lengths), *built.shape))
        for pipe in design.pipes:
            if pipe.origin in plant.origins and pipe.target in plant.targets:
                a, b = plant.origins.index(pipe.origin), plant.targets.index(pipe.target)
                built[a, b], flows[:, a, b] = True, _regridded(times, pipe.flow, case.times)
        tanks = [design.tanks.get(name) for name in plant.tanks]
        sizes = np.maximum(sizes, [tank.size if tank else 0.0 for tank in tanks])
        policies.append(flows)
        initials.append(np.array([tank.initial_volume if tank else 0.0 for tank in tanks]))
    if not built.any():
        return None
    sizes = np.where(plant.existing & plant.tanks_on(built), plant.capacity, sizes)
    plan = Plan(sizes, built, tuple(policies), tuple(initials), designs[0].variables)
    intact = as_it_stands(plant, plan)
    if np.isfinite(intact.excess):
        return intact

    pipes = without_dead_ends(plant, built & plant.allowed)
    sources = len(plant.sources)
    sending = np.any([case.generated.any(axis=0) for case in plant.cases], axis=0)
    stranded = np.flatnonzero(sending & ~pipes[:sources].any(axis=1))
    reachable = plant.pipes_among(plant.tanks_on(pipes))
    pipes[stranded, reachable[stranded].argmax(axis=1)] = True
    pipes[np.flatnonzero(~sending)] = False
    return started(plant, policies, without_dead_ends(plant, pipes) * BUILT, CUSHIONS[0])


def with_idle_tank(found: Candidate) -> Candidate:
    """The same point, in a plant with one more tank at the end of its list."""
    plan, tanks = found.plan, len(found.plan.sizes)

    def by_pipe(array: np.ndarray) -> np.ndarray:
        return np.insert(np.insert(array, array.shape[-2], 0, axis=-2), tanks, 0, axis=-1)

    def by_tank(array: Floats, axis: int = -1) -> Floats:
        return np.insert(array, tanks, 0.0, axis=axis)

    flows, initials = map(by_pipe, plan.flows), map(by_tank, plan.initial_volumes)
    return replace(
        found,
        plan=Plan(by_tank(plan.sizes), by_pipe(plan.built), tuple(flows), tuple(initials)),
        histories=tuple((times, by_tank(quality, -2)) for times, quality in found.histories),
        pipes=by_pipe(found.pipes),
        node_quality=tuple(by_tank(quality, -2) for quality in found.node_quality),
        reduced_costs=None if found.reduced_costs is None else by_pipe(found.reduced_costs),
    )


def _regridded(times: Floats, flow: Floats, onto: Floats) -> Floats:
    """The mean of a stepwise flow over each interval of another grid."""
    passed = np.append(0.0, np.cumsum(flow * np.diff(times)))
    means = np.diff(np.interp(onto, times, passed)) / np.diff(onto)
    return means * (means > 1e-10 * flow.max(initial=0.0))
