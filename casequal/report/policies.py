"""Which view each policy has, so that no page or table asks what kind of policy it shows."""

from dataclasses import replace
from typing import Any

from casequal.control.evidence import FeedbackVerification
from casequal.control.result import LawCase
from casequal.report.equipment import Equipment
from casequal.report.law import LawView
from casequal.report.policy import PolicyView
from casequal.report.schedule import ScheduleView
from casequal.report.series import by_importance
from casequal.results.result import BaseCase, BaseResult, Case, Verdict
from casequal.scenario.schema import Scenario
from casequal.verify.verdict import Verification

VIEWS: dict[type, Any] = {Case: ScheduleView, LawCase: LawView}
_CASES: dict[type, Any] = {Verification: Case, FeedbackVerification: LawCase}


def policy_of(case: BaseCase) -> PolicyView:
    return VIEWS[type(case)](case)


def equipment_of(result: BaseResult) -> Equipment:
    """What serves every case: each pump's range spans them all."""
    every = [policy_of(case).equipment() for case in by_importance(result)]
    flows = {
        ends: (min(it.flows[ends][0] for it in every), max(it.flows[ends][1] for it in every))
        for ends in every[0].flows
    }
    splitting = {source for it in every for source in it.splitting}
    return replace(every[0], flows=flows, splitting=splitting)


def judged_case(scenario: Scenario, verdict: Verdict) -> BaseCase:
    """A case of which only the verdict is known, as `check` gives it."""
    return _CASES[type(verdict)](scenario, None, verdict)
