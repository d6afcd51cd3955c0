"""Warm starts, scaling and memory of studies, as ratios from one run.

python benchmarks/studies.py [--points 20] [--memory 100 1000] [--scenario example2]
"""

import argparse
import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import psutil

import casequal


def timed_sweep(scenario: str, points: int, **settings: object) -> tuple[float, np.ndarray]:
    """Seconds and costs, for limits from 0.8 to 1.5 times as wide as the scenario's."""
    began = time.perf_counter()
    study = casequal.sweep(scenario, {"quality_width": np.linspace(0.8, 1.5, points)}, **settings)
    table = study.table
    return time.perf_counter() - began, table.cost.where(table.status == "verified").to_numpy()


def peak_memory(points: int) -> tuple[float, float, float]:
    """MB at the peak of the study's process and of its workers, and seconds for each point."""
    import resource

    scenario = casequal.load("example2").replace({"sinks.O1.quality": {}})
    process, workers = psutil.Process(), [0]

    def sample(_done: int, _total: int) -> None:
        now = sum(child.memory_info().rss for child in process.children(recursive=True))
        workers[0] = max(workers[0], now)

    began = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        vary = {"flow_width": np.linspace(0.5, 3, points)}
        casequal.sweep(scenario, vary, output=Path(folder) / "s.h5", workers=2, progress=sample)
    unit = 1 if psutil.MACOS else 1024
    own = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    return own / 1e6, workers[0] / 1e6, (time.perf_counter() - began) / points


def report_memory(sizes: list[int]) -> None:
    peaks = []
    for points in sizes:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            own, workers, seconds = fresh.submit(peak_memory, points).result()
        peaks.append(own + workers)
        print(
            f"{points} flow-only points: peak {own:.0f} MB, and {workers:.0f} MB in workers; "
            f"{1000 * seconds:.0f} ms a point"
        )
    print(f"memory at {sizes[-1]} points / at {sizes[0]}: {peaks[-1] / peaks[0]:.2f} (aim: flat)")


def report_speed(scenario: str, points: int) -> None:
    seconds, costs = {}, {}
    for warm, workers in ((False, 1), (False, 2), (True, 1), (True, 2)):
        seconds[warm, workers], costs[warm] = timed_sweep(
            scenario, points, warm_start=warm, workers=workers
        )
        kind = "warm-started" if warm else "cold"
        print(f"{points} points, {kind}, workers={workers}: {seconds[warm, workers]:.1f} s")
    for workers in (1, 2):
        ratio = seconds[True, workers] / seconds[False, workers]
        print(f"warm / cold time, workers={workers}: {ratio:.2f} (aim: 0.33 or less)")
    change = costs[True] / costs[False] - 1
    print(
        f"warm against cold cost: {np.nanmax(change):+.2%} at worst (aim: +0.5% or less), "
        f"{np.nanmin(change):+.2%} at best; verified {np.isfinite(costs[True]).sum()} warm, "
        f"{np.isfinite(costs[False]).sum()} cold"
    )
    speedup = seconds[False, 1] / seconds[False, 2]
    print(f"two workers against one, independent points: {speedup:.2f} (aim: 1.6 or more)")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenario", default="example2")
    parser.add_argument("--points", type=int, default=20)
    parser.add_argument("--memory", type=int, nargs="+", default=[100, 1000])
    arguments = parser.parse_args()
    report_memory(arguments.memory)
    report_speed(arguments.scenario, arguments.points)
