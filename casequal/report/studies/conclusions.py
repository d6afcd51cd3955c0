"""What a study found, and what its findings rest on, in sentences."""

from collections import Counter
from collections.abc import Sequence
from functools import singledispatch
from typing import Any

import casequal
from casequal.plant.costs import money
from casequal.report.numbers import counted
from casequal.report.studies.drawing import Response
from casequal.results.result import Status
from casequal.workflows.studies.indices import BLOCKS
from casequal.workflows.studies.mesh_study import DiscretizationStudy
from casequal.workflows.studies.plan import StudyKind, label, shown
from casequal.workflows.studies.points import GAIN, Unsolved, are_level
from casequal.workflows.studies.sensitivity_study import SensitivityStudy
from casequal.workflows.studies.study import Row, Study, is_cut_short, other_releases

_MEANINGS = {
    StudyKind.MORRIS: "mu_star is the mean size of the change in the {} across a key's whole range",
    StudyKind.SOBOL: "S1 is a key's own share of the {}'s variance; ST includes its interactions",
}


def conclusions(study: Study) -> list[str]:
    rows = study.rows()
    counts = Counter(row["status"] for row in rows)
    tally = ", ".join(f"{count} {status}" for status, count in counts.most_common())
    lines = [f"{len(rows)} {'point' if len(rows) == 1 else 'points'}: {tally}."]
    if not study.complete:
        lines.append("The study has not run to its end. Run it again to solve what is missing.")
    lines += _on_work(study, rows)
    if study.plan.extended:
        lines.append("The model was extended from Python; the archive does not hold that code.")
    failed = [(index, row) for index, row in enumerate(rows) if row["status"] == Unsolved.FAILED]
    lines += [f"Point {index} failed: {row['note']}" for index, row in failed[:3]]
    return lines + _findings(study, rows) + on_shares(rows)


def _on_work(study: Study, rows: list[Row]) -> list[str]:
    """Say which rows are cut short, out of date, not searched, or met a failure of a solver."""
    lines = []
    if cut := sum(map(is_cut_short, rows)):
        lines.append(
            f"The time limit cut the search short at {cut} of them, so the costs may be too high. "
            "Run the study again with a longer limit to finish them."
        )
    others = other_releases(rows)
    if others:
        count = sum(row["release"] in others for row in rows)
        lines.append(
            f"casequal {' and '.join(others)} solved {count} of them, and this is "
            f"{casequal.__version__}. Run the study again to bring them up to date."
        )
    if study.renewed:
        lines.append(f"This run solved {counted(study.renewed, 'point')} of another release again.")
    solved = [row for row in rows if row["status"] != Unsolved.PENDING]
    searched = sum(row["searched"] for row in solved)
    if searched < len(solved) and not others:
        lines.append(
            f"{searched} of them were searched from scratch, and the rest were solved from their "
            "designs. A network that wins only between searched points can be missed; "
            "search_every=1 searches them all."
        )
    if failures := [row["failed_calls"] for row in rows if row["failed_calls"]]:
        lines.append(
            f"{counted(sum(failures), 'solver call')} failed, at {len(failures)} of the points, so "
            "the costs there may be too high. Those points' notes give the cause."
        )
    return lines


@singledispatch
def _findings(study: Study, rows: list[Row]) -> list[str]:
    if (best := cheapest_row(rows)) is None:
        return []
    cost, lines = rows[best]["cost"], []
    if are_level([row["cost"] for row in rows if row["status"] == Status.VERIFIED]):
        lines.append(
            f"Every verified design costs {in_currency(study, cost)}, to within {GAIN:.2%}."
        )
    else:
        where = point_in_words(study, best)
        lines.append(f"The cheapest verified design costs {in_currency(study, cost)}, at {where}.")
    if any(row["status"] == Status.UNVERIFIED and row["cost"] < cost for row in rows):
        lines.append("The designs that cost less break a limit.")
    bounded = any(row["lower_bound"] is not None for row in rows)
    proof = "; it is optimal only where it meets its lower bound" if bounded else ""
    return [*lines, f"Each cost is the best found{proof}."]


