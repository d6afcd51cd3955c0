"""How the cost and the true breach depend on the paper's M_i.

python examples/explore_subintervals.py example3 --counts 1 2 4
"""

import argparse

import casequal

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("scenario", nargs="?", default="example2")
parser.add_argument("--counts", type=int, nargs="+", default=[1, 2, 4, 8])
parser.add_argument("--effort", type=float, default=1.0)
parser.add_argument("--output", default="results/subintervals.h5")
arguments = parser.parse_args()

# Run again, this solves only what the archive lacks.
study = casequal.sweep(
    arguments.scenario,
    {"scheme": ["euler", "collocation"], "subintervals": arguments.counts},
    effort=arguments.effort,
    output=arguments.output,
    progress=True,
)
print(study.table.pivot(index="subintervals", columns="scheme", values=["cost", "worst_excess"]))
study.plot(f"{arguments.output}.png")
