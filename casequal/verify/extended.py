"""A user's own constraints and cost terms, judged along a simulated cycle."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from casequal.core.arrays import Floats
from casequal.plant.arrays import Plan, Plant
from casequal.plant.extension import CONSTANT, Extension, Formula, Of, Symbol
from casequal.plant.limits import TOLERANCE
from casequal.verify.cycle import Trace
from casequal.verify.limits import Breach, with_peaks


@dataclass(frozen=True, eq=False)
class OwnTerms:
    """What one case's extension comes to for a plan. Without an extension, nothing."""

    plant: Plant
    plan: Plan
    index: int  # of the case
    trace: Trace

    @cached_property
    def extension(self) -> Extension:
        return self.plant.cases[self.index].extension or Extension()

    @property
    def cost(self) -> float:
        return float(self._along(self.extension.cost)[0]) if self.extension.cost else 0.0

    @cached_property
    def excesses(self) -> list[Floats]:
        """For each constraint, the share by which it is passed at each point."""
        found = []
        for constraint in self.extension.constraints:
            excess = np.nan_to_num(self._along(constraint.excess), nan=1e30, posinf=1e30)
            found.append(with_peaks(self.trace, np.where(self.trace.judged, excess, -np.inf)))
        return found

    @property
    def worst_excess(self) -> float:
        return max([0.0, *(float(excess.max()) for excess in self.excesses)])

    def breaches(self) -> list[Breach]:
        found, clock = [], self.plant.cases[self.index].clock
        for variable in self.extension.variables:
            value = self._value(Symbol(Of.VARIABLE, (variable.name,)))
            missed = max(variable.lower - value, value - variable.upper) / variable.scale
            if not missed <= TOLERANCE:
                message = f"the variable {variable.name} is {value:.6g}, outside its bounds"
                found.append(Breach("constraint", variable.name, message, missed, value))
        for constraint, excess in zip(self.extension.constraints, self.excesses, strict=True):
            if (worst := float(excess.max())) > TOLERANCE:
                steady = constraint.excess.within(CONSTANT)
                time = None if steady else float(self.trace.time[excess.argmax()])
                when = "" if time is None else f" at {clock(time)}"
                message = f"the constraint {constraint.name} is missed by {worst:.2%}{when}"
                found.append(Breach("constraint", constraint.name, message, worst, time=time))
        return found

    def _along(self, formula: Formula) -> Floats:
        return np.broadcast_to(formula.at(self._value)[0], self.trace.time.shape)

    def _value(self, symbol: Symbol) -> Any:
        (of, names), trace, case = symbol, self.trace, self.plant.cases[self.index]
        if of is Of.TIME:
            return trace.time
        if of is Of.INTEGRAL:
            return trace.hours @ self._along(self.extension.integrands[int(names[0])])
        if of is Of.VARIABLE:
            return self.extension.values(self.plan.variables)[names[0]]
        if (place := self.plant.place_of(symbol)) is None:
            return 0.0
        if of in (Of.QUALITY, Of.SUPPLY):
            qualities = trace.tank_quality if of is Of.QUALITY else case.quality[trace.interval]
            return qualities[:, place[0], case.pollutants.index(names[1])]
        if of is Of.VOLUME:
            return trace.tank_volume[:, place[0]]
        if of is Of.FLOW:
            return self.plan.flows[self.index][(trace.interval, *place)]
        if of is Of.FLOW_AT:
            return self.plan.flows[self.index][(case.interval_at(float(names[2])), *place)]
        return float((self.plan.built if of is Of.BUILT else self.plan.sizes)[place])
