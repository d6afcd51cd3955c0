import math
from dataclasses import replace

import casadi as ca
import h5py
import numpy as np
import pytest
from plants import batch, pulse, scenario, square_wave, square_wave_volume, through_tank, two_lines
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import casequal as cq

QUICK = {"effort": 0.3, "workers": 1}


def steady(ceiling, **tank):
    sink = {"flow": {"min": 10, "max": 10}, "quality": {"C": {"max": ceiling}}}
    return scenario({"S": [batch(0, 10, 10, C=200)]}, {"O": sink}, {"T": tank})


def monod(model):
    c = model.quality["T", "C"]
    model.react("T", "C", -30 * c / (40 + c))


def test_an_own_cap_on_a_size_costs_as_much_as_max_size():
    plant = two_lines(("T", "U"))
    stated = cq.solve(plant.replace({"tanks.T.max_size": 14, "tanks.U.max_size": 14}), workers=1)
    own = cq.solve(
        plant, extend=lambda m: m.subject_to(size <= 14 for size in m.size.values()), workers=1
    )
    assert own.status == "verified" and own.extended and not stated.extended
    assert own.cost == pytest.approx(stated.cost, rel=2e-3)
    assert own.cost > 1.002 * cq.solve(plant, **QUICK).cost


def test_an_own_limit_at_every_moment_matches_the_closed_form():
    def narrow(model):
        model.subject_to(model.quality["O", "C"] <= 120, model.quality["O", "C"] >= 80)
        model.subject_to(model.built["S", "O"] == 0)

    result = cq.solve(square_wave(swing=100), extend=narrow, **QUICK)
    assert result.status == "verified"
    assert result.design.tanks["T"].size == pytest.approx(square_wave_volume(20), rel=2e-3)


def test_an_own_heel_and_a_least_size():
    heel = cq.solve(pulse(), extend=lambda m: m.subject_to(m.volume["T"] >= 5), **QUICK)
    roomy = cq.solve(pulse(), extend=lambda m: m.subject_to(m.size["T"] >= 50), **QUICK)
    assert [it.design.tanks["T"].size for it in (heel, roomy)] == pytest.approx([37, 50], rel=1e-4)
    assert heel.lower_bound == pytest.approx(32**0.6)


def test_cost_terms_are_added_and_withhold_the_bound(tmp_path):
    def pumping(model):
        model.add_cost(0.1 * model.integral(model.flow["T", "O"]) + 0.05 * model.size["T"])

    result = cq.solve(pulse(), extend=pumping, **QUICK)
    # The 8 m3 that can pass by the tank are not pumped.
    assert result.added_cost == pytest.approx(0.1 * 32 + 0.05 * 32, rel=1e-4)
    assert result.cost == pytest.approx(32**0.6 + result.added_cost, rel=1e-4)
    assert result.lower_bound is None and not result.optimal
    result.save(tmp_path / "r.h5")
    assert cq.load_result(tmp_path / "r.h5") == result
    assert cq.check(pulse(), tmp_path / "r.h5").holds
    with h5py.File(tmp_path / "r.h5") as file:
        assert file["extended"][()]
    assert b"pumping" not in (tmp_path / "r.h5").read_bytes()


def test_an_own_variable_comes_back_in_the_result_and_its_archive(tmp_path):
    """A charge on the peak flow q, against a tank of 40 - 2 q."""

    def peak_charge(model):
        peak = model.variable("peak", lower=0, upper=100)
        model.subject_to(model.inflow["O"] <= peak)
        model.add_cost(0.2 * peak**2)

    plant = pulse(low=0, high=20, cost={"exponent": 1})
    result = cq.solve(plant, extend=peak_charge, **QUICK)
    assert result.status == "verified" and result.variables == pytest.approx({"peak": 5}, 1e-2)
    assert result.cost == pytest.approx(30 + 5, rel=1e-4)
    result.save(tmp_path / "r.h5")
    assert cq.load_result(tmp_path / "r.h5").variables == result.variables
    assert cq.check(plant, tmp_path / "r.h5", extend=peak_charge).holds


def ramp(most):
    def extend(model):
        for number in range(len(model.intervals)):
            change = model.flow["T", "O", number] - model.flow["T", "O", number - 1]
            model.subject_to(change <= most, -change <= most, name="ramp")

    return extend


