"""ABC beside pyABC, on the SIR task of sbibm, whose posterior is known.

    python benchmarks/abc_smc.py [SIMULATIONS] [SEEDS]

Both get the same simulator, summaries and budget, and one core. Time is this process's CPU time.
"""

import logging
import runpy
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayes_kr as kr

TASK = runpy.run_path(str(Path(__file__).parents[1] / "tests/inference/abc/problems.py"))
NAMES = list(TASK["SIR_POSTERIOR"])
MEANS, SDS = np.array(list(TASK["SIR_POSTERIOR"].values())).T


def summary(counts: np.ndarray) -> np.ndarray:
    return np.arcsinh(np.ravel(counts))


def ours(simulations: int, seed: int) -> dict[str, dict[str, float]]:
    model = kr.Simulator(TASK["survey"], TASK["SIR_PRIORS"], summary=lambda s: summary(s["cases"]))
    began = time.process_time()
    settings: dict[str, Any] = {"simulations": simulations, "workers": 1, "progress": False}
    result = kr.fit(model, TASK["SIR_COUNTS"], method="abc", seed=seed, **settings)
    seconds, run = time.process_time() - began, kr.run_record(result)["abc"]
    cost = {"simulations": run["simulations"], "cpu_seconds": seconds, "ess": run["ess"]}
    return {
        route: cost | accuracy(result[group].to_dataset().to_dataframe()[NAMES].to_numpy())
        for route, group in (("ours", "posterior"), ("ours, adjusted", "posterior_adjusted"))
        if group in result  # an adjustment that extrapolates is withheld
    }


def with_pyabc(simulations: int, seed: int, is_tuned: bool) -> dict[str, float]:
    """Its defaults with an adaptive distance or, if tuned, its robust scales and local proposal."""
    import pyabc

    logging.getLogger("ABC").setLevel(logging.ERROR)
    np.random.seed(seed)  # noqa: NPY002 - pyABC draws from NumPy's global stream
    seeds, calls = np.random.default_rng(seed), 0

    def simulate(logs: dict[str, float]) -> dict[str, np.ndarray]:
        nonlocal calls
        calls += 1
        parameters = {name: float(np.exp(logs[name])) for name in NAMES}
        return {"counts": summary(TASK["survey"](parameters, int(seeds.integers(2**62))))}

    priors = pyabc.Distribution(
        beta=pyabc.RV("norm", np.log(0.4), 0.5), gamma=pyabc.RV("norm", np.log(0.125), 0.2)
    )
    robust = {"p": 1, "scale_function": pyabc.distance.pcmad} if is_tuned else {"p": 2}
    began = time.process_time()
    fit = pyabc.ABCSMC(
        simulate,
        priors,
        pyabc.AdaptivePNormDistance(**robust),
        population_size=500,
        transitions=pyabc.LocalTransition() if is_tuned else None,
        sampler=pyabc.SingleCoreSampler(),
    )
    fit.new("sqlite://", {"counts": summary(TASK["SIR_COUNTS"].to_numpy())})
    logs, weights = fit.run(max_total_nr_simulations=simulations).get_distribution()
    seconds = time.process_time() - began
    cost = {"simulations": calls, "cpu_seconds": seconds, "ess": 1 / (weights @ weights)}
    return cost | accuracy(np.exp(logs[NAMES].to_numpy()), weights)


def accuracy(draws: np.ndarray, weights: np.ndarray | None = None) -> dict[str, float]:
    """Averages over the two parameters, in the true posterior's standard deviations."""
    means = np.average(draws, axis=0, weights=weights)
    sds = np.sqrt(np.average((draws - means) ** 2, axis=0, weights=weights))
    return {"error": np.mean(np.abs(means - MEANS) / SDS), "width": np.mean(sds / SDS)}


def main(simulations: int = 10_000, seeds: int = 3) -> None:
    ours(500, 0)  # compiles the simulator, and imports what a fit needs
    rows = []
    for seed in range(1, seeds + 1):
        found = ours(simulations, seed) | {
            "pyABC": with_pyabc(simulations, seed, is_tuned=False),
            "pyABC, tuned": with_pyabc(simulations, seed, is_tuned=True),
        }
        rows += [{"route": route, **figures} for route, figures in found.items()]
        print(f"Seed {seed} of {seeds} done", file=sys.stderr)
    table = pd.DataFrame(rows).groupby("route", sort=False).mean()
    table["ms_a_run"] = 1000 * table["cpu_seconds"] / table["simulations"]
    table["cpu_ratio"] = table["cpu_seconds"] / table["cpu_seconds"].iloc[0]
    print(table.round(2).to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
