"""From a tuned layout to a design: fewest terms, rounded settings, sizes and the verdict."""

import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from casequal.core.arrays import Floats, Indices
from casequal.design.limits import TOLERANCE
from casequal.feedback.design import FeedbackDesign
from casequal.feedback.evidence import FeedbackVerification, dependence
from casequal.feedback.hardware import design_of
from casequal.feedback.lanes import LANES
from casequal.feedback.layout import GAINS, Layout, Space, significant
from casequal.feedback.tuning import Appraisal, Effort, Trial, appraise, shortfalls, tune
from casequal.feedback.verification import (
    FRESH,
    NOMINAL_FINENESS,
    SAMPLE_FINENESS,
    Chain,
    chains_of,
    usual_cycles,
    verify_feedback,
)
from casequal.scenario.variation import Variation

EQUAL_COST = 0.005  # share of the cost that a simpler law may add
PER_DIGIT = 0.002  # the same for a digit less in the settings
DIGITS = (3, 4, 6, 12)
# Standard errors by which the sizing aims above the reliability: two for the interval, and the
# rest for the luck of the sizing's sample and of the verification's.
MARGIN = 5.5
PRUNING, POLISH = Effort(50, 3, 1.25, 8), Effort(60, 15, 2)
GENERATIONS_PER_VALUE = 5  # of the polish, so that a law with few numbers is soon done
NOMINAL_POLISH = Effort(150, 0, NOMINAL_FINENESS / 2)


class Finished(NamedTuple):
    design: FeedbackDesign
    verification: FeedbackVerification
    hurried: bool  # whether a stage ran out of time
    near: bool  # whether it held, or all but held, in the search

    @property
    def standing(self) -> tuple[bool, bool, float, float]:
        """Lower is better: any that holds, by cost, and then the others by how near they come."""
        verdict = self.verification
        excess = sum(breach.excess for breach in verdict.breaches)
        if verdict.sample:
            excess += max(0.0, verdict.sample.variation.reliability - verdict.sample.share)
        return not verdict.holds, not (self.near or verdict.holds), excess, self.design.cost or 0.0


def finish(space: Space, trial: Trial, seed: int, deadline: float, rough: bool) -> Finished:
    """A `rough` design keeps all its terms, and is sized more generously on fewer cycles.

    Each stage may take a share of the time that is left.
    """

    until, hurried = deadline, False

    def after(share: float) -> float:
        nonlocal until, hurried
        now = time.monotonic()
        until, hurried = now + share * (deadline - now), hurried or now > until
        return until

    sim, scenario = space.sim, space.sim.scenario
    cycles = usual_cycles(sim, scenario.variation.reliability, sim.step(SAMPLE_FINENESS))
    polish = NOMINAL_POLISH
    if scenario.variation.varies:
        enough = GENERATIONS_PER_VALUE * int(trial.layout.free.sum())
        polish = POLISH._replace(generations=min(POLISH.generations, enough))
    if rough or not trial.holds:
        cycles, polish = cycles // 5, polish._replace(generations=20, bad=3)
    elif space.operation == "feedback":
        trial = simplified(space, trial, seed, after(0.4))
    for _ in range(3):
        trial = tune(space, trial, polish, seed, after(0.3))
        values, digits, full = _shortlist(space, trial, polish, seed)
        found = _sized(space, trial.layout, values, digits, full, cycles, seed, after(0.35))
        if not found.excess.all() or not trial.holds or time.monotonic() + 2 > deadline:
            break
        # No size can make up for limits that are broken too often, so tune more warily.
        trial = replace(trial, penalty=3 * trial.penalty)
        polish = polish._replace(aim=0.6 * polish.aim)
    sizes = np.where(space.plant.existing, space.plant.capacity, _rounded_up(found.settings.size))
    settings = found.settings._replace(size=np.minimum(sizes, space.plant.capacity))
    ranked = np.lexsort((found.merit() + PER_DIGIT * digits, found.excess > 0))
    designs = [
        design_of(space.sim, space.operation, trial.layout.links, settings, lane)
        for lane in ranked[:4]
    ]
    # Only the one design is put to the fresh cycles, so that none passes by being picked.
    nominal = (
        d for d in designs if verify_feedback(scenario, d, Variation(), deadline=after(0.2)).holds
    )
    design = next(nominal, designs[0])
    verdict = verify_feedback(scenario, design, None, cycles, seed, after(0.8))
    return Finished(design, verdict, hurried or time.monotonic() > until, trial.holds)


