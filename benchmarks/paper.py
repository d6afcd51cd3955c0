"""Our results beside those of Chang & Li (2006). Prints the tables of docs/paper.md.

Run: python benchmarks/paper.py
"""

import math

import casequal
from casequal.bounds.storage import flow_storage, least_storage
from casequal.scenario.timeline import plant_of

PUBLISHED = {"example2": (13.98, "42.5, 12.3"), "example3": (32.58, "116.6, 93.3")}
SETTINGS = {
    "example2": {
        "Euler, M = 1": {"scheme": "euler", "subintervals": 1},
        "default": {},
        "4 control splits": {"control_splits": 4},
    },
    "example3": {
        "Euler, M = 4": {"scheme": "euler", "subintervals": 4},
        "default": {},
        "4 control splits": {"control_splits": 4},
    },
}


def main():
    titles = ["Case", "Solve", "Cost", "Tanks, m3", "Status", "Worst excess", "Pipes", "Switches"]
    print("|", " | ".join(titles), "|\n" + "|---" * len(titles) + "|")
    for name, (cost, sizes) in PUBLISHED.items():
        print(f"| {name} | published | {cost} | {sizes} | | | | |")
        for label, settings in SETTINGS[name].items():
            result = casequal.solve(name, **settings)
            design, before = result.design, result.statistics
            sizes = sorted((tank.size for tank in design.tanks.values()), reverse=True)
            cells = [name, label, f"{result.cost:.3f}", ", ".join(f"{size:.1f}" for size in sizes)]
            cells += [result.status, f"{result.verification.worst_excess:.3%}"]
            cells += [str(len(design.pipes))]
            cells += [f"{design.switches} ({before['switches_before_tidying']:.0f})"]
            print("|", " | ".join(cells), "|", flush=True)
    case = plant_of([casequal.load("example2")]).cases[0]
    print(f"\nExample 2 must store {flow_storage(case):.2f} m3 for its flow limits alone,")
    print(f"and {least_storage(case, math.inf):.2f} m3 with its COD limits.")


if __name__ == "__main__":
    main()
