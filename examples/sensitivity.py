"""Which numbers drive the cost of Example 2 with one tank: locally, and over whole ranges.

python examples/sensitivity.py --trajectories 10
"""

import argparse
from pathlib import Path

import casequal

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--trajectories", type=int, default=10)
parser.add_argument("--effort", type=float, default=1.0)
parser.add_argument("--folder", type=Path, default=Path("results"))
arguments = parser.parse_args()

scenario = casequal.load("example2").replace({"tanks": {"T1": {}}})

result = casequal.solve(scenario, effort=arguments.effort)
price = result.shadow_prices["sinks.O1.quality.COD.max"]
print(f"One more mg/L on the COD ceiling changes the cost by {price:.4f}.\n")
casequal.tornado(result, arguments.folder / "tornado.png")

# casequal.sobol takes the same ranges, and needs more solves.
study = casequal.morris(
    scenario,
    {"sinks.O1.quality.COD.max": (2320, 2400), "sinks.O1.flow.max": (11.0, 12.0)},
    arguments.trajectories,
    effort=arguments.effort,
    output=arguments.folder / "morris.h5",
    progress=True,
)
print(study)
study.plot(arguments.folder / "morris.png")
