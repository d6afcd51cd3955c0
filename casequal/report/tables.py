"""A design's numbers as tables, in the units asked for. Reports and exports share them."""

from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from casequal.core.arrays import Floats, Mask
from casequal.plant.arrays import interval_of
from casequal.plant.chemistry import ALKALINITY, CARBON, PH, has_mass, quality_unit, role
from casequal.plant.design import Design
from casequal.plant.limits import Kind, Limit, Quantity, Side
from casequal.plant.profile import Profile
from casequal.report.costs import priced
from casequal.report.key_words import path_in_words
from casequal.report.numbers import Money
from casequal.report.permit import compliance_of, holds, window_words
from casequal.report.series import (
    Gauge,
    at_sink,
    curve_of,
    denoised,
    gauges,
    gauges_of,
    quantities,
    raw_profile,
)
from casequal.report.sheets import Cell, Table
from casequal.report.units import Shown, Units
from casequal.results.result import BaseCase, BaseResult, Case
from casequal.scenario.paths import resolve
from casequal.scenario.schema import Scenario
from casequal.scenario.timeline import raw_case
from casequal.verify.limits import Compliance

TRICKLE = 1e-3  # a pipe counts as off below this share of its highest flow
NEGLIGIBLE = 1e-5  # share of the cost


Range = tuple[float, float, float]  # lowest, mean and highest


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


def cases_table(result: BaseResult, labels: Sequence[str]) -> Table:
    rows: list[list[Cell]] = []
    for label, case in zip(labels, result.cases, strict=True):
        alone = case.cost_alone
        premium = 100 * (result.cost / alone - 1) if alone and result.cost is not None else None
        holds = bool(case.verification and case.verification.holds)
        premium = None if premium is None else round(premium, 2)
        rows.append([label, holds, case.governs, alone and Money(alone), premium])
    return Table(
        "Cases",
        ["Case", "holds", "governs", priced("cost alone", result.scenario), "premium, %"],
        rows,
    )


def limits_table(case: BaseCase, units: Units) -> Table:
    """What each sink receives, beside its limits. A daily quantity ranges over the days."""
    assert case.verification is not None
    limited, rows = gauges(case.scenario), list[list[Cell]]()
    for sink in case.scenario.sinks:
        own = [gauge for gauge in limited if gauge.place == sink]
        names = {gauge.quantity.name for gauge in own}
        free = (it for it in quantities(case.scenario.pollutants) if it.kind.ratio)
        for gauge in own + [Gauge(sink, it) for it in free if it.name not in names]:
            rows += _limit_rows(case, gauge, units.of(gauge.quantity.unit))
    for gauge in (gauge for gauge in gauges_of(case) if gauge.in_tank):
        rows += _limit_rows(case, gauge, units.of(gauge.quantity.unit))
    header = ["Sink", "quantity", "unit", "floor", "lowest", "mean", "highest", "ceiling", "holds"]
    return Table("Limits", header, rows)


def _limit_rows(case: BaseCase, gauge: Gauge, unit: Shown) -> Iterator[list[Cell]]:
    """A row for each range that is stated, as each window's is."""
    assert case.verification is not None
    ranges = [
        list(ends) for _, ends in groupby(gauge.limits, lambda it: it.path.rpartition(".")[0])
    ]
    for limits in ranges or [[]]:
        found = [compliance_of(case, gauge, limit) for limit in limits]
        profile, name = case.verification.profile, gauge.quantity.name
        if gauge.quantity.days:
            seen = _range_over_days(limits, found)
            name = ", ".join(filter(None, [name, window_words(case.scenario, limits[0])]))
        elif gauge.in_tank and (curve := curve_of(profile, gauge)):
            seen = _range(curve[1], np.nan)
        elif limits and (when := window_words(case.scenario, limits[0])):
            during = _during(profile.time, raw_case(case.scenario).times, limits[0])
            name, seen = (
                f"{name}, {when}",
                _sink_range(profile, gauge.place, gauge.quantity, during),
            )
        else:
            seen = _sink_range(profile, gauge.place, gauge.quantity)
        ends = {limit.side: limit.value for limit in limits}
        shown = map(unit, [ends.get(Side.MIN), *seen, ends.get(Side.MAX)])
        yield [gauge.place, name, unit.label, *shown, all(map(holds, found)) if found else None]


def _range_over_days(limits: list[Limit], found: list[Compliance]) -> Range:
    """Of days that may begin at any hour, only the worst for each limit is known."""
    values, days = np.array([each.values for each in found], float), limits[0].days
    if days and days.sliding:
        worst = {limit.side: value for limit, value in zip(limits, values[:, 0], strict=True)}
        return worst.get(Side.MIN, np.nan), np.nan, worst.get(Side.MAX, np.nan)
    return _range(values.ravel(), np.nan if limits[0].kind.ratio else float(values[-1].mean()))


def _during(time: Floats, edges: Floats, limit: Limit) -> Mask:
    """The points at which a limit applies. Of a switch's two points, each has its own side."""
    spans = limit.active[interval_of(edges, time)] & (np.diff(time) > 0)
    return np.append(spans, False) | np.append(False, spans)


