"""The storage bound and the proofs on cycle means, against figures worked out by hand."""

import re

import numpy as np
import pytest
from plants import batch, pulse, scenario

from casequal.scenario.timeline import plant_of
from casequal.schedule.bounds.infeasibility import proof_against
from casequal.schedule.bounds.storage import storage_bound


def bound_of(case):
    return storage_bound(plant_of([case]).without_reactions(), np.inf)


@pytest.mark.parametrize("works", [2.0, 200.0, 2e5])
def test_a_drum_is_bounded_on_its_own_scale(works):
    ceiling = 0.01 + 18 / works
    sources = {"Works": [batch(0, 168, works, Cd=0.01)], "Drum": [batch(8, 9, 0.015, Cd=5000)]}
    sink = {"flow": {"max": 2 * works}, "quality": {"Cd": {"max": ceiling}}}
    (storage,) = bound_of(scenario(sources, {"O": sink}, cycle=168)).storage
    # The drum is diluted by an hour of the works' water, and by a tankful saved from before.
    share = (ceiling - 0.01) / (5000 - ceiling)
    assert storage == pytest.approx((0.015 - works * share) / (1 + share), rel=1e-3)


def test_a_small_sink_is_fed_only_by_what_can_reach_it():
    sources = {"River": [batch(0, 24, 5e4, Hg=0)], "Lab": [batch(8, 10, 0.012, Hg=5)]}
    small = {"flow": {"min": 9e-4, "max": 11e-4}, "quality": {"Hg": {"max": 6}}}
    apart = {"forbidden": [["Lab", "Out"], ["T", "Out"], ["River", "T"], ["River", "Small"]]}
    case = scenario(sources, {"Out": {"flow": {"max": 6e4}}, "Small": small}, cycle=24, pipes=apart)
    assert bound_of(case).storage[0] == pytest.approx(2 * (0.012 - 11e-4), rel=1e-5)


@pytest.mark.parametrize(
    ("limits", "storage"),
    [
        ({"daily": {"period": 5, "mass": {"C": {"max": 6}}}}, 20),
        ({"daily": {"period": 5, "volume": {"max": 50}, "quality": {"C": {"max": 150}}}}, 25),
        ({"windows": [{"start": 1, "end": 4, "flow": {"max": 2}}], "load": {"C": {"max": 99}}}, 24),
        ({"quality": {"temperature": {"max": 50}}, "flow": {"max": 10}}, 25),
        ({"quality": {"alkalinity": {"min": 0}}, "flow": {"max": 10}}, 25),
    ],
)
def test_each_kind_of_limit_calls_for_its_storage(limits, storage):
    """50 m3 of one water and then 50 of another. To swap x m3 of them takes x m3 of room."""
    batches = [
        batch(0, 5, 10, C=200, temperature=60, alkalinity=-100),
        batch(5, 10, 10, C=0, temperature=20, alkalinity=300),
    ]
    case = scenario({"S": batches}, {"O": {"flow": {"max": 100}} | limits})
    swapped = "quality" in limits or "quality" in limits.get("daily", {})
    assert bound_of(case).storage[0] == pytest.approx(storage / (1 + swapped), rel=1e-6)


def test_fixed_prices_carry_into_the_bound():
    own = [{"from": "S", "to": "U", "price": 1}, {"from": "S", "to": "O", "price": 0}]
    prices = {"per_tank": 100, "per_pipe": 10, "per_pump": 20}
    case = pulse({"T": {}, "U": {"min_volume": 3}}, cost=prices, pipes={"prices": own})
    assert bound_of(case).cost == pytest.approx(100 + 35**0.6 + 1 + 30)


@pytest.mark.parametrize(("ph", "reagent"), [(2.0, "caustic soda"), (12.0, "sulphuric acid")])
def test_the_dose_for_several_sinks_counts_only_the_sink_that_needs_it(ph, reagent):
    sinks = {
        "Tolerant": {"flow": {"max": 4}},
        "Strict": {"flow": {"max": 20}, "quality": {"pH": {"min": 6, "max": 8}}},
    }
    plant = plant_of([scenario({"S": [batch(0, 10, 10, pH=ph)]}, sinks, ionic_strength=0.01)])
    dose = re.search(rf"% {reagent} \((\S+) kg as CaCO3", proof_against(plant, np.inf).reason)
    # 60 m3 at 0.01 mol/L, with an activity coefficient of 0.902.
    assert float(dose[1]) == pytest.approx(60 * 0.01 * 50.04 / 0.902, rel=2e-3)
