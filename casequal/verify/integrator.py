"""The periodic solution of the tanks' mixing equations, to a set accuracy.

With the flows fixed, v dc/dt = sum of f (c_in - c) is linear, so each interval maps the
concentrations at its start to those inside it by an affine map. The maps come from
Lobatto IIIC steps, which stay stable as a tank runs empty and v vanishes.
"""

from dataclasses import dataclass

import numpy as np

from casequal.core.arrays import Floats, Indices, Mask

GUARD = 1e-5  # share of the cycle beside a switch where quality is not judged
ACCURACY = 2e-6  # steps are halved until they change a map by less than this
MAX_HALVINGS = 4
RESIDUE = 1e-12  # share of the cycle's water that stands in for an empty tank
CHUNK = 2_000_000  # matrix entries solved at once, which bounds the memory

_STAGES = np.array([0.0, 0.5, 1.0])
_DERIVATIVE = np.linalg.inv(np.array([[2, -4, 2], [2, 5, -1], [2, 8, 2]]) / 12)


@dataclass(frozen=True, eq=False)
class Mixing:
    """The coefficients of v dc/dt = feed - exchange @ c, for each interval."""

    lengths: Floats  # [interval]
    volumes: Floats  # [interval + 1, tank], above zero
    exchange: Floats  # [interval, tank, tank]
    feed: Floats  # [interval, tank, pollutant], with concentrations scaled to about 1


@dataclass(frozen=True, eq=False)
class Samples:
    """Concentrations at points in time order, both ends of each interval included."""

    interval: Indices  # [point]
    share: Floats  # [point] how far through its interval
    judged: Mask  # [point] outside the guard
    quality: Floats  # [point, tank, pollutant]


def periodic_state(mixing: Mixing) -> Samples:
    """Integrate one cycle, starting from the state at which it also ends."""
    intervals, tanks, pollutants = mixing.feed.shape
    guard = np.minimum(GUARD * mixing.lengths.sum() / mixing.lengths, 0.01)
    throughput = np.einsum("itt->it", mixing.exchange) * mixing.lengths[:, None]
    least = np.minimum(mixing.volumes[:-1], mixing.volumes[1:])
    sharp = (throughput > least).any(axis=1)
    pieces = []
    for graded in (False, True):
        members = np.flatnonzero(sharp == graded)
        if len(members):
            pieces += _converged(mixing, members, _grid(guard[members], graded), guard)

    across = np.empty((intervals, tanks, tanks + pollutants))
    for members, _, maps in pieces:
        across[members] = maps[:, -1]
    starts = _periodic_starts(across)
    interval = np.concatenate([np.repeat(members, grid.shape[1]) for members, grid, _ in pieces])
    share = np.concatenate([grid.ravel() for _, grid, _ in pieces])
    quality = np.concatenate(
        [
            np.concatenate(maps[..., :tanks] @ starts[members, None] + maps[..., tanks:])
            for members, _, maps in pieces
        ]
    )
    order = np.argsort(interval, kind="stable")
    interval, share = interval[order], share[order]
    return Samples(interval, share, _outside(share, guard[interval]), quality[order])


def _outside(share: Floats, guard: Floats) -> Mask:
    return np.minimum(share, 1 - share) >= guard * (1 - 1e-6)


def _grid(guard: Floats, graded: bool) -> Floats:
    """Step edges as shares of each interval, with one exactly at each guard."""
    if graded:
        inside = guard[:, None] * np.geomspace(1e-4, 1, 9)[:-1]
        near = np.hstack([inside, np.geomspace(guard, 0.06, 16, axis=1)])
        middle = np.linspace(0.06, 0.94, 25)[1:-1]
    else:
        near, middle = guard[:, None], np.linspace(0, 1, 7)[1:-1]
    near = np.hstack([np.zeros((len(guard), 1)), near])
    return np.hstack([near, np.tile(middle, (len(guard), 1)), 1 - near[:, ::-1]])


