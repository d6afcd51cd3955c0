"""What variation costs in time, as ratios from one run.

python benchmarks/robust.py [--samples 1000] [--cases 10] [--effort 1]
"""

import argparse
import time

import casequal

VARIATION = casequal.Variation(timing=0.5, flow=0.1, strength=0.1)
# Example 2 with a heel, and limits of ±10% so that the means of the samples lie within them.
HEEL = {
    "tanks.T1.min_volume": 2,
    "tanks.T2.min_volume": 2,
    "sinks.O1.flow": {"min": 9.63, "max": 11.77},
    "sinks.O1.quality.COD": {"min": 2013, "max": 2460},
}


def timed(function, *arguments, **settings):
    began = time.perf_counter()
    found = function(*arguments, **settings)
    return found, time.perf_counter() - began


def timed_solve(label, scenario, **settings):
    result, seconds = timed(casequal.solve, scenario, **settings)
    cut = ", cut short by the time limit" * (result.stopped_by == "time_limit")
    print(f"{label}: {seconds:.1f} s, {result.status}, cost {result.cost}{cut}", flush=True)
    return result, seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("--cases", type=int, default=10)
    parser.add_argument("--effort", type=float, default=1.0)
    asked = parser.parse_args()

    result, solving = timed_solve("Example 3", "example3", effort=asked.effort, time_limit=40)
    _, sampling = timed(casequal.stress, result, VARIATION, samples=asked.samples, replans=0)
    print(f"{asked.samples} samples with fixed settings: {sampling:.1f} s")
    print(f"  ratio {sampling / solving:.2f} (aim: at most 3 for 1000 samples)")

    scenario = casequal.load("example2").replace(HEEL)
    result, one = timed_solve("Example 2 with a heel", scenario, effort=asked.effort)
    test = casequal.stress(result, VARIATION, samples=asked.cases, replans=0)
    also = [test.sample(index) for index in range(asked.cases - 1)]
    label = f"It and {len(also)} samples as further cases"
    _, many = timed_solve(label, scenario, also=also, effort=asked.effort, time_limit=120)
    print(f"  ratio {many / one:.1f} (aim: at most 20 for 10 cases)")


if __name__ == "__main__":
    main()
