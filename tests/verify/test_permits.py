import numpy as np
import pytest
from plants import batch, scenario
from scipy.integrate import solve_ivp

import casequal as cq


def design(times, tanks, **pipes):
    built = tuple(cq.Pipe(*ends.split("_"), np.array(flow, float)) for ends, flow in pipes.items())
    sized = {name: cq.SizedTank(*tank) for name, tank in tanks.items()}
    return cq.Design(np.array(times, float), sized, built, np.nan)


def values(verdict, path):
    return next(each.values for each in verdict.compliance if each.path == f"sinks.O.{path}")


def test_daily_totals_agree_with_an_independent_integration():
    daily = {"volume": {"max": 200}, "mass": {"C": {"max": 30}}, "quality": {"C": {"min": 100}}}
    sources = {"S": [batch(0, 12, 20, C=300), batch(24, 36, 10, C=20)]}
    plant = scenario(sources, {"O": {"flow": {}, "daily": daily}}, cycle=48)
    inflow, outflow, inlet = [20, 0, 10, 0], [12, 6, 8, 4], [300, 0, 20, 0]
    verdict = cq.check(plant, design(range(0, 49, 12), {"T": (101, 5)}, S_T=inflow, T_O=outflow))

    state = [5, 0, 0]  # the tank's water and pollutant, and what has left it
    for _ in range(6):
        left = []
        for fed, out, strength in zip(inflow, outflow, inlet, strict=True):

            def slopes(_, y, fed=fed, out=out, strength=strength):
                return fed - out, fed * strength - out * y[1] / y[0], out * y[1] / y[0]

            state = solve_ivp(slopes, (0, 12), [*state[:2], 0], rtol=1e-11, atol=1e-9).y[:, -1]
            left.append(state[2])
    grams = np.add.reduceat(left, [0, 2])
    assert values(verdict, "daily.volume.max") == pytest.approx([216, 144])
    assert values(verdict, "daily.mass.C.max") == pytest.approx(grams / 1000, rel=5e-6)
    assert values(verdict, "daily.quality.C.min") == pytest.approx(grams / [216, 144], rel=1e-5)
    assert [(it.kind, it.time) for it in verdict.breaches if it.kind != "daily.quality"] == [
        ("daily.mass", 0),
        ("daily.volume", 0),
    ]
    assert "daily C mass is" in str(verdict.breaches[0]) and "on day 1" in str(verdict.breaches[0])


def test_a_dry_day_has_no_mean_and_a_shut_window_takes_nothing():
    sink = {"flow": {}, "daily": {"quality": {"C": {"min": 5}}}}
    plant = scenario({"S": [batch(0, 24, 1, C=9)]}, {"O": sink}, (), cycle=168)
    direct = design(range(0, 169, 24), {}, S_O=[1] + [0] * 6)
    verdict = cq.check(plant, direct)
    assert verdict.holds and values(verdict, "daily.quality.C.min") == (
        pytest.approx(9),
        *[None] * 6,
    )
    shut = plant.replace({"sinks.O.windows": [{"start": 144, "end": 24, "flow": {"max": 0}}]})
    (breach,) = cq.check(shut, direct).breaches
    assert "flow is 1 m3/h at Mon 00:00" in str(breach)
    with pytest.raises(cq.InputError, match="day of scenario begins or ends at 48 h"):
        cq.check(plant, design([0, 24, 168], {}, S_O=[1, 0]))


def test_temperature_and_ph_are_worded_as_such():
    sink = {"flow": {}, "quality": {"temperature": {"max": 40}, "pH": {"min": 6}}}
    sources = {
        "A": [batch(0, 10, 1, temperature=80, pH=2)],
        "B": [batch(0, 10, 1, temperature=20, pH=7)],
    }
    verdict = cq.check(scenario(sources, {"O": sink}, ()), design([0, 10], {}, A_O=[1], B_O=[1]))
    acid, hot = map(str, verdict.breaches)
    assert "pH is 2.30103 at" in acid and "temperature is 50 °C" in hot


