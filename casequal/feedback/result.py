"""What a solve for an in-line or a feedback design returns."""

import json
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from casequal import outward
from casequal.core.files import PathLike, check_json_target, write_text
from casequal.design.costs import money
from casequal.design.schedule import count_valves
from casequal.feedback.design import FeedbackDesign, Operation
from casequal.feedback.evidence import FeedbackVerification
from casequal.results.options import Options
from casequal.results.presented import Presented
from casequal.results.result import Status, Stop
from casequal.scenario.schema import Scenario

if TYPE_CHECKING:
    from pandas import DataFrame
    from xarray import Dataset


@dataclass(frozen=True, repr=False)
class FeedbackResult(Presented):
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

    @property
    def valves(self) -> int:
        """One in each pipe of a source that has several."""
        return count_valves(self.scenario.sources, self.design.pipes if self.design else ())

    def to_frame(self, what: str = "pumps", *, units: str = "si") -> "DataFrame":
        """One of the tables of `casequal.export`, such as "pumps", "routes" or "profiles"."""
        return outward.result_frame(self, what, None, units)

    def to_xarray(self) -> "Dataset":
        """The nominal cycle, labelled by time, tank and sink."""
        return outward.result_dataset(self, None)

    def save(self, path: PathLike) -> None:
        """Write an HDF5 archive, which `casequal.load_result` reads back."""
        outward.save_feedback(self, path)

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
        currency = self.scenario.cost.currency
        cost = "" if self.cost is None else f", cost {money(self.cost, currency, 6)}"
        return f"<FeedbackResult of {self.scenario.name}, {self.operation}: {self.status}{cost}>"
