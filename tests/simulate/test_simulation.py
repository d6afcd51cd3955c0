from dataclasses import replace

import numpy as np
import pytest
from feedback_plants import batch, in_line, plant, two_tanks
from scipy.integrate import solve_ivp

from casequal.control.design import FeedbackDesign, Pump
from casequal.control.law import policy_of
from casequal.control.verification import verify_feedback
from casequal.plant.dynamics import tank_ode
from casequal.scenario.sampling import draw
from casequal.scenario.variation import Variation
from casequal.simulate import records
from casequal.simulate.simulator import JUDGE, Simulator

WILD = Variation(timing=1.5, flow=0.4, strength=0.3, missed=0.1, doubled=0.1)


def test_a_proportional_controller_follows_its_closed_form():
    scenario = plant(sources={"Rinse": {"batches": [batch(0, 3, 16, COD=800)]}})
    base, gain = 2.0, 0.2
    verdict = verify_feedback(scenario, in_line(scenario, 100, base, gain))
    filling, draining = (16 - base) / gain, -base / gain  # where the level heads
    rise, fall = np.exp(-gain * 3), np.exp(-gain * 5)
    low = (draining * (1 - fall) + filling * (1 - rise) * fall) / (1 - rise * fall)
    high = filling + (low - filling) * rise
    time = verdict.profile.time
    expected = np.where(
        time < 3,
        filling + (low - filling) * np.exp(-gain * time),
        draining + (high - draining) * np.exp(-gain * (time - 3)),
    )
    assert verdict.profile.tank_volume[:, 0] == pytest.approx(expected, rel=1e-5)
    pump = "Main", "Out"
    assert verdict.pump_ranges[pump] == pytest.approx(base + gain * np.array([low, high]), 1e-5)
    assert verdict.pump_volumes[pump] == pytest.approx(48, 1e-6)


@pytest.mark.parametrize("back", [False, True])
def test_it_solves_the_tank_ode_with_decay_and_water_going_round(back):
    scenario = plant(tanks={"Main": {"decay": {"COD": 0.1}}, "Side": {}})
    profile = verify_feedback(scenario, two_tanks(back=back)).profile

    def rates(time, state):
        volume, quality = state[:2], state[2:] / state[:2]
        first, second, strong = (
            12.0 * (0.5 < time < 3),
            6.0 * (5 < time < 7),
            4 * (abs(time - 4) > 3.5),
        )
        dosed = np.clip(-0.2 + 0.12 * volume[1] + 0.06 * first, 0, 1.2)
        made_up = 4 + 0.15 * volume[0] - 0.05 * volume[1] - 0.2 * first
        inflow = np.array([[0.8 * first, second, 0, 0, dosed], [0, 0, strong, 0.1 * back, 0]])
        outflow = np.array([made_up + 0.1 * back, dosed])
        origins = np.array([500, 750, 5500, *quality])
        mass = tank_ode(inflow, outflow, origins, quality, -state[2:] * [0.1, 0])
        return [*(inflow.sum(axis=1) - outflow), *mass]

    ours = np.hstack([profile.tank_volume, profile.tank_volume * profile.tank_quality[..., 0]])
    exact = solve_ivp(rates, (0, 8), ours[0], dense_output=True, rtol=1e-9, max_step=0.1)
    assert ours == pytest.approx(exact.sol(profile.time).T, rel=5e-5)


def accounts(sim, policy, timeline, fineness):
    """The ledger of these cycles, once it is shown to conserve water and mass."""
    start, cycles = sim.start(policy, policy.heel + 1), np.arange(len(timeline.first_segment) - 1)
    ledger, end = sim.run(policy, timeline, start, cycles, fineness)
    before, after = (
        it.tanks[:, 0] @ np.insert(it.tanks[:, 1:], 0, 1, axis=1) for it in (start, end)
    )
    sent = np.repeat(timeline.length, np.diff(timeline.first_entry)) @ timeline.sent
    assert ledger.left.sum(axis=(0, 1)) + after - before == pytest.approx(
        sent, rel=1e-5 if fineness == JUDGE else 1e-9
    )
    return ledger


@pytest.mark.parametrize("fineness", [1, JUDGE])
@pytest.mark.parametrize("heel", [0, 2])
@pytest.mark.parametrize("back", [False, True])
def test_water_and_mass_are_conserved_through_spills_and_dry_spells(heel, back, fineness):
    sim = Simulator(plant(tanks={"Main": {"min_volume": heel}, "Side": {}}))
    policy = policy_of(sim, two_tanks(main=14, side=4, back=back))
    ledger = accounts(sim, policy, sim.varying(WILD, 60, 1, 0), fineness)
    assert (ledger.left[:, :2, 0].sum(axis=0) > 1).all()
    assert ledger.trough[:, 0].min() == pytest.approx(heel, abs=1e-7)


