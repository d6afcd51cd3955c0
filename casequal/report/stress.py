"""Figures and pages for stress tests and robust designs."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from casequal.core.files import PathLike
from casequal.report.figures import ALARM, COLOURS, INK, new_figure, plain, save_figure
from casequal.report.page import Page
from casequal.report.panels import add_legend, frame, settle
from casequal.report.sheets import Table
from casequal.report.sizing import Sizing
from casequal.report.units import Shown, Units, time_unit
from casequal.robust import summary
from casequal.robust.designing import RobustDesign
from casequal.robust.fixed import ACCOUNTS
from casequal.robust.stressing import StressTest

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_PANELS = 24
RULE = (
    "Each sample is one cycle, from the planned state at time 0. By the clock, each source splits "
    "its water in the planned shares, and each tank pumps the planned flows. A tank at its heel "
    "pumps no more than it receives, and a full one spills."
)
FORESIGHT = (
    "Each sample is planned as a cycle that repeats, on the same tanks and pipes, and each plan "
    "is verified in continuous time. The tanks may start it at any level."
)


def _shown(units: Units, label: str) -> Shown:
    kinds = {"m3": units.volume, "m3/h": units.flow, "mg/L": units.quality, "kg/h": units.load}
    return kinds[label]


def saved(figure: "Figure", path: PathLike | None) -> "Figure":
    if path is not None:
        save_figure(figure, path)
    return figure


def sample_table(test: StressTest) -> Table:
    fixed, outcomes = test.fixed, test.replanned.outcomes if test.replanned else ()
    header = ["sample", "fails with planned settings", *(f"excess {path}" for path in fixed.limits)]
    header += [*(f"overflow {name}, m3" for name in fixed.tanks), "re-planned"]
    amounts = np.hstack([fixed.excess, fixed.overflow]).tolist()
    rows = [
        [index, failed, *amounts[index], outcomes[index] if index < len(outcomes) else None]
        for index, failed in enumerate(fixed.failed.tolist())
    ]
    return Table("Samples", header, rows)


def round_table(study: RobustDesign) -> Table:
    rows = [
        [number, cost, share.samples, share.value, *share.interval]
        for number, (cost, share) in enumerate(study.curve, 1)
    ]
    return Table("Rounds", ["round", "cost", "samples", "handled", "95% low", "95% high"], rows)


def envelope_figure(test: StressTest, system: Units) -> "Figure":
    """The spread of each limited quantity and each tank's volume, with the planned settings."""
    envelope, cycle = test.fixed.envelope, test.scenario.cycle
    limited = [n for n, s in enumerate(envelope.series) if (s.low, s.high) != (None, None)]
    shown = (limited or range(len(envelope.series)))[:MOST_PANELS]
    columns = min(len(shown), 2)
    rows = math.ceil(len(shown) / columns)
    figure, panels = new_figure(rows, columns, height=0.5 + 2.3 * rows)
    time = time_unit(cycle)(envelope.time)
    for axes, column in zip(panels, shown, strict=False):
        series = envelope.series[column]
        unit = _shown(system, series.units)
        least, low, median, high, most = unit(envelope.percentiles[:, :, column])
        frame(axes, f"{plain(series.label, 40)}, {unit}", cycle)
        band: dict[str, Any] = {"color": COLOURS[0], "linewidth": 0}
        axes.fill_between(time, least, most, alpha=0.15, label="all samples", **band)
        axes.fill_between(time, low, high, alpha=0.35, label="middle 90%", **band)
        axes.plot(time, median, color=COLOURS[0], linewidth=1.2, label="median")
        axes.plot(time, unit(envelope.planned[:, column]), color=INK, lw=0.8, label="planned")
        for limit in (end for end in (series.low, series.high) if end is not None):
            axes.axhline(unit(limit), color=ALARM, linestyle=(0, (4, 3)), lw=0.9, label="limit")
            axes.update_datalim([(0, unit(limit))])
        settle(axes)
    for axes in panels[len(shown) :]:
        axes.remove()
    add_legend(figure)
    return figure


