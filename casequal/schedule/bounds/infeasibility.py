"""Proofs that no design exists, each with its reason in the user's terms."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from casequal.core.units import GRAMS_PER_KG
from casequal.plant.arrays import OperatingCase, Plant, carried_by
from casequal.plant.chemistry import ALKALINITY, Chemistry, role
from casequal.plant.limits import Kind, Limit
from casequal.plant.reagents import ACIDS, CAUSTIC, USUAL_ACID
from casequal.schedule.bounds.blending import (
    CYCLE_GRADES,
    cycle_blend,
    direct_blend,
    grades_of,
    limit_blends,
    linear_limits,
    may_be_negative,
    share_cycle,
)
from casequal.schedule.bounds.easing import source_leak, tolerated
from casequal.schedule.bounds.storage import NOISE, needed_storage
from casequal.schedule.bounds.water import MAX_FLOWS, flow_count, water_rules
from casequal.schedule.model.highs import branch_and_check, solve_milp
from casequal.schedule.model.problem import Problem
from casequal.verify.hardware import tank_leak

QUICK_FLOWS = 3000  # in a network that is examined before any search
STRONGEST_DOSE = 1e7  # mg/L as CaCO3

NO_NETWORK = (
    "No network meets the sinks' flow limits under the rules on tanks and pipes. "
    "Ease min_volume, max_flow, a branch limit, a size cap or a forbidden pipe"
)


@dataclass(frozen=True)
class Proof:
    reason: str
    case: int | None = None  # if it is one case that cannot be served


def proof_against(plant: Plant, deadline: float, thorough: bool = True) -> Proof | None:
    """Why no design can be verified, if that can be shown. Nothing may react in the plant.

    Unless it is `thorough`, it leaves out the storage LP, large networks and branching.
    """
    return next(_Prover(plant, True, deadline).proofs(thorough), None)


def why_infeasible(plant: Plant, index: int, deadline: float) -> str | None:
    """A reason why no storage at all could serve this case, if there is one."""
    return next(_Prover(plant, True, deadline).against_case(index), None)


def why_past_a_mean(plant: Plant) -> str | None:
    """A reason why the sinks cannot take the first case's water even as a mean, if there is one."""
    return next(_Prover(plant, True, np.inf).against_means(0), None)


def ruled_out(plant: Plant, deadline: float, thorough: bool) -> bool:
    """Whether the same proofs rule out the plant just as it stands, with no tolerance."""
    return next(_Prover(plant, False, deadline).proofs(thorough), None) is not None


