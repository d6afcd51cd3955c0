"""What a search for a control law tells of the layouts that it tried."""

from collections.abc import Iterator

import numpy as np

from casequal.control.evidence import FeedbackVerification
from casequal.control.result import TemplateTried
from casequal.control.scoring import MENDABLE
from casequal.control.tuning import Tuner


def fault(verdict: FeedbackVerification) -> str:
    """Return why a design does not hold, or nothing if it does."""
    return "" if verdict.holds else str(verdict.breaches[0] if verdict.breaches else verdict.sample)


def templates_tried(tuned: list[Tuner], finished: list[Tuner]) -> tuple[TemplateTried, ...]:
    """Return one entrant of each template on each choice of tanks: the one that came furthest.

    Those that were `finished` come first, in their order, and then the cheapest.
    """
    furthest: dict[tuple[str, tuple[int, ...]], Tuner] = {}
    for tuner in [*finished, *sorted(tuned, key=lambda it: (-it.rounds, it.rank))]:
        furthest.setdefault((tuner.layout.template, tuner.layout.order), tuner)
    first = [_tried(it) for it in furthest.values() if it in finished]
    others = [_tried(it) for it in furthest.values() if it not in finished]
    return *first, *sorted(others, key=lambda it: np.inf if it.cost is None else it.cost)


def _tried(tuner: Tuner) -> TemplateTried:
    best, names = tuner.best, tuner.loops.space.plant.targets
    tanks = ", ".join(names[tank] for tank in tuner.layout.order)
    if np.isinf(best.merit):
        return TemplateTried(tuner.layout.template, tanks, None, "it could not be simulated")
    if best.violation > MENDABLE or tuner.is_doubtful:
        broken = tuner.scorer.margins.names()[int(best.faults.argmax())]
        return TemplateTried(tuner.layout.template, tanks, None, broken)
    return TemplateTried(tuner.layout.template, tanks, float(best.mended_cost))


def nothing_holds(nearest: Tuner) -> Iterator[str]:
    """Yield what the nearest entrant did not hold, and any mend."""
    sim, faults = nearest.scorer.sim, nearest.best.faults
    broken = [
        name for name, it in zip(nearest.scorer.margins.names(), faults, strict=True) if it > 0
    ]
    why = f" The nearest does not hold {', nor '.join(broken[:3])}." if broken else ""
    yield f"No design was found that holds, which proves nothing.{why}"
    for limit, how_far in zip(sim.limits, faults, strict=False):
        if how_far > 0 and limit.quantity.chemistry and not limit.in_tank:
            if not sim.plant.may_dose[limit.sink]:
                yield f"Dosing may hold the pH: add sinks.{sim.case.name_of(limit)}.neutralization."
            return
