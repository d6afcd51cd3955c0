import numpy as np
import pytest
from scipy.stats import binomtest

import casequal
from casequal import InputError, Variation
from casequal.scenario.sampling import Draws, draw, sampled
from casequal.workflows.stress.statistics import Share, attribute

ALL = Variation(timing="30 min", flow="10%", strength=0.2, missed=0.1, doubled=0.3)


def test_draws_follow_the_variation(blend):
    draws = draw(blend, ALL, 5000, 0, 0)
    for values, ends in (
        (draws.shift, [-0.5, 0.5]),
        (draws.flow, [0.9, 1.1]),
        (draws.strength, [0.8, 1.2]),
    ):
        assert [values.min(), values.max()] == pytest.approx(ends, abs=1e-3)
    assert np.bincount(draws.copies.ravel()) / 1e4 == pytest.approx([0.1, 0.6, 0.3], abs=0.015)
    columns = np.hstack([draws.shift, draws.flow, draws.strength, draws.copies])
    assert np.corrcoef(columns.T) == pytest.approx(np.eye(8), abs=0.05)


def test_samples_depend_only_on_seed_and_stream(blend):
    draws = draw(blend, ALL, 10, 1, 0)
    assert draw(blend, ALL, 30, 1, 0)[:10] == draws
    assert not np.isin(draw(blend, ALL, 10, 2, 0).flow, draws.flow).any()
    assert not np.isin(draw(blend, ALL, 10, 1, 1).flow, draws.flow).any()


def test_a_source_may_vary_in_its_own_way(blend):
    draws = draw(blend, Variation(flow=0.1, sources={"E2": {"timing": 1}}), 20, 0, 0)
    assert draws.shift.any(axis=0).tolist() == [False, True]
    assert (draws.flow != 1).any(axis=0).tolist() == [True, False]


def test_batches_wrap_double_and_vanish(blend):
    draws = Draws(*map(np.array, ([[0.0, 2.0]], [[1.0, 1.5]], [[1.0, 0.5]], [[0, 2]])))
    sample = sampled(blend, draws, 0, "x")
    assert sample.sources["E1"].batches == ()
    spans = [(b.start, b.end, b.flow, b.quality) for b in sample.sources["E2"].batches]
    assert spans == [(8, 10, 15, {"COD": 150}), (0, 2, 15, {"COD": 150})]


def test_a_steady_flow_has_no_timing(pulse):
    steady = pulse.replace({"sources.E1.batches.0.start": 0, "sources.E1.batches.0.end": 10})
    assert sampled(steady, draw(steady, Variation(timing=2), 1, 0, 0), 0, "pulse") == steady


@pytest.mark.parametrize(("count", "samples"), [(0, 50), (1, 7), (95, 100), (200, 200)])
def test_intervals_are_exact(count, samples):
    expected = binomtest(count, samples).proportion_ci(0.95, "exact")
    assert Share(count, samples).interval == pytest.approx(tuple(expected))


def test_blame_finds_the_cause_and_nothing_in_noise():
    scenario = casequal.load("example2")
    draws = draw(scenario, ALL, 1000, 0, 0)
    outcome = 4 * np.abs(draws.shift[:, 4]) + 0.7 * (draws.copies[:, 0] == 0)
    found = attribute(scenario, draws, outcome)
    assert [(b.source, b.batch, b.worst_when) for b in found] == [
        ("E2", 1, "early or late"),
        ("E1", 0, "missed"),
    ]
    assert attribute(scenario, draws, np.random.default_rng(5).random(1000)) == ()
    assert attribute(scenario, draws, np.ones(1000)) == ()


@pytest.mark.parametrize(
    ("variation", "settings", "message"),
    [
        ({"flow": 10}, {}, "flow: 10 is above 1; write a share as 0.1 or 10%"),
        ({"flow": "much"}, {}, "not a share"),
        ({"strength": -0.1}, {}, "too small"),
        ({"flow": float("nan")}, {}, "finite"),
        ({"timing": 30}, {}, "more than half the cycle"),
        ({"timeing": 1}, {}, "did you mean 'timing'"),
        ({"missed": 0.6, "doubled": 0.6}, {}, "add up to more than 1"),
        ({"sources": {"e1": {}}}, {}, "did you mean 'E1'"),
        (0.1, {}, "not a table"),
        ({}, {"samples": 0}, "samples: 0 is too small"),
        ({}, {"samples": 10**9}, "above the limit"),
        ({}, {"seed": -1}, "seed"),
        ({}, {"workers": 0}, "workers"),
    ],
)
def test_bad_requests(pulse_result, variation, settings, message):
    with pytest.raises(InputError, match=message):
        casequal.stress(pulse_result, variation, **settings)


def test_a_design_needs_its_own_scenario(pulse, pulse_result):
    with pytest.raises(InputError, match="both a scenario and its design"):
        casequal.stress(pulse_result.design, {})
    with pytest.raises(InputError, match="no periodic state"):
        casequal.stress(pulse_result, {}, scenario=pulse.replace({"sources.E1.batches.0.flow": 9}))
    with pytest.raises(InputError, match="holds no design"):
        casequal.stress(casequal.solve(pulse.replace({"sinks.O1.flow.max": 3.5})), {})
