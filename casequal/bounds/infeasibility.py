"""Proofs that no design exists, each with its reason in the user's terms."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from casequal.bounds.blending import cycle_blend
from casequal.bounds.storage import StorageBound
from casequal.design.limits import TOLERANCE, Kind, Limit
from casequal.design.plant import OperatingCase, Plant, carried_by
from casequal.model.highs import solve_milp

# kg of a pure reagent for each kg of alkalinity, as CaCO3
REAGENTS = {-1: ("caustic soda", 40.0 / 50.04), 1: ("sulfuric acid", 49.04 / 50.04)}


def why_infeasible(plant: Plant, index: int, deadline: float) -> str | None:
    """A reason why no storage at all could serve this case, if there is one."""
    case = plant.cases[index]
    for reason in (*_against_means(plant, case), *_against_pipe_rules(plant, case)):
        return reason
    if not _blendable(case, deadline):
        limits = ", ".join(_conflict(plant, case, deadline))
        return (
            f"No way of sharing the batches among the sinks meets these limits together, even as "
            f"means over the cycle: {limits}. Ease one of them"
        )
    return None


def why_too_small(plant: Plant, bound: StorageBound) -> str:
    """The reason behind an infinite storage bound."""
    needed = f"The limits need at least {max(bound.storage):.4g} m3 of storage"
    if not plant.tanks:
        return f"{needed}, but the scenario has no tanks. Add one"
    heels = f", of which {plant.heel.sum():.4g} m3 is heel" if plant.heel.any() else ""
    return (
        f"{needed}, but the tanks allowed hold {plant.capacity.sum():.4g} m3{heels}. "
        "Raise a max_size or add a tank"
    )


def _against_means(plant: Plant, case: OperatingCase) -> Iterator[str]:
    """Whatever is stored, over a cycle the sinks receive all that the sources send."""
    alike: dict[tuple[str, int], list[Limit]] = {}
    for limit in case.limits:
        alike.setdefault((limit.quantity.name, limit.sign), []).append(limit)
    for (_, sign), limits in alike.items():
        limit, values = limits[0], np.array([each.value for each in limits])
        shares = np.array([case.lengths @ each.active / case.cycle for each in limits])
        everywhere = shares.sum() > len(case.sinks) - 1e-12
        if not everywhere and (sign > 0 or limit.kind.ratio):
            continue
        joint = sign * (sign * values).max() if limit.kind.ratio else shares @ values
        sent = carried_by(case.mean_flow * (limit.period or 1.0), case.mean_quality)
        mean = float(limit.measure(sent))
        if sign * (mean - joint) > TOLERANCE * max(joint, sum(each.scale for each in limits)):
            yield _past_the_mean(case, replace(limit, value=joint), mean, not limit.active.all())


def _past_the_mean(case: OperatingCase, limit: Limit, mean: float, windows: bool) -> str:
    ceiling = limit.sign > 0
    joint = ("lowest", "highest")[ceiling] if limit.kind.ratio else "combined"
    owner = f"{case.sinks[0]}'s" if len(case.sinks) == 1 else f"The sinks' {joint}"
    digits = 4 if abs(mean - limit.value) > 1e-3 * mean and mean < 1e4 else 6
    passed = f"{owner} {'mean ' * int(windows)}{limit} is {('above', 'below')[ceiling]}"
    if chemistry := limit.quantity.chemistry:
        lacking = abs(chemistry.shortfall(limit.value, case.mean_quality)) * case.volume / 1000
        reagent, per_kg = REAGENTS[limit.sign]
        return (
            f"{passed} the pH of {mean:.2f} that the whole cycle's water has when blended. No "
            f"tank can mend that: a cycle needs at least {lacking * per_kg:.4g} kg of pure "
            f"{reagent} ({lacking:.4g} kg as CaCO3). Add it as a source"
        )
    mend = ("Lower", "Raise")[ceiling]
    return f"{passed} the cycle's mean of {mean:.{digits}g}. {mend} it past that mean"


def _against_pipe_rules(plant: Plant, case: OperatingCase) -> Iterator[str]:
    sources, tanks, _ = plant.counts
    outlets = np.minimum(plant.allowed.sum(axis=1), plant.max_outlets)[:sources]
    inlets = np.minimum(plant.allowed.sum(axis=0), plant.max_inlets)[tanks:]
    most = np.max([other.lengths @ other.generated for other in plant.cases], axis=0)
    for names, counts, flows, verb in (
        (plant.sources, outlets, case.generated.max(axis=0), "sends"),
        (plant.sinks, inlets, case.flow_limits[..., 0].max(axis=0), "needs"),
    ):
        for name, count, flow in zip(names, counts, flows, strict=True):
            if flow > 0 and not count:
                yield f"{name} {verb} water, but no pipe may join it. Allow one"
            elif flow > 0 and flow > count * plant.max_flow * (1 + TOLERANCE):
                yield (
                    f"{name} {verb} {flow:g} m3/h, but the {count:g} pipes that it may have carry "
                    f"{count * plant.max_flow:g}. Raise pipes.max_flow"
                )
    for name, volume in zip(plant.sources, most, strict=True):
        if 0 < volume < plant.min_volume * (1 - TOLERANCE):
            yield (
                f"{name} sends {volume:.4g} m3 a cycle, less than the {plant.min_volume:g} that "
                "any pipe must carry. Lower pipes.min_volume"
            )


def _blendable(case: OperatingCase, deadline: float) -> bool:
    return not solve_milp(cycle_blend(case.eased(TOLERANCE))[0], deadline).infeasible


def _conflict(plant: Plant, case: OperatingCase, deadline: float) -> list[str]:
    """Drop each limit in turn, and keep those without which the conflict would end."""
    for limit in sorted(case.limits, key=lambda limit: (limit.kind.ratio, limit.kind is Kind.FLOW)):
        fewer = replace(case, limits=tuple(other for other in case.limits if other is not limit))
        case = case if _blendable(fewer, deadline) else fewer
    return [f"{plant.sinks[limit.sink]}'s {limit}" for limit in case.limits]
