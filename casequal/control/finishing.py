"""From a layout that won its races to a design that is ready to be verified."""

from dataclasses import replace

import numpy as np

from casequal.control.design import FeedbackDesign, Operation
from casequal.control.law import policy_of
from casequal.control.layout import Layout, Space
from casequal.control.rounding import rounded
from casequal.control.samples import Samples
from casequal.control.scoring import Scorer
from casequal.control.tuning import Tuner, Workshop

POLISH = 120_000  # time steps, in the hardest cycles
ROUNDS, MOST_ROUNDS = 2, 6  # of polishing; the further ones only while it fails or gains
GENERATIONS, FURTHER = 6, 2.0  # in a round, and more for each number that is tuned
STEP = 0.08  # of CMA-ES in the first round; half of it in the others
HOPELESS = 0.3  # a violation that no polishing will mend
WORTH_A_ROUND = 0.003  # share of the cost
STRICTER = 0.8  # of the failures allowed, after a round whose answer fails the large sample
PRECISIONS = ((100, 4), (1000, 4), (10_000, 6))  # parts of a tank, and digits of a flow
EXACT = 10**7, 9
LARGER = ((1.0, 1.002), (1.005, 1.008))  # tanks that are tried, two at a time, to make up for it


def polished(
    space: Space, samples: Samples, layout: Layout, caution: int, workshop: Workshop
) -> Tuner:
    """Tuned on the hardest cycles of a large sample, and then sized on all of it."""
    large = samples.large(caution)
    best = latest = Tuner(space, layout, large).tune(0, workshop)
    if large.timeline:
        large, best.violation = samples.large(caution, latest.strain), np.inf
    strictness = 1.0
    for number in range(MOST_ROUNDS):
        hard = samples.hardest(large, latest, POLISH)
        hard = replace(hard, may_fail=strictness * hard.may_fail)
        tuner = Tuner(space, latest.layout, hard, STEP / 2 ** min(number, 1), workshop.threads.map)
        generations = GENERATIONS + FURTHER * len(tuner.values)
        tuner.tune(int(generations * (1 if large.timeline else 4)), workshop)
        latest = Tuner(space, tuner.layout, large).tune(0, workshop)
        gained = latest.holds and latest.merit < best.merit - WORTH_A_ROUND and best.holds
        best = min(best, latest, key=lambda each: each.rank)
        if not latest.holds and latest.strain.size:
            failing = (latest.strain[:, : len(latest.faults)] > 0).any(axis=1).sum()
            strictness *= STRICTER * min(large.may_fail / (failing + 1), 1) ** 0.5
        done = number + 1 >= ROUNDS and best.holds and not gained
        if done or workshop.is_late or tuner.violation > HOPELESS:
            break
    return best


def as_built(tuner: Tuner, operation: Operation, workshop: Workshop) -> FeedbackDesign:
    """With the roundest settings that still pass the tuner's sample."""
    loops, settings, space = tuner.loops, tuner.settings, tuner.loops.space
    design = loops.design(settings, tuner.size, operation)
    sample = replace(tuner.score.sample, start_up=False)
    score = Scorer(space, loops.layout, sample, workshop.threads.map)
    for precision in PRECISIONS if not workshop.is_late else ():
        for factors in LARGER:
            tried = [rounded(design, space.sim.scenario, it, *precision) for it in factors]
            starts, settling = [loops.state(settings, 0)] * 2, settings.settling.repeat(2)
            holds = (
                score([policy_of(space.sim, it) for it in tried], starts, settling).violation <= 0
            )
            if holds.any():
                return tried[holds.argmax()]
    return rounded(design, space.sim.scenario, 1.0, *(PRECISIONS[1] if workshop.is_late else EXACT))