def test_a_ramp_limit_holds_and_has_the_price_of_a_finite_difference():
    plant = pulse(low=0, high=20, pipes={"forbidden": [["S", "O"]]})
    less, result, more = (
        cq.solve(plant, extend=ramp(most), control_splits=2, **QUICK) for most in (1.98, 2, 2.02)
    )
    flow = next(pipe.flow for pipe in result.design.pipes if pipe.origin == "T")
    assert result.status == "verified" and len(flow) == 4
    assert np.abs(flow - np.roll(flow, 1)).max() == pytest.approx(2, rel=1e-4)
    slope = (more.cost - less.cost) / 0.04
    assert result.shadow_prices["constraints.ramp"] == pytest.approx(slope, rel=0.02)
    (breach, *_) = cq.check(plant, more, extend=ramp(2)).breaches
    assert breach.unit == "ramp" and breach.excess == pytest.approx(0.01, rel=0.02)


def test_a_named_limit_at_every_moment_has_the_price_of_the_closed_form():
    def ceiling(model):
        model.subject_to(model.quality["O", "C"] <= 120, name="ceiling")

    result = cq.solve(square_wave(100, pipes={"forbidden": [["S", "O"]]}), extend=ceiling, **QUICK)
    slope = (square_wave_volume(20.01) ** 0.6 - square_wave_volume(19.99) ** 0.6) / 0.02
    assert result.shadow_prices["constraints.ceiling"] == pytest.approx(slope, rel=0.02)


def test_a_rate_may_use_the_size_the_volume_and_the_time():
    def aerated(model):
        """A loss of size / 750 each hour, since the tank is always full."""
        rate = model.size["T"] ** 2 / (model.volume["T"] + 1e-6) / 750
        model.react("T", "C", -rate * model.quality["T", "C"])
        model.subject_to(model.volume["T"] >= model.size["T"])

    result = cq.solve(steady(50), extend=aerated, **QUICK)
    assert result.status == "verified"
    assert result.design.tanks["T"].size == pytest.approx(150, rel=1e-3)

    def pulsing(model):
        model.react("T", "C", 20 * ca.cos(model.time * np.pi / 5))

    design = replace(through_tank(50), cost=np.nan)
    swing = cq.check(steady(300), design, extend=pulsing).compliance[-1].values[0] - 200
    assert swing == pytest.approx(20 / np.hypot(np.pi / 5, 10 / 50), rel=1e-3)


def test_check_judges_an_own_constraint_between_the_switches():
    def early(model):
        model.subject_to(
            model.quality["T", "C"] * ca.sin(model.time * np.pi / 5) <= 90, name="sine"
        )

    verdict = cq.check(square_wave(), through_tank(130), extend=early)
    (breach,) = verdict.breaches
    assert (breach.kind, breach.unit) == ("constraint", "sine") and 2.3 < breach.time < 3


def test_decay_sizes_a_steady_tank_by_the_closed_form():
    """c = c_in / (1 + k V / q), which only the decay can bring below the inlet's."""
    result = cq.solve(steady(50, decay={"C": 0.2}), **QUICK)
    assert result.status == "verified"
    assert result.design.tanks["T"].size == pytest.approx(10 * 3 / 0.2, rel=1e-4)
    assert result.lower_bound <= result.cost
    assert result.shadow_prices["tanks.T.decay.C"] == pytest.approx(
        -0.6 * result.cost / 0.2, rel=1e-3
    )
    assert cq.solve(steady(50)).status == "infeasible"


def test_monod_kinetics_size_a_steady_tank_by_the_closed_form():
    result = cq.solve(steady(50), extend=monod, **QUICK)
    assert result.status == "verified"
    assert result.design.tanks["T"].size == pytest.approx(10 * 150 * 90 / (30 * 50), rel=1e-4)
    assert not cq.check(steady(50), result).holds
    assert cq.check(steady(50), result, extend=monod).holds


def chain(model):
    c, d = model.quality["T", "C"], model.quality["T", "D"]
    model.react("T", "C", -30 * c / (40 + c))
    model.react("T", "D", 15 * c / (40 + c) - 1e-3 * d**2)


