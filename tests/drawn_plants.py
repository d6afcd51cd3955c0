"""Seeded plants that draw a permit's features together, and changes that must move no verdict."""

from copy import deepcopy
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

import casequal as cq

PUMPS = ("no tank", "constant", "level control", "start and stop")
SOURCES = "A", "B"


def drawn_plant(seed, pump=None, record=False):
    """Return a scenario's data and a law. A `record` is dated, and no whole number of days."""
    rng = np.random.default_rng(seed)
    pump = pump or PUMPS[seed % len(PUMPS)]
    minutes = 1440 * int(rng.integers(1, 4)) + record * int(rng.integers(1441, 2880))
    data = {"cycle": minutes / 60, "tanks": {"T": {"min_volume": rng.uniform(0.5, 9)}}}
    first_minute = int(rng.integers(1440))
    if record or rng.random() < 0.5:
        day = datetime(2026, 3, 30 if record else 10)
        data["start_date"] = day + timedelta(minutes=first_minute)
    elif rng.random() < 0.5:
        data["start_time"] = first_minute / 60
    data["sources"] = {name: {"batches": _batches(rng, minutes)} for name in SOURCES}
    mean = sum(_water(data, it) for it in _all_batches(data)) / data["cycle"]
    data["sinks"] = {"O": _sink(rng, mean, can_return=pump != "no tank")}
    return data, _law(rng, data, pump, mean)


def _batches(rng, minutes):
    batches = []
    for _ in range(rng.integers(1, 4)):
        start, length = int(rng.integers(minutes)), int(rng.integers(7, 600))
        quality = {
            "COD": rng.uniform(100, 2000),
            "sulphate": rng.uniform(50, 400),
            "temperature": rng.uniform(15, 60),
            "alkalinity": rng.uniform(-300, 900),
            "inorganic_carbon": rng.uniform(20, 80),
        }
        times = {"start": start / 60, "end": (start + length) % minutes / 60}
        batches.append(times | {"flow": rng.uniform(2, 30), "quality": quality})
    return batches


def _sink(rng, mean, can_return):
    def totals():
        volume, mass = 24 * mean, 24 * mean
        return {
            "volume": {"min": 0.3 * volume, "max": 1.5 * volume},
            "mass": {"COD": {"min": 0.3 * mass, "max": 1.5 * mass}, "sulphate": {"max": mass}},
            "quality": {"COD": {"min": 500, "max": 1400}},
        }

    quality = {"COD": {"max": 1500}, "sulphate": {"max": 500}, "temperature": {"max": 45}}
    sink = {
        "flow": {"max": 4 * mean},
        "quality": quality | {"pH": {"min": 6, "max": 9.5}},
        "load": {"COD": {"max": 4 * mean}},
        "charge": {"volume": 1.0, "mass": {"sulphate": 0.5}},
        "daily": totals() | {"start": ["any", int(rng.integers(24)), 0][rng.integers(3)]},
    }
    if rng.random() < 0.7:
        sink["monthly"] = totals()
    if rng.random() < 0.7:
        start, end = (f"{hour}:30" for hour in rng.choice(24, 2, replace=False))
        sink["windows"] = [{"start": start, "end": end, "every": "1 d", "flow": {"max": mean}}]
    if rng.random() < 0.5:
        stage = {"price": 9, "acid": 0.3, "caustic": 0.6, "acid_product": "sulphuric"}
        sink["neutralization"] = stage
    return sink | {"shutoff": bool(can_return and rng.random() < 0.5)}


def _law(rng, data, pump, mean):
    sink, heel = data["sinks"]["O"], data["tanks"]["T"]["min_volume"]
    routes = {"A": {"T": 1.0}, "B": {"T": 1.0} if rng.random() < 0.5 else {"T": 0.7, "O": 0.3}}
    size = heel + mean * data["cycle"] * rng.uniform(1, 2)
    if pump == "no tank":
        routes, pumps = dict.fromkeys(SOURCES, {"O": 1.0}), ()
    elif pump == "constant":
        times, inflow = _tank_inflow(data, routes)
        flow = inflow @ np.diff(times) / data["cycle"]
        size = heel + np.ptp(_mass_curve(times, inflow - flow)) * (1 + 1e-6)
        pumps = (cq.Pump("T", "O", flow, flow),)
    elif pump == "level control":
        caps = (0.8 * mean,) * len(sink.get("windows", ()))
        gain = {"T": rng.uniform(2, 6) * mean / size}
        pumps = (cq.Pump("T", "O", 0.0, 5 * mean, gain, in_windows=caps),)
    else:
        flow, stop = mean * rng.uniform(1.5, 4), heel + 0.1 * size
        start = stop + size * rng.uniform(0.05, 0.5)
        pumps = (cq.Pump("T", "O", flow, flow, min=flow, stop=stop, start=start),)
    return cq.FeedbackDesign(
        "feedback",
        sizes={"T": size} if pumps else {},
        routes={name: (routes[name],) * len(it["batches"]) for name, it in data["sources"].items()},
        pumps=pumps,
        cost=None,
        neutralizes=("O",) if "neutralization" in sink else (),
        returns={"O": "T"} if sink["shutoff"] else {},
    )


def _all_batches(data):
    return [batch for source in data["sources"].values() for batch in source["batches"]]


