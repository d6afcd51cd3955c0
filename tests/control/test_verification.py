import json
from dataclasses import replace

import numpy as np
import pytest
from feedback_plants import batch, in_line, plant, two_tanks
from scipy.signal import lfilter
from scipy.stats import binomtest, norm

import casequal as cq
from casequal.control.design import FeedbackDesign
from casequal.control.verification import verify_feedback
from casequal.simulate.intervals import dependence_near_failure, share_interval

STRAIGHT = FeedbackDesign("inline", {}, {"Rinse": ({"Out": 1.0},)}, (), 0.0)


def straight(sink, **changes):
    """10 m3/h of COD 1000 from 1 h to 3 h, and no tank."""
    sources = {"Rinse": {"batches": [batch(1, 3, 10, COD=1000, alkalinity=-50.04)]}}
    return plant(sources=sources, sinks={"Out": {"flow": {}} | sink}, **changes)


@pytest.mark.parametrize(
    ("sink", "kind", "value"),
    [
        ({"flow": {"max": 9}}, "flow", 10),
        ({"flow": {"min": 1}}, "flow", 0),
        ({"windows": [{"start": 2.5, "end": 1, "flow": {"max": 9}}]}, "flow", 10),
        ({"quality": {"COD": {"min": 1100}}}, "quality", 1000),
        ({"load": {"COD": {"max": 9}}}, "load", 10),
        ({"daily": {"period": 2, "volume": {"max": 9}}}, "daily.volume", 10),
        ({"daily": {"period": 4, "mass": {"COD": {"max": 19}}}}, "daily.mass", 20),
        ({"daily": {"period": 4, "quality": {"COD": {"min": 1100}}}}, "daily.quality", 1000),
    ],
)
def test_every_kind_of_limit_is_judged(sink, kind, value):
    verdict = verify_feedback(straight(sink), STRAIGHT)
    assert [(b.kind, b.value) for b in verdict.breaches] == [(kind, pytest.approx(value))]
    assert not verdict.holds


def test_limits_are_not_judged_where_they_do_not_apply():
    sink = {
        "windows": [{"start": 3, "end": 1, "flow": {"max": 0}}],
        "quality": {"COD": {"min": 1000}},
        "daily": {"period": 4, "quality": {"COD": {"min": 800}}},
    }
    verdict = verify_feedback(straight(sink), STRAIGHT)
    assert verdict.holds
    daily = next(each for each in verdict.compliance if "daily" in each.path)
    assert daily.margins == (pytest.approx(0.25), None)


def test_a_ph_is_judged_as_a_ph():
    acid = {"Rinse": {"batches": [batch(1, 3, 10, pH=3)]}}
    sinks = {"Out": {"flow": {}, "quality": {"pH": {"min": 6}}}}
    (breach,) = verify_feedback(plant(sources=acid, sinks=sinks), STRAIGHT).breaches
    assert breach.value == pytest.approx(3, abs=1e-3)


def test_the_share_of_good_cycles_and_how_bad_the_others_are():
    # A flow uniform on 8 to 12 passes 11 in a quarter of the cycles.
    scenario = straight({"flow": {"max": 11}}, variation={"flow": 0.2, "reliability": 0.7})
    verdict = verify_feedback(scenario, STRAIGHT, cycles=4000)
    sample, (failure,) = verdict.sample, verdict.sample.failures
    assert verdict.holds
    assert sample.interval[0] < 0.75 < sample.interval[1] < sample.interval[0] + 0.04
    assert failure.cycles == sample.cycles - sample.good
    assert failure.median_excess == pytest.approx(0.5 / 11, rel=0.1)
    assert sample.worst.sink_flow.max() == pytest.approx(failure.worst_value)
    assert failure.worst_value == pytest.approx(12, abs=0.01)
    assert sample.typical.sink_flow.max() <= 11.002
    assert sample == verify_feedback(scenario, STRAIGHT, cycles=4000).sample
    assert sample != verify_feedback(scenario, STRAIGHT, cycles=4000, seed=1).sample


def test_too_few_cycles_prove_nothing():
    scenario = straight({"flow": {"max": 20}}, variation={"flow": 0.2})
    verdict = verify_feedback(scenario, STRAIGHT, cycles=40)
    assert (verdict.sample.share, verdict.holds) == (1, False)
    assert "too few cycles" in str(verdict.sample)
    assert verify_feedback(scenario, STRAIGHT, cycles=4000, deadline=0).sample.cycles < 400


def test_a_spill_fails_its_cycle_however_slow():
    steady = plant(sources={"Rinse": {"batches": [batch(0, 8, 5, COD=1)]}})
    (breach,) = verify_feedback(steady, in_line(steady, 20, 4.999, 0)).breaches[-1:]
    assert "spills 0.008 m3" in breach.message
    varied = steady.replace({"variation.flow": 0.1})
    sample = verify_feedback(varied, in_line(varied, 20, 1.25, 0.2), cycles=1000).sample
    assert not sample.failures
    assert sample.spills[0].cycles == sample.cycles - sample.good > 50
    assert sample.worst.tank_volume.max() == pytest.approx(20)


