"""How much the answer depends on the seed.

Run: python benchmarks/seeds.py [--seeds 10] [--quick] [--operation feedback] [SCENARIO ...]

Without scenarios: the dairy, and Example 2 under Euler with M = 2, which has very many optima. A
search with feedback gives a row for its in-line design too.
"""

import argparse
from statistics import median

import casequal

EULER = {"scheme": "euler", "subintervals": 2}


def of_control_laws(names, operation, seeds):
    print("| Case | Operation | Costs | Spread | Most off the winning cost |\n" + "|---" * 5 + "|")
    for name in names:
        results = [
            casequal.solve(name, operation=operation, seed=seed, time_limit=3000)
            for seed in range(seeds)
        ]
        off = max(abs(it.cost / it.statistics["winning_cost"] - 1) for it in results)
        designs = {"inline": [it.baseline for it in results]} if operation == "feedback" else {}
        for kind, found in (designs | {operation: results}).items():
            costs = [it.cost if it else float("inf") for it in found]
            cells = [name, kind, ", ".join(f"{cost:.6g}" for cost in costs)]
            cells += [f"{max(costs) / min(costs) - 1:.1%}", f"{off:.1%}" * (kind == operation)]
            print("|", " | ".join(cells), "|", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--quick", action="store_true", help="two seeds of Example 3")
    parser.add_argument("--operation", choices=["inline", "feedback"])
    options = parser.parse_args()
    if options.operation:
        of_control_laws(options.scenarios or ["dairy"], options.operation, options.seeds)
        return
    cases = [(name, {}) for name in (["example3"] if options.quick else options.scenarios)]
    print("| Case | Best | Median | Worst | Within 1% | Solvers' time, s |\n" + "|---" * 6 + "|")
    for name, settings in cases or [("dairy", {}), ("example2", EULER)]:
        seeds = range(2 if options.quick else options.seeds)
        results = [casequal.solve(name, seed=seed, **settings) for seed in seeds]
        costs = sorted(result.cost or float("inf") for result in results)
        seconds = [it.statistics["nlp_seconds"] + it.statistics["bonmin_seconds"] for it in results]
        cells = [" ".join([name, *map(str, settings.values())])]
        cells += [f"{cost:.6g}" for cost in (costs[0], median(costs), costs[-1])]
        cells += [f"{sum(cost <= 1.01 * costs[0] for cost in costs)} of {len(costs)}"]
        print("|", " | ".join([*cells, f"{median(seconds):.0f}"]), "|", flush=True)


if __name__ == "__main__":
    main()
