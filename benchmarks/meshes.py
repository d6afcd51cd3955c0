"""Whether a study of Euler meshes depends on the search's luck.

Run: python benchmarks/meshes.py sharing|seeds|true [SCENARIO]

sharing  The most that any row is lowered by a solve from another row's design.
seeds    The spread of five seeds' own searches, on each mesh.
true     The true design's curve, on five seeds and under Ipopt.
"""

import argparse
from itertools import permutations

import numpy as np

import casequal
from casequal.parallel.executors import executor_for
from casequal.workflows.studies.plan import plan_of
from casequal.workflows.studies.points import PointTask, outcomes, solve_point
from casequal.workflows.studies.true_design import true_curve

EVEN = [1, 2, 3, 4, 8]


def meshes_of(scenario):
    """The even meshes, and three uneven ones."""
    intervals = len(scenario.intervals)
    one_finer = [3] + [2] * (intervals - 1)
    return [*EVEN, one_finer, np.resize([1, 2], intervals), np.resize([4, 1, 2], intervals)]


def sharing(scenario):
    study = casequal.discretization_study(scenario, ["euler"], meshes_of(scenario), time_limit=900)
    columns = [
        "elements",
        "first_cost",
        "cost",
        "design_from",
        "true_cost",
        "stopped_by",
        "seconds",
    ]
    print(study.table[columns].to_string())
    results = [study.result(row) for row in range(len(study))]
    tasks = (
        (row, PointTask(scenario, results[row].options, {}, starts=(results[other].design,)))
        for row, other in permutations(range(len(study)), 2)
    )
    with executor_for() as executor:
        solved = list(outcomes(executor, solve_point, tasks))
    gains = [1 - it.result.cost / results[row].cost for row, it in solved if it.result.cost]
    print(f"The most that another row's design gains: {max(gains):.3%} (aim: 0.5% or less)")


def seeds(scenario):
    table = casequal.discretization_study(scenario, ["euler"], [1, 2, 4], seeds=5).table
    by_mesh = table.groupby("subintervals")
    print(by_mesh.agg({"first_cost": ["min", "max"], "cost": ["min", "max"], "spread": "max"}))


def true(scenario):
    curves = []
    vary = {"scheme": ["euler"], "subintervals": meshes_of(scenario)}
    with executor_for() as executor:
        for settings in (*({"seed": seed} for seed in range(5)), {"solver": "ipopt"}):
            plan = plan_of("discretization", scenario, vary, casequal.Options(**settings))
            curves.append(np.array(true_curve(plan, [], executor, {})["true_cost"], float))
            print(settings, curves[-1].round(4), flush=True)
    spread = np.ptp(curves, axis=0) / np.min(curves, axis=0)
    print(f"The widest spread on one mesh: {spread.max():.3%} (aim: 0.1% or less)")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measure", choices=["sharing", "seeds", "true"])
    parser.add_argument("scenario", nargs="?", default="example2")
    arguments = parser.parse_args()
    globals()[arguments.measure](casequal.load(arguments.scenario))