def test_a_pump_that_lives_off_its_starting_level_fails():
    # Its flow is the mean inflow, and the COD holds only in a tank that is well filled.
    scenario = plant()
    verdict = verify_feedback(scenario, in_line(scenario, 500, 5.75, 0))
    assert [breach.pollutant for breach in verdict.breaches] == ["COD"]
    assert verify_feedback(scenario, in_line(scenario, 500, 1.75, 0.04)).holds


def test_the_interval_is_exact_for_independent_cycles():
    good = np.arange(20) > 2
    expected = binomtest(17, 20).proportion_ci()
    assert share_interval(np.split(good, 20)) == pytest.approx(expected, abs=0.01)


def test_the_interval_covers_when_bad_cycles_come_in_runs():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(400):
        chains = (rng.random((20, 20)) > 0.05).repeat(10, axis=1)
        low, high = share_interval(list(chains))
        covered += low <= 0.95 <= high
    assert covered >= 0.94 * 400


def test_a_slowly_varying_tank_on_the_borderline_passes_no_more_often_than_stated():
    rng, passes, trials, ends = np.random.default_rng(0), 0, 1000, np.arange(1, 24) * 800
    for _ in range(trials):
        shocks = rng.normal(size=(24, 800)) * np.append(1, np.full(799, (1 - 0.98**2) ** 0.5))
        margins = lfilter([1], [1, -0.98], shocks) - norm.ppf(0.95)
        least = dependence_near_failure(margins.reshape(-1, 1), 0.05, ends)
        passes += share_interval(list(margins <= 0), least)[0] >= 0.95
    assert 0 < passes <= 0.025 * trials


def test_a_trip_is_no_failure_and_does_not_widen_the_interval():
    sources = {
        "Rinse": {"batches": [batch(0, 4, 5, temperature=30), batch(4, 5, 5, temperature=60)]}
    }
    sink = {"flow": {}, "quality": {"temperature": {"max": 40}}, "shutoff": True}
    scenario = plant(sources=sources, sinks={"Out": sink}, variation={"shared": {"temperature": 3}})
    design = replace(in_line(scenario, 200, -7, 0.5), returns={"Out": "Main"})
    sample = verify_feedback(scenario, design, cycles=1200).sample
    assert sample.trips[0].cycles > 50
    assert (sample.share, sample.failures, sample.interval[0] > 0.99) == (1, (), True)


def test_a_sample_that_leaves_the_verdict_in_doubt_is_enlarged():
    scenario = straight({"flow": {"max": 11}}, variation={"flow": 0.2, "reliability": 0.5})
    clear = verify_feedback(scenario, STRAIGHT).sample
    near = verify_feedback(scenario.replace({"variation.reliability": 0.75}), STRAIGHT).sample
    assert clear.holds and near.undecided
    assert near.cycles == 4 * 4000 and clear.cycles == 2000


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"pipes.forbidden": [["Side", "Main"]]}, "Side -> Main may not be built"),
        ({"pipes.whole_batches": True}, "Rinse's batch 1 is split"),
        ({"pipes.max_flow": 9}, "Rinse -> Main carries 9.6 m3/h"),
        ({"tanks.Main.max_size": 39}, "Main has a size of 40 m3, above the 39"),
        ({"sources.Rinse.max_outlets": 1}, "Rinse has 2 outlets"),
        ({"sinks.Out.max_inlets": 1}, "Out has 2 inlets"),
    ],
)
def test_the_rules_on_hardware(changes, words):
    (breach,) = verify_feedback(plant().replace(changes), two_tanks()).breaches
    assert words in breach.message


def test_a_stated_cost_and_a_claim_to_be_in_line_are_checked():
    assert verify_feedback(plant(), replace(two_tanks(), cost=40**0.6 + 10**0.6)).holds
    verdict = verify_feedback(plant(), replace(two_tanks(), cost=1.0, operation="inline"))
    assert {breach.unit for breach in verdict.breaches} == {"Rinse", "Main", "Side"}
    assert "The design states a cost of" in verdict.warnings[-1]


def test_a_design_survives_its_json():
    data = json.loads(json.dumps(two_tanks().to_dict())) | {"status": "verified"}
    assert FeedbackDesign.from_dict(data) == two_tanks()


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda d: d["pumps"][0].pop("max"), "pumps.0.max: is missing"),
        (lambda d: d["pumps"][0].update(base=float("nan")), "pumps.0.base"),
        (lambda d: d["pumps"][0].update(to="out"), "pumps.0: .*'Out'"),
        (lambda d: d["pumps"][1].update(to="Out", makeup=True), "has a makeup pump already"),
        (lambda d: d["pumps"].append(d["pumps"][1]), "pumps.2: it repeats a pump"),
        (lambda d: d["pumps"][0].update(per_volume={"Main": 1e6}), "can be simulated"),
        (lambda d: d["pumps"][1].update(per_flow={"Rinse": [1]}), "each of the source's 2"),
        (lambda d: d["routes"].pop("Strong"), "routes.Strong: has 0 entries"),
        (lambda d: d["routes"]["Rinse"][0].pop("Out"), "routes.Rinse.0: .* add up to 1"),
        (lambda d: d["tanks"].pop("Side"), "routes.Strong.0: there is no"),
    ],
)
def test_a_design_without_meaning_is_refused(spoil, words):
    data = two_tanks().to_dict()
    spoil(data)
    with pytest.raises(cq.InputError, match=words):
        verify_feedback(plant(), FeedbackDesign.from_dict(data))
