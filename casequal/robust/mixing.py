"""The tanks' concentrations through a stretch of constant flows, for many samples at once.

The equation and the step are the verifier's. Here they run forward from a known state, in steps
that each sample sizes to its own tanks' turnover.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from casequal.core.arrays import Floats, Indices, Mask
from casequal.design.dynamics import mixing_terms
from casequal.robust.rule import Stretch
from casequal.verify.stepping import NODES, WEIGHTS, step

STEP = 0.3  # turnovers of a tank in one step, just after a switch
FORGOTTEN = 14.0  # turnovers after which nothing is left of a tank's earlier content


@dataclass(frozen=True, eq=False)
class Step:
    """The end of one step, for some members of a stretch."""

    rows: Indices  # into the stretch's members
    elapsed: Floats  # [row] h into the stretch
    judged: Mask  # [row] clear of the guards
    stop: Indices  # [row] which of the stops this is, or -1
    quality: Floats  # [row, tank, pollutant]
    exposure: Floats  # [row, tank, pollutant] the integral of the quality over the step


def steps(
    stretch: Stretch, quality: Floats, stops: Floats, residue: Floats, decay: Floats
) -> Iterator[Step]:
    """March from `quality` to the stretch's end, landing on both guards and on the `stops` (h)."""
    feed, exchange = mixing_terms(stretch.flows, stretch.quality)
    inflow = np.einsum("ntt->nt", exchange)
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
        rates += decay.max(axis=1, initial=0.0)
        stride = np.maximum(STEP / rates.max(axis=1, initial=1e-300), guard / 8)
        stop = stops[upcoming[rows]] - stretch.begin[rows]
        marks = np.stack([guard, length - guard, length])
        mark = np.where(marks > now, marks, length).min(axis=0)
        then = np.minimum(np.minimum(mark, stop), now + stride)
        width = np.maximum(then - now, 1e-100)

        levels = level[:, None] + rise[:, None] * (width[:, None] * np.append(0, NODES))[..., None]
        held = levels.clip(0) + residue
        inertia = held / width[:, None, None]
        terms = inertia, exchange[rows, None], feed[rows, None], quality
        stages = _decaying(*terms, held[:, 1:, :, None] * decay) if decay.any() else step(*terms)
        exposure = width[:, None, None] * np.einsum("s,nstk->ntk", WEIGHTS, stages)
        judged, stopped = (guard <= then) & (then <= length - guard), then >= stop
        reached = np.where(stopped, upcoming[rows], -1)
        yield Step(rows, then, judged, reached, stages[:, -1], exposure)

        # A stiff step damps a transient by only so much, however many turnovers it spans.
        turnovers[rows] += np.minimum(inflow[rows] / inertia[:, 1], 3.0)
        upcoming[rows] += stopped
        elapsed[rows] = then
        rows, quality = rows[then < length], stages[then < length, -1]


def _decaying(
    inertia: Floats, exchange: Floats, feed: Floats, start: Floats, loss: Floats
) -> Floats:
    """One step for each pollutant by itself. `loss` is [row, node, tank, pollutant], in m3/h."""
    own = exchange + np.moveaxis(loss, -1, 0)[..., None] * np.eye(loss.shape[2])
    stages = step(inertia, own, *(np.moveaxis(each, -1, 0)[..., None] for each in (feed, start)))
    return np.moveaxis(stages[..., 0], 0, -1)
