"""An in-line or a feedback design in the shape that a schedule's tables and figures take."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from casequal.design.profile import Profile
from casequal.design.schedule import Design, Pipe, SizedTank
from casequal.feedback.evidence import FeedbackVerification
from casequal.feedback.result import FeedbackResult
from casequal.results.result import Case, Result
from casequal.verify.verdict import Verification


@dataclass(frozen=True)
class SampledCase(Case):
    """A nominal cycle, with varying ones to draw beside it."""

    cycles: dict[str, Profile] = field(default_factory=dict, repr=False)


def as_result(solved: Result | FeedbackResult) -> Result:
    """The nominal cycle as one interval, in which each pipe has its mean flow."""
    if not isinstance(solved, FeedbackResult):
        return solved
    case = Case(solved.scenario)
    if (verdict := solved.verification) is not None:
        sample = verdict.sample
        cycles = {"typical cycle": sample.typical, "worst cycle": sample.worst} if sample else {}
        case = SampledCase(solved.scenario, _mean_design(solved), nominal(verdict), cycles=cycles)
    return Result(solved.status, (case,), None, solved.options, solved.notes)


def nominal(verdict: FeedbackVerification) -> Verification:
    return Verification(verdict.breaches, verdict.worst_excess, verdict.profile, verdict.compliance)


def _mean_design(result: FeedbackResult) -> Design:
    design, verdict, cycle = result.design, result.verification, result.scenario.cycle
    assert design is not None and verdict is not None
    volumes = defaultdict(float, verdict.pump_volumes)
    for source, routes in design.routes.items():
        for batch, shares in zip(result.scenario.sources[source].batches, routes, strict=True):
            for target, share in shares.items():
                volumes[source, target] += (
                    share * batch.flow * ((batch.end - batch.start) % cycle or cycle)
                )
    held = dict(zip(verdict.profile.tanks, verdict.profile.tank_volume[0].tolist(), strict=True))
    tanks = {name: SizedTank(size, held[name]) for name, size in design.sizes.items()}
    pipes = tuple(Pipe(*ends, np.array([volumes[ends] / cycle])) for ends in design.pipes)
    return Design(np.array([0.0, cycle]), tanks, pipes, design.cost or 0.0)
