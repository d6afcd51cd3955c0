"""How the answer and its error depend on the scheme and on the mesh."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

from casequal.core.errors import InputError
from casequal.core.files import PathLike
from casequal.io.scenarios import as_scenario
from casequal.results.options import Options
from casequal.scenario.schema import Scenario
from casequal.schemes import Scheme
from casequal.studies.keys import applied
from casequal.studies.plan import label, plan_of
from casequal.studies.running import conduct, split_settings
from casequal.studies.study import Row, Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NOISE = 1e-11  # the simulation cannot vouch for a smaller error


class DiscretizationStudy(Study):
    """A study whose table also has each setting's `elements`, `error` and observed `order`."""

    _shown = (
        *("status", "cost", "total_size", "worst_excess"),
        *("error", "order", "variables", "seconds"),
    )

    @property
    def recommended(self) -> int | None:
        """The row of the smallest model whose design holds, if there is one."""
        rows = self._rows()
        holding = [index for index, row in enumerate(rows) if row["status"] == "verified"]
        return min(holding, key=lambda index: _work(rows[index]), default=None)

    def _rows(self) -> list[Row]:
        found = self._contents.findings
        return [
            row
            | {
                name: found[name][index] if found else None
                for name in ("elements", "error", "order")
            }
            for index, row in enumerate(super()._rows())
        ]

    def _findings(self, rows: list[Row]) -> list[str]:
        def setting(index: int) -> str:
            return label(self.keys, self._plan.values[index])

        if (best := self.recommended) is None:
            lines = ["No setting gave a design that holds. Try more subintervals or collocation."]
        else:
            lines = [
                f"The cheapest setting that holds, by the size of its model, is {setting(best)}: "
                f"cost {rows[best]['cost']:.5g}."
            ]
        if found := self._contents.findings:
            lines.append(
                f"Errors are measured on the flows found with {setting(found['reference'])}, with "
                f"{self._plan.details['cushion']:.0%} of the largest size added to each tank."
            )
        return lines

    def _figure(self) -> "Figure":
        from casequal.studies.plots import discretization_figure

        return discretization_figure(self._rows(), self.recommended, self.scenario.name)


def discretization_study(
    scenario: Scenario | PathLike,
    schemes: Iterable[Scheme | str] = ("euler", "collocation"),
    subintervals: Iterable[int | Iterable[int]] = (1, 2, 4, 8),
    *,
    cushion: float = 0.25,
    options: Options | None = None,
    **settings: Any,
) -> DiscretizationStudy:
    """Solve with each scheme on each mesh, and measure each one's error and order.

    Every setting is searched from scratch, and then also starts from its neighbours. Errors are
    taken against the simulation on one fixed design: the cheapest that holds.

    Args:
        schemes: Names such as "euler" and "legendre-2", or `Scheme` objects.
        subintervals: The meshes: each is one M, or one for each interval.
        cushion: Water added to each tank of the fixed design, as a share of the largest size.
            Optimal tanks run empty, where the ODE is singular and no scheme shows its order.

    The settings are those of `sweep`.
    """
    scenario = as_scenario(scenario)
    if not scenario.limited_pollutants:
        raise InputError(
            f"{scenario.name}: limits no pollutant, so every scheme and mesh is exact; there is "
            "nothing to study"
        )
    if not isinstance(cushion, int | float) or not 0 <= cushion <= 100:
        raise InputError(f"cushion: {cushion!r} cannot be used; give a share from 0 to 100")
    options, running = split_settings(options, settings)
    vary = {"scheme": schemes, "subintervals": subintervals}
    plan = plan_of("discretization", scenario, vary, options, search_every=1)
    if any(mesh is None for _, mesh in plan.values):
        raise InputError("subintervals: each must fix the mesh; give whole numbers")
    plan = replace(plan, details={"cushion": float(cushion)})
    return cast(DiscretizationStudy, conduct(plan, running, _errors))


def _work(row: Row) -> tuple[float, float]:
    return row["variables"] or math.inf, row["cost"]


def _errors(study: Study) -> dict[str, Any]:
    from casequal.studies.scheme_error import scheme_error

    plan, rows = study._plan, study._rows()

    def standing(index: int) -> tuple[float, float]:
        row = rows[index]
        return row["worst_excess"] * (row["status"] != "verified"), row["cost"]

    designed = [index for index, row in enumerate(rows) if row["cost"] is not None]
    if not designed:
        return {}
    reference = min(designed, key=standing)
    design = study.result(reference).design
    assert design is not None
    found: dict[str, list[Any]] = {"error": [], "elements": [], "order": []}
    for index in range(len(rows)):
        scenario, options = applied(plan.scenario, plan.options, plan.point(index))
        error, elements = scheme_error(scenario, options, design, plan.details["cushion"])
        found["error"].append(error if math.isfinite(error) else None)
        found["elements"].append(elements)
    steps = list(zip(found["elements"], found["error"], strict=True))
    for row, step in zip(rows, steps, strict=True):
        same = (s for s, other in zip(steps, rows, strict=True) if other["scheme"] == row["scheme"])
        coarser = max((s for s in same if s[0] < step[0]), key=lambda s: s[0], default=None)
        found["order"].append(coarser and _order(*coarser, *step))
    return found | {"reference": reference}


def _order(few: int, large: float | None, many: int, small: float | None) -> float | None:
    """The power of the step by which the error fell from one mesh to the next."""
    if large is None or small is None or min(large, small) < NOISE:
        return None
    return math.log(large / small) / math.log(many / few)
