"""Water balances, and the rules on tanks and pipes."""

from collections.abc import Iterator

import numpy as np

from casequal.core.arrays import Floats
from casequal.design.plant import OperatingCase, Plan, Plant, tank_volumes
from casequal.verify.limits import TOLERANCE, Breach

BALANCE = 1e-6  # share of the mean flow, or of the cycle's water, that a balance may miss


def hardware_breaches(plant: Plant, plan: Plan, index: int, carried: Floats) -> list[Breach]:
    """What one case breaks. `carried` is the most that each pipe carries in any case's cycle."""
    case, flows = plant.cases[index], plan.flows[index]
    volumes = tank_volumes(case.lengths, flows, plan.initial_volumes[index])
    return [
        *_source_balances(plant, case, flows),
        *_tank_rules(plant, case, plan, volumes),
        *_pipe_rules(plant, case, plan, flows, carried),
        *_branch_limits(plant, plan),
    ]


def _breach(
    kind: str, unit: str, wording: str, value: float, limit: float, time: float | None = None
) -> Breach:
    value, limit = float(value), float(limit)
    when = "" if time is None else f" at {time:.4g} h"
    message = f"{unit} " + wording.format(value=f"{value:.6g}", limit=f"{limit:.6g}", when=when)
    excess = abs(value - limit) / (limit or 1.0)
    return Breach(kind, unit, message, excess, value, limit, None if time is None else float(time))


def _source_balances(plant: Plant, case: OperatingCase, flows: Floats) -> Iterator[Breach]:
    for index, name in enumerate(plant.sources):
        sent, made = flows[:, index].sum(axis=1), case.generated[:, index]
        at = np.abs(sent - made).argmax()
        if abs(sent[at] - made[at]) > BALANCE * max(case.mean_flow, made.max()):
            wording = "sends {value} m3/h{when}, but generates {limit}"
            yield _breach("balance", name, wording, sent[at], made[at], case.times[at])


def _tank_rules(plant: Plant, case: OperatingCase, plan: Plan, volumes: Floats) -> Iterator[Breach]:
    slack = BALANCE * case.volume
    heels = plant.heel * plant.tanks_on(plan.built)
    for index, name in enumerate(plant.tanks):
        volume, size, heel = volumes[:, index], plan.sizes[index], heels[index]
        if abs(volume[-1] - volume[0]) > slack:
            wording = "ends the cycle with {value} m3, but starts it with {limit}"
            yield _breach("balance", name, wording, volume[-1], volume[0])
        if volume.min() < heel - slack:
            wording = "falls to {value} m3{when}, below its least volume of {limit}"
            yield _breach("volume", name, wording, volume.min(), heel, case.times[volume.argmin()])
        if volume.max() > size + slack:
            wording = "overflows: it holds {value} m3{when}, and its size is {limit}"
            yield _breach("volume", name, wording, volume.max(), size, case.times[volume.argmax()])
        if size > plant.capacity[index] + slack:
            wording = "has a size of {value} m3, above the {limit} allowed"
            yield _breach("volume", name, wording, size, plant.capacity[index])


def _pipe_rules(
    plant: Plant, case: OperatingCase, plan: Plan, flows: Floats, carried: Floats
) -> Iterator[Breach]:
    for a, b in np.argwhere(plan.built):
        name, flow = f"{plant.origins[a]} -> {plant.targets[b]}", flows[:, a, b]
        if not plant.allowed[a, b]:
            yield Breach("pipe", name, f"{name} may not be built", 1.0)
        if flow.min() < -BALANCE * case.mean_flow:
            wording = "runs backwards, at {value} m3/h{when}"
            yield _breach("pipe", name, wording, flow.min(), 0.0, case.times[flow.argmin()])
        if flow.max() > plant.max_flow * (1 + TOLERANCE):
            wording = "carries {value} m3/h{when}, above the max_flow of {limit}"
            time = case.times[flow.argmax()]
            yield _breach("pipe", name, wording, flow.max(), plant.max_flow, time)
        if plant.min_volume and carried[a, b] < plant.min_volume * (1 - TOLERANCE):
            wording = "carries {value} m3 a cycle, below the min_volume of {limit}"
            yield _breach("pipe", name, wording, carried[a, b], plant.min_volume)


def _branch_limits(plant: Plant, plan: Plan) -> Iterator[Breach]:
    for word, names, counts, limits in (
        ("outlets", plant.origins, plan.built.sum(axis=1), plant.max_outlets),
        ("inlets", plant.targets, plan.built.sum(axis=0), plant.max_inlets),
    ):
        for at in np.flatnonzero(counts > limits):
            wording = f"has {{value}} {word}, above its max_{word} of {{limit}}"
            yield _breach("branches", names[at], wording, counts[at], limits[at])