def raw_table(scenario: Scenario, units: Units) -> Table:
    """The range of all the sources joined."""
    raw, rows = raw_profile(scenario), list[list[Cell]]()
    for quantity in quantities(raw.pollutants):
        unit = units.of(quantity.unit)
        rows.append([quantity.name, unit.label, *map(unit, _sink_range(raw, "raw", quantity))])
    return Table("Raw wastewater", ["Quantity", "unit", "lowest", "mean", "highest"], rows)


def peaks_table(case: BaseCase, units: Units) -> Table:
    """The highest value over the mean, before and after. It is the same in any units."""
    assert case.verification is not None
    places = [(raw_profile(case.scenario), "raw")]
    places += [(case.verification.profile, sink) for sink in case.scenario.sinks]
    names = (it for it in case.scenario.pollutants if has_mass(it))
    rows: list[list[Cell]] = []
    for quantity in quantities(tuple(it for it in names if role(it) not in (ALKALINITY, CARBON))):
        ranges = [_sink_range(*place, quantity) for place in places]
        factors = [round(peak / mean, 3) if mean > 0 else None for _, mean, peak in ranges]
        rows.append([quantity.name, *factors])
    after = [f"into {sink}" for sink in case.scenario.sinks]
    return Table("Peak factors", ["Quantity", "raw", *after], rows)


def price_effects(case: BaseCase) -> list[tuple[str, float, float]]:
    """Each number's path and value, and what 1% more of it adds to the cost; the largest first."""
    least, effects = NEGLIGIBLE * ((case.design and case.design.cost) or 0.0), []
    for path, price in case.shadow_prices.items():
        value = resolve(case.scenario, path)[1] if price else 0.0
        if abs(rise := price * value / 100) > least:
            effects.append((path, value, rise))
    return sorted(effects, key=lambda effect: -abs(effect[2]))


def drivers_table(case: BaseCase, units: Units) -> Table:
    """The limits that cost most, by the saving from easing each by 1%."""
    rows = []
    for path, value, rise in price_effects(case):
        if _is_a_limit(case.scenario, path):
            words, unit = path_in_words(case.scenario, path, units)
            rows.append(
                [words, unit(value), unit.label, abs(rise), path in case.ambiguous_prices, path]
            )
    header = [
        "Limit",
        "value",
        "unit",
        priced("easing it 1% saves", case.scenario),
        "at a kink",
        "key",
    ]
    return Table("Cost drivers", header, rows)


def _is_a_limit(scenario: Scenario, path: str) -> bool:
    """Batches and prices have shadow prices too."""
    group, *keys = resolve(scenario, path)[0]
    is_price = group == "sinks" and keys[1] in ("charge", "neutralization")
    return group not in ("sources", "cost") and not is_price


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
    table, clock = _from_columns("Schedule", columns), case.scenario.clock
    if not clock.names_days:
        return table
    return Table(table.title, [*table.header, "starts"], [[*r, clock(r[0])] for r in table.rows])


def profiles_table(case: BaseCase, units: Units) -> Table:
    assert case.verification is not None
    return profile_table("Profiles", case.verification.profile, units)


def discretized_table(case: BaseCase, units: Units) -> Table:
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
            unit = units.of(quality_unit(pollutant))
            columns.append((unit.titled(f"{tank} {pollutant}"), unit(quality)))
    for sink in profile.sinks:
        for quantity in quantities(profile.pollutants):
            if curve := at_sink(profile, sink, quantity):
                unit = units.of(quantity.unit)
                columns.append((unit.titled(f"{sink} {quantity.name}"), unit(curve[1])))
    return _from_columns(title, columns)


def _from_columns(title: str, columns: list[tuple[str, Floats]]) -> Table:
    header, values = zip(*columns, strict=True)
    return Table(title, header, np.column_stack(values).tolist())


def _sink_range(
    profile: Profile, sink: str, quantity: Quantity, during: Mask | bool = True
) -> Range:
    """A concentration's mean is weighted by flow. A pH has no mean."""
    if (curve := at_sink(profile, sink, quantity)) is None:
        return np.nan, np.nan, np.nan
    time, values = curve[0], np.where(during, curve[1], np.nan)
    flow = profile.sink_flow[:, profile.sinks.index(sink)]
    weights = (flow if quantity.kind.ratio else 1.0) * ~np.isnan(values)
    total = np.trapezoid(weights, time) if role(quantity.pollutant or "") != PH else 0.0
    mean = np.trapezoid(np.nan_to_num(values) * weights, time) / (total or np.nan)
    return _range(values, float(mean), flow.max() if quantity.kind is Kind.FLOW else 0.0)


def _range(values: Floats, mean: float, scale: float = 0.0) -> Range:
    values = values[~np.isnan(values)]
    if not len(values):
        return np.nan, np.nan, np.nan
    seen = denoised(np.array([values.min(), mean, values.max()]), max(scale, values.max()))
    return tuple(seen.tolist())
