"""The paper's examples, against its published costs."""

import pytest
from plants import sink_quality_by_scipy

import casequal as cq


def test_example_2_holds_by_an_independent_simulation():
    result = cq.solve("example2")
    assert result.status == "verified"
    assert result.lower_bound >= 58.53**0.6 * 0.9999 and result.cost < 14.78
    low, high = sink_quality_by_scipy(result.scenario, result.design, "COD", cycles=4)
    assert low > 2125 * 0.9999 and high < 2348 * 1.0001
    assert min(result.design.pipe_volumes.values()) >= 6 * 0.9999
    assert len(result.design.pipes) == 9  # a tenth, held at the least volume, would save nothing
    assert result.statistics["bonmin_binaries"] == 13  # every pipe


def test_example_2_reaches_the_published_cost_only_unverified():
    result = cq.solve("example2", scheme="euler", subintervals=1, effort=0.1)
    assert result.status == "unverified" and result.cost <= 13.98
    assert result.verification.breaches[0].pollutant == "COD"
    assert result.verification.worst_excess > 0.05
    seen = result.cases[0].discretized.sink_quality
    assert (seen.min(), seen.max()) == pytest.approx((2125, 2348), rel=1e-5)


def test_example_3_is_verified_below_the_published_cost():
    result = cq.solve("example3")
    assert result.status == "verified" and result.cost < 32.58
    assert result.statistics["bonmin_calls"] and result.statistics["bonmin_binaries"] > 1
    for source in result.scenario.sources:
        assert sum(pipe.origin == source for pipe in result.design.pipes) <= 3


def test_a_fixed_mesh_is_searched_under_its_own_scheme():
    counts = [3] + [2] * 15  # more nodes than the coarse grid of a default search has
    result = cq.solve("example2", scheme="euler", subintervals=counts, effort=0.1)
    assert result.status == "unverified" and result.cost < 14.7  # the true design costs 14.78
