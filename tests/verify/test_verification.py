import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from plants import (
    batch,
    scenario,
    sink_quality_by_scipy,
    square_wave,
    square_wave_volume,
    through_tank,
    two_lines,
)

import casequal as cq
from casequal.plant.design import design_of
from casequal.scenario.timeline import plant_of
from casequal.schedule.model.network import LOOSE
from casequal.schedule.search.candidate import started


def random_design(case, seed, cushion):
    plant = plant_of([case])
    shape = (len(plant.cases[0].lengths), *plant.allowed.shape)
    flows = np.random.default_rng(seed).gamma(0.7, 4.0, shape) + 0.01
    return design_of(plant, started(plant, [flows], plant.allowed * LOOSE, cushion).plan)


@pytest.mark.parametrize("volume", [0.5, 30.0, 4000.0])
def test_one_tank_follows_the_closed_form(volume):
    profile = cq.check(square_wave(), through_tank(volume)).profile
    trough = 100 - 100 * np.tanh(25 / volume)
    rising = (profile.time > 0) & (profile.time < 5)
    exact = 200 + (trough - 200) * np.exp(-10 * profile.time[rising] / volume)
    assert profile.sink_quality[rising, 0, 0] == pytest.approx(exact, abs=1e-3)


def test_the_verdict_turns_at_the_tolerance():
    assert cq.check(square_wave(20), through_tank(square_wave_volume(20.005))).holds
    verdict = cq.check(square_wave(20), through_tank(square_wave_volume(20.015)))
    floor, ceiling = verdict.breaches
    assert (ceiling.unit, ceiling.pollutant, ceiling.limit) == ("O", "C", 120)
    assert (ceiling.value, ceiling.time) == pytest.approx((120.015, 5.0), abs=2e-3)
    assert "O's C is 79.98" in str(floor) and "below its floor of 80" in str(floor)


def test_a_tank_that_drains_while_fed_spikes_toward_its_inlet():
    sink = {"flow": {"min": 0}, "quality": {"C": {"max": 300}}}
    case = scenario({"S": [batch(0, 5, 20, C=100), batch(5, 10, 1, C=900)]}, {"O": sink})
    pipes = (cq.Pipe("S", "T", np.array([20.0, 1.0])), cq.Pipe("T", "O", np.array([10.0, 11.0])))
    design = cq.Design(np.array([0.0, 5, 10]), {"T": cq.SizedTank(50, 0)}, pipes, 50**0.6)
    (breach,) = cq.check(case, design).breaches
    left = 1e-5 * 10 / 5  # of the tank, where judging stops
    assert breach.value == pytest.approx(900 - 800 * left ** (1 / 10), rel=1e-5)


def test_a_junction_passes_its_inlet_on():
    profile = cq.check(square_wave(), through_tank(0.0)).profile
    assert set(profile.sink_quality[:, 0, 0].round(3)) == {0.0, 200.0}


@pytest.mark.parametrize(("seed", "cushion"), [(1, 0.1), (2, 0.002)])
def test_coupled_tanks_agree_with_scipy(seed, cushion):
    case = two_lines(("T", "U"))
    design = random_design(case, seed, cushion)
    quality = cq.check(case, design).profile.sink_quality
    expected = sink_quality_by_scipy(case, design, "C")
    assert (quality.min(), quality.max()) == pytest.approx(expected, rel=1e-3)


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.sampled_from([0.0, 0.01, 1.0]))
def test_pollutant_mass_is_conserved(seed, cushion):
    case = two_lines(("T", "U"))
    profile = cq.check(case, random_design(case, seed, cushion)).profile
    delivered = np.trapezoid(profile.sink_flow[:, 0] * profile.sink_quality[:, 0, 0], profile.time)
    assert delivered == pytest.approx(36 * 900 + 12 * 500 + 24 * 200 + 28 * 400, rel=3e-4)


HOLDS = through_tank(130.0)


def with_flows(inflow, outflow):
    flows = (np.array(inflow, float), np.array(outflow, float))
    return replace(
        HOLDS, pipes=tuple(replace(p, flow=f) for p, f in zip(HOLDS.pipes, flows, strict=True))
    )


@pytest.mark.parametrize(
    ("changes", "design", "words"),
    [
        ({}, with_flows([9, 10], [9, 10]), "S sends 9 m3/h at 0 h, but generates 10"),
        ({}, with_flows([10, 10], [11, 10]), "T ends the cycle with 125 m3"),
        ({}, with_flows([10, 10], [9, 11]), "T overflows: it holds 135 m3 at 5 h"),
        ({}, with_flows([10, 10], [11, 9]), "O's flow is 11 m3/h"),
        ({}, with_flows([10, 10], [21, -1]), "T -> O runs backwards"),
        ({}, with_flows([9.9999, 10], [9.9999, 10]), "S sends 9.9999 m3/h"),
        ({}, with_flows([10, 10], [10.0002, 10]), "T ends the cycle with 129.999 m3"),
        ({"tanks.T.min_volume": 130.01}, HOLDS, "below its least volume of 130.01"),
        ({"tanks.T.min_volume": 140}, HOLDS, "T falls to 130 m3"),
        ({"tanks.T.max_size": 100}, HOLDS, "above the 100 allowed"),
        ({"pipes.max_flow": 9}, HOLDS, "above the max_flow of 9"),
        ({"pipes.min_volume": 101}, HOLDS, "below the min_volume of 101"),
        ({"pipes.forbidden": [["S", "T"]]}, HOLDS, "S -> T may not be built"),
        ({"tanks.T.max_outlets": 0}, HOLDS, "T has 1 outlets"),
        ({"sinks.O.max_inlets": 0}, HOLDS, "O has 1 inlets"),
        ({"sinks.O.load.C.max": 1.1}, HOLDS, "O's C load is 1.1899"),
    ],
)
def test_each_rule_is_judged(changes, design, words):
    assert cq.check(square_wave(), HOLDS).holds
    verdict = cq.check(square_wave().replace(changes), design)
    assert any(words in str(breach) for breach in verdict.breaches), verdict.breaches


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"times": [0, 4, 10]}, "begins or ends at 5 h"),
        ({"times": [0, 5, 9]}, "must rise from 0 to the cycle"),
        ({"tanks": {"TT": {"size": 1, "initial_volume": 0}}}, "did you mean 'T'"),
        ({"tanks": {"T": {"size": -1, "initial_volume": 0}}}, "tanks.T.size"),
        ({"pipes": [{"from": "S", "to": "O", "flow": [10]}]}, "pipes.0.flow: has 1 values"),
        ({"pipes": [{"from": "S", "to": "O", "flow": [10, float("nan")]}]}, "pipes.0.flow.1"),
        ({"pipes": [{"from": "S", "to": "O", "flow": [5, 5]}] * 2}, "listed twice"),
    ],
)
def test_a_malformed_design_is_refused_with_its_place(tmp_path, changes, words):
    path = tmp_path / "design.json"
    path.write_text(json.dumps(HOLDS.to_dict() | changes))
    with pytest.raises(cq.InputError, match=f"design.json: .*{words}"):
        cq.check(square_wave(), path)


def test_a_design_from_another_program_is_read(tmp_path):
    path = tmp_path / "design.json"
    path.write_text(json.dumps(HOLDS.to_dict() | {"cost": None, "author": "x"}), encoding="utf-16")
    assert cq.check(square_wave(), path).holds
