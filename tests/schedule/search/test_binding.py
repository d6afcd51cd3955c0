import numpy as np
import pytest
from plants import batch, scenario

import casequal as cq


def test_a_long_series_pays_only_for_the_limits_that_bind():
    hours = np.arange(200) / 20
    swings = {"A": 50, "B": 5, "C": 8, "D": 30}
    batches = [
        batch(
            t, t + 0.05, 10, **{k: 100 + s * np.sin(np.pi * t / 5 + s) for k, s in swings.items()}
        )
        for t in hours.tolist()
    ]

    def solved(limited):
        sink = {"flow": {"min": 10, "max": 10}, "quality": {k: {"max": 110} for k in limited}}
        return cq.solve(scenario({"S": batches}, {"O": sink}), effort=0, workers=1)

    every, binding = solved("ABCD"), solved("AD")
    assert every.status == "verified" and every.cost == pytest.approx(binding.cost, rel=1e-3)
    assert every.statistics["variables"] <= 1.1 * binding.statistics["variables"]
    assert every.cases[0].discretized.pollutants == tuple("ABCD")
