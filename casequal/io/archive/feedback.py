"""The layout of an in-line or a feedback design's archive. docs/archives.md describes it."""

from dataclasses import asdict
from typing import TYPE_CHECKING

from casequal.core.files import PathLike
from casequal.feedback.design import FeedbackDesign
from casequal.feedback.evidence import CycleSample, Failure, FeedbackVerification, Spill
from casequal.feedback.result import FeedbackResult
from casequal.io.archive import hdf5
from casequal.io.archive.hdf5 import (
    get,
    get_json,
    get_names,
    get_text,
    member,
    put,
    put_json,
    put_text,
)
from casequal.io.archive.results import read_compliance, read_profile, write_profile
from casequal.results.options import Options
from casequal.results.result import Status, Stop
from casequal.scenario.schema import stored_scenario
from casequal.scenario.variation import Variation
from casequal.verify.limits import Breach

if TYPE_CHECKING:
    from h5py import Group

KIND, VERSION = "feedback", 1

_DESIGNS = ("design", "baseline")
_CYCLES = ("typical", "worst")


def save_feedback(result: FeedbackResult, path: PathLike) -> None:
    with hdf5.writing(path, KIND, VERSION) as file:
        write_feedback(file, result)


def write_feedback(group: "Group", result: FeedbackResult) -> None:
    """Fill a group, which may be a whole file or part of a study's."""
    for name in ("status", "operation", "stopped_by", "notes", "log"):
        put_text(group, name, getattr(result, name))
    put_json(group, "scenario", result.scenario.to_dict())
    put_json(group, "options", result.options.model_dump(mode="json"))
    put_json(group, "timings", result.timings)
    for name in _DESIGNS:
        if design := getattr(result, name):
            put_json(group, name, design.to_dict())
    if result.verification is not None:
        _write_verification(group, result.verification)


def read_feedback(group: "Group") -> FeedbackResult:
    design, baseline = (
        FeedbackDesign.from_dict(get_json(group, name), name) if name in group else None
        for name in _DESIGNS
    )
    if (operation := get_text(group, "operation")) not in ("inline", "feedback"):
        raise ValueError("its operation is unknown")
    return FeedbackResult(
        status=Status(get_text(group, "status")),
        operation="inline" if operation == "inline" else "feedback",
        scenario=stored_scenario(get_json(group, "scenario")),
        options=Options.parse(get_json(group, "options"), "options"),
        design=design,
        verification=_read_verification(group) if design else None,
        baseline=baseline,
        notes=get_names(group, "notes"),
        stopped_by=Stop(get_text(group, "stopped_by")),
        timings=get_json(group, "timings"),
        log=get_text(group, "log"),
    )


def _write_verification(group: "Group", verdict: FeedbackVerification) -> None:
    put_json(group, "breaches", [asdict(breach) for breach in verdict.breaches])
    put_json(group, "compliance", [asdict(each) for each in verdict.compliance])
    put(group, "worst_excess", verdict.worst_excess)
    write_profile(group.create_group("simulated"), verdict.profile)
    put_text(group, "pumps/from", [origin for origin, _ in verdict.pump_ranges])
    put_text(group, "pumps/to", [target for _, target in verdict.pump_ranges])
    put(group, "pumps/range", list(verdict.pump_ranges.values()), "m3/h", "pump, (least, most)")
    put(
        group,
        "pumps/volume",
        [verdict.pump_volumes[it] for it in verdict.pump_ranges],
        "m3",
        "pump",
    )
    if (sample := verdict.sample) is None:
        return
    put_json(group, "sample/variation", sample.variation.model_dump(mode="json"))
    for name in ("seed", "cycles", "good", "interval"):
        put(group, f"sample/{name}", getattr(sample, name))
    for name in ("failures", "spills"):
        put_json(group, f"sample/{name}", [asdict(each) for each in getattr(sample, name)])
    for name in _CYCLES:
        write_profile(group.create_group(f"sample/{name}"), getattr(sample, name))


def _read_verification(group: "Group") -> FeedbackVerification:
    pumps = list(zip(get_names(group, "pumps/from"), get_names(group, "pumps/to"), strict=True))
    return FeedbackVerification(
        breaches=tuple(Breach(**fields) for fields in get_json(group, "breaches")),
        worst_excess=float(get(group, "worst_excess")),
        profile=read_profile(member(group, "simulated")),
        compliance=tuple(map(read_compliance, get_json(group, "compliance"))),
        sample=_read_sample(member(group, "sample")) if "sample" in group else None,
        pump_ranges=dict(zip(pumps, map(tuple, get(group, "pumps/range").tolist()), strict=True)),
        pump_volumes=dict(zip(pumps, get(group, "pumps/volume").tolist(), strict=True)),
    )


def _read_sample(group: "Group") -> CycleSample:
    typical, worst = (read_profile(member(group, name)) for name in _CYCLES)
    return CycleSample(
        variation=Variation.parse(get_json(group, "variation"), "variation"),
        seed=int(get(group, "seed")),
        cycles=int(get(group, "cycles")),
        good=int(get(group, "good")),
        interval=tuple(get(group, "interval").tolist()),
        failures=tuple(Failure(**fields) for fields in get_json(group, "failures")),
        spills=tuple(Spill(**fields) for fields in get_json(group, "spills")),
        typical=typical,
        worst=worst,
    )