def drum(works):
    sources = {"W": [batch(0, 10, works, C=0)], "D": [batch(1, 2, 0.01, C=50 * works)]}
    return scenario(sources, {"O": {"flow": {}, "quality": {"C": {"max": 0.1}}}})


@pytest.mark.parametrize("works", [1.0, 1e3, 1e5])
def test_a_small_stream_is_judged_on_its_own_water(works):
    times, steady, dose, bleed = [0, 1, 2, 10], [works] * 3, [0, 0.01, 0], [1e-3] * 3

    def kinds(tanks, **pipes):
        return {
            breach.kind for breach in cq.check(drum(works), design(times, tanks, **pipes)).breaches
        }

    assert kinds({"T": (0.009, 0.001)}, W_O=steady, D_T=dose, T_O=bleed) == set()
    assert kinds({"T": (0, 0.001)}, W_O=steady, D_T=dose, T_O=bleed) == {"volume"}
    assert kinds({}, W_O=steady) == {"balance"}
    assert kinds({"T": (0.01, 0)}, W_O=steady, D_T=dose) == {"balance"}
    # Nor may it hide in a junction through which the large stream passes at other times.
    passing = {"W_T": [works, 0, 0], "W_O": [0, works, works], "T_O": [works, 0, 0.01 / 8]}
    assert kinds({"T": (0, 0)}, D_T=dose, **passing) == {"volume"}


def test_a_trickle_that_reaches_a_sink_alone_is_judged():
    sources = {"W": [batch(0, 5, 1e4, C=0)], "D": [batch(5, 10, 1e-3, C=5)]}
    plant = scenario(sources, {"O": {"flow": {}, "quality": {"C": {"max": 1}}}}, ())
    (breach,) = cq.check(plant, design([0, 5, 10], {}, W_O=[1e4, 0], D_O=[0, 1e-3])).breaches
    assert breach.value == pytest.approx(5)


def test_a_washout_is_accurate_far_below_the_peak():
    sources = {"S": [batch(0, 1, 10, C=1e6), batch(1, 10, 10, C=0)]}
    plant = scenario(sources, {"O": {"flow": {}, "quality": {"C": {"min": 1e-3}}}})
    verdict = cq.check(plant, design([0, 1, 10], {"T": (5, 5)}, S_T=[10, 10], T_O=[10, 10]))
    lowest = 1e6 * (1 - np.exp(-2)) * np.exp(-2 * (9 - 1e-4))
    assert values(verdict, "quality.C.min")[0] == pytest.approx(lowest, rel=2e-5)


def test_a_peak_between_two_steps_is_found():
    # A dump passes two tanks that each hold as long a flow as it lasts, and peaks in the second.
    sources = {"S": [batch(0, 1, 1, C=100), batch(1, 40, 1, C=0)]}
    plant = scenario(sources, {"O": {"flow": {}, "quality": {"C": {"max": 1}}}}, "AB", cycle=40)
    tanks, flow = dict.fromkeys("AB", (1, 1)), [1, 1]
    verdict = cq.check(plant, design([0, 1, 40], tanks, S_A=flow, A_B=flow, B_O=flow))
    peak = 100 * (1 - 1 / np.e) * np.exp((np.e - 2) / (np.e - 1) - 1)
    assert values(verdict, "quality.C.max")[0] == pytest.approx(peak, rel=1e-5)


@pytest.mark.parametrize("daily", [False, True])
def test_a_thousandth_of_the_usual_flow_is_still_a_discharge(daily):
    limit = {"quality": {"C": {"max": 1}}}
    sink = {"flow": {}} | ({"daily": limit} if daily else limit)
    sources = {"S": [batch(0, 24, 1000, C=0), batch(24, 48, 1, C=5)]}
    plant = scenario(sources, {"O": sink}, (), cycle=48)
    (breach,) = cq.check(plant, design([0, 24, 48], {}, S_O=[1000, 1])).breaches
    assert breach.value == pytest.approx(5)
