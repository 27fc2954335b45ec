"""The individual-based model: its population's build, its runs at full size, and Covasim beside it.

    python benchmarks/individual_model.py [build] [national] [covasim] [probability]

Times are processor seconds on one core, after compiling. Each measurement has a process to itself.
It needs Linux or macOS.
"""

import multiprocessing
import os
import resource
import runpy
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil
from scipy.optimize import brentq

import bayes_kr as kr
from bayes_kr.models import individual

RESIDENTS = 51_834_302
SIZES, DAYS, SEEDED = (100_000, 1_000_000), 150, 0.0004
# Infects over half of Covasim's people in that time.
COVASIM_BETA = 0.01


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    started = time.process_time()
    return function(*arguments, **options), time.process_time() - started


def peak_gigabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def resident_bytes() -> int:
    return psutil.Process().memory_info().rss


def warm_up() -> None:
    individual.simulate(individual.made_up(100), start="2020-01-01", days=5, exposed=5)


def build() -> None:
    with tempfile.TemporaryDirectory() as cache:
        os.environ["BAYES_KR_CACHE"] = cache
        korea, seconds = timed(individual.korea)
        stored = sum(path.stat().st_size for path in Path(cache).rglob("*.h5")) / len(korea)
    print(f"{korea}: {seconds:.0f} s, {peak_gigabytes():.1f} GB, {stored:.1f} bytes a person")


def confirmed_between(first: str, last: str) -> individual.Totals:
    path = kr.fetch("suh2024/COVID-19_confirmed_230303.xlsx")
    sheets = pd.read_excel(path, [3, 1], header=4, skiprows=[5], index_col=0, engine="calamine")
    provinces, ages = (
        sheet.replace("-", 0).set_axis(pd.to_datetime(sheet.index)).loc[first:last].sum()
        for sheet in sheets.values()
    )
    return individual.Totals(provinces.iloc[1:18], ages.iloc[1:])


def national() -> None:
    """The paper's two periods, with its parameters and its rule for the initial cases."""
    warm_up()
    korea, seconds = timed(individual.korea)
    print(f"Opening and checking the population, once a process: {seconds:.1f} s\n")
    print("| Start | Runs | Infections a run | Seconds a run | µs an infection | Peak GB |")
    print("|---|---:|---:|---:|---:|---:|")
    for start, days, transmission, policies, runs in (
        ("2020-11-01", 100, 0.8, individual.policy_levels(), 50),
        ("2022-01-09", 150, 1.05, [], 1),
    ):
        first, last = (str(np.datetime64(start) - before) for before in (5, 1))
        options: dict[str, Any] = {
            "start": start,
            "days": days,
            "transmission": transmission,
            "policies": policies,
            "exposed": confirmed_between(first, last),
            "immune": confirmed_between("2020-01-20", last),
        }
        started = time.process_time()
        total = sum(individual.simulate(korea, seed=seed, **options).total for seed in range(runs))
        seconds = time.process_time() - started
        print(
            f"| {start} | {runs} | {total / runs:,.0f} | {seconds / runs:.3g} "
            f"| {seconds / total * 1e6:.2f} | {peak_gigabytes():.1f} |"
        )


def run_covasim(size: int) -> tuple[float, float, float]:
    """The attack rate, seconds and bytes a person. Making the people is not timed."""
    import covasim as cv

    options: dict[str, Any] = {
        "pop_type": "hybrid",
        "beta": COVASIM_BETA,
        "use_waning": False,
        "verbose": 0,
    }
    cv.Sim(pop_size=1000, n_days=20, **options).run()
    before = resident_bytes()
    # Its days are counted from 0 to n_days inclusive.
    sim = cv.Sim(pop_size=size, pop_infected=round(SEEDED * size), n_days=DAYS - 1, **options)
    sim.initialize()
    _, seconds = timed(sim.run)
    return sim.results["cum_infections"][-1] / size, seconds, (resident_bytes() - before) / size


def epidemic(size: int, transmission: float) -> float:
    """The attack rate, initial cases included as in Covasim."""
    korea, exposed = individual.korea(size / RESIDENTS), round(SEEDED * size)
    options: dict[str, Any] = {"start": "2022-01-09", "days": DAYS, "transmission": transmission}
    return (individual.simulate(korea, exposed=exposed, **options).total + exposed) / size


def matching_transmission(size: int, attack_rate: float) -> float:
    return brentq(lambda value: epidemic(size, value) - attack_rate, 0.5, 3, xtol=0.001)


def run_ours(size: int, transmission: float) -> tuple[float, float, float]:
    warm_up()
    before, runs = resident_bytes(), 5
    attack_rates, seconds = timed(lambda: [epidemic(size, transmission) for _ in range(runs)])
    return attack_rates[0], seconds / runs, (resident_bytes() - before) / size


def covasim() -> None:
    """Covasim models more: symptoms, severity and death, and a fixed network of contacts."""
    print("| People | Tool | Infected | Seconds | Million person-days a second | Bytes a person |")
    print("|---:|---|---:|---:|---:|---:|")
    for size in SIZES:
        theirs = in_new_process(run_covasim, size)
        transmission = in_new_process(matching_transmission, size, theirs[0])
        ours = in_new_process(run_ours, size, transmission)
        for tool, (attack_rate, seconds, memory) in {"Covasim": theirs, "bayes-kr": ours}.items():
            print(
                f"| {size:,} | {tool} | {attack_rate:.1%} | {seconds:.3g} "
                f"| {size * DAYS / seconds / 1e6:.3g} | {memory:,.0f} |"
            )
        print(f"| | Ratio | | | {theirs[1] / ours[1]:.0f} | 1/{theirs[2] / ours[2]:.0f} |")


def probability() -> None:
    """How much 1 - exp(-λ) lowers the infections caused by a few infectors, against λ itself."""
    plain = runpy.run_path(str(Path(__file__).parents[1] / "tests/models/individual/plain.py"))
    population, rng = individual.korea(0.002), np.random.default_rng(1)
    model = plain["Plain"](population, dict.fromkeys(individual.SETTINGS, 0.8))
    model.turns = np.zeros(len(model.groups), int)
    sums = np.zeros(2)
    for date in pd.date_range("2020-11-01", periods=700):
        infectors, shed = rng.choice(model.size, 200, replace=False), np.zeros(model.size)
        incubation = np.clip(np.round(model.incubation.rvs(200, rng)), 1, 10).astype(int)
        shedding = model.shedding[incubation, rng.integers(1, 18, 200)]
        shed[infectors] = rng.gamma(4, 0.25, 200) * shedding
        force = np.delete(model.forces(date, shed, rng).sum(axis=0), infectors)
        sums += -np.expm1(-force).sum(), np.minimum(force, 1).sum()
    print(f"At β = 0.8, 1 - exp(-λ) gives {1 - sums[0] / sums[1]:.1%} fewer infections a case.")


if __name__ == "__main__":
    os.environ |= dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")
    parts = {part.__name__: part for part in (build, national, covasim, probability)}
    for name in sys.argv[1:] or parts:
        in_new_process(parts[name])
