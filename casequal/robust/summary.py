"""The findings in words and tables, for the terminal and for the report alike."""

from collections.abc import Sequence

import numpy as np

from casequal.core.arrays import Floats
from casequal.report.text import table
from casequal.robust.coping import HANDLED, HOPELESS, INFEASIBLE, NOT_FOUND
from casequal.robust.designing import RobustDesign
from casequal.robust.fixed import FixedSettings
from casequal.robust.foresight import OUTCOMES, Replanned
from casequal.robust.replanning import Replan
from casequal.robust.statistics import Blame, Share
from casequal.robust.stressing import StressTest
from casequal.scenario.schema import Scenario

Rows = tuple[list[str], list[list[str]]]  # a header, and the rows under it

FIXED_QUESTION = "1. If operators keep the planned settings"
REPLAN_QUESTION = "2. If they know the cycle in advance and re-plan the flows"
INTERVALS = "Ranges in brackets are 95% confidence intervals."
NOBODY = "No single batch stands out beyond chance."
MEANINGS = {
    HANDLED: "handled: a verified plan was found",
    NOT_FOUND: "no plan found, which proves nothing",
    INFEASIBLE: "proven beyond this hardware",
    HOPELESS: "proven beyond any hardware allowed",
}
_AS_BUILT = {
    "verified": "The hardware serves the new schedule as it stands.",
    "not_found": "No plan was found on the hardware as it stands, which proves nothing.",
    "infeasible": "The hardware as it stands cannot serve the new schedule: that is proven.",
}
MOST_BLAMED = 5


def fixed_verdict(fixed: FixedSettings) -> str:
    failure = fixed.failure
    return f"A limit is broken or a tank overflows in {failure} of {failure.samples:,} samples."


def replan_verdict(replanned: Replanned) -> str:
    handled = replanned.handled
    return f"The hardware handles {handled} of {handled.samples:,} samples."


def failure_rows(fixed: FixedSettings, unit: str = "m3", factor: float = 1.0) -> Rows:
    """Each way of failing that occurred: how often, and how far in the samples where it did."""

    def row(label: str, amounts: Floats, form: str) -> list[str]:
        far = (np.median(amounts[amounts > 0]), amounts.max())
        return [label, str(Share.of(amounts > 0)), *map(form.format, far)]

    limits = zip(fixed.limits, fixed.excess.T, strict=True)
    tanks = zip(fixed.tanks, factor * fixed.overflow.T, strict=True)
    rows = [row(path, excess, "{:.2%}") for path, excess in limits if excess.any()]
    rows += [row(f"{name} overflows", lost, "{:.4g} " + unit) for name, lost in tanks if lost.any()]
    return ["Failure", "how often", "median by", "worst by"], rows


def outcome_rows(replanned: Replanned) -> Rows:
    shares = ((MEANINGS[outcome], replanned.share(outcome)) for outcome in OUTCOMES)
    return ["Outcome", "samples", "share"], [[text, str(s.count), str(s)] for text, s in shares]


def blame_rows(scenario: Scenario, blamed: Sequence[Blame]) -> Rows:
    rows = []
    for entry in blamed[:MOST_BLAMED]:
        batch = scenario.sources[entry.source].batches[entry.batch]
        label = f"{entry.source}, {batch.start:g} to {batch.end:g} h"
        rows.append([label, f"{entry.explains:.0%}", entry.worst_when])
    return ["Batch most to blame", "explains", "worst when"], rows


def cut_short_notes(answers: Sequence[Replanned]) -> list[str]:
    cut_short = sum(answer.cut_short for answer in answers)
    note = f"The solver failed or ran out of time on {cut_short} of the samples not found."
    return [note] * bool(cut_short)


def summarize_stress(test: StressTest) -> str:
    def blamed(entries: Sequence[Blame], failed: bool) -> list[str]:
        return (table(*blame_rows(test.scenario, entries)) or [NOBODY]) * failed

    parts = [
        [f"{test.scenario.name}: stress test with {test.variation}; seed {test.seed}.", INTERVALS],
        [FIXED_QUESTION, fixed_verdict(test.fixed)],
        table(*failure_rows(test.fixed)),
        blamed(test.fixed_blame, bool(test.fixed.failed.any())),
    ]
    if (replanned := test.replanned) is None:
        parts.append([REPLAN_QUESTION, "Not tested."])
    else:
        parts += [
            [REPLAN_QUESTION, replan_verdict(replanned)],
            table(*outcome_rows(replanned)),
            blamed(test.replanned_blame, bool(replanned.failed.any())),
            cut_short_notes([replanned]),
        ]
    return _joined([*parts, list(test.notes)])


def robust_verdict(study: RobustDesign) -> str:
    target = f"The target of {100 * study.target:g}% is {'reached' if study.reached else 'missed'}."
    for entry in study.rounds:
        if entry.result is study.result:
            cost, nominal = entry.result.cost or 0.0, study.nominal.cost
            premium = f", {cost / nominal - 1:.1%} above the nominal design," if nominal else ""
            return (
                f"{target} A design of cost {cost:.5g}{premium} handles {entry.reliability} of "
                f"{entry.reliability.samples:,} samples that it has not seen, if their flows are "
                "re-planned."
            )
    return target


def curve_rows(study: RobustDesign, unit: str = "m3", factor: float = 1.0) -> Rows:
    rows = []
    for number, entry in enumerate(study.rounds, 1):
        design = entry.result.design
        assert design is not None
        rows.append(
            [
                str(number),
                str(len(entry.result.cases)),
                f"{design.cost:.5g}",
                " + ".join(f"{factor * tank.size:.4g}" for tank in design.tanks.values()),
                str(len(design.pipes)),
                str(entry.reliability),
                str(entry.fresh.share(NOT_FOUND).count),
            ]
        )
    return ["Round", "cases", "cost", f"tanks, {unit}", "pipes", "handled", "not found"], rows


def summarize_robust(study: RobustDesign) -> str:
    heading = f"{study.nominal.scenario.name}: robust design for {study.variation}."
    small_print = [INTERVALS, "Each cost is the best found for its cases."] * bool(study.rounds)
    notes = [*cut_short_notes([entry.fresh for entry in study.rounds]), *study.notes]
    return _joined(
        [[heading, robust_verdict(study)], table(*curve_rows(study)), small_print, notes]
    )


def summarize_replan(plan: Replan) -> str:
    verdict = [_AS_BUILT[plan.as_built]]
    if plan.additions:
        verdict.append(f"The cheapest addition found costs {plan.added_cost:.5g}.")
    rows = [
        [f"{a.kind} {a.name}", f"{a.volume:.4g}" * (a.kind != "pipe"), f"{a.cost:.5g}"]
        for a in plan.additions
    ]
    whole = ["The whole plant, priced as if it were new:"] * (plan.result.design is not None)
    return _joined([verdict, table(["Add", "m3", "cost"], rows), [*whole, plan.result.summary()]])


def _joined(parts: Sequence[Sequence[str]]) -> str:
    return "\n\n".join("\n".join(part) for part in parts if part)
