"""What feedback designs cost in time, as ratios from one run, and what they save.

python benchmarks/feedback.py [--search] [--time-limit 300] [--seed 0]
"""

import argparse
import time

import casequal
from casequal.control.verification import verify_feedback

# Example 2 with a heel, and limits of ±10% so that the means of varying cycles lie within them.
HEEL = {
    "tanks.T1.min_volume": 2,
    "tanks.T2.min_volume": 2,
    "sinks.O1.flow": {"min": 9.63, "max": 11.77},
    "sinks.O1.quality.COD": {"min": 2013, "max": 2460},
}
VARIATIONS = {
    "bad day": {"timing": 0.5, "flow": 0.1, "strength": 0.1},
    "late batches": {"timing": 0.5, "flow": 0.03, "strength": 0.03},
}


def timed(function, *arguments, **settings):
    began = time.perf_counter()
    found = function(*arguments, **settings)
    return found, time.perf_counter() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--search", action="store_true", help="also design with feedback")
    parser.add_argument("--time-limit", type=float, default=300)
    parser.add_argument("--seed", type=int, default=0)
    asked = parser.parse_args()
    example = casequal.load("example2")
    cases = {name: example.replace(HEEL | {"variation": v}) for name, v in VARIATIONS.items()}

    _, schedule = timed(casequal.solve, example, seed=asked.seed)
    print(f"A schedule for Example 2: {schedule:.1f} s", flush=True)
    inline, seconds = timed(casequal.solve, cases["bad day"], operation="inline", seed=asked.seed)
    print(f"An in-line design for the bad day: {seconds:.1f} s, {inline.status}")
    print(f"  ratio {seconds / schedule:.2f} (aim: at most 3)")
    _, seconds = timed(verify_feedback, inline.scenario, inline.design, cycles=1000)
    print(f"1,000 varying cycles, with the nominal check and the warm-ups: {seconds:.2f} s")
    print(f"  ratio {seconds / schedule:.2f} (aim: at most 1)", flush=True)

    for name, scenario in cases.items() if asked.search else ():
        settings = {"seed": asked.seed, "time_limit": asked.time_limit}
        result, seconds = timed(casequal.solve, scenario, operation="feedback", **settings)
        print(f"Feedback, {name}: {seconds:.0f} s, {result.status}, cost {result.cost}")
        if result.baseline:
            saved = 1 - result.cost / result.baseline.cost
            print(f"  {saved:.1%} below the in-line tank's {result.baseline.cost:.4g}")
            print(f"  {result.verification.sample}", flush=True)


if __name__ == "__main__":
    main()
