"""The plain design, which no answer is dearer than, and the networks that beat it."""

import time

import pytest
from plants import batch, pulse, scenario, square_wave, square_wave_volume, two_lines

import casequal as cq
from casequal.parallel.pool import keep_warm
from casequal.scenario.timeline import plant_of
from casequal.schedule.search import baseline
from casequal.schedule.search.baseline import sized_by_simulation
from casequal.schedule.search.screening import is_hopeless


@pytest.fixture(autouse=True, scope="module")
def _reuse_processes():
    with keep_warm():
        yield


def sized(case):
    return sized_by_simulation(plant_of([case]), time.monotonic() + 60)


@pytest.mark.parametrize("band", [20, 0.5])
def test_simulation_sizes_the_tank_as_the_closed_form_does(band):
    plain = sized(square_wave(band))
    assert plain.holds
    assert plain.plan.sizes[0] == pytest.approx(square_wave_volume(band), rel=0.05 / band)


def test_the_cheapest_tank_that_is_large_enough_is_taken():
    tanks = {"Old": {"size": 3}, "Deep": {"min_volume": 900}, "New": {}}
    assert (sized(two_lines(tanks)).plan.sizes > 0).tolist() == [False, False, True]


def test_each_sink_gets_its_own_tank():
    sources = {"A": [batch(0, 5, 10, C=900)], "B": [batch(2, 4, 25, C=100)]}
    flow = {"min": 5, "max": 5}
    sinks = {
        "weak": {"flow": flow, "quality": {"C": {"max": 150}}},
        "strong": {"flow": flow, "quality": {"C": {"max": 950}}},
    }
    assert sized(scenario(sources, sinks, "TU")).plan.sizes == pytest.approx([40, 25])


def test_the_baseline_holds_and_the_search_beats_it(two_lines_result):
    plain = two_lines_result.baseline
    assert set(plain.pipe_volumes) == {("A", "T"), ("B", "T"), ("T", "O")}
    assert cq.check(two_lines_result.scenario, plain).holds
    assert two_lines_result.cost < plain.cost


def test_a_flow_only_result_has_a_baseline():
    result = cq.solve(pulse())
    assert result.baseline.cost == pytest.approx(result.cost)


def test_a_solve_stopped_at_once_keeps_the_plain_design():
    def stop(state):
        if state.stage == "searching":
            raise KeyboardInterrupt

    with pytest.raises(cq.Interrupted) as caught:
        cq.solve(two_lines(), progress=stop)
    result = caught.value.result
    assert result.status == "verified" and result.cost <= result.baseline.cost


def test_a_poor_start_does_no_harm():
    case = two_lines("TU", cost={"per_pipe": 0.3})
    cold = cq.solve(case, effort=0.3)
    assert cq.solve(case, effort=0.3, start=cold.baseline).cost <= cold.cost * (1 + 1e-4)


def test_a_small_strong_stream_is_kept_apart_in_the_tank_that_suits_it():
    sources = {"W": [batch(0, 10, 2000, C=0)], "D": [batch(1, 2, 0.02, C=5e4)]}
    sink = {"flow": {}, "quality": {"C": {"max": 0.1}}}
    tanks = {"Deep": {"min_volume": 5}, "Drum": {}}
    result = cq.solve(scenario(sources, {"O": sink}, tanks, cost={"per_pipe": 0.01}), effort=0.5)
    assert set(result.design.pipe_volumes) == {("W", "O"), ("D", "Drum"), ("Drum", "O")}
    assert result.cost == pytest.approx(0.016**0.6 + 0.03, rel=1e-3)


def test_screening_rules_out_only_what_cannot_hold(two_lines_result):
    plant, design = plant_of([two_lines_result.scenario]), two_lines_result.design
    built = plant.allowed & [
        [(a, b) in design.pipe_volumes for b in plant.targets] for a in plant.origins
    ]
    direct = plant.pipes_among(plant.existing)
    deadline, cutoff = time.monotonic() + 60, design.cost * 1.001
    assert not is_hopeless(plant, built, cutoff, deadline)
    assert is_hopeless(plant, built, cutoff / 10, deadline)
    assert is_hopeless(plant, direct, cutoff, deadline)


def test_the_end_of_the_bracket_is_no_design_when_time_runs_out(monkeypatch):
    plant, clock = plant_of([square_wave(0.5)]), iter([0.0])
    monkeypatch.setattr(baseline.time, "monotonic", lambda: next(clock, 2.0))
    assert sized_by_simulation(plant, deadline=1.0) is None
