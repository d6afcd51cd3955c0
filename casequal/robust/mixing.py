"""The tanks' concentrations through a stretch of constant flows, for many samples at once.

The equation is the verifier's, v dc/dt = sum of f (c_in - c). Here it runs forward from a known
state, in Radau IIA steps that each sample sizes to its own tanks' turnover.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from casequal.core.arrays import Floats, Indices, Mask
from casequal.robust.rule import Stretch

STEP = 0.3  # turnovers of a tank in one step, just after a switch
FORGOTTEN = 14.0  # turnovers after which nothing is left of a tank's earlier content

_NODES = np.array([0.4 - 0.06**0.5, 0.4 + 0.06**0.5, 1.0])
_POWERS = np.arange(1, 4)
_INTEGRAL = _NODES[:, None] ** _POWERS / _POWERS @ np.linalg.inv(_NODES[:, None] ** (_POWERS - 1))
_DERIVATIVE = np.linalg.inv(_INTEGRAL)


@dataclass(frozen=True, eq=False)
class Step:
    """The end of one step, for some members of a stretch."""

    rows: Indices  # into the stretch's members
    elapsed: Floats  # [row] h into the stretch
    judged: Mask  # [row] clear of the guards
    stop: Indices  # [row] which of the stops this is, or -1
    quality: Floats  # [row, tank, pollutant]
    exposure: Floats  # [row, tank, pollutant] the integral of the quality over the step


def steps(stretch: Stretch, quality: Floats, stops: Floats, residue: float) -> Iterator[Step]:
    """March from `quality` to the stretch's end, landing on both guards and on the `stops` (h)."""
    sources, tanks = stretch.quality.shape[1], stretch.volume.shape[1]
    into = stretch.flows[:, :, :tanks].transpose(0, 2, 1)
    inflow = into.sum(axis=2)
    exchange = inflow[:, :, None] * np.eye(tanks) - into[..., sources:]
    feed = into[..., :sources] @ stretch.quality
    pace = (inflow + np.abs(stretch.rise)) * (inflow > 0) * bool(quality.size)
    stops = np.append(stops, np.inf)
    upcoming = np.searchsorted(stops, stretch.begin, side="right")
    elapsed, turnovers = np.zeros(len(inflow)), np.zeros(inflow.shape)
    rows = np.arange(len(inflow))
    while len(rows):
        now, length, guard = elapsed[rows], stretch.length[rows], stretch.guard[rows]
        rise, turned = stretch.rise[rows], turnovers[rows]
        level = stretch.volume[rows] + rise * now[:, None]
        volume = level.clip(0) + residue
        # The error left by a longer step falls with what is left of the transient.
        rates = pace[rows] / volume * np.exp(-turned / 6) * (turned < FORGOTTEN)
        stride = np.maximum(STEP / rates.max(axis=1, initial=1e-300), guard / 8)
        stop = stops[upcoming[rows]] - stretch.begin[rows]
        marks = np.stack([guard, length - guard, length])
        mark = np.where(marks > now, marks, length).min(axis=0)
        then = np.minimum(np.minimum(mark, stop), now + stride)
        width = np.maximum(then - now, 1e-100)

        levels = level[:, None] + rise[:, None] * (width[:, None] * _NODES)[..., None]
        inertia = (levels.clip(0) + residue) / width[:, None, None]
        swelling = _DERIVATIVE @ (inertia - (volume / width[:, None])[:, None])
        stages = _stages(inertia, swelling, exchange[rows], feed[rows], quality)
        exposure = width[:, None, None] * np.einsum("s,nstk->ntk", _INTEGRAL[-1], stages)
        judged, stopped = (guard <= then) & (then <= length - guard), then >= stop
        reached = np.where(stopped, upcoming[rows], -1)
        yield Step(rows, then, judged, reached, stages[:, -1], exposure)

        # A stiff step damps a transient by only so much, however many turnovers it spans.
        turnovers[rows] += np.minimum(inflow[rows] / inertia[:, 0], 3.0)
        upcoming[rows] += stopped
        elapsed[rows] = then
        rows, quality = rows[then < length], stages[then < length, -1]


def _stages(
    inertia: Floats, swelling: Floats, exchange: Floats, feed: Floats, start: Floats
) -> Floats:
    """The concentrations at the nodes of one step: [row, node, tank, pollutant].

    v dc/dt is taken as d(vc)/dt - c dv/dt, which is exact for a tank that fills from empty.
    """
    count, tanks, pollutants = start.shape
    if not start.size:
        return np.zeros((count, 3, tanks, pollutants))
    system = np.zeros((count, 3, tanks, 3, tanks))
    for node in range(3):
        system[:, node, :, node] = exchange - swelling[:, node, :, None] * np.eye(tanks)
    for tank in range(tanks):
        system[:, :, tank, :, tank] += _DERIVATIVE * inertia[:, None, :, tank]
    push = np.tile(feed - exchange @ start, (1, 3, 1))
    change = np.linalg.solve(system.reshape(count, 3 * tanks, 3 * tanks), push)
    return start[:, None] + change.reshape(count, 3, tanks, pollutants)
