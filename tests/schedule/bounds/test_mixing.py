"""The mixing bound against closed forms and the paper's examples, and its budget."""

import pickle
import subprocess
import sys
import time
from itertools import islice

import numpy as np
import pytest

from casequal import Scenario, load, solve
from casequal.scenario.timeline import plant_of
from casequal.schedule.bounds.mixing.parallel import rising_bounds
from casequal.schedule.bounds.mixing.problem import MixingProblem
from casequal.schedule.bounds.storage import least_storage
from casequal.schedule.bounds.strongest import strongest_bound

EXAMPLE2_BEST, EXAMPLE3_BEST = 14.7779, 32.2222


def bound_of(scenario, work, upper=np.inf, seconds=np.inf):
    plant = plant_of([scenario])
    storage = least_storage(plant.cases[0], time.monotonic() + 60)
    return strongest_bound(plant, storage, upper, work, time.monotonic() + seconds)


def square_wave(tanks, **tables):
    """10 m3/h at 100 ± 50 mg/L for 4 h each, all through a tank, to leave at 100 ± 10."""
    batches = [
        {"start": 0.0, "end": 4.0, "flow": 10.0, "quality": {"COD": 150.0}},
        {"start": 4.0, "end": 8.0, "flow": 10.0, "quality": {"COD": 50.0}},
    ]
    sink = {"flow": {"min": 10.0, "max": 10.0}, "quality": {"COD": {"min": 90.0, "max": 110.0}}}
    return Scenario.model_validate(
        {
            "cycle": 8.0,
            "cost": {"exponent": 1.0},
            "pipes": {"forbidden": [["E", "O"]]},
            "tanks": tanks,
            "sources": {"E": {"batches": batches}},
            "sinks": {"O": sink},
            **tables,
        }
    )


# A stirred tank of volume V passes on tanh(40 m3 / 2V) of the wave's amplitude.
STIRRED = 20 / np.arctanh(10 / 50)
# Within a half cycle the tank gains at least 40 m3 x 40 mg/L, and may rise by just 20 mg/L.
BALANCED = 40 * 40 / 20


def test_one_tank_reaches_the_mass_balance_and_stays_below_the_closed_form():
    bound = bound_of(square_wave({"T": {"min_volume": 1.0}}), work=1)
    assert BALANCED * 0.995 <= bound <= STIRRED


def test_the_cost_law_and_pipes_carry_into_the_bound():
    cost = {"coefficient": 7000.0, "exponent": 0.5, "per_pipe": 900.0}
    bound = bound_of(square_wave({"T": {"min_volume": 1.0}}, cost=cost), work=1)
    assert bound == pytest.approx(7000 * BALANCED**0.5 + 2 * 900, rel=0.005)


def test_a_tank_with_a_huge_heel_may_stay_unused():
    tanks = {"T": {"min_volume": 1.0}, "Vast": {"min_volume": 500.0}}
    assert BALANCED * 0.995 <= bound_of(square_wave(tanks), work=2) <= STIRRED


def test_an_existing_tank_that_suffices_costs_nothing():
    assert bound_of(square_wave({"Old": {"size": 100.0}, "New": {}}), work=1) == pytest.approx(
        0, abs=1e-6
    )


def test_the_bound_never_passes_the_known_cost():
    assert 49.9 <= bound_of(square_wave({"T": {}}), work=1, upper=50.0) <= 50.0


def test_example2_halves_the_gap():
    assert 13.0 <= bound_of(load("example2"), 3, EXAMPLE2_BEST) <= EXAMPLE2_BEST


def test_example3_needs_two_large_tanks():
    assert 20.5 <= bound_of(load("example3"), 10, EXAMPLE3_BEST) <= EXAMPLE3_BEST


def test_the_same_work_gives_the_same_bound_in_silence(capfd):
    first, second = (bound_of(load("example2"), 0.6, EXAMPLE2_BEST) for _ in range(2))
    assert 11.6 < first == second
    assert capfd.readouterr() == ("", "")


def test_a_deadline_ends_any_amount_of_work():
    assert 11.4 < bound_of(load("example2"), 1e9, EXAMPLE2_BEST, seconds=0.2) <= EXAMPLE2_BEST


@pytest.mark.parametrize(("work", "splits"), [(0, 1), (1, 20), (1e9, 400)])
def test_too_little_work_for_the_plant_leaves_the_storage_bound(work, splits):
    plant = plant_of([load("example2")], splits)
    assert strongest_bound(plant, 58.5, np.inf, work, np.inf) <= 58.5**0.6 * (1 + 1e-9)


def test_a_solver_process_need_not_import_heavy_libraries():
    module = "casequal.schedule.bounds.strongest"
    code = f"import sys, {module}; print({{'pydantic', 'scipy'}} & set(sys.modules))"
    printed = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert printed.stdout == "set()\n"


def test_a_longer_run_passes_through_the_same_rising_bounds(monkeypatch):
    monkeypatch.setattr("casequal.schedule.bounds.mixing.parallel.JOB_WORK", 0.02)
    plant = plant_of([square_wave({"T": {"min_volume": 1.0}, "U": {"min_volume": 1.0}})])
    problem = MixingProblem.of(plant, least_storage(plant.cases[0], np.inf), STIRRED)

    def start(function, *arguments):
        copies = pickle.loads(pickle.dumps(arguments))
        return lambda: function(*copies)

    short, long = (list(islice(rising_bounds(problem, 0, 90, 2, start), n)) for n in (6, 12))
    assert short == long[:6] and long == sorted(long) and problem.floor < long[-1] <= STIRRED


def test_a_solve_goes_on_until_the_gap_asked_for():
    result = solve("example2", gap=0.125, time_limit=120)  # 14% is proven unasked
    assert 0.1 < result.gap <= 0.125 and result.stopped_by == "search" and not result.notes


def test_a_gap_beyond_the_relaxation_ends_with_a_note():
    result = solve(square_wave({"T": {"min_volume": 1.0}}), effort=0.1, gap=0.01)
    assert BALANCED * 0.995 <= result.lower_bound < 0.99 * result.cost
    assert "more time would not raise the bound" in result.notes[0]
