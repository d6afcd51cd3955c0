"""Running any study: from its plan to a finished archive."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any, TypedDict

import casequal
from casequal.core.errors import InputError, suggest
from casequal.core.files import PathLike
from casequal.io.archive import hdf5
from casequal.io.archive.studies import KIND, VERSION, Contents, Record
from casequal.io.archive.studies_store import Store, TemporaryStore
from casequal.parallel.executors import executor_for
from casequal.results.options import Options
from casequal.schedule.solvers.choice import Solvers
from casequal.schemes import Scheme
from casequal.workflows.modelling import Extend
from casequal.workflows.studies.keys import SOLVER_KEYS
from casequal.workflows.studies.loading import study_of
from casequal.workflows.studies.plan import (
    StudyKind,
    StudyPlan,
    conflict,
    extensions_of,
    parameter_defaults,
)
from casequal.workflows.studies.progress import OnProgress, reporting
from casequal.workflows.studies.rounds import Rounds
from casequal.workflows.studies.study import Study
from casequal.workflows.studies.true_design import true_curve, true_starts


class StudyInterrupted(KeyboardInterrupt):
    """Ctrl-C stopped a study. `study` holds the points that were finished."""

    def __init__(self, study: Study) -> None:
        super().__init__()
        self.study = study


class StudySettings(TypedDict, total=False):
    """The keywords that every study takes. `sweep` and `solve` say what they mean."""

    scheme: Scheme | str
    subintervals: int | Sequence[int] | None
    control_splits: int
    time_limit: float
    effort: float
    seed: int
    method: str
    solver: str
    solver_options: Mapping[str, Any]
    bonmin_options: Mapping[str, Any]
    gap: float | None
    operation: str
    extend: Extend | None
    output: PathLike | None
    overwrite: bool
    workers: int | None
    scheduler: str | None
    executor: Executor | None
    progress: bool | OnProgress


@dataclass(frozen=True)
class RunSettings:
    """What a study is given beside its plan: the user's own code, and where it runs and is kept."""

    extend: Extend | None = None
    output: PathLike | None = None
    overwrite: bool = False
    workers: int | None = None
    scheduler: str | None = None
    executor: Executor | None = None
    progress: bool | OnProgress = False


def split_settings(
    options: Options | None, settings: Mapping[str, Any]
) -> tuple[Options, RunSettings]:
    """Part a study's keywords into those of each solve and those of the run."""
    known = [*RunSettings.__annotations__, *Options.model_fields]
    for name in settings.keys() & {"also", "start", "log"}:
        raise InputError(f"{name}: is a setting of solve that no study takes; leave it out")
    for name in settings.keys() - known:
        raise InputError(f"{name}: is not a setting of a study; {suggest(name, known)}")
    own = {name: value for name, value in settings.items() if name in RunSettings.__annotations__}
    rest = {name: value for name, value in settings.items() if name not in own}
    # The study spreads its points over the cores, so each solve takes one.
    return Options.parse(dict(options or ()) | rest | {"workers": None}, "options"), RunSettings(
        **own
    )


def run_study(
    plan: StudyPlan,
    running: RunSettings,
    analyse: Callable[[Study], dict[str, Any]] | None = None,
) -> Study:
    """Solve what the archive lacks. `analyse` gives the findings that are stored with it."""
    store = _store_for(running.output)
    _check_solvers(plan)
    parameter_defaults(plan, running.extend)  # which refuses a key that `extend` does not know
    extensions = [] if running.extend is None else extensions_of(plan, running.extend)
    if any(extensions):
        fingerprints = [extension.fingerprint if extension else "" for extension in extensions]
        plan = replace(plan, details=plan.details | {"extensions": fingerprints})
    with ExitStack() as held, ExitStack() as working:
        executor = working.enter_context(
            executor_for(running.workers, running.scheduler, running.executor)
        )
        held.enter_context(store.locked())
        saved = _resumed(store, plan, running.overwrite)
        contents = replace(saved, records=dict(saved.records), findings={}, complete=False)
        rounds = Rounds(plan, store, contents.records, extensions)
        outdated = sum(it.release != casequal.__version__ for it in saved.records.values())
        try:
            on_solve = working.enter_context(reporting(running.progress, rounds))
            findings: dict[str, Any] = {}
            if plan.kind == StudyKind.DISCRETIZATION:
                findings = true_curve(plan, extensions, executor, saved.findings)
                if not findings.items() <= saved.findings.items():
                    store.merge(saved := replace(saved, findings=findings, complete=False))
            rounds.run(executor, true_starts(findings), on_solve)
            working.close()
            if analyse:
                findings |= analyse(study_of(store, plan, replace(contents, findings=findings)))
            finished = replace(contents, findings=findings, complete=True)
            if finished != saved:
                store.merge(finished)
        except KeyboardInterrupt:
            raise StudyInterrupted(study_of(store, plan, contents)) from None
    return study_of(store, plan, finished, renewed=outdated)


def _check_solvers(plan: StudyPlan) -> None:
    """Refuse a misspelt solver or option at once, and not at every point."""
    choices = {}
    for index in range(len(plan.values)):
        settings = dict(plan.options) | plan.point(index)
        name, options, bonmin_options = (settings[key] for key in SOLVER_KEYS)
        choice = Solvers(name, options or {}, bonmin_options or {})
        if choice != Solvers():
            choices[repr(choice)] = choice
    if choices:
        with executor_for(workers=1) as child:  # a solver may abort on an option that it dislikes
            for choice in choices.values():
                if fault := child.submit(choice.check).result():
                    raise InputError(f"options: {fault}")


def _store_for(output: PathLike | None) -> Store:
    if output is not None:
        hdf5.check_replaceable(output, KIND, VERSION)
        return Store(output)
    return TemporaryStore()


def _resumed(store: Store, plan: StudyPlan, overwrite: bool) -> Contents:
    """What is on disk for this plan, once the archive states the plan."""
    records: dict[str, Record] = {}
    if overwrite or not store.path.exists() or not store.path.stat().st_size:
        store.discard_journal()
    else:
        stored = store.read()
        if stored.plan == plan.to_dict() and stored.ids == plan.ids:
            return stored
        if reason := conflict(StudyPlan.from_dict(stored.plan, store.name), plan):
            raise InputError(
                f"{store.name}: holds another study ({reason}), and is left as it is; choose "
                "another name, or replace it with --overwrite (in Python, overwrite=True)"
            )
        records = stored.records
    contents = Contents(plan.to_dict(), plan.ids, records, {}, complete=False)
    store.merge(contents)
    return contents
