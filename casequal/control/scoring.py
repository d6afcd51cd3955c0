"""How good candidates are: their cost, in tanks as large as they need, and how far they fail."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from casequal.control.layout import Layout, Space
from casequal.control.settling import hastened
from casequal.core.arrays import Floats, Indices, Mask
from casequal.plant.limits import TOLERANCE, Kind
from casequal.scenario.timeline import is_log
from casequal.simulate.policy import Policy
from casequal.simulate.records import UNJUDGED, Ledger, Timeline
from casequal.simulate.simulator import NotConverged, Simulator, State

# The merit is the logarithm of the cost, plus these.
PENALTY = 3.0  # for passing a limit by its whole room: more than that room can save
PER_PUMP, PER_PIPE = 0.005, 0.0005  # so that hardware pays for itself even where it has no price
NEARLY_DRY = 0.003  # at most, for a tank that all but reaches its heel where a flow has a floor
SLOW_START = 0.03  # at most, for failing `START_UP` cycles after a start from empty or full tanks

NEAR = 0.3  # share of its room within which a limit is under strain
LATE_START = 3 / 60  # h that a level switch, a controller and a motor may take
START_UP = 25  # cycles


@dataclass(frozen=True)
class Sample:
    """The cycles on which candidates are compared, and how carefully."""

    nominal_segments: int  # at most, in one nominal run
    fineness: float
    timeline: Timeline | None = None  # of varying cycles
    cycles: Indices | None = None  # of it, in the order in which they are run
    judged: Mask | None = None  # [cycles] the others only lead in
    plain: int = 0  # how many of the judged ones, from the first, were not picked for being hard
    may_fail: float = 0.0  # how many
    safety: float = 0.0  # share of its room by which a limit is kept clear
    start_up: bool = False


class Scores(NamedTuple):
    """By candidate."""

    merit: Floats  # lower is better
    cost: Floats
    violation: Floats  # 0 if it holds
    size: Floats  # [tank]
    strain: Floats  # [cycle, column] how near each varying cycle comes to failing, in each way
    faults: Floats  # [limit or tank] above zero where it fails, the more the worse


class Scorer:
    """Runs the policies of one layout on a sample."""

    def __init__(self, space: Space, layout: Layout, sample: Sample, spread: Any = map) -> None:
        """`spread` is a `map`, which may use threads."""
        self.space, self.layout, self.sample, self.spread = space, layout, sample, spread
        self.sim, self.plant, self.tanks = space.sim, space.plant, list(layout.tanks)
        self.rooms, self.met = rooms(self.sim, layout), self.sim.met(layout.wiring)
        exact = np.array([limit.kind is Kind.FLOW for limit in self.sim.limits] + [True])
        self.allowance = np.where(exact, TOLERANCE / 2, TOLERANCE / 2 - sample.safety * self.rooms)

    def __call__(self, candidates: list[Policy], starts: list[State], settling: Floats) -> Scores:
        """A tank that cannot spill gets the size that it needs. Any other is judged as it is."""
        sample, wiring = self.sample, self.layout.wiring
        slow = np.median(settling) > START_UP / 10 * self.sim.case.cycle
        start_up = sample.start_up and bool(slow) and not is_log(self.sim.scenario)
        runs = list(self.spread(self._runs, candidates, starts, [start_up] * len(starts)))
        size, brim = (
            np.array([getattr(it, name) for it in candidates]) for name in ("size", "brim")
        )
        if not (done := [run for run in runs if run]):
            lost, nothing = np.full(len(runs), np.inf), np.zeros((len(runs), 0, 0))
            return Scores(lost, lost, lost, size, nothing, nothing.sum(axis=2))
        ledgers = zip(*(run or done[0] for run in runs), strict=True)
        nominal, *others = (Ledger.joined(each, np.stack) for each in ledgers)
        room = np.minimum(brim, self.plant.room[self.tanks])

        reserve = np.array([_reserve(it) for it in candidates])[:, None]
        for ledger in (nominal, *others):
            ledger.peak[..., : len(self.tanks)] += reserve

        margins, peaks = self._margins(nominal, room, slice(self.sim.lead, None))
        faults, peak, usual, strain = (
            margins.max(axis=1),
            peaks.max(axis=1),
            nominal,
            margins[:, :0],
        )
        violation = _excess(faults)
        if sample.timeline:
            ledger = others.pop(0)
            margins, peaks = self._margins(ledger, room, sample.judged)
            margins[..., self.sim.guarded(wiring)] = -1.0
            # A flow's margin gives no warning that its tank is about to run dry.
            troughs = ledger.trough[:, sample.judged] * self.sim.case.flow_limits[..., 0].any()
            strain = np.dstack([margins.clip(-NEAR), peaks, -troughs])
            varying, needed = self._with_failures(margins, peaks)
            violation, peak = violation + varying, np.maximum(peak, needed)
            faults = faults.clip(0) + margins.clip(0).mean(axis=1)
            usual = Ledger(*(array[:, : sample.plain] for array in ledger))
        needed = np.minimum(peak * (1 + sample.safety / 10), room) / self.plant.usable[self.tanks]
        size = np.where(np.isfinite(brim) | self.plant.existing[self.tanks], size, needed)

        routes = np.array([it.net.route[0, it.net.kind[self.space.first]] for it in candidates])
        cost, pipes = self._capital(routes, size)
        cost += self._running_cost(usual)
        # Towards a cost of nothing the logarithm would outrun any penalty.
        least = np.where(violation > 0, 1.0, 1e-6) * self.space.modest_cost
        merit = np.log(np.maximum(cost, least)) + PENALTY * violation
        merit += PER_PUMP * len(wiring.links) + PER_PIPE * pipes
        if sample.safety and self.sim.case.flow_limits[..., 0].any():
            clearance = (nominal.trough.min(axis=1) - self.plant.heel[self.tanks]) / size.clip(
                1e-300
            )
            merit += NEARLY_DRY * (1 - 2 * clearance / sample.safety).clip(0, 1).sum(axis=1)
        for ledger in others:
            late = _excess(self._margins(ledger, room + np.inf, slice(-1, None))[0][:, 0])
            merit += SLOW_START / len(others) * late / (late + 0.1)
        failed = np.array([not run for run in runs]) | np.isnan(merit)
        merit[failed] = violation[failed] = np.inf
        return Scores(merit, cost, violation, size, strain, faults)

    def _runs(self, policy: Policy, start: State, start_up: bool) -> list[Ledger] | None:
        """The nominal cycles, the varying ones, and the start-ups from empty and from full."""
        sim, sample, plain = self.sim, self.sample, without_shutoff(policy)
        affordable = sample.nominal_segments // len(sim.nominal.length)
        try:
            ledger, start = hastened(sim, plain, start, sample.fineness, affordable)
            ledgers = [ledger]
            if sample.timeline and sample.cycles is not None:
                varying = sample.timeline, start, sample.cycles
                ledgers.append(sim.run(policy, *varying, sample.fineness, False)[0])
            for volume in (policy.heel, policy.size * self.plant.usable[self.tanks]) * start_up:
                again = sim.nominal, sim.start(policy, volume), np.zeros(START_UP, np.intp)
                ledgers.append(sim.run(plain, *again, 1.0, False)[0])
        except NotConverged:
            return None
        return ledgers

    def _margins(self, ledger: Ledger, room: Floats, judged: Any) -> tuple[Floats, Floats]:
        """Of ledgers [candidate, cycle], the margins [.., limit or tank] and the peaks [.., tank].

        Above zero a margin fails, and at -1 it has all of its room.
        """
        tanks, excess = len(self.tanks), self.sim.excess(ledger)
        limits = np.where(self.met, -1.0, (excess.clip(UNJUDGED) - self.allowance) / self.rooms)
        peak = ledger.peak[..., :tanks] + ledger.left[..., :tanks, 0]
        overflow = peak / room[:, None].clip(1e-300) - 1 - 1e-7
        margins = np.concatenate([limits, overflow], axis=-1).clip(-1)
        return margins[:, judged], peak[:, judged]

    def _with_failures(self, margins: Floats, peaks: Floats) -> tuple[Floats, Floats]:
        """How far too many cycles fail, and the peaks to build for if a few more may spill."""
        harm, may_fail, count = (
            margins.max(axis=2, initial=-1),
            self.sample.may_fail,
            peaks.shape[1],
        )
        failing, rank = (harm > 0).sum(axis=1), max(count - 1 - int(may_fail), 0)
        each = np.partition(np.dstack([margins, harm]), rank, axis=1)[:, rank]
        violation = _excess(each) / 2 + 0.02 * np.log(
            np.maximum((failing + 1) / (int(may_fail) + 1), 1)
        )
        # Each tank's part of the spills goes by what its highest peaks cost.
        highest = -np.sort(
            -np.where((harm > 0)[..., None] & (violation <= 0)[:, None, None], 0.0, peaks), axis=1
        )
        price = self.plant.tank_cost(highest[:, [0, min(int(may_fail) + 1, count - 1)]])
        saving = (price[:, 0] - price[:, 1]) * ~self.plant.existing[self.tanks]
        spare = (
            (may_fail - failing).clip(0)[:, None]
            * saving
            / saving.sum(axis=1, keepdims=True).clip(1e-300)
        )
        return violation, np.take_along_axis(highest, spare.astype(np.intp)[:, None], axis=1)[:, 0]

    def _capital(self, routes: Floats, size: Floats) -> tuple[Floats, Floats]:
        """And the number of pipes. A route with no share needs none."""
        (built, dosed), sources = self.space.hardware(self.layout), len(self.plant.sources)
        units, sizes = self.layout.wiring.units(self.plant), np.zeros(len(self.plant.tanks))
        used = np.equal.outer(np.arange(sources), self.space.source) @ (routes > 0)
        costs, pipes = [], []
        for built[:sources, units], sizes[self.tanks] in zip(used, size, strict=True):
            costs.append(self.plant.cost(sizes, built, dosed))
            pipes.append(built.sum())
        return np.array(costs), np.array(pipes)

    def _running_cost(self, ledger: Ledger) -> Floats:
        case, stages = (
            self.sim.case,
            self.sim.case.with_dosing(self.space.hardware(self.layout)[1]).stages,
        )
        received = ledger.left[..., len(self.tanks) :, :].mean(axis=1)
        reagent = ledger.reagent[..., 0].mean(axis=1) @ np.ravel([stage.prices for stage in stages])
        return case.discounted_cycles * ((received * case.charges).sum(axis=(1, 2)) + reagent)


def _reserve(policy: Policy) -> Floats:
    """The m3 that each tank keeps free, so that it still holds if a pump starts late."""
    pumps = policy.net.pumps
    late = LATE_START * pumps["least"] * np.isfinite(pumps["stop"])
    return np.bincount(pumps["origin"], late, len(policy.size)).astype(float)


def without_shutoff(policy: Policy) -> Policy:
    if not policy.wiring.returns:
        return policy
    units = policy.net.units.copy()
    units["returns_to"] = -1
    return Policy(replace(policy.wiring, returns=()), policy.net._replace(units=units))


def rooms(sim: Simulator, layout: Layout) -> Floats:
    """The share of each limit that the mean of all the water leaves. A tank's size goes by that."""
    case, rules = sim.case, sim.rules(layout.wiring)
    water = np.append(1.0, case.mean_quality)
    room = np.full(len(sim.paths), 0.1)
    room[sim.rows] = rules.rows["level"] - rules.weights @ water * np.where(
        rules.rows["ratio"], 1, case.mean_flow
    )
    for number in sim.periodic:
        limit = sim.limits[number]
        room[number] = -limit.excess(water * case.mean_flow * (limit.period or 1.0))
    return np.where(room > -TOLERANCE, room.clip(TOLERANCE), 0.1)


def _excess(margins: Floats) -> Floats:
    """Summed over the last axis. It grows slowly where a limit is far off."""
    return np.arcsinh(margins.clip(0)).sum(axis=-1)
