"""From the winner of a race to a design that is ready to be verified."""

from itertools import product

from casequal.control.design import FeedbackDesign, Operation
from casequal.control.law import policy_of
from casequal.control.rounding import rounded
from casequal.control.samples import Sample
from casequal.control.scoring import SAFETY, Outcome
from casequal.control.tuning import Tuner

PRECISIONS = ((100, 4), (1000, 4), (10_000, 6))  # parts of a tank, and digits of a flow
EXACT = 10**7, 9
LARGER = 1.0, 1.002, 1.005  # factors on the tanks, which may make up for the rounding
SLIGHT = 0.005  # of a limit's room: what rounding may add to a margin in varying cycles


def as_built(tuner: Tuner, operation: Operation, sample: Sample) -> FeedbackDesign:
    """Return the design with the roundest settings that do as well on a sample as exact ones."""
    assert tuner.measured is not None
    loops, scorer, settings = tuner.loops, tuner.scorer, tuner.settings
    design, sim = loops.design(settings, tuner.best.size, operation), scorer.sim

    def run(candidate: FeedbackDesign) -> Outcome:
        policies = [policy_of(sim, candidate).without_brims()]
        return scorer.run(policies, loops.states(settings, policies), sample)

    # This one's pumps, like those of any rounded design, go no faster than in a full tank.
    finest = rounded(design, sim.scenario, 1.0, *EXACT)
    exact, measured = run(finest).margins, tuner.measured.as_it_is
    slight = SLIGHT if sample.timeline else 0.0
    for precision, factor in product(PRECISIONS, LARGER):
        candidate = rounded(design, sim.scenario, factor, *precision)
        change = run(candidate).margins - exact
        changed = measured._replace(margins=measured.margins + change)
        score = scorer.score(settings, changed, SAFETY / 4)
        fits = score.size[0] <= list(candidate.sizes.values())
        alike = not slight or (change[0, 1, : scorer.margins.trip] <= slight).all()
        if fits.all() and alike and score.violation[0] <= 0:
            return candidate
    return finest
