from dataclasses import replace

import numpy as np
import pytest
from feedback_plants import batch, in_line, plant, two_tanks
from scipy.integrate import solve_ivp

from casequal.design.dynamics import tank_ode
from casequal.feedback.design import FeedbackDesign, Pump
from casequal.feedback.hardware import packed
from casequal.feedback.lanes import LANES
from casequal.feedback.simulation import Simulator
from casequal.feedback.verification import verify_feedback
from casequal.scenario.sampling import draw
from casequal.scenario.variation import Variation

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
    exact = solve_ivp(rates, (0, 8), ours[0], t_eval=profile.time, rtol=1e-9, max_step=0.1)
    assert ours == pytest.approx(exact.y.T, rel=5e-5)


@pytest.mark.parametrize("heel", [0, 2])
@pytest.mark.parametrize("back", [False, True])
def test_water_and_mass_are_conserved_through_spills_and_dry_spells(heel, back):
    sim = Simulator(plant(tanks={"Main": {"min_volume": heel}, "Side": {}}))
    net = sim.network(*packed(sim, two_tanks(main=14, side=4, back=back)))
    table, work = sim.timetable(WILD, 60, 1, 0), sim.start(net, np.array([5.0, 1.0]))

    def held():
        volume, quality = work.state[..., 0].T
        return np.array([volume.sum(), volume @ quality])

    before, spilt, delivered, lowest = held(), np.zeros(2), np.zeros(2), np.inf
    for cycle in range(60):
        trace = sim.run(net, table, work, range(cycle, cycle + 1), 0.1, trace=True).trace
        spills = np.diff(trace[:, :2, 1], axis=0, prepend=0)
        spilt += spills.sum(), (spills * trace[:, :2, 3]).sum()
        delivered += trace[:, 2, 0] @ trace[:, 2, 2:]
        lowest = min(lowest, trace[:, 0, 2].min())
    sent = np.repeat(table.length, np.diff(table.first_entry)) @ table.sent
    assert (spilt > 0.01 * sent).all()
    assert lowest == pytest.approx(heel, abs=1e-9)
    assert delivered + spilt + held() - before == pytest.approx(sent, rel=1e-9)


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
    table = Simulator(scenario, scenario.pollutants).timetable(variation, 50, 3, 0)
    draws = draw(scenario, variation, 53, 3, 0)
    late, flow = draws.shift[1:52, 0].clip(0), 4 * draws.flow[1:52, 0]
    segment = np.repeat(np.arange(len(table.length)), np.diff(table.first_entry))
    cycle = np.searchsorted(table.first_segment, segment, side="right") - 1
    volumes = np.bincount(cycle, table.length[segment] * table.sent[:, 0])
    assert volumes == pytest.approx((late * flow)[:-1] + ((2 - late) * flow)[1:])
    assert table.sent[:, 2] / table.sent[:, 0] == pytest.approx(60)
    assert np.ptp(table.sent[:, 1] / table.sent[:, 0]) > 80


def test_each_lane_runs_as_it_would_alone():
    sim = Simulator(plant())
    tanks, links, one = packed(sim, two_tanks(main=20))
    scale = np.linspace(0.5, 1.5, LANES)[:, None]
    table = sim.timetable(WILD, 5, 0, 0)

    def outcome(base):
        net = sim.network(tanks, links, one._replace(base=base))
        return sim.run(net, table, sim.start(net, net.heel), range(5), 0.2)

    together = outcome(scale * one.base)
    for lane in (0, 13, LANES - 1):
        alone = outcome(scale[lane] * one.base)
        for ours, theirs in zip(together[:3], alone[:3], strict=True):
            assert np.array_equal(ours[..., lane], theirs[..., 0])


def test_pumps_keep_to_the_largest_flow_of_a_pipe():
    scenario = plant(pipes={"max_flow": 12})
    design = in_line(scenario, 100, 0, 3)
    assert verify_feedback(scenario, design).pump_ranges["Main", "Out"][1] <= 12
    pump = replace(design.pumps[0], base=50)
    flows = verify_feedback(scenario, replace(design, pumps=(pump,))).profile.sink_flow
    assert flows.max() == pytest.approx(12)
