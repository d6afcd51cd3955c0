"""The solvers that one solve uses: one for the NLPs, chosen by name, and Bonmin."""

import io
import sys
import time
from collections.abc import Callable, Mapping
from contextlib import redirect_stdout
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import casadi as ca

from casequal.core.arrays import Floats
from casequal.core.errors import suggest
from casequal.parallel.work import WORK, timed
from casequal.results.solver_options import BUILTIN, Option
from casequal.schedule.model.assembly import NonlinearProblem
from casequal.schedule.solvers import interior, plugins
from casequal.schedule.solvers.bonmin_log import BonminLog
from casequal.schedule.solvers.protocol import NEAR, Barrier, Iterate
from casequal.schedule.solvers.uno_options import uno_refusal

if TYPE_CHECKING:
    from casequal.results.options import Options

USUAL = (BUILTIN, "ipopt", "uno", "fatrop", "sleqp", "sqpmethod")
FILE_OPTIONS = ("output_file", "option_file_name")


def has_bonmin() -> bool:
    return bool(ca.has_nlpsol("bonmin"))


@dataclass(frozen=True)
class Solvers:
    """Each solver's options go on top of our defaults for it."""

    name: str = BUILTIN
    options: Mapping[str, Option] = field(default_factory=dict)
    bonmin_options: Mapping[str, Option] = field(default_factory=dict)

    @classmethod
    def chosen(cls, given: "Options") -> "Solvers":
        """Return the user's choice with its files made absolute, since solvers run elsewhere."""
        own, bonmins = map(_with_absolute_files, (given.solver_options, given.bonmin_options))
        return cls(given.solver, own, bonmins)

    @property
    def fallback(self) -> "Solvers":
        """Ipopt pivots and can restore feasibility, so it takes over where the builtin fails."""
        return replace(self, name="ipopt") if self.name == BUILTIN else self

    def minimize(
        self,
        problem: NonlinearProblem,
        start: Floats,
        barrier: Barrier,
        deadline: float,
        watch: interior.Watch,
    ) -> Iterate | None:
        """The last iterate, unless the solver broke down. Only the builtin heeds `watch`."""
        last: Iterate | None
        with timed("nlp_seconds"):
            if self.name == BUILTIN:
                last = interior.minimize(problem, start, barrier, deadline, self.options, watch)
            else:
                settings = plugins.settings_of(self.name, barrier, _left(deadline), self.options)
                last = _run(self.name, problem, start, settings)
        WORK.update(nlp_solves=1, nlp_iterations=last.iterations if last else 0)
        return last

    def branch_and_bound(
        self,
        problem: NonlinearProblem,
        start: Floats,
        limits: dict[str, Any],
        deadline: float,
        cost_of: Callable[[float], float],
    ) -> Iterate | None:
        """Return Bonmin's best point, which is all zeros if it has none.

        `limits` are its options, and `cost_of` turns its objective into a cost for the log.
        """
        options = plugins.bonmin_options(_left(deadline)) | limits | dict(self.bonmin_options)
        settings = {"discrete": problem.discrete(), "pass_nonlinear_variables": False}
        verbose = any(key.endswith("_level") for key in self.bonmin_options)
        began = time.process_time()
        with timed("bonmin_seconds"), redirect_stdout(BonminLog(sys.stdout, cost_of, verbose)):
            last = _run("bonmin", problem, start, settings | {"bonmin": options})
        stopped = bool(last and last.status == "LIMIT_EXCEEDED")
        timed_out = stopped and time.process_time() - began >= float(options["time_limit"])
        WORK.update(bonmin_calls=1, bonmin_iterations=last.iterations if last else 0)
        WORK.update(bonmin_limits_reached=stopped, bonmin_timeouts=timed_out)
        return last

    def check(self) -> str | None:
        """What is wrong with the choice. A solver may print or abort here, so ask in a child."""
        if self.name == BUILTIN:
            for key in sorted(set(self.options) - set(interior.OPTIONS)):
                hint = suggest(key, interior.OPTIONS)
                return f"solver_options.{key}: the builtin solver has no such option; {hint}"
        elif self.name == "bonmin":
            return "solver: Bonmin decides the binaries under any solver; name one for the NLPs"
        elif not (self.name.isidentifier() and ca.has_nlpsol(self.name)):
            known = [name for name in USUAL if name == BUILTIN or ca.has_nlpsol(name)]
            return f"solver: this CasADi cannot load {self.name!r}; {suggest(self.name, known)}"
        name = self.fallback.name
        for key, value in self.options.items():
            why = uno_refusal(key, value) if name == "uno" else None
            why = why or plugins.refusal(name, plugins.settings_of(name, NEAR, 10.0, {key: value}))
            if why:
                return _refused(f"solver_options.{key}", name, value, why)
        for key, value in self.bonmin_options.items() if has_bonmin() else ():
            options = plugins.bonmin_options(10.0) | {key: value}
            with redirect_stdout(io.StringIO()):  # the trial problem's log would only mislead
                why = plugins.refusal("bonmin", {"bonmin": options, "discrete": [True]})
            if why:
                return _refused(f"bonmin_options.{key}", "bonmin", value, why)
        return None


def _with_absolute_files(options: Mapping[str, Option]) -> dict[str, Option]:
    files = [key for key in FILE_OPTIONS if isinstance(options.get(key), str) and options[key]]
    return dict(options) | {key: str(Path(str(options[key])).resolve()) for key in files}


def _refused(place: str, name: str, value: Option, why: str) -> str:
    return f"{place}: {name} refuses {value!r} ({why[:120]}); check its name and value"


def _left(deadline: float) -> float:
    return min(max(deadline - time.monotonic(), 1e-3), 1e7)


def _run(
    name: str, problem: NonlinearProblem, start: Floats, settings: dict[str, Any]
) -> Iterate | None:
    try:
        return plugins.run(name, problem, start, settings)
    except RuntimeError as error:
        print(f"{name} raised: {str(error).splitlines()[-1]}")
        return None
