"""How the error, the true breach and the cost depend on the paper's M_i.

python examples/explore_subintervals.py example3 --counts 1 2 4
"""

import argparse

import casequal

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("scenario", nargs="?", default="example2")
parser.add_argument("--counts", type=int, nargs="+", default=[1, 2, 4, 8])
parser.add_argument("--schemes", nargs="+", default=["euler", "collocation"])
parser.add_argument("--seeds", type=int)
parser.add_argument("--effort", type=float, default=1.0)
parser.add_argument("--output", default="results/subintervals.h5")
arguments = parser.parse_args()

# Run again, this solves only what the archive lacks.
study = casequal.discretization_study(
    arguments.scenario,
    arguments.schemes,
    arguments.counts,
    seeds=arguments.seeds,
    effort=arguments.effort,
    output=arguments.output,
    progress=True,
)
print(study)
for what in ("overview", "design", "intervals", "work", "profiles"):
    study.plot(f"{arguments.output}.{what}.png", what=what)
