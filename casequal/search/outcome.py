"""From what a solve has learnt to the result that the user gets."""

import platform
from dataclasses import replace
from importlib.metadata import version

import numpy as np

import casequal
from casequal.design import Profile, design_of
from casequal.plant import Plant
from casequal.result import Case, Result, Status
from casequal.scenario.cautions import cautions
from casequal.scenario.prices import shadow_prices
from casequal.scenario.schema import Scenario
from casequal.search.campaign import Campaign
from casequal.search.candidate import Candidate, traces_of
from casequal.verify.integrator import Samples
from casequal.verify.simulation import profile_of, trace_of
from casequal.verify.verdict import verify

GOVERNS = 1e-3  # share of the cost that a case's data must be able to move


def result_of(campaign: Campaign, given: list[Scenario], stopped_by: str) -> Result:
    """The result for the cases as given, of which the campaign solved each distinct one."""
    run, best = campaign.run, None if campaign.proof else campaign.best
    notes = [f"{campaign.proof}."] if campaign.proof else list(campaign.notes)
    status: Status = "infeasible" if campaign.proof else "not_found"
    bound = campaign.bound if not campaign.proof and np.isfinite(campaign.bound) else None
    cases = [Case(scenario) for scenario in campaign.scenarios]
    statistics = {"attempts": float(run.attempts), "bonmin_calls": float(run.bonmin_calls)}
    if best is not None:
        cases = _cases(campaign, *best)
        holds = all(case.verification and case.verification.holds for case in cases)
        status = "verified" if holds else "unverified"
        # A design may undercut the bound by a hair, since its limits hold to a tolerance.
        if holds and bound is not None and best[1].cost < bound < best[1].cost * 1.001:
            bound = best[1].cost
        statistics |= best[1].statistics
        if not holds and run.refine:
            notes.append("Refining the mesh stopped before the design held.")
    elif status == "not_found" and stopped_by == "time_limit":
        notes.append("The time limit came before any design. Allow more time.")
    if run.pool.failures:
        notes.append(f"{len(run.pool.failures)} solver calls failed; the log has their causes.")
    notes += dict.fromkeys(note for scenario in given for note in cautions(scenario))
    timings = {"total": run.seconds}
    if run.first_verified is not None:
        timings["first_verified"] = run.first_verified
    solved = [duty_key(scenario) for scenario in campaign.scenarios] if len(given) > 1 else []
    ordered = [cases[solved.index(duty_key(s)) if solved else 0] for s in given]
    if best and len(given) > len(cases) == 1:
        ordered = [replace(case, cost_alone=best[1].cost) for case in ordered]
    return Result(
        status=status,
        cases=tuple(replace(c, scenario=s) for c, s in zip(ordered, given, strict=True)),
        lower_bound=bound,
        options=campaign.options,
        notes=tuple(notes),
        stopped_by=stopped_by,
        timings=timings,
        statistics=statistics,
        versions=_versions(),
        log="\n".join(run.lines),
    )


def duty_key(scenario: Scenario) -> tuple[object, ...]:
    """Cases that agree on this are one case under two names."""
    return scenario.cycle, scenario.sources, scenario.sinks


def _cases(campaign: Campaign, plant: Plant, best: Candidate) -> list[Case]:
    designs = [design_of(plant, best.plan, index) for index in range(len(plant.duties))]
    cases = []
    for index, (scenario, design) in enumerate(zip(campaign.scenarios, designs, strict=True)):
        case = Case(
            scenario,
            design,
            verify(scenario, design, designs),
            cost_alone=campaign.costs_alone.get(index),
        )
        if best.grid is not None:
            mesh = tuple(best.grid.meshes[index].edges.tolist())
            case = replace(case, discretized=_discretized(plant, best, index), mesh=mesh)
        elif plant.flow_only:
            # Volumes are linear in each interval, so the ends of the intervals tell all.
            ends = traces_of(plant, best.plan)[index]
            used = plant.tanks_on(best.plan.built)
            profile = profile_of(plant, plant.duties[index], ends, used)
            case = replace(case, discretized=profile, mesh=tuple(design.times.tolist()))
        if (found := campaign.sensitivity) is not None:
            slopes = found.slopes[index]
            prices, ambiguous = shadow_prices(
                scenario, plant.duties[index], slopes, found.doubts[index], best.cost
            )
            pull = np.abs(slopes["generated"] * plant.duties[index].generated).sum()
            governs = len(designs) == 1 or bool(pull > GOVERNS * best.cost)
            case = replace(case, shadow_prices=prices, ambiguous_prices=ambiguous, governs=governs)
        cases.append(case)
    return cases


def _discretized(plant: Plant, best: Candidate, case: int) -> Profile:
    """The state at the scheme's nodes."""
    assert best.grid is not None
    mesh, nodes = best.grid.meshes[case], best.grid.stencil.nodes
    share = mesh.node_shares(nodes).ravel()
    quality = np.concatenate(best.node_quality[case])
    samples = Samples(mesh.interval.repeat(len(nodes)), share, share >= 0, quality)
    duty, plan = plant.duties[case], best.plan
    trace = trace_of(duty, plan.flows[case], plan.initial_volumes[case], samples)
    return profile_of(plant, duty, trace, plant.tanks_on(plan.built))


def _versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("casadi", "highspy", "numpy", "h5py")}
    return {"casequal": casequal.__version__, "python": platform.python_version(), **libraries}
