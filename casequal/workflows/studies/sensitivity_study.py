"""What Morris's and Sobol's methods return."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from casequal import outward
from casequal.core.files import PathLike
from casequal.results.result import Status
from casequal.workflows.studies.indices import BLOCKS, INDICES, analysis, counted_rows
from casequal.workflows.studies.plan import StudyKind
from casequal.workflows.studies.study import (
    Row,
    Study,
    check_response,
    entry,
    frame_of,
    is_cut_short,
    other_releases,
)

if TYPE_CHECKING:
    from pandas import DataFrame

ENOUGH_BLOCKS = {StudyKind.MORRIS: 10, StudyKind.SOBOL: 64}
STRAY = 0.01  # by which a share may pass 0 or 1 without remark
WIDEST_INTERVAL = 0.25  # half-width, past which a share says little


class SensitivityStudy(Study):
    """A study that ranks its keys by their effect on the cost, or on another response."""

    @property
    def response(self) -> str:
        """The column of the table that the indices are of."""
        return self.plan.details.get("response", "cost")

    @property
    def indices(self) -> "DataFrame":
        """One row for each key. A `_conf` column is the half-width of a 95% interval."""
        return frame_of(self._index_rows()).set_index("key")

    def with_response(self, response: str) -> "SensitivityStudy":
        """Return this study with the indices of another column, such as "total_size".

        Nothing is solved or written. A penalty belongs to the old response, and is dropped.
        """
        if response == self.response:
            return self
        check_response(response, self.tanks)
        details = self.plan.details | {"response": response, "penalty": None}
        plan = replace(self.plan, details=details)
        findings = analysis(plan, self.rows()) if self.complete else {}
        contents = replace(self._contents, plan=plan.to_dict(), findings=findings)
        return SensitivityStudy(self._store, plan, contents)

    def save_indices(self, path: PathLike) -> None:
        """Write the indices as CSV or xlsx, with the response and any caution in each row."""
        outward.save_indices(self, path)

    @property
    def caution(self) -> str:
        """Why the indices should not be trusted, or else nothing."""
        if "indices" not in self.findings:
            return ""
        return " ".join(filter(None, [self._on_sampling(), *self._on_points()]))

    def ranked(self) -> list[Row]:
        """The indices as plain data, the largest effect first."""
        return sorted(self._index_rows(), key=lambda row: -(row[INDICES[self.kind][0]] or 0.0))

    def _index_rows(self) -> list[Row]:
        found, names = self.findings.get("indices"), INDICES[self.kind]
        return [{"key": key} | entry(found, names, at) for at, key in enumerate(self.keys)]

    def _on_sampling(self) -> str:
        used, doubts = self.findings["used"], []
        if used < ENOUGH_BLOCKS[self.kind]:
            doubts.append(f"{used} {BLOCKS[self.kind]} are few")
        if self.kind == StudyKind.SOBOL:
            total, total_spread, alone, alone_spread = (
                np.array(self.findings["indices"][name], float) for name in INDICES[self.kind]
            )
            if (np.abs(np.append(total, alone) - 0.5) > 0.5 + STRAY).any():
                doubts.append("an index lies outside 0 to 1, as no true share can")
            elif (np.append(total_spread, alone_spread) > WIDEST_INTERVAL).any():
                doubts.append(f"an index is uncertain by more than {WIDEST_INTERVAL:g}")
        more = f"{max(ENOUGH_BLOCKS[self.kind], 2 * self.findings['blocks'])} {BLOCKS[self.kind]}"
        return f"The indices are rough: {', and '.join(doubts)}. Try {more}." if doubts else ""

    def _on_points(self) -> list[str]:
        rows, found, lines = self.rows(), self.findings, []
        counted = counted_rows(self.plan, rows, self.response)
        broken = [
            row["worst_excess"]
            for row, counts in zip(rows, counted, strict=True)
            if counts and row["status"] == Status.UNVERIFIED
        ]
        if broken:
            lines.append(
                f"The indices rest on designs that break a limit at {len(broken)} of {len(rows)} "
                f"points, by up to {100 * max(broken):.3g}%."
            )
        if cut := sum(map(is_cut_short, rows)):
            lines.append(
                f"The indices rest on solves that were cut short at {cut} of {len(rows)} points."
            )
        if others := other_releases(rows):
            lines.append(f"The indices rest on solves by another release, {' and '.join(others)}.")
        penalty = self.plan.details["penalty"]
        if found["without_cost"] and penalty is not None:
            lines.append(
                f"Each of the {found['without_cost']} points without a design was counted at a "
                f"{self.response} of {penalty:,.10g}."
            )
        elif found["without_cost"]:
            lines.append(
                f"{found['blocks'] - found['used']} of {found['blocks']} {BLOCKS[self.kind]} met a "
                "point without a design and were left out, which understates the keys that cause "
                "it. Narrow the ranges, or give a penalty for such points."
            )
        return lines
