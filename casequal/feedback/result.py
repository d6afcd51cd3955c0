"""What a solve for an in-line or a feedback design returns."""

import json
from dataclasses import dataclass, field
from typing import Any

from casequal.core.files import PathLike, check_json_target, write_text
from casequal.feedback.design import FeedbackDesign, Operation
from casequal.feedback.evidence import FeedbackVerification
from casequal.results.options import Options
from casequal.results.result import Status, Stop
from casequal.scenario.schema import Scenario


@dataclass(frozen=True, repr=False)
class FeedbackResult:
    """The best design found, with the evidence for its status. No bound on its cost is known."""

    status: Status
    operation: Operation
    scenario: Scenario
    options: Options
    design: FeedbackDesign | None = None
    verification: FeedbackVerification | None = None
    baseline: FeedbackDesign | None = None  # of a feedback solve: the in-line design, if it holds
    notes: tuple[str, ...] = ()  # why no design holds, and other things to know
    stopped_by: Stop = Stop.SEARCH
    timings: dict[str, float] = field(default_factory=dict)  # s: total, first_verified
    log: str = ""

    @property
    def cost(self) -> float | None:
        return None if self.design is None else self.design.cost

    def to_dict(self) -> dict[str, Any]:
        """The design in its JSON format, with the share of varying cycles that hold."""
        design = self.design or FeedbackDesign(self.operation, {}, {}, (), None)
        data = {"name": self.scenario.name, "status": self.status, **design.to_dict()}
        if sample := self.verification and self.verification.sample:
            data["reliability"] = {
                "required": sample.variation.reliability,
                "share": sample.share,
                "interval": list(sample.interval),
                "cycles": sample.cycles,
            }
        return data | {"notes": list(self.notes)}

    def save_json(self, path: PathLike) -> None:
        """Write the design as JSON."""
        check_json_target(path)
        write_text(path, json.dumps(self.to_dict(), ensure_ascii=False, allow_nan=False) + "\n")

    def __repr__(self) -> str:
        cost = "" if self.cost is None else f", cost {self.cost:.6g}"
        return f"<FeedbackResult of {self.scenario.name}, {self.operation}: {self.status}{cost}>"
