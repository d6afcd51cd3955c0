"""The bound that counts hardware and running costs, against optima worked out by hand."""

import numpy as np
import pytest
from plants import batch, pulse, scenario, square_wave, square_wave_volume

import casequal as cq
from casequal.scenario.timeline import plant_of
from casequal.schedule.bounds.infeasibility import proof_against
from casequal.schedule.bounds.storage import storage_bound
from casequal.schedule.bounds.strongest import strongest_bound

CYCLES = 876  # of 10 h, in the one year that is priced
ONE_YEAR = {"years": 1}


def bound_of(*cases, upper):
    plant = plant_of(list(cases)).without_reactions()
    return strongest_bound(plant, storage_bound(plant, np.inf).storage[0], upper, 1, np.inf)


@pytest.mark.parametrize("per_valve", [0, 0.02])
def test_a_bypass_is_counted_where_the_tank_cannot_take_all(per_valve):
    prices, cost = {"per_pipe": 0.01, "per_valve": per_valve}, 3 * 0.01 + per_valve + 24**0.6
    case = pulse(low=0, high=8, cost=prices, pipes={"max_flow": 12})
    assert bound_of(case, upper=100) == pytest.approx(cost)


def test_freeboard_is_paid_for():
    case = pulse({"T": {"freeboard": 0.2}}, cost={"per_pipe": 1})
    assert bound_of(case, upper=100) == pytest.approx(2 + (32 / 0.8) ** 0.6)


@pytest.mark.parametrize(("price", "cost"), [(1e-4, 32 * 1e-4 * CYCLES), (1e-3, 32**0.6)])
def test_water_is_hauled_or_stored_whichever_is_cheaper(price, cost):
    sinks = {
        "O": {"flow": {"max": 4}},
        "Tanker": {"flow": {"max": 99}, "charge": {"volume": price}},
    }
    case = scenario({"S": [batch(0, 2, 20)]}, sinks, cost=ONE_YEAR)
    assert bound_of(case, upper=100) == pytest.approx(cost)


def test_sources_that_stay_apart_need_a_tank_each():
    sources = {name: [batch(0, 2, 20)] for name in "AB"}
    pipes = {"apart": [["A", "B"]], "forbidden": [["A", "O"], ["B", "O"]]}
    sinks, prices = {"O": {"flow": {"max": 8}}}, {"per_pipe": 1, "per_tank": 10}
    case = scenario(sources, sinks, ("T", "U"), pipes=pipes, cost=prices)
    assert 24 + 64**0.6 <= bound_of(case, upper=100) * (1 + 1e-9) <= 24 + 2 * 32**0.6
    assert proof_against(plant_of([case.replace({"tanks": {"T": {}}})]), np.inf)


def acid_and_alkali(price, acid_flow=10):
    batches = [batch(0, 5, acid_flow, pH=2), batch(5, 10, 10, pH=12)]
    stage = {"price": price, "acid": 1e-3, "caustic": 1e-3}
    sink = {"flow": {"max": 30}, "quality": {"pH": {"min": 6, "max": 9}}, "neutralization": stage}
    return scenario({"S": batches}, {"O": sink}, cost=ONE_YEAR | {"per_tank": 50})


def test_a_cheap_dosing_stage_spares_the_tank_and_a_dear_one_does_not():
    dosed = acid_and_alkali(price=1)
    pipe = cq.Pipe("S", "O", np.array([10.0, 10.0]))
    design = cq.Design(np.array([0.0, 5.0, 10.0]), {}, (pipe,), 0.0, neutralizes=("O",))
    cost = cq.check(dosed, design).costs.total
    assert 40 < cost < 55 and bound_of(dosed, upper=1000) == pytest.approx(cost, rel=1e-6)
    assert 55 < bound_of(acid_and_alkali(price=500), upper=1000) < 500


def test_a_sink_that_may_dose_is_never_ruled_out_by_its_ph():
    dosed = acid_and_alkali(price=1, acid_flow=20)
    assert proof_against(plant_of([dosed]), np.inf) is None
    plain = plant_of([dosed.replace({"sinks.O.neutralization": None})])
    assert "sinks.O.neutralization" in proof_against(plain, np.inf).reason


def test_a_charge_on_what_decays_is_not_counted_as_unavoidable():
    sink = {"flow": {"max": 10}, "charge": {"mass": {"C": 0.1}}}
    tanks = {"T": {"size": 100, "decay": {"C": 0.9}}}
    case = scenario({"S": [batch(0, 10, 10, C=1000)]}, {"O": sink}, tanks, cost=ONE_YEAR)
    # The full tank passes on 1 / (1 + 0.9 / h x 10 h) of the 100 kg.
    assert storage_bound(plant_of([case]).without_reactions(), np.inf).cost <= 0.1 * 10 * CYCLES
    assert bound_of(case, upper=1e5) <= 0.1 * 10 * CYCLES


def test_running_costs_are_a_mean_over_the_cases():
    busy, quiet = (
        scenario(
            {"S": [batch(0, 2, flow)]},
            {"O": {"flow": {"max": 4}, "charge": {"volume": 0.01}}},
            cost=ONE_YEAR,
        )
        for flow in (20, 2)
    )
    cost = 32**0.6 + 0.01 * CYCLES * (40 + 4) / 2
    assert bound_of(busy, quiet, upper=1000) == pytest.approx(cost)


def test_a_record_is_judged_only_on_whole_spans_if_days_may_begin_at_any_hour():
    """Each span of 24 h has a mean of 200 mg/L, though the whole record has 233."""
    batches = [batch(0, 12, 5, C=300), batch(12, 24, 5, C=100), batch(24, 36, 5, C=300)]
    sink = {"flow": {"max": 5}, "daily": {"start": "any", "quality": {"C": {"max": 201}}}}
    case = scenario({"S": batches}, {"O": sink}, cycle=36, start_date="2024-01-01")
    plant = plant_of([case])
    assert proof_against(plant, np.inf) is None and storage_bound(plant, np.inf).cost == 0


def test_a_size_that_hardly_costs_anything_still_gives_a_bound():
    case = pulse(cost={"exponent": 0.01, "per_pipe": 1e4}).replace({"sinks.O.flow.max": 20})
    assert 1e4 <= bound_of(case, upper=1e6) <= 2e4 + 32**0.01


def test_an_existing_tank_that_is_roomy_enough_but_mixes_too_little_is_ruled_out():
    """Kept apart, 40 m3 would do. A stirred tank needs 123 m3, and the mass balance shows 100."""
    tanks, pipes = {"Old": {"size": 60, "min_volume": 1}, "New": {}}, {"forbidden": [["S", "O"]]}
    case = square_wave(tanks=tanks, pipes=pipes, cost={"per_tank": 100, "per_pipe": 1})
    assert storage_bound(plant_of([case]), np.inf).cost == 2
    assert 103 <= bound_of(case, upper=200) <= 102 + square_wave_volume(20) ** 0.6
