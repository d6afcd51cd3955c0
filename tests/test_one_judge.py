"""Every form of every limit against its definition, on plants that draw the features together."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from drawn_plants import (
    CHANGES,
    PUMPS,
    as_schedule,
    disagreements,
    drawn_plant,
    findings,
    first_hour,
    is_running,
)
from plants import batch, scenario, square_wave, through_tank

import casequal as cq
from casequal.control.law import policy_of
from casequal.plant.design import dosed_sinks, plan_of
from casequal.scenario.timeline import plant_of
from casequal.schedule.bounds.infeasibility import proof_against
from casequal.schedule.model.minlp import Minlp, Penalties, grid_of
from casequal.schedule.search.candidate import as_it_stands
from casequal.schemes import stencil_of
from casequal.simulate.records import UNJUDGED
from casequal.simulate.simulator import JUDGE, STEPS_A_DAY, Simulator


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("seed", range(len(PUMPS)))
def test_a_verdict_does_not_depend_on_how_the_plant_is_stated(seed, change):
    assert disagreements(seed, change) == {}


def by_the_minute(data):
    """The worst value of each limit on water and COD, for a plant with no tank."""
    minutes, sink = round(60 * data["cycle"]), data["sinks"]["O"]
    middles, water, grams = (np.arange(minutes) + 0.5) / 60, np.zeros(minutes), np.zeros(minutes)
    for source in data["sources"].values():
        for each in source["batches"]:
            sent = each["flow"] / 60 * is_running(data, each, middles)
            water, grams = water + sent, grams + sent * each["quality"]["COD"]
    on_clock = np.arange(minutes) + round(60 * first_hour(data))
    banned = np.zeros(minutes, bool)
    for window in sink.get("windows", ()):
        start, end = (60 * int(window[key][:-3]) + 30 for key in ("start", "end"))
        banned = (on_clock - start) % 1440 < (end - start) % 1440
    seen = {
        "flow": 60 * water[~banned],
        "windows.0.flow": 60 * water[banned],
        "quality.COD": grams[water > 0] / water[water > 0],
        "load.COD": 0.06 * grams,
    }
    worst = {f"{key}.max": values.max(initial=0) for key, values in seen.items()}

    repeats, start = minutes % 1440 == 0, sink["daily"]["start"]
    number = (on_clock - 60 * (0 if start == "any" else start)) // 1440
    number = number % (minutes // 1440) if repeats else number
    days = [np.flatnonzero(number == n) for n in np.unique(number)]
    firsts = range(minutes if repeats else minutes - 1439)
    spans = [(first + np.arange(1440)) % minutes for first in firsts] if start == "any" else days

    def values(day):
        m3, kg = water[day].sum(), grams[day].sum() / 1000
        return {"volume": m3, "mass.COD": kg, "quality.COD": 1000 * kg / m3 if m3 else None}

    def month_of(day):
        return 0 if repeats else (data["start_date"] + timedelta(minutes=int(day[0]))).month

    each_span = [(len(span) == 1440, values(span)) for span in spans]
    for key in ("volume", "mass.COD", "quality.COD"):
        for end, worse in (("min", min), ("max", max)):
            part_days_count = end == "max" or key == "quality.COD"
            judged = [it[key] for whole, it in each_span if whole or part_days_count]
            worst[f"daily.{key}.{end}"] = worse(it for it in judged if it is not None)
            means = []
            for month in set(map(month_of, days)):
                own = [day for day in days if month_of(day) == month]
                wet = [(len(day) == 1440, values(day)[key]) for day in own if water[day].any()]
                counted = [value for whole, value in wet if whole]
                parts = [value for whole, value in wet if not whole and part_days_count]
                for value in sorted(parts, reverse=end == "max"):
                    if not counted or worse(value, np.mean(counted)) == value:
                        counted.append(value)
                if counted:
                    means.append(np.mean(counted))
                if key != "quality.COD" and not any(whole for whole, _ in wet):
                    means += [0.0] * any(len(day) == 1440 for day in own)
            worst[f"monthly.{key}.{end}"] = worse(means)
    return {f"sinks.O.{key}": value for key, value in worst.items()}


def worst_value(found):
    judged = [pair for pair in zip(found.margins, found.values, strict=True) if pair[0] is not None]
    return min(judged)[1] if judged else None


@pytest.mark.parametrize("seed", range(16))
def test_both_verifiers_agree_with_a_count_by_the_minute(seed):
    data, law = drawn_plant(seed, "no tank", record=seed % 2 == 1)
    expected = by_the_minute(data)
    for design in (law, as_schedule(data, law)):
        found = {
            it.path: worst_value(it) for it in cq.check(cq.Scenario(**data), design).compliance
        }
        shared = found.keys() & expected.keys()
        assert len(shared) >= 9
        assert {path: found[path] for path in shared} == pytest.approx(
            {path: expected[path] for path in shared}, rel=1e-6, abs=1e-6
        )


def at_its_limits(data, design, room):
    """The scenario with each limit this share beyond the worst value that the design reaches."""
    scenario = cq.Scenario(**data)
    values = {}
    for found in cq.check(scenario, design).compliance:
        if (value := worst_value(found)) and value > 1e-3 and ".pH." not in found.path:
            values[found.path] = value * (1 + (room if found.path.endswith("max") else -room))
    for path, value in values.items():  # a range that has crossed keeps only its ceiling
        if path.endswith("min") and value > values.get(path[:-3] + "max", np.inf):
            values[path] = None
    opened = {path[:-3] + "min": None for path in values if "daily" in path or "monthly" in path}
    return scenario.replace(opened | values), {path for path in values if values[path]}


def model_at(scenario, design):
    """The model, and its variables at a schedule's simulated state."""
    plant = plant_of([scenario])
    plant = plant.with_dosing(dosed_sinks(plant, design.neutralizes))
    start = as_it_stands(plant, plan_of(plant, design))
    grid = grid_of(plant, stencil_of("radau-3"), 8, 1)
    model = Minlp(plant, grid, start.pipes, Penalties(), start.plan, start.histories)
    return model, model.vector(start.plan, start.histories)


