"""How time and memory grow with the number of intervals.

Run: python benchmarks/growth.py [SCENARIO.toml ...]

Each solve is a whole process. Memory is the peak of the sum over it and its solver processes.
"""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import tomli_w

import casequal


def sewage(days, with_quality):
    """Quarter-hourly inflow with a daily rhythm, a weekly one and noise."""
    rng = np.random.default_rng(0)
    hour = np.arange(96 * days) / 4
    rhythm = np.sin(2 * np.pi * hour / 24) + 0.4 * np.sin(4 * np.pi * hour / 24)
    flow = 800 * (1 + 0.3 * rhythm - 0.1 * (hour % 168 > 120) + rng.normal(0, 0.03, len(hour)))
    cod = 380 * (1 + 0.25 * np.roll(rhythm, 4) + rng.normal(0, 0.03, len(hour)))
    ammonia = 30 * (1 + 0.25 * np.roll(rhythm, -6) + rng.normal(0, 0.03, len(hour)))
    batches = [
        {"start": t, "end": t + 0.25, "flow": q}
        | ({"quality": {"COD": c, "NH4": n}} if with_quality else {})
        for t, q, c, n in np.column_stack([hour, flow, cod, ammonia]).round(2).tolist()
    ]
    sink = {"flow": {"min": 660, "max": 880}}
    if with_quality:
        sink["quality"] = {"COD": {"max": 430}, "NH4": {"max": 35}}
    return {
        "cycle": 24 * days,
        "tanks": {"basin": {"min_volume": 200}},
        "sources": {"sewer": {"batches": batches}},
        "sinks": {"works": sink},
    }


def measure(scenario, archive):
    command = [sys.executable, "-m", "casequal", "solve", scenario, "-o", archive]
    began, peak = time.monotonic(), 0
    with psutil.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, sum(p.memory_info().rss for p in (process, *process.children())))
            time.sleep(0.05)
    return time.monotonic() - began, peak / 1e6


def main():
    print("| Case | Intervals | Status | Seconds | Times the first | MB |\n" + "|---" * 6 + "|")
    with tempfile.TemporaryDirectory() as folder:

        def written(name, data):
            Path(folder, f"{name}.toml").write_text(tomli_w.dumps(data))
            return Path(folder, f"{name}.toml")

        groups = (
            [sys.argv[1:]]
            if sys.argv[1:]
            else [
                [written("day", sewage(1, True)), written("fortnight", sewage(14, True))],
                ["example2", written("flow-only year", sewage(365, False))],
            ]
        )
        for group in groups:
            first = None
            for scenario in group:
                seconds, memory = measure(scenario, Path(folder, "result.h5"))
                result, first = casequal.load_result(Path(folder, "result.h5")), first or seconds
                cells = [result.scenario.name, f"{len(result.design.times) - 1:,}", result.status]
                cells += [f"{seconds:.1f}", f"{seconds / first:.1f}", f"{memory:.0f}"]
                print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
