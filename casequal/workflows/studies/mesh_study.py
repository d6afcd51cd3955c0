"""What a study of schemes and meshes returns."""

import math
from typing import TYPE_CHECKING

from casequal import outward
from casequal.core.files import PathLike
from casequal.io.archive.studies import PER_POINT
from casequal.plant.design import Design
from casequal.results.options import Options
from casequal.results.result import Status
from casequal.workflows.studies.keys import applied
from casequal.workflows.studies.study import Row, Study, entry
from casequal.workflows.studies.true_design import true_design_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from casequal.workflows.studies.scheme_error import Trial


class DiscretizationStudy(Study):
    """A study of schemes and meshes.

    Its table has two costs for each mesh. `cost` is that of the cheapest design found on it, and
    `true_cost` that of the true design solved again on it. It also has each mesh's `elements`, the
    `nodes` at which a concentration is a variable, and its `error` and observed `order`.
    """

    @property
    def true_design(self) -> Design | None:
        """The best design found that holds in continuous time, on a mesh refined until it does."""
        return true_design_of(self.findings)

    @property
    def interval_errors(self) -> "DataFrame":
        """The error that each interval adds by itself, with a row for each point."""
        import pandas as pd

        table = pd.DataFrame(self.findings.get("interval_errors", []), dtype=float)
        return table.rename_axis(index="point", columns="interval")

    @property
    def recommended(self) -> int | None:
        """The row whose design holds on the fewest nodes, if there is one."""
        rows = self.rows()
        holding = [index for index, row in enumerate(rows) if row["status"] == Status.VERIFIED]
        return min(
            holding, key=lambda at: (rows[at]["nodes"] or math.inf, rows[at]["cost"]), default=None
        )

    def plot(
        self,
        path: PathLike | None = None,
        *,
        units: str = "si",
        what: str | None = "overview",
        response: str | None = None,
        title: bool = True,
        pollutant: str | None = None,
    ) -> "Figure":
        """Draw the study. With a path, the figure is also saved as PNG, SVG or PDF.

        Args:
            path: Where to save it.
            units: "si" or "us", for the tanks' sizes.
            what: "overview" for the error, the two costs and the breach against the mesh;
                "design" for the tanks and the pipes; "intervals" for the error that each interval
                adds; "work" for the work of one solve; or "profiles" for the tanks'
                concentrations under each mesh, on the true design, beside the simulation's.
            response: A numeric column to draw against the mesh, in place of those figures.
            title: False leaves the title out, for a figure that gets a caption.
            pollutant: The one whose profiles are drawn. Left out, the first that is limited.
        """
        return outward.draw_mesh_study(self, path, units, what, response, title, pollutant)

    def rows(self) -> list[Row]:
        """The table as plain data, in which a missing number is None."""
        rows = super().rows()
        nodes = {
            row["scheme"]: len(self._options_at(at).scheme.nodes) - 1 for at, row in enumerate(rows)
        }
        for at, row in enumerate(rows):
            row |= entry(self.findings, PER_POINT, at)
            row["nodes"] = row["elements"] and row["elements"] * nodes[row["scheme"]]
        return rows

    def first_rows(self) -> list[int]:
        """For each row, the first one that has its scheme and its mesh."""
        return self.plan.first_rows()

    def trials(self, reference: int | None = None) -> dict[int, "Trial"]:
        """Each setting on one design's flows, by its first row.

        The design is that of row `reference`. Left out, it is the one that `error` is measured on.
        """
        from casequal.workflows.studies.scheme_error import trial_of  # SciPy is slow to load

        design = self.true_design if reference is None else None
        if design is None:
            found = self.result(self.findings["reference"] if reference is None else reference)
            assert isinstance(found.design, Design)
            design = found.design
        cushion = self.plan.details["cushion"]
        return {
            at: trial_of(self.scenario, self._options_at(at), design, cushion)
            for at in dict.fromkeys(self.first_rows())
        }

    def _options_at(self, point: int) -> Options:
        return applied(self.scenario, self.options, self.plan.point(point))[1]