def _converged(
    mixing: Mixing, members: Indices, grid: Floats, guard: Floats
) -> list[tuple[Indices, Floats, Floats]]:
    """Halve each interval's steps until its maps settle: (intervals, grid, maps) groups."""
    pieces = []
    maps = _maps(mixing, members, grid)
    for halving in range(1, MAX_HALVINGS + 1):
        finer = np.repeat(grid, 2, axis=1)[:, :-1]
        finer[:, 1::2] = (grid[:, :-1] + grid[:, 1:]) / 2
        better = _maps(mixing, members, finer)
        change = np.abs(better[:, ::2] - maps).max(axis=(2, 3))
        change *= _outside(grid, guard[members, None])
        # A fourth-order step leaves about a fifteenth of the change as error.
        done = (change.max(axis=1) < 15 * ACCURACY) | (halving == MAX_HALVINGS)
        if done.any():
            pieces.append((members[done], finer[done], better[done]))
        if done.all():
            break
        members, grid, maps = members[~done], finer[~done], better[~done]
    return pieces


def _maps(mixing: Mixing, members: Indices, grid: Floats) -> Floats:
    """[A | b] with c = A c_start + b at each edge: [interval, edge, tank, tank + pollutant]."""
    _, tanks, pollutants = mixing.feed.shape
    rows = max(1, CHUNK // (grid.shape[1] * 3 * tanks * (3 * tanks + pollutants)))
    maps = np.empty((*grid.shape, tanks, tanks + pollutants))
    maps[:, 0] = np.eye(tanks, tanks + pollutants)
    for first in range(0, len(members), rows):
        part = slice(first, first + rows)
        maps[part, 1:] = _steps(mixing, members[part], grid[part])
    for edge in range(2, grid.shape[1]):
        carried = maps[:, edge, :, :tanks] @ maps[:, edge - 1]
        carried[..., tanks:] += maps[:, edge, :, tanks:]
        maps[:, edge] = carried
    return maps


def _steps(mixing: Mixing, members: Indices, grid: Floats) -> Floats:
    """The affine map of each single step."""
    _, tanks, pollutants = mixing.feed.shape
    width = np.diff(grid)
    share = (grid[:, :-1, None] + width[:, :, None] * _STAGES)[..., None]
    begin, end = (mixing.volumes[members + shift, None, None] for shift in (0, 1))
    duration = (width * mixing.lengths[members, None])[:, :, None, None]
    inertia = (begin * (1 - share) + end * share) / duration  # [interval, step, stage, tank]

    system = np.zeros((*width.shape, 3, tanks, 3, tanks))
    known = np.zeros((*width.shape, 3, tanks, tanks + pollutants))
    known[..., tanks:] = mixing.feed[members, None, None]
    for stage in range(3):
        system[:, :, stage, :, stage] = mixing.exchange[members, None]
    for tank in range(tanks):
        system[:, :, :, tank, :, tank] += inertia[..., tank, None] * _DERIVATIVE
        known[..., tank, tank] = inertia[..., tank] * _DERIVATIVE.sum(axis=1)
    stacked = (*width.shape, 3 * tanks, -1)
    stages = np.linalg.solve(system.reshape(stacked), known.reshape(stacked))
    return stages[:, :, -tanks:].astype(float, copy=False)


def _periodic_starts(across: Floats) -> Floats:
    """Equation 14: the concentrations at the start of each interval, from its end maps."""
    intervals, tanks, _ = across.shape
    reach = np.empty((intervals + 1, *across.shape[1:]))
    reach[0] = np.eye(*across.shape[1:])
    for index, step in enumerate(across):
        reach[index + 1] = step[:, :tanks] @ reach[index]
        reach[index + 1, :, tanks:] += step[:, tanks:]
    # Least squares, since a tank that is never fed keeps any concentration.
    renewal = np.eye(tanks) - reach[-1, :, :tanks]
    first = np.linalg.lstsq(renewal, reach[-1, :, tanks:], rcond=1e-11)[0]
    return reach[:-1, :, :tanks] @ first + reach[:-1, :, tanks:]
