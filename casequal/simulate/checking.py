"""Fast runs that the judge has checked."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from casequal.core.arrays import Floats, Indices
from casequal.plant.limits import TOLERANCE
from casequal.simulate.policy import Policy
from casequal.simulate.records import UNJUDGED, Ledger, Timeline
from casequal.simulate.simulator import JUDGE, JUDGING, NotConverged, Simulator, State
from casequal.verify.hardware import BALANCE

AGREEMENT = 0.01  # share of a limit or of a size, within which the two integrators must agree
FAR = 0.1  # the same, beyond which it does not matter how far a cycle holds or fails
FINEST = 256
EXACT = 1e-9  # margins that differ by less are one


class Checked(NamedTuple):
    """Cycles with their margins. Above zero, a cycle fails."""

    ledger: Ledger
    margins: Floats  # [cycle, each of the simulator's `paths` and then each tank]
    fineness: float


def margins_of(sim: Simulator, policy: Policy, ledger: Ledger) -> Floats:
    """A tank is judged on its own water: what it holds, and what it receives in the cycle."""
    tanks, size = len(policy.size), policy.size
    excess = np.where(sim.met(policy.wiring), UNJUDGED, sim.excess(ledger))
    excess[:, sim.guarded(policy.wiring)] = UNJUDGED
    slack = BALANCE * (size + ledger.held[:, :tanks])
    over = ledger.peak[:, :tanks] - policy.brim + spilled(policy, ledger) - slack
    return np.hstack([excess - TOLERANCE, over / np.maximum(size, slack).clip(1e-300)])


def spilled(policy: Policy, ledger: Ledger) -> Floats:
    """[cycle, tank] m3."""
    return ledger.left[:, : len(policy.size), 0]


def checked(
    sim: Simulator,
    policy: Policy,
    timeline: Timeline,
    cycles: Indices,
    run: Callable[[float], Ledger],
    fineness: float,
) -> Checked:
    """Refine a fast `run` of these cycles until the judge agrees with it.

    The judge repeats the first cycle, the worst one, and each that is too near a limit to tell,
    and its figures stand. The first `sim.lead` cycles only lead in, and have no margins.
    """
    while True:
        ledger = run(fineness)
        fast = margins_of(sim, policy, ledger).clip(-FAR)
        # In a tank that is always full, both integrators are exact. So are they at a pump's cap or
        # a totalizer's, which shows as several cycles that share the highest margin.
        at_top = np.isclose(fast, fast.max(axis=0), rtol=0, atol=EXACT) & (fast <= 0)
        exact = np.isclose(fast, -TOLERANCE, rtol=0, atol=EXACT)
        exact[:, len(sim.paths) :] = policy.brim <= policy.heel
        has_cap = (at_top[sim.lead :].sum(axis=0) > 2) & (fast.max(axis=0) > -FAR)
        harm = np.where((exact | has_cap) & (fast <= 0), -np.inf, fast).max(axis=1, initial=-np.inf)
        at_caps = at_top[sim.lead :, has_cap].argmax(axis=0)
        lines = sim.lead + np.unique([0, harm[sim.lead :].argmax(), *at_caps])
        judged, error = np.arange(len(cycles)) < sim.lead, np.zeros(fast.shape[1])
        affordable = len(lines) + 3 + 2 * fineness * len(cycles) / JUDGING
        while error.max(initial=0) <= AGREEMENT and judged.sum() + len(lines) <= affordable:
            _judge(sim, policy, timeline, cycles, ledger, lines)
            margins, judged[lines] = margins_of(sim, policy, ledger), True
            if not len(lines):
                return Checked(ledger, margins[sim.lead :], fineness)
            near = margins.clip(-FAR, FAR)
            error = np.maximum(error, np.abs(near - fast.clip(max=FAR))[lines].max(axis=0))
            has_cap &= ~(at_top & (np.abs(near - fast) > EXACT)).any(axis=0)
            doubtful = ((np.abs(near) < 2 * error) & ~exact & ~has_cap).any(axis=1)
            lines = np.flatnonzero(doubtful & (near <= 2 * error).all(axis=1) & ~judged)
        if fineness >= FINEST:
            raise NotConverged(f"two integrators differ by {error.max():.2%} at the finest step")
        fineness *= 2


def _judge(
    sim: Simulator,
    policy: Policy,
    timeline: Timeline,
    cycles: Indices,
    ledger: Ledger,
    lines: Indices,
) -> None:
    """Write the judge's figures over these lines of the ledger."""
    for line in lines:
        first = line - sim.lead
        start, again = State.before(ledger, first), cycles[first : line + 1]
        judged = sim.run(policy, timeline, start, again, JUDGE)[0]
        for name in ("excess", "peak", "fastest", "periods", "left", "held", "reagent", "worst"):
            getattr(ledger, name)[line] = getattr(judged, name)[-1]
