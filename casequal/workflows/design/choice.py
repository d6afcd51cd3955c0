"""The ways of running one plant, and the one to build."""

from dataclasses import dataclass

from casequal.control.result import FeedbackResult
from casequal.plant.costs import money
from casequal.results.presented import Summarized
from casequal.results.result import BaseResult, Result, Status, Stop
from casequal.scenario.schema import Scenario

WORTHWHILE = 0.05  # share of the cost that feedback must save, for its meters and its programming


@dataclass(frozen=True, repr=False)
class Advice(Summarized):
    """What `advise` found. `casequal.write_report` writes it as a design basis.

    Attributes:
        inline: In-line tanks under level control.
        feedback: Routed batches and standard loops. None on a log, or after Ctrl-C.
        schedule: The paper's timetable, as an ideal. None on a log, or if it is too large.
        assumed: What the scenario was silent on. Each result's `notes` give the values used.
    """

    inline: FeedbackResult
    feedback: FeedbackResult | None = None
    schedule: Result | None = None
    assumed: tuple[str, ...] = ()

    @property
    def scenario(self) -> Scenario:
        """As it was solved, with the defaults."""
        return self.inline.scenario

    @property
    def results(self) -> list[BaseResult]:
        """Those that were solved, the plainest first."""
        return [it for it in (self.inline, self.feedback, self.schedule) if it is not None]

    @property
    def recommended(self) -> FeedbackResult | None:
        """The design to build, or None if no control law is verified."""
        inline, feedback = _cost(self.inline), _cost(self.feedback)
        if feedback is not None and (inline is None or feedback < (1 - WORTHWHILE) * inline):
            return self.feedback
        return None if inline is None else self.inline

    @property
    def status(self) -> Status:
        """That of the recommended design, or else of the widest search for a control law."""
        return (self.recommended or self.feedback or self.inline).status

    @property
    def reason(self) -> str:
        """Why that design is recommended, or why none is."""
        inline, feedback = _cost(self.inline), _cost(self.feedback)
        if inline is None and feedback is None:
            return "No control law was shown to hold."
        if inline is None:
            return "No in-line design was shown to hold, and this one does."
        if self.feedback is None:
            return "It is the plainest to build and to run. Feedback was not tried."
        hurried = self.feedback.stopped_by != Stop.SEARCH
        caveat = " The search with feedback was cut short." if hurried else ""
        if feedback is None or feedback >= inline:
            return f"It is the plainest to run, and no cheaper design was found.{caveat}"
        saving = money(inline - feedback, self.scenario.cost.currency)
        saving += f" ({1 - feedback / inline:.1%})"
        if self.recommended is self.feedback:
            return f"It saves {saving} against the in-line design.{caveat}"
        return (
            f"Feedback would save only {saving}. Under {WORTHWHILE:.0%}, that is not taken to pay "
            f"for its further meters, programming and upkeep, which are not priced.{caveat}"
        )

    def __repr__(self) -> str:
        chosen = self.recommended.operation if self.recommended else "nothing"
        return f"<Advice on {self.scenario.name}: {chosen} is recommended>"


def _cost(result: FeedbackResult | None) -> float | None:
    """Only a verified design competes."""
    return result.cost if result and result.status == Status.VERIFIED else None
