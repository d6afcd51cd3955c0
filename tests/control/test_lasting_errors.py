"""Meter errors that last, trips that are counted, and a totalizer."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from feedback_plants import batch, in_line, plant, two_tanks

import casequal as cq
from casequal import FeedbackDesign, Pump
from casequal.control.law import policy_of
from casequal.control.meters import with_errors
from casequal.simulate.checking import margins_of
from casequal.simulate.simulator import Simulator


@pytest.mark.parametrize(("most", "share"), [(7.07, 0), (7.15, 1)])
def test_a_pump_that_runs_fast_does_so_in_every_cycle(most, share):
    scenario = plant(variation={"meters": 0.02}, sinks={"Out": {"flow": {"max": most}}})
    sample = cq.check(scenario, in_line(scenario, 100, 7, 0)).sample
    assert sample.share == share
    if not share:
        assert sample.failures[0].worst_value == pytest.approx(7.14)
        assert sample.meter_errors["the pump from Main to Out"] == 0.02


def test_the_errors_found_in_a_few_trials_are_as_bad_as_the_worst_of_all():
    variation = {"meters": 0.04, "flow": 0.1, "strength": 0.1, "reliability": 0.5}
    scenario, design = plant(variation=variation), two_tanks(main=25, side=10)
    scenario = scenario.replace({"sinks.Out.quality.COD.max": 1260})
    sim = Simulator(scenario)
    policy, timeline = policy_of(sim, design), sim.varying(scenario.variation, 2000, 1, 0)
    shares = []
    for errors in product((-0.04, 0.04), repeat=4):
        erring, start = with_errors(timeline, np.array(errors)), sim.start(policy, policy.heel)
        ledger = sim.run(policy, erring, start, np.arange(2000), 2)[0]
        shares.append((margins_of(sim, policy, ledger)[20:] <= 0).all(axis=1).mean())
    found = cq.stress(design, scenario=scenario, samples=2000).verification.sample
    assert 0.05 < min(shares) < max(shares) - 0.2
    assert found.share == pytest.approx(min(shares), abs=0.04)


def test_running_prices_are_those_of_true_meters():
    sinks = {"Out": {"flow": {}}, "Tanker": {"flow": {}, "charge": {"volume": 1}}}
    scenario = plant(sinks=sinks, variation={"meters": 0.2})
    design = in_line(scenario, 100, 0, 0.2)
    design = replace(
        design, operation="feedback", pumps=(*design.pumps, Pump("Main", "Tanker", 1, 1))
    )
    assert cq.check(scenario, design).costs.yearly == pytest.approx(8760, rel=1e-3)


@pytest.mark.parametrize(("allowed", "holds"), [(150, False), (220, True)])
def test_trips_are_held_to_their_yearly_number(allowed, holds):
    # The hot water passes 32 °C in a sixth of the 1,095 cycles of a year. A tanker takes it back.
    sources = {"Rinse": {"batches": [batch(0, 1, 1, temperature=30)]}}
    sewer = {"flow": {}, "quality": {"temperature": {"max": 32}}, "shutoff": True}
    variation = {"shared": {"temperature": 3}, "trips_per_year": allowed}
    scenario = plant(
        sources=sources, sinks={"Out": sewer, "Tanker": {"flow": {}}}, variation=variation
    )
    pumps, routes = (Pump("Main", "Tanker", 1, 1),), {"Rinse": ({"Out": 1},)}
    design = FeedbackDesign("feedback", {"Main": 9}, routes, pumps, None, returns={"Out": "Main"})
    verdict = cq.check(scenario, design)
    assert verdict.sample.tripping.low < 1095 / 6 < verdict.sample.tripping.high
    assert verdict.sample.share == 1 and verdict.holds == holds


@pytest.mark.parametrize("start", [0, 18])
def test_a_totalizer_stops_its_pump_until_the_next_day(start):
    # 150 m3 come on the first of two days, and 100 may go on each.
    sink = {"flow": {}, "daily": {"start": start, "volume": {"max": 100}}}
    sources = {"Rinse": {"batches": [batch(start + 1, start + 2, 150)]}}
    scenario = plant(cycle=48, sources=sources, sinks={"Out": sink}, tanks={"Main": {}})
    design = in_line(scenario, 140, 20, 0)
    assert not cq.check(scenario, design).holds
    design = replace(design, pumps=(replace(design.pumps[0], daily_max=100),))
    assert FeedbackDesign.from_dict(design.to_dict()) == design
    verdict = cq.check(scenario, design)
    assert verdict.holds and verdict.compliance[0].values == pytest.approx([100, 50])
    flowing = verdict.profile.time[verdict.profile.sink_flow[:, 0] > 0]
    assert flowing[flowing < start + 20].max() == pytest.approx(start + 6)
    fast = cq.check(scenario.replace({"variation.meters": 0.02}), design).sample
    assert fast.failures[0].worst_value == pytest.approx(102)


def test_a_totalizer_needs_a_day():
    scenario = plant()
    design = replace(in_line(scenario, 9, 9, 0), pumps=(Pump("Main", "Out", 9, 9, daily_max=5),))
    with pytest.raises(cq.InputError, match="pumps.0.daily_max: no sink says when a day begins"):
        cq.check(scenario, design)
