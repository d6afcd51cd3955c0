"""What a schedule costs, from its simulated cycle."""

from collections.abc import Sequence
from statistics import fmean

import numpy as np

from casequal.plant.arrays import Plan, Plant
from casequal.plant.costs import Costs, costs_of
from casequal.plant.design import Design, design_of
from casequal.verify.cycle import Trace, simulate_plan


def schedule_costs(plant: Plant, plan: Plan, index: int, trace: Trace) -> Costs:
    """The costs in one case, with the plant's own dosing stages."""
    reagent, peak_dose = np.zeros((2, len(plant.sinks), 2))
    for stage in plant.cases[index].stages:
        needed = trace.carried[:, stage.sink] @ stage.rows.T
        reagent[stage.sink] = trace.in_steps(needed)[1].clip(0).sum(axis=0)
        peak_dose[stage.sink] = needed[trace.judged].max(axis=0).clip(0)
    return costs_of(
        plant,
        plan.sizes,
        plan.built,
        plant.dosed,
        received=trace.delivered.sum(axis=0),
        reagent=reagent,
        peak_dose=peak_dose,
        peak_flow=trace.sink_flow.max(axis=0),
        case=index,
    )


def running_cost(plant: Plant, plan: Plan, traces: Sequence[Trace]) -> float:
    """The present value of running a plan, as a mean over its cases."""
    if not plant.has_running_costs:
        return 0.0
    return fmean(schedule_costs(plant, plan, *each).present_value for each in enumerate(traces))


def priced_design(plant: Plant, plan: Plan, index: int = 0) -> Design:
    """One case's share of a plan, whose cost includes that of running it."""
    if not plant.has_running_costs:
        return design_of(plant, plan, index)
    trace = simulate_plan(plant, plan)[index]
    return design_of(plant, plan, index, schedule_costs(plant, plan, index, trace).present_value)
