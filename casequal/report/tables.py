"""A design's numbers as tables, in the units asked for. Reports and exports share them."""

from collections.abc import Sequence

import numpy as np

from casequal.core.arrays import Floats
from casequal.design.plant import OperatingCase
from casequal.design.profile import Profile
from casequal.design.schedule import Design
from casequal.report.series import FLOW, Quantity, denoised, limited, quantities, raw_case
from casequal.report.sheets import Cell, Table
from casequal.report.units import Shown, Units
from casequal.results.result import Case, Result
from casequal.scenario.paths import resolve
from casequal.scenario.schema import Scenario

TRICKLE = 1e-3  # a pipe counts as off below this share of its highest flow
NEGLIGIBLE = 1e-5  # share of the cost


def tanks_table(result: Result, units: Units) -> Table:
    assert result.design is not None
    prices, rows = result.scenario.cost, list[list[Cell]]()
    for name, tank in result.design.tanks.items():
        existing = result.scenario.tanks[name].size is not None
        kind = "existing" if existing else "new" if tank.size else "junction"
        cost = 0.0 if existing else prices.coefficient * tank.size**prices.exponent
        rows.append([name, kind, units.volume(tank.size), cost])
    return Table("Tanks", ["Tank", "kind", f"size, {units.volume}", "cost"], rows)


def sizes_table(design: Design, units: Units) -> Table:
    rows = [
        [n, *units.volume(np.array([t.size, t.initial_volume]))] for n, t in design.tanks.items()
    ]
    return Table("Tanks", ["Tank", f"size, {units.volume}", f"at time 0, {units.volume}"], rows)


def pipes_table(designs: Sequence[Design], units: Units) -> Table:
    """Each pipe's flow range over the cases' designs, and the most that any of them asks of it."""
    volumes = [design.pipe_volumes for design in designs]
    rows: list[list[Cell]] = []
    for index, ends in enumerate(volumes[0]):
        every = np.concatenate([design.pipes[index].flow for design in designs])
        off = TRICKLE * every.max()
        hours = max(float(np.diff(it.times) @ (it.pipes[index].flow > off)) for it in designs)
        running = float(every[every > off].min()) if hours else None
        flows = [running if every.min() > off else 0.0, running, float(every.max())]
        volume = max(carried[ends] for carried in volumes)
        rows.append([*ends, units.volume(volume), *map(units.flow, flows), hours])
    ranges = [f"{end}, {units.flow}" for end in ("lowest", "lowest while running", "highest")]
    return Table("Pipes", ["From", "to", f"{units.volume} a cycle", *ranges, "runs, h"], rows)


def cases_table(result: Result, labels: Sequence[str]) -> Table:
    rows: list[list[Cell]] = []
    for label, case in zip(labels, result.cases, strict=True):
        alone = case.cost_alone
        premium = 100 * (result.cost / alone - 1) if alone and result.cost is not None else None
        holds = bool(case.verification and case.verification.holds)
        premium = None if premium is None else round(premium, 2)
        rows.append([label, holds, case.governs, alone, premium])
    return Table("Cases", ["Case", "holds", "governs", "cost alone", "premium, %"], rows)


def limits_table(case: Case, units: Units) -> Table:
    """What each sink receives, beside its limits."""
    assert case.verification is not None
    profile, rows = case.verification.profile, list[list[Cell]]()
    broken = {(it.unit, it.kind, it.pollutant) for it in case.verification.breaches}
    bounded = limited(case.scenario)
    for name, sink in case.scenario.sinks.items():
        for quantity in quantities(profile.pollutants):
            judged = (name, quantity) in bounded
            if judged or quantity.kind == "quality":
                unit, limits = quantity.unit(units), quantity.limits(sink)
                values = [limits.min, *_sink_range(profile, name, quantity), limits.max]
                holds = (name, quantity.kind, quantity.pollutant) not in broken if judged else None
                rows.append([name, str(quantity), unit.label, *map(unit, values), holds])
    header = ["Sink", "quantity", "unit", "floor", "lowest", "mean", "highest", "ceiling", "holds"]
    return Table("Limits", header, rows)


def raw_table(scenario: Scenario, units: Units) -> Table:
    """The range of all the sources joined."""
    case, rows = raw_case(scenario), list[list[Cell]]()
    for quantity in quantities(case.pollutants):
        unit = quantity.unit(units)
        rows.append([str(quantity), unit.label, *map(unit, _raw_range(case, quantity))])
    return Table("Raw wastewater", ["Quantity", "unit", "lowest", "mean", "highest"], rows)


def peaks_table(case: Case, units: Units) -> Table:
    """The highest value over the mean, before and after. It is the same in any units."""
    assert case.verification is not None
    inflow_case, profile = raw_case(case.scenario), case.verification.profile
    rows: list[list[Cell]] = []
    for quantity in quantities(inflow_case.pollutants):
        ranges = [_sink_range(profile, sink, quantity) for sink in case.scenario.sinks]
        ranges.insert(0, _raw_range(inflow_case, quantity))
        factors = [round(peak / mean, 3) if mean > 0 else None for _, mean, peak in ranges]
        rows.append([str(quantity), *factors])
    after = [f"into {sink}" for sink in case.scenario.sinks]
    return Table("Peak factors", ["Quantity", "raw", *after], rows)


