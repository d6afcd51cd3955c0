"""Whole default solves by this tree beside those of an earlier commit, turn and turn about.

Run: python benchmarks/releases.py COMMIT [SCENARIO ...] [--seeds 3]

With no scenario it takes the paper's two examples and two generated plants.
"""

import argparse
import compileall
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import mean

import tomli_w
from plants import generated_plant

ROOT = Path(__file__).resolve().parents[1]


def solved(tree, scenario, seed, folder):
    """The seconds and the cost of one run, which is NaN unless it is verified."""
    command = [sys.executable, "-P", "-m", "casequal", "solve", scenario, "--seed", str(seed)]
    design, began = Path(folder, "design.json"), time.monotonic()
    environment = os.environ | {"PYTHONPATH": str(tree)}
    run = subprocess.run([*command, "--json", design], env=environment, stdout=subprocess.DEVNULL)
    cost = float("nan") if run.returncode else json.loads(design.read_text())["cost"]
    return time.monotonic() - began, cost


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("scenarios", nargs="*")
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        packed = subprocess.check_output(["git", "-C", ROOT, "archive", options.commit])
        subprocess.run(["tar", "-x", "-C", folder], input=packed, check=True)
        for tree in (folder, ROOT):  # as an installation does
            compileall.compile_dir(Path(tree, "casequal"), quiet=1)
        generated = [Path(folder, f"generated-{seed}.toml") for seed in range(2)]
        for seed, path in enumerate(generated):
            path.write_text(tomli_w.dumps(generated_plant(seed).to_dict()))
        print("| Case | Then, s | Now, s | Ratio | Cost then | Cost now |\n" + "|---" * 6 + "|")
        for scenario in options.scenarios or ["example2", "example3", *map(str, generated)]:
            runs = [
                (*solved(folder, scenario, seed, folder), *solved(ROOT, scenario, seed, folder))
                for seed in range(options.seeds)
            ]
            then, old, now, new = map(mean, zip(*runs, strict=True))
            figures = f"{then:.1f} | {now:.1f} | {then / now:.1f} | {old:.6g} | {new:.6g}"
            print(f"| {Path(scenario).stem} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
