"""Which kinds of batch an engineer would keep apart from the rest, and which sink suits each."""

import numpy as np

from casequal.control.layout import Space

Kinds = tuple[int, ...]


def groups_of(space: Space, inline: bool) -> list[Kinds]:
    """Return the groups of kinds that might take a route of their own, the likeliest first.

    In line, a group is made of whole sources.
    """
    water = _waters(space, inline)
    limits = [it for it in space.sim.limits if it.kind.ratio]
    excess = np.nan_to_num([it.excess(water) for it in limits]).reshape(-1, len(water))
    mild = (excess <= 0).all(axis=0)
    masks = [mild, ~mild, *(excess > 0)]
    masks += [row >= row.max() / 2 for row in excess if row.max() > 0]
    sources = [space.source == source for source in np.unique(space.source)]
    masks += [*sources, *(~mask for mask in sources)]
    if not inline:
        masks += [np.array([it == quality for it in space.quality]) for quality in space.quality]
    # With one kind of batch, a group is a share of it.
    parts = (mask for mask in masks if mask.any() and (not mask.all() or len(water) == 1))
    return list(dict.fromkeys(tuple(np.flatnonzero(mask).tolist()) for mask in parts))


def best_sinks(space: Space, inline: bool) -> list[int]:
    """Return, for each kind, the sink whose limits on quality it passes least."""
    water = _waters(space, inline)
    misfit = np.zeros((len(water), len(space.plant.sinks)))
    for limit in space.sim.case.limits:
        if limit.kind.ratio:
            misfit[:, limit.sink] += np.arcsinh(np.nan_to_num(limit.excess(water)).clip(0))
    return (len(space.plant.tanks) + misfit.argmin(axis=1)).tolist()


def _waters(space: Space, inline: bool) -> np.ndarray:
    """Return each kind's mean stream or, in line, that of its whole source."""
    return np.equal.outer(space.source, space.source) @ space.mean if inline else space.mean
