"""casequal's default call beside Bonmin alone and SCIP, on the same model.

Run: python benchmarks/search.py [--seeds 10] [--seconds 30] [--plants 6]

Every run is a whole process, and its design is judged by `casequal.check`. A success is a design
that holds, within 0.5% of the best that any run found. Each solver is timed twice: for its whole
run, and until it had that answer, which for a peer includes the polish. casequal uses every core.
The peers are single-threaded, so their runs go side by side, one on each core, and each is timed by
itself.
"""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from statistics import median

import tomli_w
from plants import generated_plant

import casequal
from casequal.parallel.cores import usable_cores

PEERS = ("bonmin", "scip")
CLOSE = 1.005
BEST = re.compile(r"\[ *([\d.]+) s\] best so far: cost ([\d.]+), holds")
GRACE = 15  # seconds past the limit, for start-up and the polish


@dataclass
class Trial:
    wall: float
    cpu: float
    cost: float | None  # of a design that holds
    first: float | None  # seconds to casequal's first verified design
    answers: list[tuple[float, float]]  # costs that hold, with the seconds at which they came

    def until(self, best):
        return min((at for cost, at in self.answers if cost <= CLOSE * best), default=self.wall)


def trial(solver, scenario, seed, seconds):
    with tempfile.TemporaryDirectory() as folder:
        design, archive = Path(folder, "design.json"), Path(folder, "result.h5")
        command = [Path(__file__).with_name("peers.py"), solver, scenario, seed, seconds, design]
        if solver == "casequal":
            command = ["-m", "casequal", "solve", scenario, "--seed", seed, "--time-limit", seconds]
            command += ["--json", design, "-o", archive]
        limited = ["timeout", "--foreground", "--signal=KILL", str(seconds + GRACE)]
        began = time.monotonic()
        process = subprocess.Popen(
            [*limited, sys.executable, *map(str, command)],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        )
        usage = os.wait4(process.pid, 0)[2]
        wall, cpu = time.monotonic() - began, usage.ru_utime + usage.ru_stime
        written = json.loads(design.read_text()) if design.exists() else {}
        if written.get("cost") is None or not casequal.check(scenario, design).holds:
            return Trial(wall, cpu, None, None, [])
        if solver != "casequal":
            return Trial(
                wall, cpu, written["cost"], None, [(written["cost"], wall - written["idle"])]
            )
        result = casequal.load_result(archive)
        outside = wall - result.timings["total"]
        answers = [(float(cost), outside + float(at)) for at, cost in BEST.findall(result.log)]
        return Trial(wall, cpu, result.cost, outside + result.timings["first_verified"], answers)


def compare(scenarios, seeds, peer_seeds, options):
    """For each solver, its trials, each with the best cost known for its scenario."""

    def jobs(count):
        return [
            (scenario, seed, options.seconds) for scenario in scenarios for seed in range(count)
        ]

    trials = {"casequal": [(job[0], trial("casequal", *job)) for job in jobs(seeds)]}
    with ThreadPoolExecutor(usable_cores()) as cores:
        started = {
            peer: [(job[0], cores.submit(trial, peer, *job)) for job in jobs(peer_seeds)]
            for peer in options.peers
        }
    for peer, futures in started.items():
        trials[peer] = [(scenario, future.result()) for scenario, future in futures]
    best = dict.fromkeys(scenarios, float("inf"))
    for runs in trials.values():
        for scenario, run in runs:
            best[scenario] = min(best[scenario], run.cost or float("inf"))
    return {
        solver: [(run, best[scenario]) for scenario, run in runs] for solver, runs in trials.items()
    }


def print_rows(title, comparison):
    ours = None
    for solver, pairs in comparison.items():
        runs = [run for run, _ in pairs]
        held = [run.cost / best for run, best in pairs if run.cost is not None]
        wins = sum(ratio <= CLOSE for ratio in held)
        spent = [(run.until(best), run.wall, run.cpu) for run, best in pairs]
        each = [sum(column) / max(wins, 1) for column in zip(*spent, strict=True)]
        ours, over = ours or each, "" if wins else "> "
        firsts = [run.first for run in runs if run.first is not None]
        cells = [title, solver, f"{len(held)} of {len(runs)}", f"{wins} of {len(runs)}"]
        cells += [f"{over}{it:.1f} ({it / own:.1f}x)" for it, own in zip(each, ours, strict=True)]
        cells += [f"{median(firsts):.1f}" if firsts else ""]
        print("|", " | ".join(cells), "|", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10, help="for each bundled scenario")
    parser.add_argument("--seconds", type=int, default=30, help="time limit of every run")
    parser.add_argument("--plants", type=int, default=6, help="generated, with one seed each")
    parser.add_argument("--examples", nargs="*", default=["example2", "example3", "dairy"])
    parser.add_argument("--peers", nargs="*", default=PEERS, choices=PEERS)
    parser.add_argument("--peer-seeds", type=int, help="more of them, where successes are rare")
    options = parser.parse_args()
    titles = ["Case", "Solver", "Hold", "Succeed", "To 0.5%, s", "Whole run, s", "CPU, s"]
    print("|", " | ".join([*titles, "First verified, s"]), "|\n" + "|---" * 8 + "|")
    for name in options.examples:
        print_rows(
            name, compare([name], options.seeds, options.peer_seeds or options.seeds, options)
        )
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{seed}.toml") for seed in range(options.plants)]
        for seed, path in enumerate(paths):
            path.write_text(tomli_w.dumps(generated_plant(seed).to_dict()))
        if paths:
            print_rows("generated", compare(paths, 1, 1, options))


if __name__ == "__main__":
    main()