def _water(data, batch):
    return batch["flow"] * ((batch["end"] - batch["start"]) % data["cycle"])


def is_running(data, batch, times):
    return (times - batch["start"]) % data["cycle"] < (batch["end"] - batch["start"]) % data[
        "cycle"
    ]


def _flows(data, times):
    middles = (times[1:] + times[:-1]) / 2
    return {
        name: sum(it["flow"] * is_running(data, it, middles) for it in source["batches"])
        for name, source in data["sources"].items()
    }


def _tank_inflow(data, routes):
    times = np.unique(cq.Scenario(**data).intervals)
    return times, sum(flow * routes[name]["T"] for name, flow in _flows(data, times).items())


def _mass_curve(times, gain):
    return np.append(0.0, np.cumsum(gain * np.diff(times)))


def as_schedule(data, law):
    """Return the schedule that does what a law with no tank, or with a constant pump, does."""
    times = np.unique(cq.Scenario(**data).intervals)
    pipes = [
        cq.Pipe(name, target, share * flow)
        for name, flow in _flows(data, times).items()
        for target, share in law.routes[name][0].items()
    ]
    tanks = {}
    for pump in law.pumps:
        inflow = sum(pipe.flow for pipe in pipes if pipe.target == "T")
        lowest = _mass_curve(times, inflow - pump.base).min()
        tanks["T"] = cq.SizedTank(law.sizes["T"], data["tanks"]["T"]["min_volume"] - lowest)
        pipes.append(cq.Pipe("T", "O", np.full(len(times) - 1, pump.base)))
    return cq.Design(times, tanks, tuple(pipes), np.nan, law.neutralizes)


def first_hour(data):
    if date := data.get("start_date"):
        return date.hour + date.minute / 60
    return data.get("start_time", 0.0)


def shifted(data, law, minutes=437):
    """Return the same plant, with time 0 so much earlier on the clock."""
    data, hours = deepcopy(data), minutes / 60
    for batch in _all_batches(data):
        for key in ("start", "end"):
            batch[key] = round(60 * batch[key] + minutes) % round(60 * data["cycle"]) / 60
    if "start_date" in data:
        data["start_date"] -= timedelta(hours=hours)
    else:
        data["start_time"] = round(60 * first_hour(data) - minutes) % 1440 / 60
    return data, law


def repeated(data, law):
    """Return the same plant, with two of its cycles stated as one."""
    data, cycle = deepcopy(data), data["cycle"]
    for source in data["sources"].values():
        first = [
            it | {"end": it["end"] + cycle * (it["end"] < it["start"])} for it in source["batches"]
        ]
        second = [
            it | {"start": it["start"] + cycle, "end": (it["end"] + cycle) % (2 * cycle)}
            for it in first
        ]
        source["batches"] = first + second
    routes = {name: batches * 2 for name, batches in law.routes.items()}
    return data | {"cycle": 2 * cycle}, replace(law, routes=routes)


def in_other_units(data, law):
    """Return the same plant in US units, with its batches at clock times."""
    data, sink = deepcopy(data), deepcopy(data["sinks"]["O"])
    for batch in _all_batches(data):
        for key in ("start", "end"):
            batch[key] = "{}:{:02}".format(*divmod(round(60 * (batch[key] + first_hour(data))), 60))
        batch["flow"] = f"{batch['flow'] / 0.003785411784 / 60} gpm"
        quality = batch["quality"]
        quality["COD"] = f"{quality['COD'] / 1000} g/L"
        quality["temperature"] = f"{quality['temperature'] * 1.8 + 32} °F"
    for period in (sink[key] for key in ("daily", "monthly") if key in sink):
        period["volume"] = {end: f"{1000 * m3} L" for end, m3 in period["volume"].items()}
        ends = period["mass"]["COD"].items()
        period["mass"]["COD"] = {end: f"{kg / 0.45359237} lb" for end, kg in ends}
    return data | {"sinks": {"O": sink}}, law


def as_a_schedule(data, law):
    return data, as_schedule(data, law)


CHANGES = shifted, repeated, in_other_units, as_a_schedule


def findings(data, design):
    """Return the least margin of each limit, whether a tank overflows, and the running cost."""
    verdict = cq.check(cq.Scenario(**data), design)
    found = {
        each.path: min((it for it in each.margins if it is not None), default=np.inf)
        for each in verdict.compliance
    }
    kinds = {breach.kind for breach in verdict.breaches}
    return found | {
        "overflows": float("volume" in kinds),
        "not judged": float("convergence" in kinds),
        "running cost": float(np.log(verdict.costs.yearly)) if verdict.costs else np.inf,
    }


def disagreements(seed, change):
    """Return the findings on a drawn plant that a change moves, each with both of its values."""
    pump = PUMPS[seed % (2 if change is as_a_schedule else len(PUMPS))]
    plant = drawn_plant(seed, pump, record=change is as_a_schedule and seed % 3 == 0)
    before, after = findings(*plant), findings(*change(*plant))
    # Starts that never fall in step with the cycle are only sampled.
    tolerance = 0.02 if pump == "start and stop" else 1e-3
    return {
        path: (before[path], after.get(path))
        for path in before
        if not np.isclose(before[path], after.get(path, np.nan), tolerance, tolerance)
    }
