"""Shadow prices against closed forms and finite differences."""

import numpy as np
import pytest
from plants import batch, pulse, square_wave, square_wave_volume, two_lines

import casequal as cq
from casequal.parallel.pool import keep_warm
from casequal.scenario.paths import resolve


def slope(result, path, step):
    value = resolve(result.scenario, path)[1]
    moved = result.scenario.replace({path: value * (1 + step)})
    return (cq.solve(moved, start=result, effort=0).cost - result.cost) / (value * step)


RICH = two_lines({"T": {"min_volume": 3}}, pipes={"min_volume": 9}).replace(
    {
        "sinks.O.load.C.max": 6.3,
        "sources.B.batches": [batch(2, 5, 8, C=200), batch(7, 9, 14, C=400), batch(8, 1, 1, C=700)],
    }
)
RETROFIT = two_lines({"T": {"size": 20, "min_volume": 1}, "U": {}}, pipes={"max_flow": 9})


@pytest.mark.parametrize(
    "case", [RICH, RETROFIT, pulse(low=3.5, high=5)], ids=["rich", "retrofit", "flow"]
)
def test_prices_match_finite_differences(case):
    with keep_warm():
        result = cq.solve(case, effort=0.3)
        effects = {
            path: abs(price) * resolve(case, path)[1]
            for path, price in result.shadow_prices.items()
            if path not in result.ambiguous_prices
        }
        rules = [path for path in effects if not path.startswith("sources")]
        batches = sorted(set(effects) - set(rules), key=effects.get)[-4:]
        assert sum(effects[path] > 1e-3 for path in rules + batches) >= 2
        for path in rules + batches:
            central = (slope(result, path, 2e-3) + slope(result, path, -2e-3)) / 2
            # A price of zero is met only to the accuracy of the two solves.
            noise = 1e-3 * result.cost / resolve(case, path)[1] * (effects[path] < 1e-6)
            assert result.shadow_prices[path] == pytest.approx(central, rel=0.02, abs=noise), path


def test_limits_that_bind_together_are_flagged_and_share_the_true_slope():
    result = cq.solve(square_wave(20, pipes={"forbidden": [["S", "O"]]}))
    floor, ceiling = "sinks.O.quality.C.min", "sinks.O.quality.C.max"
    assert {floor, ceiling} <= set(result.ambiguous_prices)
    costs = [square_wave_volume(swing) ** 0.6 for swing in (19.99, 20.01)]
    both = result.shadow_prices[ceiling] - result.shadow_prices[floor]
    assert both == pytest.approx(np.diff(costs)[0] / 0.02, rel=1e-3)
    assert "kink" in result.summary()


def test_an_exact_flow_limit_is_a_kink():
    assert "sinks.O.flow.max" in cq.solve(pulse()).ambiguous_prices


def test_the_summary_names_the_dearest_limit(two_lines_result):
    prices = {p: v for p, v in two_lines_result.shadow_prices.items() if p.startswith("sinks")}
    savings = {
        p: abs(v) * resolve(two_lines_result.scenario, p)[1] / 100 for p, v in prices.items()
    }
    dearest = max(savings, key=savings.get)
    line = two_lines_result.summary().split("easing it 1% saves\n")[1].splitlines()[0]
    assert line.startswith(dearest) and line.endswith(f"{savings[dearest]:.3g}")


def test_an_active_set_solver_misses_no_kink():
    wave = square_wave(20, pipes={"forbidden": [["S", "O"]]})
    result = cq.solve(wave, solver="sleqp", effort=0)
    assert {"sinks.O.quality.C.min", "sinks.O.quality.C.max"} <= set(result.ambiguous_prices)