def price_effects(case: Case) -> list[tuple[str, float, float]]:
    """Each number's path and value, and what 1% more of it adds to the cost; the largest first."""
    least, effects = NEGLIGIBLE * (case.design.cost if case.design else 0.0), []
    for path, price in case.shadow_prices.items():
        value = resolve(case.scenario, path)[1] if price else 0.0
        if abs(rise := price * value / 100) > least:
            effects.append((path, value, rise))
    return sorted(effects, key=lambda effect: -abs(effect[2]))


def drivers_table(case: Case, units: Units) -> Table:
    """The limits that cost most, by the saving from easing each by 1%."""
    rows = []
    for path, value, rise in price_effects(case):
        if not path.startswith("sources."):
            words, unit = _in_words(case.scenario, path, units)
            rows.append(
                [words, unit(value), unit.label, abs(rise), path in case.ambiguous_prices, path]
            )
    header = ["Limit", "value", "unit", "easing it 1% saves", "at a kink", "key"]
    return Table("Cost drivers", header, rows)


def flows_table(design: Design, units: Units) -> Table:
    return _from_columns("Schedule", _flow_columns(design, units))


def _flow_columns(design: Design, units: Units) -> list[tuple[str, Floats]]:
    flows = [(f"{p.origin} -> {p.target}, {units.flow}", units.flow(p.flow)) for p in design.pipes]
    return [("start, h", design.times[:-1]), ("end, h", design.times[1:]), *flows]


def schedule_table(case: Case, units: Units) -> Table:
    """Each interval's flows, and what the tanks hold when it starts."""
    assert case.design is not None and case.verification is not None
    design, profile = case.design, case.verification.profile
    columns = _flow_columns(design, units)
    for name, volume in zip(profile.tanks, profile.tank_volume.T, strict=True):
        held = np.interp(design.times[:-1], profile.time, volume)
        columns.append((f"{name} at start, {units.volume}", units.volume(held)))
    return _from_columns("Schedule", columns)


def profiles_table(case: Case, units: Units) -> Table:
    assert case.verification is not None
    return profile_table("Profiles", case.verification.profile, units)


def discretized_table(case: Case, units: Units) -> Table:
    if case.discretized is None:
        return Table("Discretized", ["time, h"], [])
    return profile_table("Discretized", case.discretized, units)


def profile_table(title: str, profile: Profile, units: Units) -> Table:
    columns = [("time, h", profile.time)]
    for t, tank in enumerate(profile.tanks):
        columns.append((f"{tank} volume, {units.volume}", units.volume(profile.tank_volume[:, t])))
        for pollutant, quality in zip(
            profile.pollutants, profile.tank_quality[:, t].T, strict=True
        ):
            columns.append((f"{tank} {pollutant}, {units.quality}", units.quality(quality)))
    for sink in profile.sinks:
        for quantity in quantities(profile.pollutants):
            if curve := quantity.at_sink(profile, sink):
                unit = quantity.unit(units)
                columns.append((f"{sink} {quantity}, {unit}", unit(curve[1])))
    return _from_columns(title, columns)


def _from_columns(title: str, columns: list[tuple[str, Floats]]) -> Table:
    header, values = zip(*columns, strict=True)
    return Table(title, header, np.column_stack(values).tolist())


def _raw_range(case: OperatingCase, quantity: Quantity) -> tuple[float, float, float]:
    """Lowest, mean and highest. A concentration's mean is weighted by flow."""
    values = quantity.raw(case)
    weights = case.lengths * (FLOW.raw(case) if quantity.kind == "quality" else 1.0)
    return _range(values, float(np.nan_to_num(values) @ weights / weights.sum()))


def _sink_range(profile: Profile, sink: str, quantity: Quantity) -> tuple[float, float, float]:
    curve = quantity.at_sink(profile, sink)
    assert curve is not None
    time, values = curve
    flow = profile.sink_flow[:, profile.sinks.index(sink)]
    weights = flow * ~np.isnan(values) if quantity.kind == "quality" else np.ones_like(flow)
    total = np.trapezoid(weights, time) or np.nan
    return _range(values, float(np.trapezoid(np.nan_to_num(values) * weights, time) / total))


def _range(values: Floats, mean: float) -> tuple[float, float, float]:
    values = values[~np.isnan(values)]
    if not len(values):
        return np.nan, np.nan, np.nan
    return float(denoised(values.min(), values.max())), mean, float(values.max())


def _in_words(scenario: Scenario, path: str, units: Units) -> tuple[str, Shown]:
    match resolve(scenario, path)[0]:
        case ["sinks", sink, "flow", end]:
            return f"{sink}'s flow {'floor' if end == 'min' else 'ceiling'}", units.flow
        case ["sinks", sink, kind, pollutant, end]:
            quantity = Quantity("load" if kind == "load" else "quality", str(pollutant))
            words = f"{sink}'s {quantity} {'floor' if end == 'min' else 'ceiling'}"
            return words, quantity.unit(units)
        case ["tanks", tank, key]:
            word = {"min_volume": "heel", "max_size": "largest size"}.get(str(key), "size")
            return f"{tank}'s {word}", units.volume
        case ["pipes", "min_volume"]:
            return "the least that a pipe carries", units.volume
        case ["pipes", "max_flow"]:
            return "the pipes' flow ceiling", units.flow
    return path, Shown("")
