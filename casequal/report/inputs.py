"""What went into a result: the scenario, the settings and the versions."""

from collections.abc import Collection

import casequal
from casequal.report.numbers import number
from casequal.report.page import Page
from casequal.report.series import limited, raw_case
from casequal.report.sheets import Cell, Table
from casequal.report.units import Units
from casequal.results.options import Options
from casequal.scenario.schema import Scenario, Sink, Source, Tank
from casequal.studies.plan import scheme_label


def add_rules(page: Page, scenario: Scenario, units: Units) -> None:
    for table in (stated_limits_table, candidates_table, rules_table):
        page.table(table(scenario, units))


def sources_table(scenario: Scenario, units: Units) -> Table:
    """Each source's water, and its mean strength."""
    case, rows = raw_case(scenario), list[list[Cell]]()
    for index, (name, source) in enumerate(scenario.sources.items()):
        flow = case.generated[:, index]
        water = case.lengths * flow
        means = water @ case.quality[:, index] / (water.sum() or float("nan"))
        amounts = [len(source.batches), units.volume(water.sum()), units.flow(flow.max())]
        rows.append([name, *amounts, *means.tolist()])
    header = ["Source", "batches", f"{units.volume} a cycle", f"peak, {units.flow}"]
    return Table(
        "Sources", header + [f"mean {it}, {units.quality}" for it in case.pollutants], rows
    )


def batches_table(scenario: Scenario, units: Units) -> Table:
    pollutants = scenario.pollutants
    rows: list[list[Cell]] = [
        [name, it.start, it.end, units.flow(it.flow), *(it.quality[key] for key in pollutants)]
        for name, source in scenario.sources.items()
        for it in source.batches
    ]
    header = ["Source", "start, h", "end, h", f"flow, {units.flow}"]
    return Table("Batches", header + [f"{it}, {units.quality}" for it in pollutants], rows)


def stated_limits_table(scenario: Scenario, units: Units) -> Table:
    rows: list[list[Cell]] = []
    for name, quantity in limited(scenario):
        unit, limits = quantity.unit(units), quantity.limits(scenario.sinks[name])
        rows.append([name, str(quantity), unit.label, unit(limits.min), unit(limits.max)])
    return Table("Limits", ["Sink", "quantity", "unit", "floor", "ceiling"], rows)


def candidates_table(scenario: Scenario, units: Units) -> Table:
    rows: list[list[Cell]] = [
        [name, *map(units.volume, (tank.min_volume, tank.max_size, tank.size))]
        for name, tank in scenario.tanks.items()
    ]
    sizes = [f"{label}, {units.volume}" for label in ("heel", "largest size", "existing size")]
    return Table("Candidate tanks", ["Tank", *sizes], rows)


def rules_table(scenario: Scenario, units: Units) -> Table:
    cost, pipes = scenario.cost, scenario.pipes
    most = f"{number(units.flow(pipes.max_flow))} {units.flow}" if pipes.max_flow else "any"
    rows = [
        ("Cost of a new tank", f"{number(cost.coefficient, 7)} × (size in m3)^{cost.exponent:g}"),
        ("Cost of a pipe", number(cost.per_pipe, 7)),
        ("Least that a pipe carries", f"{number(units.volume(pipes.min_volume))} {units.volume}"),
        ("Highest flow in a pipe", most),
        ("Forbidden pipes", "; ".join(" → ".join(ends) for ends in pipes.forbidden) or "none"),
    ]
    every: dict[str, Source | Tank | Sink] = {
        **scenario.sources,
        **scenario.tanks,
        **scenario.sinks,
    }
    for ends in ("inlets", "outlets"):
        counts = {name: getattr(unit, f"max_{ends}", None) for name, unit in every.items()}
        stated = [f"{name}: {count}" for name, count in counts.items() if count is not None]
        rows.append((f"Most {ends}", "; ".join(stated) or "any"))
    return Table("Costs and rules", ["Rule", "value"], rows)


def run_table(
    options: Options, versions: dict[str, str], seconds: float, varied: Collection[str] = ()
) -> Table:
    counts = options.subintervals
    mesh = ", ".join(map(str, counts)) if isinstance(counts, tuple) else str(counts or "refined")
    rows = [
        ("Scheme", scheme_label(options.scheme.name)),
        ("Subintervals", mesh),
        ("Control splits", str(options.control_splits)),
        ("Method, effort and seed", f"{options.method}, {options.effort:g}, {options.seed}"),
        ("Time limit for a solve", f"{options.time_limit:g} s"),
        ("Time taken", f"{seconds:.1f} s"),
        (
            "Solved with",
            ", ".join(f"{name} {version}" for name, version in versions.items()),
        ),
        ("Reported with", f"casequal {casequal.__version__}"),
    ]
    overridden = {key.replace("_", " ").capitalize() for key in varied}
    rows = [(label, "varied" if label in overridden else text) for label, text in rows]
    return Table("Settings and versions", ["Setting", "value"], rows)
