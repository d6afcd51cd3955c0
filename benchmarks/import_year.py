"""Time and peak memory of `casequal import` on a year of 1-minute readings.

Run: python benchmarks/import_year.py [--xlsx]
"""

import os
import subprocess
import sys
import tempfile
import time
from multiprocessing import get_context
from pathlib import Path

MINUTES = 525_600
LIMIT_MB = 1000


def write_year(path, spare_columns):
    """A daily wave with noise, so that nearly every reading is distinct."""
    import numpy as np
    import pandas as pd

    random = np.random.default_rng(0)
    wave = 1 + 0.5 * np.sin(2 * np.pi * np.arange(MINUTES) / 1440)
    means = {"Flow (L/s)": 300, "COD (mg/L)": 500, "TSS (mg/L)": 200, "NH4 (mg/L)": 30}
    means |= {f"Level {number} (m)": 3 for number in range(spare_columns)}
    table = pd.DataFrame({"Time": pd.date_range("2025-01-01", periods=MINUTES, freq="min")})
    for name, mean in means.items():
        table[name] = (mean * wave * random.uniform(0.8, 1.2, MINUTES)).round(3)
    if path.suffix == ".csv":
        table.to_csv(path, index=False)
        return
    import openpyxl

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in (list(table), *table.itertuples(index=False)):
        sheet.append(list(row))
    book.save(path)


def measure(table, *options):
    output = table.with_suffix(".toml")
    command = [sys.executable, "-m", "casequal", "import", table, "-o", output, *options]
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    began = time.perf_counter()
    _, status, usage = os.wait4(child.pid, 0)
    peak = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    print(
        f"{table.name} ({table.stat().st_size / 1e6:.0f} MB) {' '.join(options)}: {peak:.0f} MB, "
        f"{usage.ru_utime + usage.ru_stime:.0f} s of CPU, {time.perf_counter() - began:.0f} s",
        flush=True,
    )
    return status == 0 and peak < LIMIT_MB


def main():
    runs = [
        ("5-columns.csv", 0, [(), ("--fold", "--step", "15 min")]),
        ("22-columns.csv", 17, [()]),
    ]
    if "--xlsx" in sys.argv:
        runs = [("5-columns.xlsx", 0, [()])]
    passed = []
    with tempfile.TemporaryDirectory() as folder:
        for name, spare_columns, option_sets in runs:
            table = Path(folder, name)
            # In its own process: a child's peak memory starts from its parent's.
            writer = get_context("spawn").Process(target=write_year, args=(table, spare_columns))
            writer.start()
            writer.join()
            passed += [measure(table, *options) for options in option_sets]
    sys.exit(not all(passed))


if __name__ == "__main__":
    main()
