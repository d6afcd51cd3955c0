"""What the search varies: a network, and its routes and laws in a form that is easy to tune.

A law is written about the pump's mean flow, which the water balance gives, so that changing a
route or a gain leaves the tanks near their levels. Tank sizes are no variables: they are read
from the simulated peaks.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from casequal.core.arrays import Floats, Indices, Mask
from casequal.design.limits import TOLERANCE
from casequal.feedback.design import Operation
from casequal.feedback.simulation import Link, Settings, Simulator, upstream_first

MOST_GROUPS, MOST_RECIPES = 48, 24
HELD = 0.35  # the lead of a whole batch's route, which the first generations overturn now and then
ROOM = 0.05  # share of a limit, for which the search's penalties are made
# The columns of a law. One for each tank's level follows, and then one for each recipe's flow.
SPLIT, BIAS, TOP, GAINS = range(4)


@dataclass(frozen=True, eq=False)
class Layout:
    """A network and its numbers. NaN marks a pipe or a term that is left out."""

    links: tuple[Link, ...]
    share: Floats  # [group, target]
    level: Floats  # [tank] the logarithm of the mean volume above the heel, in cycles' water
    law: Floats  # [pump, column]

    @property
    def tanks(self) -> list[int]:
        return sorted({link.origin for link in self.links})

    @cached_property
    def values(self) -> Floats:
        return np.concatenate([self.share.ravel(), self.level, self.law.ravel()])

    @cached_property
    def free(self) -> Mask:
        """The values that have an effect."""
        share, law = ~np.isnan(self.share), ~np.isnan(self.law)
        share &= share.sum(axis=1, keepdims=True) > 1
        origins = [link.origin for link in self.links]
        law[:, SPLIT] = [origins.count(origin) > 1 for origin in origins]
        level = np.isin(np.arange(len(self.level)), origins)
        return np.concatenate([share.ravel(), level, law.ravel()])

    def parts(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """Values [..., value] as shares, levels and laws."""
        share, level, law = np.split(values, np.cumsum([self.share.size, self.level.size]), -1)
        lead = values.shape[:-1]
        return share.reshape(*lead, *self.share.shape), level, law.reshape(*lead, *self.law.shape)

    def with_values(self, values: Floats) -> Self:
        share, level, law = self.parts(values.copy())
        return replace(self, share=share, level=level, law=law)


class Space:
    """The layouts of one scenario.

    The batches of a group take the same route, and those of a recipe have the same gains on
    their flow. A recipe is one source's batches of like quality. A group is a single batch,
    unless there are too many.
    """

    def __init__(self, sim: Simulator, operation: Operation) -> None:
        self.sim, self.plant, self.operation = sim, sim.plant, operation
        self.whole = sim.scenario.pipes.whole_batches
        self.recipe = _alike(sim, MOST_RECIPES)
        few = len(sim.source) <= MOST_GROUPS
        self.group = np.arange(len(sim.source)) if few else _alike(sim, MOST_GROUPS)
        self.source = sim.source[np.unique(self.group, return_index=True)[1]]  # [group]
        mean = sim.sent * sim.lasts[:, None] / sim.case.cycle
        self.mean = np.stack([np.bincount(self.group, column) for column in mean.T], axis=1)
        self._recipe_flow = np.bincount(self.recipe, mean[:, 0])
        squares = np.bincount(self.recipe, mean[:, 0] * sim.sent[:, 0])
        self._recipe_scale = np.where(squares > 0, 2 * np.sqrt(squares), np.inf)
        # An excess counts for more where even the mean of all the water is near the limit.
        room = sim.rows.level - sim.rows.weights[:, 1:] @ sim.case.mean_quality
        self.weights = np.where(sim.rows.ratio & (room > 0), ROOM / room.clip(TOLERANCE, ROOM), 1.0)
        self.doses = GAINS + len(sim.plant.tanks)
        self.columns = self.doses + len(squares)
        self.steepest = 2 / sim.step(1)  # 1/h; a higher gain would need many more steps

    def pipes(self, layout: Layout) -> Mask:
        return self.sim.built(~np.isnan(layout.share)[self.group], layout.links)

    def family(self, layout: Layout) -> frozenset[tuple]:
        """What layouts with the same pumps have in common, whatever their new tanks are called."""
        ranked = sorted(layout.tanks, key=lambda t: -layout.level[t])
        role = {t: (rank, self.plant.existing[t]) for rank, t in enumerate(ranked)}
        return frozenset((role[a], role.get(b, b)) for a, b, _ in layout.links)

    def shares(self, share: Floats) -> Floats:
        """The nearest shares that make a whole, which are often exactly 0 or 1."""
        share = np.nan_to_num(share, nan=-1e9)
        if self.whole:
            return np.eye(share.shape[-1])[share.argmax(axis=-1)]
        sums = np.cumsum(-np.sort(-share), axis=-1)
        cut = ((sums - 1) / np.arange(1, share.shape[-1] + 1)).max(axis=-1, keepdims=True)
        return (share - cut).clip(0)

    def held(self, share: Floats) -> Floats:
        """Values for the same routes, from which tuning can still reach the others."""
        return np.where(np.isnan(share), np.nan, self.shares(share) * (HELD if self.whole else 1))

    def settings(
        self, layout: Layout, values: Floats, digits: Indices | None = None
    ) -> tuple[Settings, Floats]:
        """The designs of values [lane, value], with their mean volumes [lane, tank].

        With `digits` [lane], each lane's settings are rounded to so many.
        """
        plant, case, links = self.plant, self.sim.case, layout.links
        share, level, law = layout.parts(values)
        share, lanes = self.shares(share), len(values)
        if digits is not None:
            parts = 10.0 ** (digits[:, None, None] - 1)
            share = np.diff(np.round(share.cumsum(axis=2) * parts), axis=2, prepend=0) / parts
        working = case.volume * np.exp(level.clip(-12, 5))
        inflow = self.mean[:, 0] @ share
        flow = np.exp(law[..., SPLIT].clip(-20, 20))
        for tank in upstream_first(layout.tanks, links) or ():
            own = [p for p, link in enumerate(links) if link.origin == tank]
            flow[:, own] *= (inflow[:, tank] / flow[:, own].sum(axis=1))[:, None]
            inflow[:, [links[p].target for p in own]] += flow[:, own]

        swing, reach = np.zeros((2, *flow.shape))
        cap = np.full(flow.shape, min(plant.max_flow, 2 * case.generated.sum(axis=1).max()))
        for p, link in enumerate(links):
            mean = flow[:, p] = inflow[:, link.target] if link.makeup else flow[:, p]
            swing[:, p] = reach[:, p] = mean.clip(0.15 * case.mean_flow)
            if (sink := link.target - len(plant.tanks)) >= 0:
                low, high = case.flow_limits[:, sink].T
                # A limit may be the mean flow, rounded down.
                near = np.abs(mean - high.max()) < TOLERANCE / 4 * mean
                cap[:, p] = np.minimum(cap[:, p], np.where(near, mean, high.max()))
                # A pump that sets the sink's whole flow has only the sink's band to move in.
                sets = mean >= inflow[:, link.target] * (1 - 1e-9)
                for scale, room in ((swing, mean - low.max()), (reach, high.min() - mean)):
                    room = np.where(np.abs(room) < TOLERANCE * mean, 0, room)
                    scale[:, p] = np.where(
                        sets & (room >= 0), room.clip(0, scale[:, p]), scale[:, p]
                    )

        def rounded(numbers: Floats) -> Floats:
            return numbers if digits is None else significant(numbers.T, digits).T

        gains = law[..., GAINS : self.doses].copy()
        own_gain = slice(None), np.arange(len(links)), [link.origin for link in links]
        gains[own_gain] = np.exp(gains[own_gain].clip(-20, 20))
        gains = np.nan_to_num(gains) * swing[..., None] / working[:, None]
        gains = rounded(gains.clip(-self.steepest, self.steepest))
        doses = np.nan_to_num(law[..., self.doses :]) * swing[..., None] / self._recipe_scale
        doses, volume = rounded(doses), plant.heel + working
        base = flow + 0.3 * swing * law[..., BIAS] - doses @ self._recipe_flow
        base -= np.einsum("lpt,lt->lp", gains, volume)
        top = flow + reach * np.exp(np.nan_to_num(law[..., TOP], nan=20).clip(-20, 20))
        most = np.minimum(np.where(np.isnan(law[..., TOP]), np.inf, rounded(top)), cap)
        size = np.tile(plant.capacity, (lanes, 1))
        per_flow = doses[..., self.recipe]
        return Settings(share[:, self.group], rounded(base), gains, per_flow, most, size), volume


def significant(numbers: Floats, digits: Indices | int) -> Floats:
    """Rounded to so many significant digits, as the nearest float to that decimal."""
    places = digits - 1 - np.floor(np.log10(np.abs(numbers).clip(1e-100)))
    up, down = 10.0 ** places.clip(0), 10.0 ** (-places).clip(0)
    return np.round(numbers * up / down) * down / up


def _alike(sim: Simulator, most: int) -> Indices:
    """Classes of batches: by source, and by quality as finely as about `most` of them allow."""
    quality = sim.quality / sim.case.quality_scale
    for width in (1e-9, *np.geomspace(0.02, 1e4, 40)):
        keys = np.column_stack([sim.source, np.round(quality / width)])
        classes = np.unique(keys + 0.0, axis=0, return_inverse=True)[1].ravel()
        if classes.max() < max(most, len(sim.plant.sources)):
            break
    return classes
