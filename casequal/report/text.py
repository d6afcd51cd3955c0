"""A result or a verdict as plain text that an engineer can act on."""

from collections.abc import Sequence

import numpy as np

from casequal.results.result import Case, Result
from casequal.scenario.paths import resolve
from casequal.scenario.schema import Limits, Scenario
from casequal.verify.verdict import Verification

VERDICTS = {
    "verified": "Every limit holds in continuous time.",
    "unverified": "It solves the discretized model, but breaks a limit in continuous time.",
    "not_found": "No design was found. That does not prove that none exists.",
    "infeasible": "No design exists.",
}
_STOPS = {"time_limit": "; the time limit cut the search short", "interrupt": "; interrupted"}
MOST_DRIVERS = 5


def summarize(result: Result) -> str:
    labels = _case_labels(result)
    names = " + ".join(labels)
    parts = [[f"{names}: {result.status}. {VERDICTS[result.status]}", *cost_lines(result)]]
    if result.design is not None:
        parts += [_tanks(result), _pipes(result)]
    if len(result.cases) > 1 and result.design is not None:
        parts.append(_cases(result))
    for label, case in zip(labels, result.cases, strict=True):
        if case.verification is not None and (case.governs or case.verification.breaches):
            heading = [f"In {label}:"] if len(result.cases) > 1 else []
            parts += [heading + _sinks(case.scenario, case.verification), _drivers(case)]
            parts.append(_breaches(case.verification))
    if result.status == "unverified" and result.options.subintervals is not None:
        parts.append(
            ["Leave out the subintervals to have the mesh refined until the design holds."]
        )
    seconds = f"Solved in {result.timings.get('total', 0.0):.1f} s"
    parts += [list(result.notes), [f"{seconds}{_STOPS.get(result.stopped_by, '')}."]]
    return "\n\n".join("\n".join(part) for part in parts if part)


def summarize_verdict(scenario: Scenario, verdict: Verification) -> str:
    outcome = f"holds. {VERDICTS['verified']}" if verdict.holds else "does not hold."
    parts = [
        [f"{scenario.name}: the design {outcome}"],
        _sinks(scenario, verdict),
        _breaches(verdict),
    ]
    return "\n\n".join("\n".join(part) for part in parts if part)


def cost_lines(result: Result) -> list[str]:
    """The cost, and what is proven about it."""
    bound = "" if result.lower_bound is None else f"{result.lower_bound:.5g}"
    if result.cost is None:
        return [f"Any design would cost at least {bound}."] if result.lower_bound else []
    if result.optimal:
        return [f"Cost {result.cost:.5g}, proven optimal."]
    gap = "" if result.gap is None else f" (gap {result.gap:.1%})"
    proof = f"; lower bound {bound}{gap}" if bound else ""
    return [f"Cost {result.cost:.5g}, the best found{proof}."]


def cost_drivers(case: Case) -> list[tuple[str, float, float]]:
    """The limits that cost most: dotted path, value, and the saving from easing it by 1%."""
    drivers = []
    for path, price in case.shadow_prices.items():
        if price and not path.startswith("sources."):
            value = resolve(case.scenario, path)[1]
            drivers.append((path, value, abs(price) * value / 100))
    least = 1e-5 * (case.design.cost if case.design else 0.0)
    return sorted((driver for driver in drivers if driver[2] > least), key=lambda d: -d[2])


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> list[str]:
    """Aligned lines: the first column to the left, and the others to the right."""
    if not rows:
        return []
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    return [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in (header, *rows)
    ]


def _number(value: float) -> str:
    return np.format_float_positional(
        round(value, 6), 4 + (abs(value) >= 1e4) * 3, fractional=False, trim="-"
    )


def _tanks(result: Result) -> list[str]:
    assert result.design is not None
    rows = []
    for name, tank in result.design.tanks.items():
        existing = result.scenario.tanks[name].size is not None
        kind = "existing" if existing else "new" if tank.size else "junction"
        rows.append([name, kind, _number(tank.size), _number(tank.initial_volume)])
    return table(["Tank", "", "size, m3", "at time 0, m3"], rows) or ["No tank is needed."]


def _pipes(result: Result) -> list[str]:
    designs = [case.design for case in result.cases if case.design is not None]
    rows = []
    for index, ends in enumerate(designs[0].pipe_volumes):
        volume = max(design.pipe_volumes[ends] for design in designs)
        peak = max(design.pipes[index].flow.max() for design in designs)
        rows.append([" -> ".join(ends), _number(volume), _number(peak)])
    switches = max(design.switches for design in designs)
    count = f"{len(rows)} pipes, {switches} flow changes a cycle."
    return [*table(["Pipe", "m3 a cycle", "peak, m3/h"], rows), count]


def _case_labels(result: Result) -> list[str]:
    """The cases' names, numbered where a copied file has kept its name."""
    names = [case.scenario.name for case in result.cases]
    return [f"{name} ({n})" if names.count(name) > 1 else name for n, name in enumerate(names, 1)]


def _cases(result: Result) -> list[str]:
    rows = []
    for label, case in zip(_case_labels(result), result.cases, strict=True):
        alone, cost = case.cost_alone, result.cost or 0.0
        rows.append(
            [
                label,
                "yes" if case.verification and case.verification.holds else "no",
                "yes" if case.governs else "no",
                "" if alone is None else f"{alone:.5g}",
                f"{cost / alone - 1:.1%}" if alone else "",
            ]
        )
    return table(["Case", "holds", "governs", "cost alone", "premium"], rows)


def _sinks(scenario: Scenario, verdict: Verification) -> list[str]:
    profile, rows = verdict.profile, []

    def add(label: str, values: np.ndarray, limits: Limits | None) -> None:
        values = values[~np.isnan(values)]
        seen = [_number(values.min()), _number(values.max())] if len(values) else ["", ""]
        ends = (limits.min, limits.max) if limits else (None, None)
        rows.append([label, *seen, *("" if end is None else f"{end:g}" for end in ends)])

    for name, sink in scenario.sinks.items():
        column = profile.sinks.index(name)
        flow = profile.sink_flow[:, column]
        add(f"{name} flow, m3/h", flow, sink.flow)
        for pollutant, quality in zip(
            profile.pollutants, profile.sink_quality[:, column].T, strict=True
        ):
            add(f"{name} {pollutant}, mg/L", quality, sink.quality.get(pollutant))
            if pollutant in sink.load:
                load = np.nan_to_num(quality) * flow / 1000
                add(f"{name} {pollutant}, kg/h", load, sink.load[pollutant])
    return table(["Sink", "lowest", "highest", "min", "max"], rows)


def _drivers(case: Case) -> list[str]:
    drivers = cost_drivers(case)[:MOST_DRIVERS]
    rows = [
        [path + " *" * (path in case.ambiguous_prices), f"{value:g}", f"{saving:.3g}"]
        for path, value, saving in drivers
    ]
    lines = table(["Limit that drives the cost", "value", "easing it 1% saves"], rows)
    if any(path in case.ambiguous_prices for path, _, _ in drivers):
        lines.append("* At a kink: easing saves less than this, and tightening costs more.")
    return lines


def _breaches(verdict: Verification) -> list[str]:
    return [f"Breach: {breach}." for breach in verdict.breaches]
