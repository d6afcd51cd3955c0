"""The opening of a report: whether the design holds, what it costs and what is proven."""

from casequal.report.numbers import money, number
from casequal.report.page import Page, Tone
from casequal.report.series import Quantity
from casequal.report.sheets import Cell
from casequal.report.units import SI, Units
from casequal.results.result import Result, Status, Stop
from casequal.verify.limits import Breach

MOST_BREACHES = 20
VERDICTS = {
    Status.VERIFIED: "Every limit holds in continuous time.",
    Status.UNVERIFIED: "It solves the discretized model, but breaks a limit in continuous time.",
    Status.NOT_FOUND: "No design was found. That does not prove that none exists.",
    Status.INFEASIBLE: "No design exists.",
}
_TONES: dict[Status, Tone] = {Status.VERIFIED: "good", Status.NOT_FOUND: "warning"}
_STOPS = {
    Stop.TIME_LIMIT: "The time limit cut the search short.",
    Stop.INTERRUPT: "The search was interrupted.",
}


def case_labels(result: Result) -> list[str]:
    """The cases' names, numbered where a copied file has kept its name."""
    names = [case.scenario.name for case in result.cases]
    return [f"{name} ({n})" if names.count(name) > 1 else name for n, name in enumerate(names, 1)]


def title_of(result: Result) -> str:
    names = case_labels(result)
    return " + ".join(names) if len(names) <= 3 else f"{names[0]} and {len(names) - 1} other cases"


def add_verdict(page: Page, result: Result, units: Units) -> None:
    status = result.status
    headline = f"{status.replace('_', ' ').capitalize()}."
    text = VERDICTS[status] + " Do not build it." * (status == Status.UNVERIFIED)
    page.verdict(headline, text, _TONES.get(status, "bad"), plain=f"{status}. {text}")
    if facts := headline_facts(result, units):
        page.facts({label: _fact(label, it) for label, it in facts.items()}, _cost_lines(result))


def _cost_lines(result: Result) -> list[str]:
    """The cost, and what is proven about it."""
    bound = "" if result.lower_bound is None else money(result.lower_bound)
    if result.cost is None:
        return [f"Any design would cost at least {bound}."] if result.lower_bound else []
    if result.optimal:
        return [f"Cost {money(result.cost)}, proven optimal."]
    gap = "" if result.gap is None else f" (gap {result.gap:.1%})"
    proof = f"; lower bound {bound}{gap}" if bound else ""
    return [f"Cost {money(result.cost)}, the best found{proof}."]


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
    if result.status == Status.UNVERIFIED and result.options.subintervals is not None:
        lines.append("The mesh was fixed. Solve without --subintervals to have it refined.")
    lines += result.notes
    if result.status == Status.INFEASIBLE and units != SI:
        lines.append("The figures in that proof are metric.")
    return lines + [_STOPS[result.stopped_by]] if result.stopped_by in _STOPS else lines


def _fact(label: str, value: Cell) -> Cell:
    if isinstance(value, float) and label.startswith(("Cost", "Lower")):
        return money(value)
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
