"""The cheapest buffer tanks, pipes and flow policy that equalize batch wastewater.

result = casequal.solve("example2")
print(result)
result.save("example2.h5")
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Names load on first use, so that a solver process or `--help` pays only for what it needs.
_HOMES = {
    "errors": ("CasequalError", "InputError", "SolverError"),
    "scenario.schema": (
        "Batch",
        "Cost",
        "Limits",
        "PipeRules",
        "Scenario",
        "Sink",
        "Source",
        "Tank",
    ),
    "scenario.reading": ("load",),
    "tables.importing": ("ImportedTable", "import_table"),
    "schemes": ("Collocation", "Euler", "Scheme"),
    "design": ("Design", "Pipe", "SizedTank"),
    "result": ("Result",),
    "solving": ("Interrupted", "solve"),
    "checking": ("check",),
    "studies.sweeping": ("sweep",),
    "studies.study": ("Study", "load_study"),
    "studies.running": ("StudyInterrupted",),
    "studies.discretization": ("discretization_study",),
    "studies.sensitivity": ("morris", "sobol"),
    "studies.tornado": ("tornado",),
    "studies.comparing": ("compare",),
    "archive.results": ("load_result",),
    "report.overview": ("plot",),
    "robust.variation": ("Variation",),
    "robust.stressing": ("StressTest", "stress"),
    "robust.designing": ("RobustDesign", "robust_design"),
    "robust.replanning": ("Replan", "replan"),
    "archive.stress": ("load_stress",),
    "archive.stress_rounds": ("load_robust_design",),
    "report.writing": ("write_report",),
    "report.exporting": ("export",),
    "report.sizing": ("Sizing", "size_tanks"),
}
_MODULE_OF = {name: module for module, names in _HOMES.items() for name in names}
__all__ = sorted(_MODULE_OF)

if TYPE_CHECKING:
    from casequal.archive.results import load_result as load_result
    from casequal.archive.stress import load_stress as load_stress
    from casequal.archive.stress_rounds import load_robust_design as load_robust_design
    from casequal.checking import check as check
    from casequal.design import Design as Design
    from casequal.design import Pipe as Pipe
    from casequal.design import SizedTank as SizedTank
    from casequal.errors import CasequalError as CasequalError
    from casequal.errors import InputError as InputError
    from casequal.errors import SolverError as SolverError
    from casequal.report.exporting import export as export
    from casequal.report.overview import plot as plot
    from casequal.report.sizing import Sizing as Sizing
    from casequal.report.sizing import size_tanks as size_tanks
    from casequal.report.writing import write_report as write_report
    from casequal.result import Result as Result
    from casequal.robust.designing import RobustDesign as RobustDesign
    from casequal.robust.designing import robust_design as robust_design
    from casequal.robust.replanning import Replan as Replan
    from casequal.robust.replanning import replan as replan
    from casequal.robust.stressing import StressTest as StressTest
    from casequal.robust.stressing import stress as stress
    from casequal.robust.variation import Variation as Variation
    from casequal.scenario.reading import load as load
    from casequal.scenario.schema import Batch as Batch
    from casequal.scenario.schema import Cost as Cost
    from casequal.scenario.schema import Limits as Limits
    from casequal.scenario.schema import PipeRules as PipeRules
    from casequal.scenario.schema import Scenario as Scenario
    from casequal.scenario.schema import Sink as Sink
    from casequal.scenario.schema import Source as Source
    from casequal.scenario.schema import Tank as Tank
    from casequal.schemes import Collocation as Collocation
    from casequal.schemes import Euler as Euler
    from casequal.schemes import Scheme as Scheme
    from casequal.solving import Interrupted as Interrupted
    from casequal.solving import solve as solve
    from casequal.studies.comparing import compare as compare
    from casequal.studies.discretization import discretization_study as discretization_study
    from casequal.studies.running import StudyInterrupted as StudyInterrupted
    from casequal.studies.sensitivity import morris as morris
    from casequal.studies.sensitivity import sobol as sobol
    from casequal.studies.study import Study as Study
    from casequal.studies.study import load_study as load_study
    from casequal.studies.sweeping import sweep as sweep
    from casequal.studies.tornado import tornado as tornado
    from casequal.tables.importing import ImportedTable as ImportedTable
    from casequal.tables.importing import import_table as import_table


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'casequal' has no attribute {name!r}")
    return getattr(import_module(f"casequal.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
