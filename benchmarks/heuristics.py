"""What each heuristic of the search saves: the same plants, with one switched off at a time.

Run: python benchmarks/heuristics.py [--plants 20] [--effort 0.5] [--quick] [HEURISTIC ...]

Costs and the solvers' processor time are ratios to those of the whole search. A heuristic pays if
the costs rise without it, or the time does. The lower bound, which no heuristic touches, is not
raised.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import geometric_mean
from unittest.mock import patch

SWITCH = "CASEQUAL_BENCHMARK_WITHOUT"
SEARCH = "casequal.schedule.search"
CLOSE = 1.005


def nothing(*_):
    return None


def none(*_):
    return []


# By name: the plants that it bears on, its place below SEARCH, and what stands in for it.
ALL, PRICED, UNPRICED = (0, 1), (1,), (0,)
HEURISTICS = {
    "layouts": (PRICED, "starts.layouts", none),
    "segregation": (PRICED, "relaxation.harshest_sources", none),
    "squeezing": (ALL, "relaxation.from_squeezed", nothing),
    "basin-hopping": (UNPRICED, "relaxation.from_perturbed", nothing),
    "narrow-barrier": (UNPRICED, "relaxation.NARROW", "relaxation.WIDE"),
    "sparsity-penalty": (PRICED, "settings.Settings.sparsity_penalty", 0.0),
    "fewer-tanks-first": (UNPRICED, "continuation.Continuation._below", none),
    "bonmin": (ALL, "engine.has_bonmin", nothing),
    "neighbourhood-trees": (ALL, "engine.Search._neighbourhood_gains", nothing),
    "near-best-networks": (PRICED, "settings.Settings.window_in_pipes", 0.0),
    "swaps": (PRICED, "moves.Neighbourhood.swaps", none),
    "closings": (PRICED, "moves.Neighbourhood.closings", none),
    "openings": (PRICED, "moves.Neighbourhood.openings", none),
    "reroutings": (PRICED, "moves.Neighbourhood.reroutings", none),
    "screening": (PRICED, "moves.is_hopeless", nothing),
}


def switch_off(name):
    """Every process of a run calls this as it starts."""
    from pkgutil import resolve_name

    from casequal.schedule.search.settings import SETTINGS

    if name in HEURISTICS:
        _, place, stand_in = HEURISTICS[name]
        if isinstance(stand_in, float):
            object.__setattr__(SETTINGS, place.rpartition(".")[2], stand_in)
        else:
            named = isinstance(stand_in, str) and resolve_name(f"{SEARCH}.{stand_in}")
            patch(f"{SEARCH}.{place}", named or stand_in).start()
    patch(f"{SEARCH}.proofs.Proofs.tighten", nothing).start()


def solve_all(plants, settings):
    from plants import small_plant

    import casequal
    from casequal.parallel.pool import keep_warm

    found = {}
    with keep_warm():
        for plant in plants:
            result = casequal.solve(small_plant(plant), workers=1, time_limit=1e4, **settings)
            seconds = result.statistics["nlp_seconds"] + result.statistics["bonmin_seconds"]
            found[plant] = result.cost if result.status == "verified" else float("inf"), seconds
    print(json.dumps(found))


def run(name, plants, settings):
    """For each plant, its cost and seconds."""
    with tempfile.TemporaryDirectory() as folder:
        hook = f"import os, heuristics\nheuristics.switch_off(os.environ[{SWITCH!r}])\n"
        Path(folder, "sitecustomize.py").write_text(hook)
        paths = [folder, str(Path(__file__).resolve().parent), os.environ.get("PYTHONPATH", "")]
        script = f"import heuristics; heuristics.solve_all({plants}, {settings})"
        changed = {SWITCH: name, "PYTHONPATH": os.pathsep.join(paths)}
        printed = subprocess.check_output([sys.executable, "-c", script], env=os.environ | changed)
    return json.loads(printed)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="HEURISTIC", help=", ".join(HEURISTICS))
    parser.add_argument("--plants", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--effort", type=float, default=0.5)
    parser.add_argument("--quick", action="store_true", help="two plants and two heuristics")
    options = parser.parse_args()
    plants = range(2 if options.quick else options.plants)
    settings = {"seed": options.seed, "effort": options.effort}
    whole = run("", list(plants), settings)
    print(f"The whole search: {sum(seconds for _, seconds in whole.values()):.0f} s\n")
    print(
        "| Without | Plants | Dearer | Cheaper | Mean cost | Worst cost | Time |\n"
        + "|---" * 7
        + "|"
    )
    for name in options.names or list(HEURISTICS)[: 2 if options.quick else None]:
        found = run(name, [it for it in plants if it % 2 in HEURISTICS[name][0]], settings)
        costs = [cost / whole[plant][0] for plant, (cost, _) in found.items()]
        time = sum(found[plant][1] for plant in found) / sum(whole[plant][1] for plant in found)
        cells = [name, len(costs), sum(it > CLOSE for it in costs)]
        cells += [sum(it < 1 / CLOSE for it in costs), f"{geometric_mean(costs) - 1:+.2%}"]
        print(
            "|",
            " | ".join(map(str, [*cells, f"{max(costs) - 1:+.1%}", f"{time:.2f}"])),
            "|",
            flush=True,
        )


if __name__ == "__main__":
    main()
