"""When no design is found: what would let one be. None of this is a proof."""

import numpy as np

from casequal.plant.arrays import Plant
from casequal.plant.design import design_of
from casequal.scenario.schema import Tank
from casequal.schedule.search.candidate import Candidate, tidied
from casequal.schedule.search.continuation import Continuation
from casequal.schedule.search.settings import SETTINGS
from casequal.verify.cycle import simulate_plan
from casequal.verify.limits import TOLERANCE, excess_along


def limits_to_move(plant: Plant, closest: Candidate, names: list[str]) -> list[str]:
    """The limits that the nearest design passes in continuous time, with the values it needs."""
    plan = tidied(plant, closest.plan)
    moves = []
    for name, case, trace in zip(names, plant.cases, simulate_plan(plant, plan), strict=True):
        for limit in case.all_limits:
            if (excess := float(excess_along(case, trace, limit).max())) <= TOLERANCE:
                continue
            needed = _outward(limit.eased(excess).value, limit.sign > 0)
            moves.append(
                f"{case.name_of(limit)}'s {limit.quantity.name} {limit.side.word} from "
                f"{limit.value:g} to {limit.quantity.shown(needed)} ({excess:.2%})"
                + (f" in {name}" if len(names) > 1 else "")
            )
    if not moves:
        return []
    return [f"Not a proof: the nearest design found would hold if you moved {'; '.join(moves)}."]


def _outward(value: float, upward: bool) -> float:
    """Round to four digits, away from the limit's range."""
    step = 10.0 ** (np.floor(np.log10(abs(value) or 1.0)) - 3)
    return float((np.ceil if upward else np.floor)(value / step) * step)


def one_more_tank(continuation: Continuation) -> list[str]:
    """Search briefly with a further tank, free of any cap."""
    first = continuation.scenarios[0]
    name = "extra tank"
    while name in (*first.sources, *first.tanks, *first.sinks):
        name += "'"
    larger = [
        case.model_copy(update={"tanks": case.tanks | {name: Tank()}})
        for case in continuation.scenarios
    ]
    run, wider = continuation.run, Continuation(continuation.run, larger, continuation.options)
    answer = wider.solve(wider.top, 0.0, run.after(SETTINGS.search_time))
    plant, best = (answer.plant, answer.best) if answer.best else wider.plain(wider.top)
    if best is None or not best.holds:
        return []
    sizes = " and ".join(f"{tank.size:.4g}" for tank in design_of(plant, best.plan).tanks.values())
    return [
        f"Not a proof that it is needed, but one more tank would do: a design with tanks of "
        f"{sizes} m3 holds, at a cost of {best.cost:.5g}."
    ]