def curve_figure(study: RobustDesign) -> "Figure":
    """Cost against the share of fresh samples handled, with 95% confidence intervals."""
    figure, (axes,) = new_figure(height=4.2)
    if study.rounds:
        costs = [cost for cost, _ in study.curve]
        shares, low, high = 100 * np.array([[s.value, *s.interval] for _, s in study.curve]).T
        spread = [shares - low, high - shares]
        axes.errorbar(shares, costs, xerr=spread, fmt="o-", capsize=3, lw=1.2, label="design")
        for number, place in enumerate(zip(shares, costs, strict=True), 1):
            axes.annotate(str(number), place, (-9, 5), textcoords="offset points", fontsize=9)
    axes.axvline(100 * study.target, color=ALARM, linestyle=(0, (4, 3)), lw=0.9, label="target")
    axes.set_xlim(-1, 101)
    axes.set_xlabel("fresh samples handled by re-planning, %", fontsize=9, color=INK)
    axes.set_ylabel("cost", fontsize=9, color=INK)
    add_legend(figure)
    return figure


def stress_page(test: StressTest, system: Units, _sizing: Sizing) -> Page:
    fixed, replanned = test.fixed, test.replanned
    page = Page(f"Stress test of {test.scenario.name}", f"{test.variation}; seed {test.seed}")
    sizes = {
        f"{name}, {system.volume}": system.volume(t.size) for name, t in test.design.tanks.items()
    }
    page.facts(sizes | {"pipes": len(test.design.pipes)})
    page.bullets(test.notes)
    page.note(summary.INTERVALS)

    page.heading(summary.FIXED_QUESTION)
    page.verdict("", summary.fixed_verdict(fixed), "bad" if fixed.failed.any() else "good")
    page.paragraph(RULE)
    page.table(Table("", *summary.failure_rows(fixed, system.volume.label, system.volume.factor)))
    page.table(Table("", *summary.blame_rows(test.scenario, test.fixed_blame)))
    if fixed.failed.any() and not test.fixed_blame:
        page.note(summary.NOBODY)
    caption = f"Read at {len(fixed.envelope.time)} moments; the table also counts briefer peaks."
    page.figure(envelope_figure(test, system), caption)
    means = fixed.balance.mean(axis=0)
    header = ["", f"water, {system.volume}", *(f"{name}, kg" for name in fixed.pollutants)]
    rows = [[name, system.volume(m[0]), *m[1:]] for name, m in zip(ACCOUNTS, means, strict=True)]
    page.table(Table("Balance of the mean sample", header, rows))

    page.heading(summary.REPLAN_QUESTION)
    if replanned is None:
        page.paragraph("Not tested.")
        return page
    page.verdict("", summary.replan_verdict(replanned), "bad" if replanned.failed.any() else "good")
    page.paragraph(FORESIGHT)
    page.table(Table("", *summary.outcome_rows(replanned)))
    page.table(Table("", *summary.blame_rows(test.scenario, test.replanned_blame)))
    if replanned.failed.any() and not test.replanned_blame:
        page.note(summary.NOBODY)
    page.bullets(summary.cut_short_notes([replanned]))
    return page


def robust_page(study: RobustDesign, system: Units, _sizing: Sizing) -> Page:
    volume = system.volume
    page = Page(f"Robust design of {study.nominal.scenario.name}", str(study.variation))
    page.verdict("", summary.robust_verdict(study), "good" if study.reached else "bad")
    page.bullets([*summary.cut_short_notes([entry.fresh for entry in study.rounds]), *study.notes])
    if not study.rounds:
        return page
    page.heading("Cost against reliability")
    page.figure(curve_figure(study), "Each round is judged on samples that no design has seen.")
    page.table(Table("", *summary.curve_rows(study, volume.label, volume.factor)))
    page.note(f"{summary.INTERVALS} Each cost is the best found for its cases. {FORESIGHT}")

    page.heading("The design")
    designs = [case.design for case in study.result.cases if case.design is not None]
    tanks: list[list[str | float]] = [[n, volume(t.size)] for n, t in designs[0].tanks.items()]
    page.table(Table("Tanks", ["Tank", f"size, {volume}"], tanks))
    pipes = [
        [" → ".join(ends), volume(nominal), volume(max(d.pipe_volumes[ends] for d in designs))]
        for ends, nominal in designs[0].pipe_volumes.items()
    ]
    page.table(Table("Pipes", ["Pipe", f"{volume} on schedule", "most in any case"], pipes))
    return page