class _Prover:
    """Proofs are of `plant`, and their reasons quote `written`."""

    def __init__(self, written: Plant, lenient: bool, deadline: float) -> None:
        written = written.with_dosing(written.may_dose)  # a stage meets any limit on pH
        self.written, self.lenient, self.deadline = written, lenient, deadline
        self.plant = tolerated(written) if lenient else written

    def proofs(self, thorough: bool) -> Iterator[Proof]:
        plant = self.plant
        for index in range(len(plant.cases)):
            yield from (Proof(reason, index) for reason in self.against_case(index))
        if self._too_small(thorough):
            yield Proof(self._why_too_small() if self.lenient else "")
        if flow_count(plant) <= (MAX_FLOWS if thorough else QUICK_FLOWS):
            problem = water_rules(plant, self.lenient)
            if thorough:
                ended = solve_milp(problem, self.deadline, gap=1.0).claimed == np.inf
                if ended and self.lenient:
                    ended = branch_and_check(problem, np.inf, self.deadline).infeasible
            else:
                ended = branch_and_check(problem, np.inf, self.deadline, steps=0).infeasible
            if ended:
                yield Proof(NO_NETWORK)

    def against_case(self, index: int) -> Iterator[str]:
        case = self.plant.cases[index]
        yield from self.against_means(index)
        yield from self._against_pipe_rules(index)
        if not self._blendable(case):
            yield self._why_unblendable(index) if self.lenient else ""

    def against_means(self, index: int) -> Iterator[str]:
        """Whatever is stored, over a cycle the sinks receive all that the sources send."""
        case, written = self.plant.cases[index], self.written.cases[index]
        sending = case.generated > 0
        sent, missed = (
            (case.lengths[:, None] * flows)[sending]
            for flows in (case.generated, source_leak(case))
        )
        waters = carried_by(1.0, case.quality[sending])
        for limit, stated in zip(_joint_limits(case), _joint_limits(written), strict=True):
            each = limit.sign * waters @ limit.coefficients
            allowed = limit.sign * limit.bound * case.cycle / (limit.period or 1.0)
            doubt = NOISE * (sent @ np.abs(waters) @ np.abs(limit.coefficients))
            if self.lenient:
                doubt += missed @ np.abs(each)
                doubt += len(self.plant.tanks) * tank_leak(case) * np.abs(each).max()
            if sent @ each - doubt > allowed:
                yield self._past_the_mean(index, stated) if self.lenient else ""

    def _past_the_mean(self, index: int, limit: Limit) -> str:
        case, ceiling = self.written.cases[index], limit.sign > 0
        sent = carried_by(case.mean_flow * (limit.period or 1.0), case.mean_quality)
        mean = float(limit.measure(sent))
        joint = "combined" if not limit.kind.ratio else "highest" if ceiling else "lowest"
        owner = f"{case.sinks[0]}'s" if len(case.sinks) == 1 else f"The sinks' {joint}"
        digits = 4 if abs(mean - limit.value) > 1e-3 * abs(mean) and abs(mean) < 1e4 else 6
        windows = "" if limit.active.all() else "mean "
        passed = f"{owner} {windows}{limit} is {'below' if ceiling else 'above'}"
        if chemistry := limit.quantity.chemistry:
            lacking = abs(chemistry.shortfall(limit.value, case.mean_quality)) * case.volume
            if len(case.sinks) > 1 and np.isfinite(dose := self._least_dose(case, limit.sign)):
                lacking = max(lacking, dose)
            return (
                f"{passed} the pH of {mean:.2f} that the whole cycle's water has when blended. "
                f"No tank can mend that: a cycle needs {_reagent(lacking, limit.sign)}. "
                f"Let the design dose it: {_dosing_table(case, limit)}"
            )
        mend = "Raise" if ceiling else "Lower"
        return f"{passed} the cycle's mean of {mean:.{digits}g}. {mend} it past that mean"

    def _against_pipe_rules(self, index: int) -> Iterator[str]:
        plant, written, case = self.plant, self.written, self.plant.cases[index]
        sources, tanks, _ = plant.counts
        outlets = np.minimum(plant.allowed.sum(axis=1), plant.max_outlets)[:sources]
        inlets = np.minimum(plant.allowed.sum(axis=0), plant.max_inlets)[tanks:]
        peaks = case.generated.max(axis=0)
        least_peaks = (case.generated - self.lenient * source_leak(case)).max(axis=0)
        floors = [each.cases[index].flow_limits[..., 0].max(axis=0) for each in (written, plant)]
        for *units, verb in (
            (plant.sources, outlets, peaks, least_peaks, "sends"),
            (plant.sinks, inlets, *floors, "needs"),
        ):
            for name, count, flow, least in zip(*units, strict=True):
                if least > 0 and not count:
                    yield f"{name} {verb} water, but no pipe may join it. Allow one"
                elif least > 0 and least > count * plant.max_flow:
                    yield (
                        f"{name} {verb} {flow:g} m3/h, but the {count:g} pipes that it may have "
                        f"carry {count * written.max_flow:g}. Raise pipes.max_flow"
                    )
        sent = (c.lengths @ (c.generated + self.lenient * source_leak(c)) for c in plant.cases)
        for name, volume in zip(plant.sources, np.max(list(sent), axis=0), strict=True):
            if 0 < volume < plant.min_volume * (1 - NOISE):
                yield (
                    f"{name} sends {volume:.4g} m3 a cycle, less than the {written.min_volume:g} "
                    "that any pipe must carry. Lower pipes.min_volume"
                )

    def _blendable(self, case: OperatingCase) -> bool:
        problem = cycle_blend(case, self.plant, self.lenient)[0]
        return not solve_milp(problem, self.deadline).infeasible

    def _why_unblendable(self, index: int) -> str:
        """Drop each limit in turn, and keep those without which the conflict would end."""
        case, written = self.plant.cases[index], self.written.cases[index]
        limits = tuple(linear_limits(case))
        case = replace(case, limits=limits, monthly_limits=())
        for limit in sorted(limits, key=lambda it: (it.kind.ratio, it.kind is Kind.FLOW)):
            fewer = replace(case, limits=tuple(it for it in case.limits if it is not limit))
            case = case if self._blendable(fewer) else fewer
        paths = {limit.path for limit in case.limits}
        kept = [limit for limit in written.all_limits if limit.path in paths]
        if not kept:
            return "Some source's water can reach no sink through the pipes allowed. Allow another"
        named = ", ".join(f"{case.sinks[limit.sink]}'s {limit}" for limit in kept)
        mend = "Ease one of them"
        for sign, limit in {it.sign: it for it in kept if it.quantity.chemistry}.items():
            if 0 < (dose := self._least_dose(written, sign)) < np.inf:
                mend += f", or dose a cycle with {_reagent(dose, sign)}: "
                mend += _dosing_table(written, limit)
        return (
            f"No way of sharing the batches among the sinks meets these limits together, even as "
            f"means over the cycle: {named}. {mend}"
        )

    def _least_dose(self, case: OperatingCase, sign: int) -> float:
        """The g of alkalinity to add (-1) or to take away (1), if the other may be dosed too."""
        problem, grades = Problem(), grades_of(case, CYCLE_GRADES, self.plant)
        shape, most = np.ones((2, len(case.sinks), 1)), STRONGEST_DOSE * case.volume
        doses = problem.variables("caustic and acid", shape, 0.0, most, case.volume)
        added = (doses[0] - doses[1]) * [role(name) == ALKALINITY for name in case.pollutants]
        limit_blends(problem, case, grades.quality, share_cycle(problem, case, grades, None), added)
        problem.minimize(doses[int(sign > 0)] / case.volume)
        return solve_milp(problem, self.deadline).bound * case.volume

    def _too_small(self, thorough: bool) -> bool:
        plant = self.plant
        if not plant.tanks and flow_count(plant) <= MAX_FLOWS:
            problems = (direct_blend(case, plant, self.lenient) for case in plant.cases)
            return any(solve_milp(problem, self.deadline).infeasible for problem in problems)
        storage, swings = needed_storage(plant, self.deadline, self.lenient, thorough)
        room = plant.room.sum()
        return (
            max(storage) == np.inf or max(storage) > room or max(swings) > room - plant.heel.sum()
        )

    def _why_too_small(self) -> str:
        plant = self.written
        storage = max(needed_storage(plant, self.deadline)[0])
        if storage == np.inf:
            return (
                "However much is stored, no blend of the batches meets the limits in every "
                "interval. Ease a limit, or a window"
            )
        needed = f"The limits need {f'at least {storage:.4g} m3 of' if storage else 'some'} storage"
        if not plant.tanks:
            return f"{needed}, but the scenario has no tanks. Add one"
        heels = f", of which {plant.heel.sum():.4g} m3 is heel" if plant.heel.any() else ""
        return (
            f"{needed}, but the tanks allowed hold {plant.room.sum():.4g} m3{heels}. "
            "Raise a max_size or add a tank"
        )


