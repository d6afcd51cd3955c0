"""Stage 4: a network loses its needless parts, and is solved on the final mesh."""

from dataclasses import replace

import numpy as np

from casequal.plant.design import count_switches
from casequal.schedule.model.network import BUILT, CLOSED, LOOSE
from casequal.schedule.model.scales import Scales
from casequal.schedule.search.candidate import Candidate, best_of
from casequal.schedule.search.local import Task, optimize
from casequal.schedule.search.pipes import (
    active_pipes,
    best_first,
    bypassed,
    carried_volumes,
    is_legal,
    search_penalties,
    slope_scaling,
    with_pipes,
)
from casequal.schedule.search.refine import finish
from casequal.schedule.search.settings import SETTINGS
from casequal.schedule.solvers.protocol import NEAR

SMALL_TANK = 0.02  # share of a typical tank below which one may be needless
SINGLE_CLOSINGS = 3  # tried when the pipes that could be emptied cannot all go
SWITCH_PENALTIES = (2e-3, 2e-4)  # on changes of flow, tried in turn
SMOOTHING_PREMIUM = 1e-4  # share of the cost that fewer changes of flow may add


def finished(
    coarse: Task, fine: Task, design: Candidate, refine: bool, cutoff: float
) -> Candidate | None:
    return finish(fine, pruned(coarse, design), refine, cutoff=cutoff)


def pruned(task: Task, design: Candidate) -> Candidate:
    """Do without each tank and pipe whose loss costs nothing."""
    plant, penalties = task.plant, search_penalties(task.plant)
    ranking, sources = replace(task, grid=task.ranking_grid or task.grid), len(plant.sources)
    if not design.feasible:
        return design

    def better(start: Candidate) -> Candidate:
        built = start.pipes == BUILT
        stranded = built[:sources].any(axis=1) != (design.pipes == BUILT)[:sources].any(axis=1)
        if stranded.any() or not is_legal(plant, built):
            return design
        return best_of([design, optimize(ranking, start, penalties, NEAR, design.score)]) or design

    stored = design.plan.sizes * plant.usable - plant.heel
    small = stored < SMALL_TANK * Scales.of(plant, design.plan).tank_volume
    for tank in np.flatnonzero((small | plant.existing) & plant.tanks_on(design.pipes == BUILT)):
        start = bypassed(plant, design, int(tank))
        design = better(with_pipes(plant, start, start.pipes != CLOSED, BUILT))

    built = design.pipes == BUILT
    weights = slope_scaling(plant, design, SETTINGS.cost_tolerance * Scales.of(plant).cost)
    loose = with_pipes(plant, design, built, LOOSE)
    if (thin := optimize(task, loose, search_penalties(plant, weights), NEAR)) is None:
        return design
    emptied = built & ~active_pipes(plant, thin)
    if not emptied.any():  # one that falls short of the least volume may be needless too
        emptied = built & (carried_volumes(plant, thin) < plant.min_volume / 2)
    lean = better(with_pipes(plant, design, built & ~emptied, BUILT)) if emptied.any() else design
    if lean is not design or emptied.sum() < 2:
        return lean
    for pipe in best_first(emptied, -carried_volumes(plant, design))[:SINGLE_CLOSINGS]:
        kept = design.pipes == BUILT
        kept[pipe] = False
        design = better(with_pipes(plant, design, kept, BUILT))
    return design


def smoothed(task: Task, best: Candidate, refine: bool, ceiling: float) -> Candidate:
    """Move suppression: among policies of this cost, one with few and small changes of flow."""
    most = min(best.cost + SMOOTHING_PREMIUM * abs(best.cost), ceiling)
    for weight in SWITCH_PENALTIES:
        found = finish(replace(task, grid=best.grid or task.grid), best, refine, weight, most)
        if found and found.sound and found.cost <= most and found.holds >= best.holds:
            before = {
                "pipes_before_tidying": float(best.plan.built.sum()),
                "switches_before_tidying": float(sum(map(count_switches, best.plan.flows))),
            }
            return replace(found, statistics=found.statistics | before)
    return best
