"""The stress test of a design."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import BeforeValidator, Field

from casequal import outward
from casequal.core.errors import InputError
from casequal.core.files import PathLike
from casequal.core.validation import Checked
from casequal.design.schedule import Design
from casequal.parallel.executors import executor_for
from casequal.results.presented import Presented
from casequal.robust.fixed import FixedSettings, keep_settings
from casequal.robust.recourse import Replanned, replan_samples
from casequal.robust.statistics import Attribution, attribute
from casequal.robust.under_test import DesignSource, design_under_test, is_extended, origin_of
from casequal.scenario.sampling import MAX_SAMPLES, Draws, draw, sampled
from casequal.scenario.schema import Scenario
from casequal.scenario.variation import Variation
from casequal.verify.verdict import verify

if TYPE_CHECKING:
    from pandas import DataFrame

Whole = Annotated[
    int,
    Field(strict=True, ge=0),
    BeforeValidator(lambda n: int(n) if isinstance(n, Integral) and not isinstance(n, bool) else n),
]


class _Asked(Checked):
    samples: Annotated[Whole, Field(ge=1, le=MAX_SAMPLES)]
    replans: Whole
    seed: Annotated[Whole, Field(lt=2**63)]
    time_limit: Annotated[float, Field(gt=0, le=1e7)]


class CutShort(KeyboardInterrupt):
    """Ctrl-C stopped the work. `partial` holds what was complete by then."""

    def __init__(self, partial: Any) -> None:
        super().__init__()
        self.partial = partial


@dataclass(frozen=True, repr=False)
class StressTest(Presented):
    """How a design fares in samples of a varying schedule."""

    scenario: Scenario
    design: Design
    variation: Variation
    seed: int
    draws: Draws
    fixed: FixedSettings  # question 1: operators keep the planned settings
    replanned: Replanned | None  # question 2, for the first samples: they re-plan the flows
    notes: tuple[str, ...] = ()

    @cached_property
    def fixed_blame(self) -> tuple[Attribution, ...]:
        """The batches that most decide how far the planned settings fail."""
        return attribute(self.scenario, self.draws, self.fixed.severity)

    @cached_property
    def replanned_blame(self) -> tuple[Attribution, ...]:
        """The batches that most decide whether a new plan is found."""
        if self.replanned is None:
            return ()
        failed = self.replanned.failed
        return attribute(self.scenario, self.draws[: len(failed)], failed.astype(float))

    def sample(self, index: int) -> Scenario:
        """One sample as a scenario, to re-plan or to add as an operating case."""
        if not isinstance(index, Integral) or not 0 <= index < len(self.draws):
            raise InputError(f"sample: there is no {index!r}; give 0 to {len(self.draws) - 1}")
        name = f"{self.scenario.name[:150]}, sample {index}"
        return Scenario.parse(sampled(self.scenario, self.draws, index, name).to_dict(), name)

    @property
    def table(self) -> "DataFrame":
        """A row for each sample: how far it passes each limit, what it spills, and its re-plan."""
        return outward.to_frame(self)

    def save(self, path: PathLike) -> None:
        """Write an HDF5 archive, which `casequal.load_stress` reads back."""
        outward.save_stress(self, path)

    def __repr__(self) -> str:
        return f"<StressTest of {self.scenario.name}: {len(self.draws)} samples>"


def as_variation(given: Variation | Mapping[str, Any] | None, scenario: Scenario) -> Variation:
    """The variation that is given, or else the scenario's own."""
    if given is not None:
        return Variation.parse(dict(given) if isinstance(given, Mapping) else given, "variation")
    if not scenario.variation.varies:
        raise InputError(
            f"{scenario.name}: no variation is given; add a [variation] table to the scenario, or "
            "say how the batches vary, as in --timing 30min --flow 10%"
        )
    return scenario.variation


def stress(
    design: DesignSource,
    variation: Variation | Mapping[str, Any] | None = None,
    *,
    scenario: Scenario | PathLike | None = None,
    samples: int = 1000,
    replans: int = 100,
    seed: int = 0,
    time_limit: float = 60.0,
    workers: int | None = None,
    scheduler: str | None = None,
    executor: Executor | None = None,
    progress: Callable[[str], None] | None = None,
) -> StressTest:
    """Run a design through seeded samples of a varying schedule, and answer two questions.

    1. If operators keep the planned settings, how often and how far does it fail?
    2. If they know the cycle in advance and re-plan the flows, can the hardware cope?

    Args:
        design: A result or its archive; or, with `scenario`, a design or its JSON file.
        variation: How the batches vary (as the scenario's `variation` says).
        scenario: The design's scenario. It picks one of a result's cases (the first).
        samples: How many to run with the planned settings.
        replans: How many of those to re-plan as well, which takes far longer. 0 skips that.
        seed: The same seed gives the same samples.
        time_limit: Wall time in seconds for each re-plan.
        workers: Local processes for the re-plans (one for each core).
        scheduler: The address of a Dask scheduler, to re-plan on its workers instead.
        executor: Your own `concurrent.futures` executor, instead of either.
        progress: Called now and then with a line that says how the work stands.

    Raises:
        InputError: The design, the variation or a setting cannot be used.
    """
    asked = _Asked.parse(
        {"samples": samples, "replans": replans, "seed": seed, "time_limit": time_limit}, "stress"
    )
    scenario, chosen, cases = design_under_test(design, scenario)
    variation, tell = as_variation(variation, scenario), progress or (lambda _line: None)
    try:
        verdict = verify(scenario, chosen, cases)
    except InputError as error:
        raise InputError(f"{origin_of(design)}: {error}") from None
    if unbalanced := [breach for breach in verdict.breaches if breach.kind == "balance"]:
        raise InputError(
            f"{origin_of(design)}: has no periodic state in {scenario.name}, since "
            f"{unbalanced[0]}; give the scenario that it was made for, or re-plan it"
        )
    notes = tuple(
        f"Even on schedule the design does not hold: {breach}."
        for breach in verdict.breaches
        if breach.kind != "cost"
    )
    if is_extended(design):
        notes += ("This test leaves out the constraints and reactions that `extend` added.",)
    draws = draw(scenario, variation, asked.samples, asked.seed, 0)
    with executor_for(workers, scheduler, executor) as pool:
        tell(f"running {asked.samples} samples with the planned settings")
        fixed = keep_settings(scenario, chosen, draws)
        test = StressTest(scenario, chosen, variation, asked.seed, draws, fixed, None, notes)
        if not len(first := draws[: asked.replans]):
            return test

        def done(count: int) -> None:
            tell(f"re-planned {count} of {len(first)}")

        try:
            replanned, _ = replan_samples(scenario, chosen, first, pool, done, asked.time_limit)
        except KeyboardInterrupt:
            raise CutShort(replace(test, notes=(*notes, "Re-planning was interrupted."))) from None
    return replace(test, replanned=replanned)
