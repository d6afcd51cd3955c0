"""What the verifier makes of charges, dosing, freeboard, `apart`, days and months."""

from dataclasses import replace

import numpy as np
import pytest
from plants import batch, pulse, scenario, square_wave, through_tank
from scipy.integrate import quad
from scipy.optimize import brentq

import casequal as cq
from casequal.verify import integrator

STAGE = {"price": 1000, "acid": 0.2, "caustic": 0.5}
DOSED = {"flow": {}, "quality": {"pH": {"min": 6, "max": 9}}, "neutralization": STAGE}


def design(times, tanks, neutralizes=(), **pipes):
    built = tuple(cq.Pipe(*ends.split("_"), np.array(flow, float)) for ends, flow in pipes.items())
    sized = {name: cq.SizedTank(*tank) for name, tank in tanks.items()}
    return cq.Design(np.array(times, float), sized, built, np.nan, neutralizes)


def direct(plant, **rest):
    """The source S straight to the sink O."""
    times = [0.0, *(end for _, end in plant.intervals)]
    batches = plant.sources["S"].batches
    flows = [sum(b.flow for b in batches if b.start <= time < b.end) for time in times[:-1]]
    return design(times, {}, S_O=flows, **rest)


def fares(records, path):
    return next(each for each in records if each.path.endswith(path))


@pytest.mark.parametrize("interest", [0.0, 0.07])
def test_the_present_value_is_that_of_each_years_bill(interest):
    sink = {"flow": {}, "charge": {"volume": 0.5, "mass": {"C": 0.2}}}
    cost = {"years": 12, "interest": interest, "per_pipe": 30}
    plant = scenario({"S": [batch(0, 4, 10, C=500)]}, {"O": sink}, (), cost=cost)
    costs = cq.check(plant, direct(plant)).costs
    bill = 876 * (40 * 0.5 + 20 * 0.2)
    present = sum(bill / (1 + interest) ** year for year in range(1, 13))
    assert (costs.capital, costs.yearly, costs.present_value) == pytest.approx((30, bill, present))
    assert costs.unavoidable == pytest.approx(present)
    amounts = {item.name: (round(item.amount), item.unit) for item in costs.yearly_items}
    assert amounts == {"O water": (35040, "m3"), "O C": (17520, "kg")}
    assert cq.check(plant, replace(direct(plant), cost=30 + present)).holds
    misstated = cq.check(plant, replace(direct(plant), cost=30.0))
    assert misstated.holds and "states a cost of 30. Here it costs" in misstated.warnings[0]


@pytest.mark.parametrize(
    "millimolar",
    [
        {"Cl": 12},
        {"Cl": 9, "Na": 4, "C(4)": 4},
        {"Cl": 5, "Na": 2, "P": 6, "C(4)": 2},
        {"Na": 15},
        {"Na": 30, "C(4)": 12},
        {"Na": 22, "C(4)": 8, "N(-3)": 5, "P": 1},
    ],
)
def test_the_reagent_agrees_with_a_titration_in_phreeqc(millimolar):
    phreeqc = pytest.importorskip("phreeqpython").PhreeqPython(database="phreeqc.dat")
    had = dict.fromkeys(["Na", "Cl", "C(4)", "P", "N(-3)"], 0) | millimolar

    def ph(caustic):
        added = {"Na": had["Na"] + max(caustic, 0), "Cl": had["Cl"] + max(-caustic, 0)}
        return phreeqc.add_solution({"units": "mmol/kgw", "pH": "7 charge", **had | added}).pH

    aim = np.clip(ph(0), 6.5, 8.5)
    titre = brentq(lambda caustic: ph(caustic) - aim, -40, 40, xtol=1e-4)
    water = {
        "alkalinity": 50.04 * (had["Na"] + had["N(-3)"] - had["Cl"] - had["P"]),
        "inorganic_carbon": 12.011 * had["C(4)"],
        "phosphate": 30.974 * had["P"],
        "ammonia": 14.007 * had["N(-3)"],
    }
    plant = scenario({"S": [batch(0, 10, 2, **water)]}, {"O": DOSED}, ())
    assert not cq.check(plant, direct(plant)).holds
    verdict = cq.check(plant, direct(plant, neutralizes=("O",)))
    assert verdict.holds
    (stage,) = verdict.costs.stages
    used, idle = stage.reagents[::-1] if titre > 0 else stage.reagents
    assert used.kg_a_year == pytest.approx(abs(titre) * 0.05004 * 2 * 8760, rel=0.05)
    assert idle.kg_a_year == 0 and stage.volume == pytest.approx(2 * 0.25)
    # Sold as 19.1 mol/L of NaOH, and as 17.3 mol/L of H2SO4.
    normality = 19.1 if titre > 0 else 2 * 17.3
    assert used.peak_litres_an_hour == pytest.approx(2 * abs(titre) / normality, rel=0.05)
    shown = verdict.profile.sink_quality[0, 0, verdict.profile.pollutants.index("pH")]
    assert shown == pytest.approx(aim) == fares(verdict.compliance, "pH.max").values[0]


