"""When no design is found: what would let one be. None of this is a proof."""

from dataclasses import replace

import numpy as np

from casequal.bounds.infeasibility import END_WORDS
from casequal.design import design_of
from casequal.plant import Plant
from casequal.scenario.schema import Tank
from casequal.search.candidate import Candidate, tidied, traces_of
from casequal.search.ladder import Ladder
from casequal.verify.limits import SIDES, TOLERANCE, UNITS, quantity_name, watches


def limits_to_move(plant: Plant, closest: Candidate, names: list[str]) -> list[str]:
    """The limits that the nearest design passes in continuous time, with the values it needs."""
    plan = tidied(plant, closest.plan)
    moves = []
    for name, duty, trace in zip(names, plant.duties, traces_of(plant, plan), strict=True):
        for watch in watches(duty, trace):
            if (excess := float(watch.excess.max())) <= TOLERANCE:
                continue
            side = SIDES.index(watch.side)
            needed = watch.limit + (2 * side - 1) * excess * watch.scale
            what = quantity_name(duty, watch.kind, watch.pollutant)
            moves.append(
                f"{plant.sinks[watch.sink]}'s {what} {END_WORDS[side]} from {watch.limit:g} to "
                f"{_outward(needed, side):g} {UNITS[watch.kind]} ({excess:.2%})"
                + (f" in {name}" if len(names) > 1 else "")
            )
    if not moves:
        return []
    return [f"Not a proof: the nearest design found would hold if you moved {'; '.join(moves)}."]


def _outward(value: float, side: int) -> float:
    """Round to four digits, away from the limit's range."""
    step = 10.0 ** (np.floor(np.log10(abs(value) or 1.0)) - 3)
    return float((np.ceil if side else np.floor)(value / step) * step)


def one_more_tank(ladder: Ladder) -> list[str]:
    """Search briefly with a further tank, free of any cap."""
    first = ladder.scenarios[0]
    name = "extra tank"
    while name in (*first.sources, *first.tanks, *first.sinks):
        name += "'"
    larger = [
        case.model_copy(update={"tanks": case.tanks | {name: Tank()}}) for case in ladder.scenarios
    ]
    rung = replace(ladder.top, tanks=ladder.top.tanks + 1)
    plant = Ladder(ladder.run, larger, ladder.options).plant(rung)
    best = ladder.solve(rung, plant, (), 0.0, ladder.run.after(0.9)).best
    if best is None or not best.holds:
        return []
    sizes = " and ".join(f"{tank.size:.4g}" for tank in design_of(plant, best.plan).tanks.values())
    return [
        f"Not a proof that it is needed, but one more tank would do: a design with tanks of "
        f"{sizes} m3 holds, at a cost of {best.cost:.5g}."
    ]
