"""Judging any design against a scenario."""

from dataclasses import replace
from typing import TYPE_CHECKING

from casequal.control.evidence import FeedbackVerification
from casequal.core.errors import InputError
from casequal.core.files import PathLike
from casequal.io.designs import DesignSource, designs_in, feedback_in, origin_of
from casequal.io.scenarios import as_scenario
from casequal.scenario.schema import Scenario
from casequal.verify.verdict import Verification, verify
from casequal.workflows.design.defaults import as_assumed

if TYPE_CHECKING:
    from casequal.workflows.modelling import Extend


def check(
    scenario: Scenario | PathLike, design: DesignSource, *, extend: "Extend | None" = None
) -> Verification | FeedbackVerification:
    """Simulate a design at its periodic state, and judge it against the scenario.

    `design` may be a result, or the path of an archive or of a JSON design. Of several operating
    cases, the one that belongs to the scenario is judged. `extend` is as for `solve`: an archive
    never holds it, so give it again to judge a design with its constraints and reactions.

    An in-line or a feedback design is also run through the scenario's varying cycles. One from
    `advise` is judged with what that assumed, wherever the scenario is silent; `warnings` says so.
    """
    scenario, extension, origin = as_scenario(scenario), None, origin_of(design)
    if law := feedback_in(design):
        from casequal.control.verification import verify_feedback  # numba is slow to load

        if extend is not None:
            raise InputError("extend: applies only to the operation 'schedule'; leave it out")
        try:
            scenario, notes = as_assumed(scenario, law.assumed)
            verdict = verify_feedback(scenario, law)
        except InputError as error:
            raise InputError(f"{origin}: {error}") from None
        return replace(verdict, warnings=(*notes, *verdict.warnings))
    cases = designs_in(scenario, design)
    designs = [found for _, found in cases if found is not None]
    if len(designs) < len(cases):
        raise InputError(f"{origin}: holds no design, since its solve found none")
    closest = max(likeness for likeness, _ in cases)
    if extend is not None:
        from casequal.workflows.modelling import extension_of  # CasADi is slow to load

        times = designs[[likeness for likeness, _ in cases].index(closest)].times
        extension = extension_of(scenario, extend, times)
    verdicts, fault = [], None
    for (likeness, _), candidate in zip(cases, designs, strict=True):
        try:
            if likeness == closest:
                others = designs if len(designs) > 1 else ()
                verdicts.append(verify(scenario, candidate, others, extension))
        except InputError as error:
            fault = fault or error
    if not verdicts:
        raise InputError(f"{origin}: {fault}")
    return min(verdicts, key=lambda verdict: len(verdict.breaches))
