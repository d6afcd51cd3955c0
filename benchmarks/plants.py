"""Generated batch plants that are feasible by construction."""

import numpy as np

import casequal
from casequal.plant.design import design_of
from casequal.scenario.timeline import plant_of
from casequal.schedule.model.network import LOOSE
from casequal.schedule.search.candidate import started

CYCLE = 24.0
ENDS = ("start", "end")


def generated_plant(seed):
    """3 to 12 sources, 1 to 3 sinks and pollutants, and 2 to 4 tanks.

    Each source belongs to one sink.
    """
    rng = np.random.default_rng(seed)
    sources, sinks = int(rng.integers(3, 13)), int(rng.integers(1, 4))
    sinks = min(sinks, sources // 2)
    tanks = int(rng.integers(max(2, sinks), 5))
    pollutants = ["COD", "SS", "TN"][: rng.integers(1, 4)]
    typical = rng.lognormal(6, 0.9, (sinks, len(pollutants)))
    heel = float(rng.choice([0, 2]))
    data = {
        "name": f"generated-{seed}",
        "cycle": CYCLE,
        "pipes": {"min_volume": 3, "max_flow": 200},
        "tanks": {f"T{t}": {"min_volume": heel} for t in range(tanks)},
        "sources": {
            f"E{e}": {"max_outlets": 3, "batches": _batches(rng, pollutants, typical[e % sinks])}
            for e in range(sources)
        },
        "sinks": {f"O{o}": {"flow": {}} for o in range(sinks)},
    }
    return _with_limits(rng, data, pollutants)


def small_plant(seed):
    """3 to 5 sources, 1 or 2 sinks and pollutants, and 2 or 3 tanks.

    Every other plant has prices on its pipes, pumps and tanks, every third has an existing tank,
    and every fifth works five days of a week.
    """
    rng = np.random.default_rng((1, seed))
    priced, existing, weekly = seed % 2 == 1, seed % 3 == 2, seed % 5 == 4
    sources = 3 if weekly else int(rng.integers(3, 6))
    sinks = 1 + int(sources > 3 and rng.random() < 0.5)
    pollutants = ["COD", "SS"][: rng.integers(1, 3)]
    typical = rng.lognormal(6, 0.9, (sinks, len(pollutants)))
    tanks = {f"T{t}": {"min_volume": float(rng.choice([0, 2]))} for t in range(sinks + 1)}
    if existing:
        tanks[f"T{sinks}"] = {"size": float(rng.integers(10, 30))}
    data = {
        "name": f"small-{seed}",
        "cycle": 7 * CYCLE if weekly else CYCLE,
        "cost": {"per_pipe": 0.3, "per_pump": 0.7, "per_tank": 1.0} if priced else {},
        "pipes": {"min_volume": 3, "max_flow": 200},
        "tanks": tanks,
        "sources": {},
        "sinks": {f"O{o}": {"flow": {}} for o in range(sinks)},
    }
    for e in range(sources):
        batches = _batches(rng, pollutants, typical[e % sinks])[:2]
        if weekly:
            batches = [
                batches[day % 2] | {end: batches[day % 2][end] + day * CYCLE for end in ENDS}
                for day in range(5)
            ]
        data["sources"][f"E{e}"] = {"max_outlets": 3, "batches": batches}
    return _with_limits(rng, data, pollutants)


def _with_limits(rng, data, pollutants):
    """Limits a little outside what each sink receives through one large tank, which so holds."""
    open_ended = casequal.Scenario(**data)
    profile = casequal.check(open_ended, _one_tank_each(open_ended)).profile
    for o, sink in enumerate(data["sinks"].values()):
        flow, band = profile.sink_flow[0, o], rng.uniform(0.05, 0.15)
        sink["flow"] = {"min": flow * (1 - band), "max": flow * (1 + band)}
        sink["quality"] = {
            name: {"max": 1.02 * seen.max()} | ({"min": 0.98 * seen.min()} if k == 0 else {})
            for k, (name, seen) in enumerate(
                zip(pollutants, profile.sink_quality[:, o].T, strict=True)
            )
        }
    scenario = casequal.Scenario(**data)
    if not casequal.check(scenario, _one_tank_each(scenario)).holds:
        raise RuntimeError(f"{scenario.name} is not feasible by construction")
    return scenario


def _batches(rng, pollutants, typical):
    edges = np.sort(rng.choice(48, 2 * rng.integers(2, 4), replace=False)) / 2
    return [
        {
            "start": float(start),
            "end": float(end),
            "flow": float(rng.integers(4, 21)),
            "quality": dict(
                zip(
                    pollutants, (typical * rng.lognormal(0, 0.4, len(typical))).round(), strict=True
                )
            ),
        }
        for start, end in edges.reshape(-1, 2)
    ]


def _one_tank_each(scenario):
    plant = plant_of([scenario])
    sources, tanks, sinks = plant.counts
    route = np.zeros(plant.allowed.shape)
    route[np.arange(sources), np.arange(sources) % sinks] = 1
    route[sources + np.arange(sinks), tanks + np.arange(sinks)] = 1
    flows = np.tile(route, (len(plant.cases[0].lengths), 1, 1))
    return design_of(plant, started(plant, [flows], route.astype(int) * LOOSE, 0.5).plan)