@pytest.mark.parametrize("extend", [None, chain])
def test_the_simulation_of_reactions_agrees_with_scipy(extend):
    batches = [batch(0, 4, 20, C=200, D=5), batch(4, 10, 5, C=10, D=50)]
    plant = scenario({"S": batches}, {"O": {"flow": {}}}, {"T": {"decay": {"D": 0.3}}})
    pipes = cq.Pipe("S", "T", np.array([20.0, 5.0])), cq.Pipe("T", "O", np.array([11.0, 11.0]))
    design = cq.Design(np.array([0, 4, 10.0]), {"T": cq.SizedTank(40, 4)}, pipes, 40**0.6)
    profile = cq.check(plant, design, extend=extend).profile

    def slopes(time, state, flow, inlet, volume):
        c, d = state
        rates = np.array([-30 * c / (40 + c), 15 * c / (40 + c) - 1e-3 * d**2]) * bool(extend)
        return flow * (inlet - state) / volume(time) + rates - [0, 0.3 * d]

    state, tight = np.zeros(2), {"rtol": 1e-10, "atol": 1e-10, "dense_output": True}
    for _ in range(8):
        first = solve_ivp(slopes, (0, 4), state, args=(20, [200, 5], lambda t: 4 + 9 * t), **tight)
        later = (5, [10, 50], lambda t: 64 - 6 * t)
        second = solve_ivp(slopes, (4, 10), first.y[:, -1], args=later, **tight)
        state = second.y[:, -1]
    inside = (profile.time % 10 > 0) & (profile.time != 4)
    expected = [(first if time < 4 else second).sol(time) for time in profile.time[inside]]
    assert profile.tank_quality[inside, 0] == pytest.approx(np.array(expected), rel=2e-5)


def test_a_varying_load_with_a_nonlinear_rate_is_sized_as_scipy_sizes_it():
    plant = square_wave(swing=100, pipes={"forbidden": [["S", "O"]]})
    plant = plant.replace({"sinks.O.quality.C.max": 60})

    def peak(volume):
        state = [50.0]
        for inlet in [0, 200] * 12:
            slope = lambda _, c, inlet=inlet: 10 * (inlet - c) / volume - 30 * c / (40 + c)  # noqa: E731
            state = solve_ivp(slope, (0, 5), state, rtol=1e-9).y[:, -1]
        return state[0]

    result = cq.solve(plant, extend=monod, **QUICK)
    assert result.status == "verified"
    size = brentq(lambda volume: peak(volume) - 60, 20, 200, xtol=1e-3)
    assert result.design.tanks["T"].size == pytest.approx(size, rel=2e-3)


def test_reactions_with_no_periodic_state_are_never_verified():
    def runaway(model):
        model.react("T", "C", 5 + model.quality["T", "C"] ** 2)

    verdict = cq.check(square_wave(100), through_tank(100), extend=runaway)
    assert "reaction" in [breach.kind for breach in verdict.breaches]


@pytest.mark.parametrize(
    ("extend", "message"),
    [
        (lambda m: m.size["TT"], "did you mean 'T'"),
        (lambda m: m.flow["O", "S"], "model.flow"),
        (lambda m: m.subject_to(m.size["T"]), "no relation"),
        (lambda m: m.subject_to(True), "no relation"),
        (lambda m: m.subject_to(m.size["T"] <= ca.SX.sym("mine")), "not this model's"),
        (lambda m: m.subject_to((m.size["T"] >= 1) <= 2), "one by one"),
        (lambda m: m.add_cost(m.flow["S", "T"]), "model.integral"),
        (lambda m: m.react("T", "C", -m.flow["S", "T"]), "may use only"),
        (lambda m: m.react("T", "COD", -1.0), "did you mean 'C'|use one of"),
        ("cap", "give a function"),
        (lambda m: m.flow["S", "T", 2], "from 0 to 1"),
        (lambda m: [m.variable("x"), m.variable("x")], "exists already"),
        (lambda m: m.variable("x", lower=2, upper=1), "out of order"),
        (lambda m: m.variable("x", upper=m.size["T"]), "give a number"),
        (lambda m: m.subject_to(1 <= m.size["T"] <= 2), "test_extending.py, line .*one by one"),
        (lambda m: m.add_cost(max(m.size["T"], 3)), "casadi.fmax"),
        (lambda m: m.add_cost(math.sqrt(m.size["T"])), "casadi.exp and the like"),
        (lambda m: m.subject_to(m.size["T"] <= 3, name=3), "not text"),
    ],
)
def test_a_bad_extension_gets_its_mend(extend, message):
    with pytest.raises(cq.InputError, match=message):
        cq.solve(square_wave(), extend=extend)
