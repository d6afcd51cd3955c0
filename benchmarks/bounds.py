"""The lower bounds of the bundled plants, beside the best design found, as effort rises.

Run: python benchmarks/bounds.py [EFFORT ...]
Or, for what `--gap` reaches in a time limit: python benchmarks/bounds.py gap [SECONDS]
"""

import math
import os
import sys
import time

import casequal
from casequal.scenario.timeline import plant_of
from casequal.schedule.bounds.storage import storage_bound
from casequal.schedule.bounds.strongest import strongest_bound

EFFORTS = (1, 10)
GAPS = {"example3": 0.15, "example2": 0.05}


def scenarios():
    example2 = casequal.load("example2")
    first = dict([next(iter(example2.tanks.items()))])
    yield "Example 2", example2
    yield "Example 3", casequal.load("example3")
    yield "Example 2, one tank", example2.model_copy(update={"tanks": first})
    yield "Dairy", casequal.load("dairy")


def cell(bound, best):
    return f"{bound:.5g} ({1 - bound / best:.1%})"


def main():
    efforts = [float(effort) for effort in sys.argv[1:]] or EFFORTS
    titles = ["Case", "Best found", "Storage bound", *(f"Effort {e:g}" for e in efforts)]
    print("|", " | ".join(titles), "|\n" + "|---" * len(titles) + "|")
    for name, scenario in scenarios():
        best, plant = casequal.solve(scenario).cost, plant_of([scenario]).without_reactions()
        storage = storage_bound(plant, time.monotonic() + 60)
        cells = [name, f"{best:.5g}", cell(storage.cost, best)]
        for effort in efforts:
            began = time.process_time()
            bound = strongest_bound(plant, storage.storage[0], best, effort, math.inf)
            seconds = time.process_time() - began
            cells.append(f"{cell(max(bound, storage.cost), best)}, {seconds:.1f} s")
        print("|", " | ".join(cells), "|", flush=True)


def on_request(seconds=300.0):
    print("| Case | Gap asked | Best found | Bound | Wall time | CPU time |\n" + "|---" * 6 + "|")
    for name, gap in GAPS.items():
        before = sum(os.times()[:4])
        result = casequal.solve(name, gap=gap, time_limit=float(seconds))
        cells = [name, f"{gap:.0%}", f"{result.cost:.3f}", cell(result.lower_bound, result.cost)]
        cells += [f"{result.timings['total']:.0f} s", f"{sum(os.times()[:4]) - before:.0f} s"]
        print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    on_request(*sys.argv[2:]) if sys.argv[1:2] == ["gap"] else main()