def simplified(space: Space, trial: Trial, seed: int, until: float) -> Trial:
    """Leave out the terms and the splits that matter least, while tuning makes up for them."""
    trial = tune(space, trial, PRUNING, seed, until)
    common, least, part = PRUNING.common(space, seed), trial.merit, 0.5
    while time.monotonic() < until:
        layout = trial.layout
        shares, laws = space.shares(layout.share), ~np.isnan(layout.law)
        laws[:, :GAINS] = False
        minor = (shares > 0) & (np.arange(shares.shape[1]) != shares.argmax(axis=1)[:, None])
        if not space.whole:  # or else tuning would split other batches instead
            layout = replace(layout, share=np.where(shares > 0, layout.share, np.nan))
        terms = np.flatnonzero(np.concatenate([minor.ravel(), 0 * layout.level, laws.ravel()]))
        if not (count := round(part * len(terms) + 0.1)):
            break
        without = np.tile(layout.values, (-(-len(terms) // LANES) * LANES, 1))
        without[np.arange(len(terms)), terms] = np.nan
        harm = [
            common.appraise(space, layout, lanes).merit(trial.penalty)
            for lanes in without.reshape(-1, LANES, without.shape[1])
        ]
        values = layout.values.copy()
        values[terms[np.concatenate(harm)[: len(terms)].argsort()[:count]]] = np.nan
        simpler = tune(
            space, replace(trial, layout=layout.with_values(values)), PRUNING, seed, until
        )
        if simpler.merit < least + EQUAL_COST:
            trial, least = simpler, min(least, simpler.merit)
        else:
            part /= 2
    return trial


def _shortlist(
    space: Space, trial: Trial, effort: Effort, seed: int
) -> tuple[Floats, Indices, Floats]:
    """The best rounded designs with their digits, some at higher levels, and their likely sizes."""
    values, common = trial.population(), effort.common(space, seed)
    found = [common.appraise(space, trial.layout, values, np.full(LANES, n)) for n in DIGITS]
    digits = np.repeat(DIGITS, LANES)
    merits = np.concatenate([each.merit() for each in found]) + PER_DIGIT * digits
    best = np.tile(merits.argsort()[:8], LANES // 8)
    values = values[best % LANES]
    trial.layout.parts(values)[1][:] += np.repeat([0.0, 0.01, 0.03, 0.1], 8)[:, None]
    return values, digits[best], np.vstack([each.settings.size for each in found])[best]


def _sized(
    space: Space,
    layout: Layout,
    values: Floats,
    digits: Indices,
    full: Floats,
    cycles: int,
    seed: int,
    until: float,
) -> Appraisal:
    """Size each lane on a sample as large and as fine as the verification's, but another."""
    sim, variation = space.sim, space.sim.scenario.variation
    step, chains = sim.step(NOMINAL_FINENESS), [Chain(0, 60)]
    if variation.varies:
        step = sim.step(SAMPLE_FINENESS)
        chains = chains_of(cycles, FRESH // 2)
    settings, runs = space.settings(layout, values, digits)[0], []
    net = sim.network(layout.tanks, layout.links, settings)
    for chain in chains:
        table, work = chain.warmed_up(sim, net, full, variation, seed, step)
        out = sim.run(net, table, work, chain.judged, step)
        runs.append(shortfalls(space, layout, out._replace(excess=out.excess - TOLERANCE / 2)))
        if time.monotonic() > until:
            break
    excess, peak = map(np.concatenate, zip(*runs, strict=True))
    bad = len(excess) * (1 - variation.reliability) * variation.varies
    found = appraise(space, layout, settings, excess, peak, int(bad))
    if variation.varies:
        lane = found.merit().argmin()
        size = found.settings.size[lane, layout.tanks]
        failed = [(e[:, lane] > 0) | (p[..., lane] > size).any(axis=1) for e, p in runs]
        bad -= MARGIN * np.sqrt(bad * variation.reliability * dependence(failed))
        found = appraise(space, layout, settings, excess, peak, max(int(bad), 0))
    return found


def _rounded_up(sizes: Floats) -> Floats:
    """To three digits, or to four where that would add over a third of a percent."""
    unit = 10 ** np.floor(np.log10(sizes.clip(1e-9) / 300))
    return significant(np.ceil(sizes / unit - 1e-9) * unit, 4)
