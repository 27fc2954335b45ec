"""Our own rows of the other benchmarks, beside another installed version of bayes-kr.

Run: python benchmarks/against_release.py OTHER_PYTHON [CASE...]. The two versions take turns, each
in a new process with its own caches, which start empty.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median

import bayes_kr as kr

TURNS = 7


def timed(work: Callable[[], object], clock: Callable[[], float] = time.process_time) -> float:
    began = clock()
    work()
    return clock() - began


def nuts() -> float:
    import gradient_routes

    return timed(lambda: gradient_routes.by_fit().sample(1), time.perf_counter)


def filtering(setting: str) -> float:
    import eakf

    return eakf.measure(setting, 17, 1, 1)[0]


def abc() -> float:
    import abc_smc

    abc_smc.ours(1000, 1)
    return abc_smc.ours(10_000, 1)["ours"]["cpu_seconds"]


def individual() -> float:
    people = kr.individual.made_up(1_000_000)

    def epidemics(count: int) -> None:
        for seed in range(count):
            kr.individual.simulate(people, start="2020-01-01", days=150, exposed=100, seed=seed)

    epidemics(1)
    return timed(lambda: epidemics(10))


def reader() -> float:
    import reading

    with tempfile.TemporaryDirectory() as folder:
        reading.write_simulated(path := Path(folder) / "cases.csv", 1000)
        return timed(lambda: kr.read_cases(path))


CASES: dict[str, Callable[[], float]] = {
    "NUTS": nuts,
    "EAKF, published": lambda: filtering("published"),
    "EAKF, default": lambda: filtering("default"),
    "ABC": abc,
    "Individual model": individual,
    "Reader": reader,
}


def seconds(python: str, case: str, cache: Path) -> float:
    folders = {name: str(cache / name) for name in ("BAYES_KR_CACHE", "NUMBA_CACHE_DIR")}
    environment = os.environ | folders | {"PYTENSOR_FLAGS": f"base_compiledir={cache}"}
    command = [python, __file__, "--case", case]
    return float(subprocess.check_output(command, env=environment).split()[-1])


def main(other: str, *chosen: str) -> None:
    print("| Work | Other version, s | This one, s | Ratio |\n|---|---:|---:|---:|")
    for case in chosen or CASES:
        with tempfile.TemporaryDirectory() as folder:
            versions = [(other, Path(folder, "other")), (sys.executable, Path(folder, "this"))]
            first, *later = (
                [seconds(python, case, cache) for python, cache in versions]
                for _ in range(1 + TURNS)
            )
        rows = {f"{case}, cold": first} if case == "NUTS" else {}
        rows[case] = [median(times) for times in zip(*later, strict=True)]
        for name, (theirs, ours) in rows.items():
            print(f"| {name} | {theirs:.2f} | {ours:.2f} | {ours / theirs:.2f} |", flush=True)


if __name__ == "__main__":
    if sys.argv[1] == "--case":
        print(CASES[sys.argv[2]]())
    else:
        main(*sys.argv[1:])
