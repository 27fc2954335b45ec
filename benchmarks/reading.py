"""Time and peak memory of read_cases as a file grows, beside pandas.read_csv on the same file.

Run: python benchmarks/reading.py (Linux or macOS). Each reading is made in a new process.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

from bayes_kr.data.reading import read_cases

N_DAYS = 1000
N_REGIONS = (250, 1000, 4000)
READERS = {"read_cases": read_cases, "read_csv": pd.read_csv}


def write_simulated(path: Path, n_regions: int) -> None:
    counts = np.random.default_rng(1).negative_binomial(2, 0.01, (N_DAYS, n_regions))
    dates = pd.Index(pd.date_range("2020-01-01", periods=N_DAYS).strftime("%Y-%m-%d"), name="date")
    regions = pd.Index([f"District {number}" for number in range(n_regions)], name="region")
    pd.DataFrame(counts, dates, regions).stack().rename("cases").to_csv(path)


def peak_megabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e6 if sys.platform == "darwin" else 1e3)


def measure(reader: str, path: Path) -> tuple[float, float]:
    """Processor seconds, and the growth of the peak memory in megabytes."""
    before, started = peak_megabytes(), time.process_time()
    READERS[reader](path)
    return time.process_time() - started, peak_megabytes() - before


def main() -> None:
    print("| Rows | File, MB | Seconds | Times read_csv | Memory, MB | Times read_csv |")
    print("|---:|---:|---:|---:|---:|---:|")
    spawn = multiprocessing.get_context("spawn")
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as fresh,
    ):
        path = Path(folder) / "cases.csv"
        for n_regions in N_REGIONS:
            fresh.submit(write_simulated, path, n_regions).result()
            ours, theirs = (fresh.submit(measure, reader, path).result() for reader in READERS)
            print(
                f"| {N_DAYS * n_regions:,} | {path.stat().st_size / 1e6:.0f} "
                f"| {ours[0]:.1f} | {ours[0] / theirs[0]:.1f} "
                f"| {ours[1]:.0f} | {ours[1] / theirs[1]:.1f} |"
            )


if __name__ == "__main__":
    main()
