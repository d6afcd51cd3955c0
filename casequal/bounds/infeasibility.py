"""Proofs that no design exists, each with its reason in the user's terms."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from casequal.bounds.blending import cycle_blend
from casequal.bounds.storage import StorageBound
from casequal.core.units import GRAMS_PER_KG
from casequal.design.plant import OperatingCase, Plant
from casequal.model.highs import solve_table
from casequal.verify.limits import TOLERANCE, UNITS, quantity_name

END_WORDS = ("floor", "ceiling")


def why_infeasible(plant: Plant, index: int, deadline: float) -> str | None:
    """A reason why no storage at all could serve this case, if there is one."""
    case = plant.cases[index]
    for reason in (*_against_means(plant, case), *_against_pipe_rules(plant, case)):
        return reason
    if case.pollutants and not _blendable(case, deadline):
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
    one = len(plant.sinks) == 1
    checks = [("flow", "flow", case.flow_limits.clip(0).sum(axis=0), case.mean_flow)]
    for k, name in enumerate(case.pollutants):
        ends, mean = case.quality_limits[:, k], case.mean_quality[k]
        checks.append((name, "quality", np.array([ends[:, 0].min(), ends[:, 1].max()]), mean))
        loads = case.load_limits[:, k].clip(0).sum(axis=0)
        checks.append((f"{name} load", "load", loads, mean * case.mean_flow / GRAMS_PER_KG))
    for what, kind, ends, mean in checks:
        for side, broken in enumerate(
            (mean < ends[0] * (1 - TOLERANCE), mean > ends[1] * (1 + TOLERANCE))
        ):
            if broken:
                joint = ("lowest", "highest")[side] if kind == "quality" else "combined"
                owner = f"{plant.sinks[0]}'s" if one else f"The sinks' {joint}"
                digits = 4 if abs(mean - ends[side]) > 1e-3 * mean and mean < 1e4 else 6
                yield (
                    f"{owner} {what} {END_WORDS[side]} of {ends[side]:g} {UNITS[kind]} is "
                    f"{('above', 'below')[side]} the cycle's mean of {mean:.{digits}g}. "
                    f"{('Lower', 'Raise')[side]} it past that mean"
                )


def _against_pipe_rules(plant: Plant, case: OperatingCase) -> Iterator[str]:
    sources, tanks, _ = plant.counts
    outlets = np.minimum(plant.allowed.sum(axis=1), plant.max_outlets)[:sources]
    inlets = np.minimum(plant.allowed.sum(axis=0), plant.max_inlets)[tanks:]
    most = np.max([other.lengths @ other.generated for other in plant.cases], axis=0)
    for names, counts, flows, verb in (
        (plant.sources, outlets, case.generated.max(axis=0), "sends"),
        (plant.sinks, inlets, case.flow_limits[:, 0], "needs"),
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
    return not solve_table(cycle_blend(case, TOLERANCE)[0], deadline).infeasible


def _conflict(plant: Plant, case: OperatingCase, deadline: float) -> list[str]:
    """Drop each limit in turn, and keep those without which the conflict would end."""
    kept = []
    for kind in ("load", "flow", "quality"):
        field = f"{kind}_limits"
        for place in map(tuple, np.argwhere(np.isfinite(getattr(case, field)))):
            limits = getattr(case, field).copy()
            value, limits[place] = limits[place], (-np.inf, np.inf)[place[-1]]
            eased = replace(case, **{field: limits})
            if not _blendable(eased, deadline):
                case = eased
                continue
            what = quantity_name(case, kind, None if kind == "flow" else place[1])
            end = END_WORDS[place[-1]]
            kept.append(f"{plant.sinks[place[0]]}'s {what} {end} of {value:g} {UNITS[kind]}")
    return kept