def test_the_reagent_behind_a_tank_follows_the_closed_form():
    batches = [batch(0, 5, 10, alkalinity=600), batch(5, 10, 10, alkalinity=-400)]
    for each in batches:
        each["quality"]["inorganic_carbon"] = 0
    plant = scenario({"S": batches}, {"O": DOSED})
    costs = cq.check(plant, replace(through_tank(60), neutralizes=("O",))).costs
    swing = 500 * np.tanh(100 / (4 * 60))

    def alkalinity(time):
        return 100 + np.sign(5 - time) * (500 - (500 + swing) * np.exp(-(time % 5) / 6))

    for sign, reagent in zip((1, -1), costs.stages[0].reagents, strict=True):
        grams = quad(lambda t, sign=sign: 10 * max(sign * alkalinity(t), 0), 0, 10, limit=200)[0]
        assert reagent.kg_a_year == pytest.approx(0.876 * grams, rel=3e-3)
    # Even a perfect blend needs the stage, and the acid for its 100 mg/L.
    assert costs.unavoidable == pytest.approx(1000 + 10 * 876 * 10 * 0.2, rel=3e-3)


def test_a_stage_that_the_scenario_does_not_offer_is_refused():
    with pytest.raises(cq.InputError, match="neutralizes: .*add sinks.O.neutralization"):
        cq.check(square_wave(), replace(through_tank(130), neutralizes=("O",)))


def test_water_in_the_freeboard_is_a_spill_and_each_further_outlet_has_a_valve():
    plant = pulse({"T": {"freeboard": 0.2}}, cost={"per_valve": 7})
    pipes = {"S_T": [16, 0], "S_O": [4, 0], "T_O": [0, 4]}
    fits, brims = (cq.check(plant, design([0, 2, 10], {"T": (s, 0)}, **pipes)) for s in (40, 39))
    assert fits.holds and fits.costs.total == pytest.approx(40**0.6 + 7)
    assert "overflows: it holds 32 m3 at 2 h, and has room for 31.2" in str(brims.breaches[0])


def test_sources_may_meet_at_a_sink_but_in_no_tank():
    sources = {name: [batch(0, 10, 1)] for name in "AB"}
    plant = scenario(sources, {"O": {"flow": {}}}, ("T", "U"), pipes={"apart": [["A", "B"]]})
    tanks, feeds = {"T": (1, 1), "U": (1, 1)}, {"A_T": [1], "B_U": [1]}
    assert cq.check(plant, design([0, 10], tanks, **feeds, T_O=[1], U_O=[1])).holds
    (breach,) = cq.check(plant, design([0, 10], tanks, **feeds, T_U=[1], U_O=[2])).breaches
    assert str(breach) == "A and B must stay apart, but both reach U"


