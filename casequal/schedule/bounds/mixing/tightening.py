"""Shrinks the range of each slot's volume and quality, by solves on a few intervals around it."""

from dataclasses import dataclass, replace

import numpy as np

from casequal.core.arrays import Floats, Indices
from casequal.schedule.bounds.budget import BudgetedSolver
from casequal.schedule.bounds.mixing.model import MixingModel
from casequal.schedule.bounds.mixing.program import SHARED, Box
from casequal.schedule.bounds.mixing.relaxation import Relaxation

WINDOW_ROWS = 250  # in the LP of a window, which spans at least four intervals
NARROW = 1e-3  # a range that is not worth shrinking
MOVED = 0.03  # the share of its range by which a bound must move to count as a success
THINNEST, THICKEST, MAX_SLICES = 0.1, 0.6, 8  # slices cut from a range, as shares of it
RETRY_AFTER = 0.04  # a bound is tried again once the ranges near it shrink by this share
MAX_PATIENCE = 8.0  # times that, for a bound that keeps failing to move
NEIGHBOURS = np.array([4, 7, 10, 7, 4]) / 32  # what the edges around one count toward its progress


@dataclass(frozen=True, eq=False)
class History:
    """Spares a deep tree the ends of ranges that keep failing to move: [variable, side]."""

    progress: Floats  # at which it was last tried
    patience: Floats  # grows while it fails to move


class Tightener:
    """Tightens boxes of one model."""

    def __init__(self, model: MixingModel, solver: BudgetedSolver) -> None:
        self.model, self.solver = model, solver
        self.whole = Relaxation(model.program, model.price, solver)
        self.edges = len(model.stored)
        self.reach = max(2, round(WINDOW_ROWS * self.edges / self.whole.rows[-1] / 2))
        self.windows: dict[int, tuple[Relaxation, Indices]] = {}

    def empty_history(self) -> History:
        shape = len(self.model.program.stage), 2
        return History(np.full(shape, -np.inf), np.ones(shape))

    def sweep(self, box: Box, cutoff: float, history: History, forward: bool) -> Box | None:
        """Go once round the cycle. None if the box proves empty."""
        box = Box(box.low.copy(), box.high.copy())
        for edge in range(self.edges)[:: 1 if forward else -1]:
            if self.solver.in_reserve:
                break
            if not self._tighten(edge, box, cutoff, history):
                return None
        return self.model.program.narrowed(box)

    def _tighten(self, edge: int, box: Box, cutoff: float, history: History) -> bool:
        """Tighten the bounds at this edge that are due, in place. False if the box is empty."""
        model, progress = self.model, self._progress(box, edge)
        due = progress > history.progress + RETRY_AFTER * history.patience
        due &= (box.width > NARROW)[:, None]
        totals = [model.stored[edge]] if model.volume.shape[1] > 1 else []
        volumes = [(v, side) for side in (0, 1) for v in (*totals, *model.volume[edge])]
        qualities = [(v, side) for v in model.quality[edge].ravel() for side in (0, 1)]
        ends = [end for end in volumes + qualities if due[end]]
        if not ends:
            return True
        window, kept = self._window(edge)
        part = window.program.narrowed(Box(box.low[kept], box.high[kept]))
        if part is None:
            return False
        if ends[0] in volumes:
            window.load(part, cutoff)
        for end in ends:
            if self.solver.in_reserve:
                break
            at, side = int(np.searchsorted(kept, end[0])), end[1]
            before = part.width[at]
            if end in volumes:
                part = _optimized(window, part, at, side)
            else:
                part = _shaved(window, part, at, side, cutoff)
            if part.width[at] < 0:
                return False
            factor = 1 / 3 if part.width[at] < before * (1 - MOVED) else 1.6
            history.patience[end] = min(max(history.patience[end] * factor, 1), MAX_PATIENCE)
            history.progress[end] = progress
        part = window.program.narrowed(part)
        if part is not None:
            box.low[kept], box.high[kept] = part.low, part.high
        return part is not None

    def _progress(self, box: Box, edge: int) -> float:
        """Rises as the ranges around an edge, and the room for tanks, shrink."""
        model, width = self.model, box.width
        near = (edge + np.arange(-2, 3)) % self.edges
        qualities = np.log(width[model.quality[near]] + 0.01).mean(axis=(1, 2))
        volumes = np.log(width[model.volume[near]] + 0.05).mean(axis=1)
        sizes = np.log(box.high[model.price.sizes] + 0.05).sum()
        return -float(NEIGHBOURS @ (qualities + volumes) + sizes / 2)

    def _window(self, edge: int) -> tuple[Relaxation, Indices]:
        """The relaxation of the intervals within reach of an edge, and the variables in it."""
        model, reach = self.model, self.reach
        if 2 * reach >= self.edges:
            return self.whole, np.arange(len(model.program.stage))
        if edge not in self.windows:
            stage = model.program.stage
            inside = (stage == SHARED) | ((stage - edge + reach) % self.edges < 2 * reach)
            for state in (model.stored, model.volume, model.quality, model.mass):
                inside[state[(edge + reach) % self.edges]] = True
            kept = np.flatnonzero(inside)
            price = replace(model.price, sizes=np.searchsorted(kept, model.price.sizes))
            self.windows[edge] = Relaxation(model.program.among(inside), price, self.solver), kept
        return self.windows[edge]


def _optimized(window: Relaxation, box: Box, at: int, side: int) -> Box:
    """Move one end of a range to the variable's extreme in the loaded relaxation."""
    bound = window.extreme(at, side)
    return box.within(at, high=bound) if side else box.within(at, low=bound)


def _shaved(window: Relaxation, box: Box, at: int, side: int, cutoff: float) -> Box:
    """Cut slices from one end of a range for as long as they prove empty.

    This beats pressing a quality, since within a thin slice the tank is held to being mixed.
    """
    end, other = (box.high[at], box.low[at]) if side else (box.low[at], box.high[at])
    share, missed = THINNEST, False
    for _ in range(MAX_SLICES):
        cut = end + share * (other - end)
        if window.cheapest(box.within(at, *sorted((end, cut))), cutoff).bound > cutoff:
            end, share = cut, share if missed else min(THICKEST, 3 * share)
        elif missed or share <= THINNEST:
            break
        else:
            share, missed = share / 2.5, True
    return box.within(at, *sorted((other, end)))