@_findings.register
def _on_meshes(study: DiscretizationStudy, rows: list[Row]) -> list[str]:
    coarsest, cheapest = study.recommended, cheapest_row(rows)
    if coarsest is None or cheapest is None:
        lines = ["No setting gave a design that holds. Try more subintervals or collocation."]
    else:
        cost, least = rows[coarsest]["cost"], rows[cheapest]["cost"]
        lines = [
            f"The setting that holds on the fewest nodes is {point_in_words(study, coarsest)}: "
            f"cost {in_currency(study, cost)}."
        ]
        if not are_level([cost, least]):
            where, amount = point_in_words(study, cheapest), in_currency(study, least)
            lines.append(f"The cheapest that holds is {where}: cost {amount}.")
    if (spread := max(row["spread"] or 0.0 for row in rows)) > GAIN:
        lines.append(
            f"A search on its own was up to {spread:.2%} dearer than the best design found for "
            "its setting. Costs that differ by less may do so by the search, and not by the mesh."
        )
    return lines + _on_the_true_design(study, rows)


def _on_the_true_design(study: DiscretizationStudy, rows: list[Row]) -> list[str]:
    true, lines = study.findings.get("true_design", {}), []
    if true.get("cut_short"):
        lines.append("A solve of the true design failed or was cut short. Run the study again.")
    if true.get("cost") is not None:
        lines.append(
            f"The true design, on a mesh refined until it holds, costs "
            f"{in_currency(study, true['cost'])}. 'true design' is its cost when it is solved "
            "again on a row's mesh, and 'cost' is that of the cheapest design found there."
        )
    elif true:
        lines.append("No design was found that holds in continuous time, so there is no true one.")
    if bounds := [row["lower_bound"] for row in rows if row["lower_bound"] is not None]:
        lines.append(f"No design that holds costs less than {in_currency(study, max(bounds))}.")
    if "reference" in study.findings:
        flows = "the true design's flows"
        if true.get("cost") is None:
            flows = f"the flows found with {point_in_words(study, study.findings['reference'])}"
        lines.append(
            f"Errors are measured on {flows}, with {study.plan.details['cushion']:.0%} of the "
            "largest size added to each tank."
        )
        if study.plan.extended:
            lines.append("The errors leave out any reaction that `extend` adds.")
    return lines


@_findings.register
def _on_indices(study: SensitivityStudy, rows: list[Row]) -> list[str]:
    if not (found := study.findings):
        return []
    blocks, lines = BLOCKS[study.kind], []
    if "indices" not in found:
        return [
            f"Too few {blocks} remain to give indices, since {found['without_cost']} points have "
            "no design. Narrow the ranges, or give a penalty for such points."
        ]
    response = Response.of(study.response, None).words
    if are_level([row[study.response] for row in rows if row.get(study.response) is not None]):
        lines.append(f"The {response} is the same at every point, to within {GAIN:.2%}.")
    lines += filter(None, [f"The indices rest on {found['used']} {blocks}.", study.caution])
    meaning = _MEANINGS[study.kind].format(response)
    return [*lines, f"{meaning}. A _conf is the half-width of a 95% interval."]


def in_currency(study: Study, amount: float) -> str:
    return money(amount, study.scenario.cost.currency)


def on_shares(rows: Sequence[Row]) -> list[str]:
    if not any(
        row.get("operation") == "schedule" and row["share_holding"] is not None for row in rows
    ):
        return []
    return [
        "A schedule is verified for identical cycles. Its share is that of single varying cycles, "
        "run on the planned settings; a control law's is that of cycles on end."
    ]


def cheapest_row(rows: Sequence[Row]) -> int | None:
    verified = [point for point, row in enumerate(rows) if row["status"] == Status.VERIFIED]
    return min(verified, key=lambda point: rows[point]["cost"], default=None)


def point_in_words(study: Study, point: int) -> str:
    return label(study.keys, list(map(key_text, study.keys, study.plan.values[point])))


def key_text(key: str, value: Any) -> str:
    """Return a key's value as a table shows it."""
    return "auto" if value is None and key == "subintervals" else shown(value)