def test_a_tanks_own_water_is_judged_only_while_it_has_some():
    batches = [batch(0, 5, 10, temperature=70), batch(5, 10, 10, temperature=10)]
    tanks = {"T": {"quality": {"temperature": {"max": 45}}}}
    tanks["Idle"] = {"quality": {"temperature": {"min": 90}}}
    verdict = cq.check(scenario({"S": batches}, {"O": {"flow": {}}}, tanks), through_tank(60))
    (breach,) = verdict.breaches
    assert (breach.unit, breach.value) == ("T", pytest.approx(40 + 30 * np.tanh(100 / 240), 1e-4))
    assert fares(verdict.compliance, "Idle.quality.temperature.min").values == (None,)


def around_midnight(**daily):
    """10 kg in the 4 h before midnight, and 10 kg in the 4 h after it."""
    sink = {"flow": {}, "daily": {"mass": {"C": {"max": 12}}} | daily}
    return scenario({"S": [batch(20, 28, 5, C=500)]}, {"O": sink}, (), cycle=48)


@pytest.mark.parametrize(
    ("start", "masses"), [(0, (10, 10)), (22, (15, 5)), ("08:00", (20, 0)), ("any", (20,))]
)
def test_days_begin_at_their_stated_hour(start, masses):
    plant = around_midnight(start=start)
    verdict = cq.check(plant, direct(plant))
    assert verdict.compliance[0].values == pytest.approx(masses, abs=1e-9)
    assert verdict.holds == (start == 0) and not verdict.worst_days and not verdict.warnings


def test_an_unsaid_start_shows_the_worst_day_and_warns():
    verdict = cq.check(around_midnight(), direct(around_midnight()))
    assert verdict.holds and verdict.worst_days[0].values == pytest.approx([20])
    assert "66.67% above" in verdict.warnings[0] and "daily.start" in verdict.warnings[0]


def test_the_worst_day_may_begin_between_two_switches():
    daily = {"period": 5, "start": "any", "mass": {"C": {"max": 1}}}
    plant = square_wave().replace({"sinks.O": {"flow": {}, "daily": daily}})
    (found,) = cq.check(plant, through_tank(30)).compliance
    # It begins as the rising concentration passes its mean, and ends as the falling one does.
    swing = 100 * np.tanh(100 / 120)
    start = 3 * np.log(1 + swing / 100)
    assert found.times[0] == pytest.approx(start, abs=0.05)
    assert found.values[0] == pytest.approx((1000 - 200 * start) / 100, rel=2e-5)


def test_a_monthly_average_is_the_plain_mean_of_the_days_with_a_discharge():
    monthly = {"quality": {"C": {"max": 150}}, "mass": {"C": {"max": 9}}, "volume": {"max": 99}}
    batches = [batch(0, 10, 9, C=100), batch(24, 34, 1, C=300)]
    plant = scenario({"S": batches}, {"O": {"flow": {}, "monthly": monthly}}, (), cycle=72)
    verdict = cq.check(plant, direct(plant))
    assert [each.values[0] for each in verdict.compliance] == pytest.approx([50, 200, 6])
    assert "monthly average C is 200 mg/L" in str(*verdict.breaches)


def test_a_dated_record_follows_the_calendar():
    sink = {"flow": {}, "monthly": {"quality": {"C": {"max": 150}}}}
    sink["daily"] = {"volume": {"min": 20, "max": 30}}
    batches = [batch(0, 30, 1, C=100), batch(30, 61, 1, C=200)]
    plant = scenario({"S": batches}, {"O": sink}, (), cycle=61, start_date="2024-02-28T18:00")
    verdict = cq.check(plant, direct(plant))
    assert fares(verdict.compliance, "volume.max").values == pytest.approx([6, 24, 24, 7])
    assert fares(verdict.compliance, "volume.min").values[::3] == (None, None)
    assert fares(verdict.compliance, "C.max").values == pytest.approx([100, 200])
    assert "in 2024-03" in str(*verdict.breaches)


def test_an_integration_that_does_not_converge_is_no_pass(monkeypatch):
    assert cq.check(square_wave(), through_tank(130)).holds
    monkeypatch.setattr(integrator, "ACCURACY", 1e-30)
    monkeypatch.setattr(integrator, "MAX_HALVINGS", 2)
    (breach,) = cq.check(square_wave(), through_tank(130)).breaches
    assert breach.kind == "integration" and "did not converge" in str(breach)
