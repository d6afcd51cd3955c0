"""Whether a verdict depends on how the question is put, on many more plants than the tests draw.

Run: python benchmarks/verdicts.py [--plants 400]

Each plant is checked as drawn, and again after each change that must not move its verdict. Every
finding that moves is printed.
"""

import argparse
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from drawn_plants import CHANGES, disagreements

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plants", type=int, default=400)
    plants = parser.parse_args().plants
    for change in CHANGES:
        moved = 0
        for seed in range(plants):
            if found := disagreements(seed, change):
                moved += 1
                print(f"{change.__name__}, seed {seed}: {found}", flush=True)
        print(f"{change.__name__}: {moved} of {plants} plants have a finding that moves")
