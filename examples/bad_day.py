"""How Example 2 fares on a bad day, and what it costs to handle 95% of such days.

python examples/bad_day.py [FOLDER]

Takes a few minutes. With a folder, it also saves archives and reports there.
"""

import sys
from pathlib import Path

import casequal

# A 2 m3 heel, and limits of ±10% about the means. The paper's ±5% would be broken by the very
# mean of some samples, which no tank can mend.
scenario = casequal.load("example2").replace(
    {
        "tanks.T1.min_volume": 2,
        "tanks.T2.min_volume": 2,
        "sinks.O1.flow": {"min": 9.63, "max": 11.77},
        "sinks.O1.quality.COD": {"min": 2013, "max": 2460},
    }
)
variation = casequal.Variation(timing="30 min", flow="10%", strength="10%")

nominal = casequal.solve(scenario)
before = casequal.stress(nominal, variation)
print("THE NOMINAL DESIGN", before, sep="\n", end="\n\n", flush=True)

study = casequal.robust_design(scenario, variation, target=0.95, start=nominal, effort=0)
print(study, end="\n\n", flush=True)

# The rounds stop at the first good score, which flatters it. These samples had no say in that.
after = casequal.stress(study.result, variation, replans=200)
print("THE ROBUST DESIGN", after, sep="\n")

for folder in map(Path, sys.argv[1:]):
    for name, found in (("before", before), ("rounds", study), ("after", after)):
        found.save(folder / f"{name}.h5")
        casequal.write_report(found, folder / f"{name}.html")