@pytest.mark.parametrize("fineness", [2, JUDGE])
def test_a_shutoff_conserves_water_and_mass_and_lets_no_hot_water_out(fineness):
    sources = {
        "Rinse": {"batches": [batch(0.5, 4, 10, COD=500, temperature=20)]},
        "Strong": {"batches": [batch(5, 6, 6, COD=3000, temperature=90)]},
    }
    sink = {"flow": {}, "quality": {"temperature": {"max": 40}}, "shutoff": True}
    scenario = plant(sources=sources, sinks={"Out": sink})
    sim = Simulator(scenario, scenario.pollutants)
    design = replace(in_line(scenario, 60, 2, 0.15), returns={"Out": "Main"})
    policy, timeline = policy_of(sim, design), sim.varying(WILD, 40, 1, 0)
    ledger = accounts(sim, policy, timeline, fineness)
    assert 5 < np.count_nonzero(ledger.held[:, 1]) < 40

    start = sim.start(policy, policy.heel)
    trace = sim.run(policy, timeline, start, np.arange(40), fineness, points=1)[0].trace
    flow, heat = trace[
        :, 1, records.VALUES + np.array([0, 1 + sim.case.pollutants.index("temperature")])
    ].T
    assert (heat[flow > 0] / flow[flow > 0]).max() == pytest.approx(
        40, abs=0.5 if fineness else 1e-3
    )


def test_the_judge_finds_where_a_pump_leaves_its_least_flow():
    # The tank fills idly to 64 m3, and then levels off at 68 m3.
    sim = Simulator(plant(sources={"Rinse": {"batches": [batch(0, 8, 8, COD=800)]}}))
    policy = policy_of(sim, in_line(sim.scenario, 100, -128, 2))
    for volume in np.linspace(2, 26, 25):
        end = sim.run(policy, sim.nominal, sim.start(policy, [volume]), np.zeros(1, int), JUDGE)[1]
        pumping = 8 - (64 - volume) / 8
        assert end.tanks[0, 0] == pytest.approx(68 - 4 * np.exp(-2 * pumping), rel=1e-6)


def test_a_pump_that_starts_and_stops_follows_its_closed_form():
    # It fills 6 m3 at 2 m3/h, and empties them at 3 m3/h: one start in 5 h.
    scenario = plant(sources={"Rinse": {"batches": [batch(0, 8, 2, COD=800)]}})
    pump = Pump("Main", "Out", 5, 5, min=5, stop=4, start=10)
    verdict = verify_feedback(scenario, replace(in_line(scenario, 20, 0, 0), pumps=(pump,)))
    volume = verdict.profile.tank_volume
    assert (volume.min(), volume.max()) == pytest.approx((4, 10))
    assert verdict.pump_starts["Main", "Out"] == pytest.approx((0.2, 0.2), rel=0.01)
    assert verdict.hours_to_overflow == {"Main": pytest.approx(5)}


def test_at_its_heel_a_tank_cuts_its_pumps_alike_and_makeup_gets_the_rest():
    sinks = {name: {"flow": {}} for name in ("A", "B", "C")}
    pumps = Pump("Main", "C", 9, 9, makeup=True), Pump("Main", "A", 3, 9), Pump("Main", "B", 1, 9)
    design = FeedbackDesign("feedback", {"Main": 9}, {"Rinse": ({"Main": 1},)}, pumps, None)
    for inflow, expected in ((2, [1.5, 0.5, 0]), (7, [3, 1, 3])):
        scenario = plant(sources={"Rinse": {"batches": [batch(0, 8, inflow)]}}, sinks=sinks)
        flows = verify_feedback(scenario, design).profile.sink_flow
        assert flows == pytest.approx(np.tile(expected, (len(flows), 1)), abs=1e-6)


def test_a_late_batch_runs_on_into_the_next_cycle_and_heat_does_not_vary():
    hot = {"Strong": {"batches": [batch(6, 8, 4, COD=100, temperature=60)]}}
    scenario = plant(sources=hot)
    variation = Variation(timing=1, flow=0.2, strength=0.5)
    table = Simulator(scenario, scenario.pollutants).varying(variation, 50, 3, 0)
    draws = draw(scenario, variation, 53, 3, 0)
    late, flow = draws.shift[1:52, 0].clip(0), 4 * draws.flow[1:52, 0]
    segment = np.repeat(np.arange(len(table.length)), np.diff(table.first_entry))
    cycle = np.searchsorted(table.first_segment, segment, side="right") - 1
    volumes = np.bincount(cycle, table.length[segment] * table.sent[:, 0])
    assert volumes == pytest.approx((late * flow)[:-1] + ((2 - late) * flow)[1:])
    assert table.sent[:, 2] / table.sent[:, 0] == pytest.approx(60)
    assert np.ptp(table.sent[:, 1] / table.sent[:, 0]) > 80


def test_pumps_keep_to_the_largest_flow_of_a_pipe():
    scenario = plant(pipes={"max_flow": 12})
    design = in_line(scenario, 100, 0, 3)
    assert verify_feedback(scenario, design).pump_ranges["Main", "Out"][1] <= 12
    pump = replace(design.pumps[0], base=50)
    flows = verify_feedback(scenario, replace(design, pumps=(pump,))).profile.sink_flow
    assert flows.max() == pytest.approx(12)
