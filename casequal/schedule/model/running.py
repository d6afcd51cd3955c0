"""What it costs to run one operating case: the charges on pollutants, and the reagents."""

from dataclasses import dataclass

import numpy as np

from casequal.core.arrays import Floats
from casequal.core.units import GRAMS_PER_KG
from casequal.plant.dosing import Dosing
from casequal.plant.limits import Limit
from casequal.schedule.model.expressions import Expression, Variables
from casequal.schedule.model.problem import Group
from casequal.schedule.model.quality import Quality


@dataclass(frozen=True, eq=False)
class Dose:
    """One reagent of one stage, which holds the pH at one of its limits."""

    stage: Dosing
    limit: Limit
    rows: Group  # [point] the kg/h that is needed, less what is dosed


class Running:
    """Adds them to the objective. The charges on water are the network's."""

    def __init__(self, quality: Quality, chosen: Variables) -> None:
        """`chosen` [sink] holds a binary for each dosing stage that the solver may build."""
        self.quality, self.case, network = quality, quality.case, quality.network
        self.doses: list[Dose] = []
        self.price = Expression(0.0, [])  # of one cycle, above the charges of the cheapest sink
        surcharges = self.case.charges - self.case.least_charges
        for sink, k in np.argwhere(surcharges[:, 1:]):
            self.price += surcharges[sink, 1 + k] * quality.meter(sink, 1 + k).reading[-1]
        for stage in self.case.dosing:
            if stage.built or chosen.present[stage.sink]:
                for limit in stage.limits:
                    self._add_dose(stage, limit, chosen[stage.sink])
        self.cost = self.case.discounted_cycles / len(network.plant.cases) * self.price
        quality.problem.minimize(self.cost / network.scales.cost)

    def _add_dose(self, stage: Dosing, limit: Limit, chosen: Variables) -> None:
        """The reagent is the positive part of the pH limit's linear form, at the pH aimed for."""
        quality, sink, reagent = self.quality, stage.sink, stage.reagent_for(limit)
        points, row = quality.weighted, stage.rows[reagent]
        if quality.most(row) <= 0:
            return
        needed = quality.carried(points, sink, row)
        if not stage.built:
            # Without the stage the limit itself holds, and water within its margin pays nothing.
            margin = quality.most(row - limit.sign * limit.coefficients / GRAMS_PER_KG)
            needed -= margin * (1 - chosen) * quality.water.received[points.interval, sink]
            self._waive(limit, chosen)
        scale = np.abs(row[1:]) @ self.case.quality_scale * self.case.mean_flow
        label = f"reagent for {limit.path}"
        dose, rows = quality.network.derived.positive_part(label, needed, True, scale)
        quality.note_direct_flows(points, sink, row, rows.index)
        hours: Floats = points.hours.clip(0)  # a negative weight would pay for dosing
        kg = (hours * self.case.cycle / hours.sum() * dose).sum(axis=0)
        # The meters count only what a sink charges above the cheapest one.
        self.price += (stage.prices[reagent] + stage.ions[reagent] @ self.case.least_charges) * kg
        self.doses.append(Dose(stage, limit, rows))

    def _waive(self, limit: Limit, chosen: Variables) -> None:
        """Lift the pH limit's own rows where the stage is built."""
        quality = self.quality
        for imposed in quality.limits:
            if imposed.limit is limit:
                water = quality.water.received[imposed.interval, limit.sink]
                room = limit.sign * quality.most(limit.sign * limit.coefficients) * chosen * water
                quality.problem.add_to(
                    imposed.rows, room / -quality.problem.rows.scale[imposed.rows]
                )