def broken_rows(scenario, design):
    """The limits whose rows the model finds broken there."""
    model, x = model_at(scenario, design)
    values, rows = model.rows_at(x), model.problem.rows
    over = {1: values - rows.upper, -1: rows.lower - values}
    return {it.limit.path for it in model.limits(0) if over[it.sign][it.rows].max() > 1e-7}


@pytest.mark.parametrize("seed", range(12))
def test_the_models_rows_break_where_the_definition_does(seed):
    data, law = drawn_plant(seed, PUMPS[seed % 2], record=seed % 3 == 0)
    design = as_schedule(data, law)
    eased, paths = at_its_limits(data, design, 0.02)
    assert not broken_rows(eased, design) & paths
    tightened, paths = at_its_limits(data, design, -0.02)
    assert len(paths) >= 8 and paths <= broken_rows(tightened, design)


def test_the_model_judges_the_first_moment_of_an_interval():
    # The bypass opens as the tank is strongest, and the tank is then flushed within minutes.
    sources = {"S": [batch(0, 5, 10, C=200), batch(5, 10, 10, C=0)], "B": [batch(5, 10, 1, C=400)]}
    plant = scenario(sources, {"O": {"flow": {}, "quality": {"C": {"max": 215}}}})
    design = through_tank(2.0)
    design = replace(design, pipes=(*design.pipes, cq.Pipe("B", "O", np.array([0.0, 1.0]))))
    assert not cq.check(plant, design).holds
    assert broken_rows(plant, design) == {"sinks.O.quality.C.max"}


def test_the_simulated_state_solves_the_models_balances_with_decay():
    plant = square_wave(tanks={"T": {"decay": {"C": 0.3}}}, pipes={"max_flow": 12})
    model, x = model_at(plant, through_tank(30.0))
    balances = model.qualities[0].balance_rows
    assert np.abs(model.rows_at(x)[balances]).max() < 4e-4
    flows = model.network.waters[0].flow
    highest = model.problem.columns.upper[flows.index] * flows.scale
    assert highest[flows.present].max() == pytest.approx(12)


@pytest.mark.parametrize("seed", range(12))
def test_no_proof_rules_out_a_plant_that_has_a_design(seed):
    data, law = drawn_plant(seed, PUMPS[seed % 2], record=seed % 3 == 0)
    if not law.neutralizes:
        del data["sinks"]["O"]["quality"]["pH"]
    if not law.pumps:
        data["tanks"] = {}
    design = as_schedule(data, law)
    scenario = at_its_limits(data, design, 1e-3)[0]
    assert cq.check(scenario, design).holds
    assert proof_against(plant_of([scenario]).without_reactions(), np.inf) is None


@pytest.mark.parametrize("seed", range(8))
def test_the_fast_stepper_measures_what_the_judge_does_in_varying_cycles(seed):
    data, law = drawn_plant(seed)
    sim = Simulator(cq.Scenario(**data), None, STEPS_A_DAY)
    timeline = sim.varying(cq.Variation(timing=0.7, flow=0.2, strength=0.2), 4, seed, 0)
    policy = policy_of(sim, replace(law, returns={}))
    start = sim.start(policy, policy.brim / 2)
    fast, judged = (
        sim.excess(sim.run(policy, timeline, start, np.arange(4), fineness)[0])
        for fineness in (32, JUDGE)
    )
    assert (judged > UNJUDGED).mean() > 0.9
    assert fast == pytest.approx(judged, abs=2e-3, rel=2e-3)


@pytest.mark.parametrize("seed", range(4))
def test_a_stress_test_judges_each_sample_as_check_does(seed):
    data, law = drawn_plant(seed, "no tank")
    variation = {"timing": 0.7, "flow": 0.3}
    scenario, design = cq.Scenario(**data), as_schedule(data, law)
    test = cq.stress(design, variation, scenario=scenario, samples=3, replans=0)
    for number, excess in enumerate(test.fixed.excess):
        sample = test.sample(number).to_dict()
        margins = findings(sample, as_schedule(sample, law))
        expected = [max(-margins[path], 0.0) for path in test.fixed.limits]
        assert excess.any() and excess == pytest.approx(expected, abs=1e-3)