def _joint_limits(case: OperatingCase) -> Iterator[Limit]:
    """The limits on all the sinks taken as one, over the whole cycle."""
    alike: dict[tuple[str, Chemistry | None, int], list[Limit]] = {}
    for limit in linear_limits(case):
        quantity = limit.quantity
        alike.setdefault((quantity.name, quantity.chemistry, limit.sign), []).append(limit)
    for (*_, sign), limits in alike.items():
        limit, values = limits[0], np.array([each.value for each in limits])
        shares = np.array([case.lengths @ each.active / case.cycle for each in limits])
        everywhere = shares.sum() > len(case.sinks) - 1e-12
        if limit.days and sign > 0:  # a day that is cut short has the whole of a ceiling
            shares = np.array([it.days.count * it.days.length for it in limits if it.days])
            shares = shares / case.cycle
        # A sink with no floor takes at least nothing, unless what it takes can be negative.
        if everywhere or not (sign > 0 or limit.kind.ratio or may_be_negative(case, limit)):
            joint = sign * (sign * values).max() if limit.kind.ratio else shares @ values
            yield replace(limit, value=joint)


def _dosing_table(case: OperatingCase, limit: Limit) -> str:
    name = case.sinks[limit.sink]
    return f"give sinks.{name}.neutralization, with the prices of the stage and of its reagents"


def _reagent(grams: float, sign: int) -> str:
    product, kg = ACIDS[USUAL_ACID] if sign > 0 else CAUSTIC, grams / GRAMS_PER_KG
    return f"at least {kg / product.kg_per_litre:.4g} L of {product.name} ({kg:.4g} kg as CaCO3)"
