"""Where a relaxed solution is furthest from a real one, and how to cut a box there."""

from dataclasses import dataclass

import numpy as np

from casequal.core.arrays import Floats
from casequal.schedule.bounds.mixing.model import MixingModel
from casequal.schedule.bounds.mixing.program import Box

MARGIN = 0.2  # a cut leaves at least this share of the range on each side
EXACT = 1e-5  # an error too small to branch on


@dataclass(frozen=True)
class Cut:
    """One half keeps the variable at most `below`, the other at least `above`."""

    variable: int
    below: float
    above: float

    def halves(self, box: Box) -> tuple[Box, Box]:
        return box.within(self.variable, high=self.below), box.within(self.variable, low=self.above)


def _cut_near(box: Box, variable: int, value: float) -> Cut:
    margin = MARGIN * box.width[variable]
    value = float(np.clip(value, box.low[variable] + margin, box.high[variable] - margin))
    return Cut(variable, value, value)


def sizes_for(model: MixingModel, values: Floats) -> Floats:
    """These values, with each size raised to hold the slots in whatever order they stand."""
    values = values.copy()
    if model.ranks.size:
        peaks = np.sort(values[model.volume], axis=1).max(axis=0)[::-1]
        values[model.price.sizes] = np.maximum(values[model.price.sizes], peaks)
    return values


def cost_cut(model: MixingModel, box: Box, point: Floats, bound: float) -> Cut | None:
    """Cut where the point costs more than its bound: at a size, or at a slot between two tanks."""
    price = model.price
    above_chords = price.at(point) - bound
    overflow = price.at(sizes_for(model, point)) - price.at(point)
    if max(above_chords, overflow) <= EXACT * price.at(point):
        return None
    if overflow > above_chords:
        ordered = np.sort(point[model.volume], axis=1)[:, ::-1]
        ranks = model.ranks[(ordered - point[price.sizes]).max(axis=1).argmax()].ravel()
        doubt = np.minimum(point[ranks], 1 - point[ranks])
        if doubt.max() > EXACT:
            return Cut(int(ranks[doubt.argmax()]), 0.0, 1.0)
    share = (point - box.low)[price.sizes] / np.maximum(box.width[price.sizes], EXACT)
    chords = (1 - share) * price.of_each(box.low) + share * price.of_each(box.high)
    excess = price.of_each(point) - chords
    size = int(price.sizes[excess.argmax()])
    return _cut_near(box, size, point[size]) if excess.max() > EXACT * price.at(point) else None


def mixing_cuts(
    model: MixingModel, box: Box, point: Floats, pseudocost: Floats, count: int
) -> list[Cut]:
    """Cuts at the qualities from which a slot's portions differ most, widest ranges first."""
    program, qualities = model.program, model.quality.ravel()
    volume = point[model.volume][..., None]
    mixed = point.copy()
    held = point[model.mass] / np.maximum(volume, EXACT)
    mixed[model.quality] = np.where(volume > EXACT, held, point[model.quality])
    errors = np.abs(point[program.product] - point[program.left] * mixed[program.right])
    error = np.bincount(program.right, errors, len(point))[qualities]
    score = np.where(error > EXACT, error * box.width[qualities] ** 2 * pseudocost[qualities], 0.0)
    best = np.argsort(-score, kind="stable")[:count]
    return [_cut_near(box, int(at), mixed[at]) for at in qualities[best[score[best] > 0]]]
