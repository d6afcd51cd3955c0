"""The opening of a report: whether the design holds, what it costs and what is proven."""

from casequal.report.page import Page, Tone, number
from casequal.report.series import Quantity
from casequal.report.sheets import Cell
from casequal.report.tables import cases_table
from casequal.report.text import VERDICTS
from casequal.report.units import SYSTEMS, Units
from casequal.results.result import Result
from casequal.verify.limits import Breach

MOST_BREACHES = 20
_TONES: dict[str, Tone] = {"verified": "good", "not_found": "warning"}
_STOPS = {
    "time_limit": "The time limit cut the search short.",
    "interrupt": "The search was interrupted.",
}


def title_of(result: Result) -> str:
    names = [case.scenario.name for case in result.cases]
    return " + ".join(names) if len(names) <= 3 else f"{names[0]} and {len(names) - 1} other cases"


def add_verdict(page: Page, result: Result, units: Units) -> None:
    headline = f"{result.status.replace('_', ' ').capitalize()}."
    text = VERDICTS[result.status] + " Do not build it." * (result.status == "unverified")
    page.verdict(headline, text, _TONES.get(result.status, "bad"))
    if facts := headline_facts(result, units):
        page.facts({label: _fact(label, value) for label, value in facts.items()})
    if result.lower_bound is not None:
        page.note(
            "No design that holds, with flows that change at the same times, costs less than the "
            "lower bound."
            + " The gap is the most that a better one could save."
            * (result.gap is not None and not result.optimal)
        )
    page.bullets(remarks(result, units))
    if len(result.cases) > 1 and result.design is not None:
        page.table(cases_table(result))
        page.note(
            "The same tanks and pipes serve every case. A case governs if easing it would lower "
            "the cost. The premium is what this design costs over the best found for that case "
            "alone."
        )


def headline_facts(result: Result, units: Units) -> dict[str, Cell]:
    facts: dict[str, Cell] = {
        f"Cost, {'proven optimal' if result.optimal else 'best found'}": result.cost,
        "Lower bound": result.lower_bound,
        "Gap, %": None if result.gap is None else 100 * result.gap,
    }
    if result.design is not None:
        sizes = [tank.size for tank in result.design.tanks.values() if tank.size]
        facts["Tanks"] = len(sizes)
        facts[f"Tank volume, {units.volume}"] = units.volume(sum(sizes))
        facts["Pipes"] = len(result.design.pipes)
    return {label: value for label, value in facts.items() if value is not None}


def remarks(result: Result, units: Units) -> list[str]:
    """The breaches, the solve's own notes, and why it stopped."""
    breaches = [
        f"Breach{f' in {case.scenario.name}' * (len(result.cases) > 1)}: {_worded(breach, units)}."
        for case in result.cases
        for breach in (case.verification.breaches if case.verification else ())
    ]
    lines = breaches[:MOST_BREACHES]
    if len(breaches) > MOST_BREACHES:
        lines.append(f"There are {len(breaches) - MOST_BREACHES} more breaches.")
    if result.status == "unverified" and result.options.subintervals is not None:
        lines.append("The mesh was fixed. Solve without --subintervals to have it refined.")
    lines += result.notes
    if result.status == "infeasible" and units != SYSTEMS["si"]:
        lines.append("The figures in that proof are metric.")
    return lines + [_STOPS[result.stopped_by]] if result.stopped_by in _STOPS else lines


def _fact(label: str, value: Cell) -> Cell:
    if isinstance(value, float) and label.startswith(("Cost", "Lower")):
        return number(value, 5)
    return f"{value:.1f}" if label.startswith("Gap") else value


def _worded(breach: Breach, units: Units) -> str:
    """A breach's message, in these units if it is at a sink."""
    kind, value, limit = breach.kind, breach.value, breach.limit
    if kind not in ("flow", "quality", "load") or value is None or limit is None:
        return breach.message
    quantity = Quantity(kind, breach.pollutant)  # type: ignore[arg-type]
    unit, side = quantity.unit(units), "above its ceiling" if value > limit else "below its floor"
    return (
        f"{breach.unit}'s {quantity} is {number(unit(value), 6)} {unit} at "
        f"{number(breach.time or 0.0)} h, {breach.excess:.2%} {side} of {number(unit(limit), 6)}"
    )
