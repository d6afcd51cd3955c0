"""The rows of a discretization study as curves against M, one for each scheme."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from casequal.report.figures import INK
from casequal.report.studies.drawing import Curves, column, draw_rows
from casequal.workflows.studies.mesh_study import DiscretizationStudy
from casequal.workflows.studies.study import Row, is_cut_short

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_EXCEPTIONS = 2  # intervals that a mesh's label names
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def mesh_label(subintervals: int | Sequence[int]) -> str:
    """Return a short name of a mesh, such as "M = 4" or "M = 2, M₅ = 8". Intervals count from 0."""
    counts = np.ravel(subintervals).tolist()
    ((usual, _),) = Counter(counts).most_common(1)
    others = {at: count for at, count in enumerate(counts) if count != usual}
    if len(others) > MOST_EXCEPTIONS:
        return f"M = {min(counts)} to {max(counts)}, {sum(counts)} in all"
    named = (f"M{str(at).translate(_SUBSCRIPTS)} = {count}" for at, count in others.items())
    return ", ".join([f"M = {usual}", *named])


def by_scheme(study: DiscretizationStudy) -> Curves:
    """Return each scheme's best row on each mesh, coarse to fine, with its `point` and mean `M`."""
    seeded: dict[int, list[Row]] = defaultdict(list)
    for point, (first, row) in enumerate(zip(study.first_rows(), study.rows(), strict=True)):
        seeded[first].append(row | {"point": point, "M": float(np.mean(row["subintervals"]))})
    curves: Curves = defaultdict(list)
    for rows in seeded.values():
        best = min(rows, key=lambda row: math.inf if row["cost"] is None else row["cost"])
        stopped_by = next(filter(is_cut_short, rows), best)["stopped_by"]
        curves[best["scheme"]].append(best | {"stopped_by": stopped_by})
    return {name: sorted(rows, key=lambda row: row["M"]) for name, rows in curves.items()}


def is_even(row: Row) -> bool:
    return bool(np.ptp(row["subintervals"]) == 0)


def draw_schemes(axes: "Axes", curves: Curves, x: str, y: str, factor: float = 1.0) -> None:
    """A line joins the even meshes. An uneven one is of another family, and stands alone.

    Each uneven mesh bears a number, which the legend explains.
    """
    rows = [row for curve in curves.values() for row in curve]
    uneven = list(dict.fromkeys(tuple(row["subintervals"]) for row in rows if not is_even(row)))
    for number, (name, curve) in enumerate(curves.items()):
        on_line, apart = (
            [it for it in curve if is_even(it)],
            [it for it in curve if not is_even(it)],
        )
        draw_rows(axes, column(on_line, x), factor * column(on_line, y), on_line, number, name)
        draw_rows(axes, column(apart, x), factor * column(apart, y), apart, number, None)
        for row in (row for row in apart if None not in (row[x], row[y])):
            tag = str(1 + uneven.index(tuple(row["subintervals"])))
            place = row[x], factor * row[y]
            axes.annotate(tag, place, (4, 4), textcoords="offset points", size=8, color=INK)
    for tag_number, counts in enumerate(uneven, 1):
        axes.plot([], [], " ", label=f"{tag_number}: {mesh_label(counts)}")


def mesh_axis(axes: "Axes", curves: Curves) -> None:
    """Make the horizontal axis that of M, on which an uneven mesh stands at its mean."""
    rows = [row for curve in curves.values() for row in curve]
    counts = sorted({row["M"] for row in rows if is_even(row)} or {round(r["M"]) for r in rows})
    ticks = counts[:: math.ceil(len(counts) / 7)]
    axes.set_xscale("log")
    axes.set_xticks(ticks, [f"{count:g}" for count in ticks])
    axes.set_xticks([], minor=True)
    mean = "" if all(map(is_even, rows)) else " (the mean, if uneven)"
    axes.set_xlabel(f"subintervals, M{mean}")
