"""The time and the memory of studies, as ratios from one run.

Run: python benchmarks/studies.py sweep|workers|memory [--points 200] [--scenario example2]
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


def report_large_sweep(scenario: str, points: int) -> None:
    """Searching every point would take long, so a tenth of them stand for all."""
    seconds, costs = timed_sweep(scenario, points)
    sample = points // 10
    sample_seconds, searched = timed_sweep(scenario, sample, warm_start=False)
    ratio = seconds / (sample_seconds * points / sample)
    followed = np.interp(np.linspace(0, 1, sample), np.linspace(0, 1, points), costs)
    print(f"{points} points take {seconds:.0f} s, and a search of {sample} {sample_seconds:.0f} s")
    print(f"time / that of searching every point: {ratio:.2f} (aim: 0.33 or less)")
    print(f"cost / that of a search: {np.nanmax(followed / searched):.4f} at worst")


def report_workers(scenario: str) -> None:
    one, two = (timed_sweep(scenario, 8, warm_start=False, workers=count)[0] for count in (1, 2))
    print(f"two workers against one, independent points: {one / two:.2f} (aim: 1.6 or more)")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measure", choices=["sweep", "workers", "memory"])
    parser.add_argument("--scenario", default="example2")
    parser.add_argument("--points", type=int, default=200)
    arguments = parser.parse_args()
    if arguments.measure == "sweep":
        report_large_sweep(arguments.scenario, arguments.points)
    elif arguments.measure == "workers":
        report_workers(arguments.scenario)
    else:
        report_memory([arguments.points // 2, arguments.points * 5])
