"""How much of a tank that is sized on a log is owed to the log's few worst days."""

import copy
from collections.abc import Iterator

import numpy as np

from casequal.control.tuning import Tuner, Workshop
from casequal.core.arrays import Floats, Indices, Mask
from casequal.core.clock import DAY
from casequal.plant.arrays import carried_by
from casequal.plant.periods import Totalizer
from casequal.simulate import records
from casequal.simulate.records import Timeline

COUNTS = (1, 3)  # of the worst days that are calmed, for each tank and each limit that binds
BINDING = 0.02  # share of a limit within which it binds
GENERATIONS, STEP = 25, 0.1
APART = 3 * DAY  # h between two events


def owed_to_worst_days(tuner: Tuner, workshop: Workshop) -> Iterator[str]:
    """Size the tanks again, on a log whose worst days are replaced by ordinary ones."""
    space, layout, working = tuner.loops.space, tuner.layout, tuner.size.sum()
    sim, clauses, saved = space.sim, [], 0.0
    if space.plant.existing[list(layout.tanks)].all():
        return
    time, strains = _strains(tuner)
    for count in COUNTS:
        events = _highest(time, strains, count)
        calm = copy.copy(space)
        calm.sim = copy.copy(sim)
        calm.sim.nominal = _calmed(sim.nominal, sim.batches.source, events)
        again = Tuner(calm, layout, tuner.score.sample, STEP, workshop.threads.map)
        # A note is not worth a search that counts as cut short.
        again.tune(GENERATIONS, spare := Workshop(workshop.threads, workshop.until))
        if spare.cut_short or not again.holds:
            break
        days = ", ".join(sim.case.clock(moment) for moment in events)
        saved = max(1 - again.size.sum() / working, saved)
        clauses.append(f"{saved:.0%} to the 24 h before {'each of ' * (len(events) > 1)}{days}")
    if clauses:
        yield (
            f"Of the tanks' volume, about {'; and '.join(clauses)}. That much is saved if those "
            "readings are replaced by ordinary ones, so check them."
        ).replace("%", "% is owed", 1)


def _strains(tuner: Tuner) -> tuple[Floats, list[Floats]]:
    """Times in the log; and then each tank's volume, and the excess of each limit that binds."""
    loops, sim = tuner.loops, tuner.loops.space.sim
    trace = tuner.trace()
    time, values = trace[:, 0, records.TIME], trace[..., records.VALUES :]
    strains = list(values[:, : len(loops.tanks), 0].T)
    for limit, met in zip(sim.limits, sim.met(loops.layout.wiring), strict=False):
        if not (met or limit.in_tank or limit.kind.of_water or limit.kind.monthly):
            carried = values[:, loops.units.index(sim.place(limit))]
            if limit.days:  # over the day up to each time
                amounts = np.diff(time)[:, None] * carried[1:]
                carried = Totalizer.of(time, amounts).between(time - limit.days.length, time)
            excess = np.nan_to_num(limit.excess(carried), nan=-1.0)
            strains += [excess] if excess.max() > -BINDING else []
    return time, strains


def _highest(time: Floats, strains: list[Floats], count: int) -> list[float]:
    """The times of the highest separate peaks of each."""
    events: list[float] = []
    for strain in strains:
        left: Mask = np.ones(len(time), bool)
        for _ in range(count):
            moment = float(time[np.where(left, strain, -np.inf).argmax()])
            left &= abs(time - moment) > APART
            events += [moment] * all(abs(moment - other) > DAY / 2 for other in events)
    return sorted(events)


def _calmed(log: Timeline, source: Indices, events: list[float]) -> Timeline:
    """In the day before each event, each source has its median flow and qualities."""
    begins = np.repeat(np.cumsum(log.length) - log.length, np.diff(log.first_entry))
    before = (np.subtract.outer(events, begins) % log.length.sum() < DAY).any(axis=0)
    sent = log.sent.copy()
    for own in np.equal.outer(np.unique(source), source[log.batch]):
        if len(wet := log.sent[own & (log.sent[:, 0] > 0)]):
            sent[own & before] = carried_by(
                np.median(wet[:, 0]), np.median(wet[:, 1:] / wet[:, :1], axis=0)
            )
    return log._replace(sent=sent)
