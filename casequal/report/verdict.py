"""The opening of a report: whether the design holds, what it costs and what is proven."""

from casequal.design.costs import money
from casequal.design.limits import TOLERANCE
from casequal.report.costs import saving_words
from casequal.report.numbers import Money
from casequal.report.page import Page, Tone
from casequal.report.series import breaches_at, gauges
from casequal.report.sheets import Cell
from casequal.report.units import SI, Units
from casequal.results.result import Case, Result, Status, Stop
from casequal.verify.limits import Breach

MOST_BREACHES = 20
AS_WRITTEN = "for the limits as written"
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


def add_status(page: Page, status: Status, text: str) -> None:
    headline = f"{status.replace('_', ' ').capitalize()}."
    text += " Do not build it." * (status == Status.UNVERIFIED)
    page.verdict(headline, text, _TONES.get(status, "bad"), plain=f"{status}. {text}")


def add_verdict(page: Page, result: Result, units: Units) -> None:
    add_status(page, result.status, VERDICTS[result.status])
    facts, currency = headline_facts(result, units), result.scenario.cost.currency
    shown = {k: money(it, currency) if isinstance(it, Money) else it for k, it in facts.items()}
    if shown:
        page.facts(shown, _cost_lines(result))
    if saving := saving_words(result):
        page.paragraph(saving)


def _cost_lines(result: Result) -> list[str]:
    """The cost, and what is proven about it."""
    currency = result.scenario.cost.currency
    bound = money(result.lower_bound, currency) if result.lower_bound else ""
    if result.cost is None:
        return [f"Any design would cost at least {bound}."] if result.lower_bound else []
    cost = f"Cost {money(result.cost, currency)}"
    if result.optimal:
        return [f"{cost}, proven optimal {AS_WRITTEN}."]
    gap = "" if result.gap is None else f" (gap {result.gap:.1%})"
    return [
        f"{cost}, the best found" + f"; lower bound {bound}{gap} {AS_WRITTEN}" * bool(bound) + "."
    ]


def headline_facts(result: Result, units: Units) -> dict[str, Cell]:
    costs = {
        f"Cost, {'proven optimal' if result.optimal else 'best found'}": result.cost,
        "Lower bound": result.lower_bound or None,  # a bound of zero says nothing
    }
    facts: dict[str, Cell] = {label: Money(it) for label, it in costs.items() if it is not None}
    if result.gap is not None and result.lower_bound:
        facts["Gap, %"] = round(100 * result.gap, 1)
    if result.design is not None:
        sizes = [tank.size for tank in result.design.tanks.values() if tank.size]
        facts["Tanks"] = len(sizes)
        facts[f"Tank volume, {units.volume}"] = units.volume(sum(sizes))
        facts["Pipes"] = len(result.design.pipes)
    return facts


def alarms(result: Result, units: Units) -> list[str]:
    """The breaches, and why the search stopped."""
    breaches = [
        f"Breach{f' in {label}' * (len(result.cases) > 1)}: {_worded(case, breach, units)}."
        for label, case in zip(case_labels(result), result.cases, strict=True)
        for breach in (case.verification.breaches if case.verification else ())
    ]
    lines = breaches[:MOST_BREACHES]
    if len(breaches) > MOST_BREACHES:
        lines.append(f"There are {len(breaches) - MOST_BREACHES} more breaches.")
    if result.status == Status.UNVERIFIED and result.options.subintervals is not None:
        lines.append("Leave out the subintervals to have the mesh refined until the design holds.")
    return lines + [_STOPS[result.stopped_by]] if result.stopped_by in _STOPS else lines


def assumptions(result: Result, units: Units) -> list[str]:
    """The solve's own notes, and what the verdict rests on."""
    lines = list(result.notes)
    if result.status == Status.INFEASIBLE and units != SI:
        lines.append("The figures in that proof are metric.")
    if result.extended:
        own = f" Its own terms add {money(result.added_cost, result.scenario.cost.currency)}."
        lines.append(
            "The model was extended from Python, so the scenario alone does not give this result."
            + own * bool(result.added_cost)
        )
    if result.gap is not None and result.lower_bound:
        lines.append(
            f"A verified design may pass a limit by {TOLERANCE:.2%}; the bound allows none."
        )
    if result.design is not None:
        lines.append(
            "The schedule assumes identical cycles; if they vary, see casequal stress and "
            "casequal solve --operation feedback."
        )
    return lines


def remarks(result: Result, units: Units) -> list[str]:
    return alarms(result, units) + assumptions(result, units)


def _worded(case: Case, breach: Breach, units: Units) -> str:
    """A breach's message, in these units if it is at a sink."""
    value, bound, clock = breach.value, breach.limit, case.scenario.clock
    for gauge in gauges(case.scenario) if units != SI else ():
        if value is not None and bound is not None and breach in breaches_at(case, gauge):
            unit, period, time = (
                units.of(gauge.quantity.unit),
                gauge.quantity.period,
                breach.time or 0,
            )
            when = (
                f"on {clock.period(round(time / period), period)}"
                if period
                else f"at {clock(time)}"
            )
            side = "above its ceiling" if value > bound else "below its floor"
            return (
                f"{gauge.sink}'s {gauge.quantity.name} is {unit.text(value, 6)} {when}, {side} of "
                f"{unit.text(bound, 6)}"
            )
    return breach.message
