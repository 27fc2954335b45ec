"""Gradient time and effective samples a second, beside pytensor.scan, NumPyro and pm.ode.

Run: make benchmark. Each route runs in two new processes that share an empty cache folder, so the
first is cold and the second warm. Imports are not timed.
"""

import multiprocessing
import os
import sys
import tempfile
import time
import timeit
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import loky
import numpy as np

OURS, SCAN, ODE = "kr.fit", "pytensor.scan, nutpie", "pm.ode, nutpie (sampling extrapolated)"
ROUTES = {
    OURS: "by_fit",
    "to_pymc, nutpie": "by_operator",
    SCAN: "by_pytensor_scan",
    "NumPyro": "by_numpyro",
    ODE: "by_pm_ode",
}


@dataclass
class Measured:
    """Lists have an entry for each sampling run; ``seconds`` are cold, warm and sampling alone."""

    seconds: list[float] = field(default_factory=list)
    ess: list[float] = field(default_factory=list)
    gradients: list[float] = field(default_factory=list)
    divergences: list[int] = field(default_factory=list)
    gradient_seconds: float = np.nan
    log_density: float = np.nan


def measure(name: str, found: Measured, seeds: list[int], with_gradient: bool) -> Measured:
    warnings.simplefilter("ignore")
    import arviz
    import gradient_routes as routes

    import bayes_kr as kr

    if name == "NumPyro":
        import numpyro  # noqa: F401
    began = time.perf_counter()
    route = getattr(routes, ROUTES[name])()
    for seed in seeds:
        result = route.sample(seed)
        seconds = time.perf_counter() - began
        if name == OURS and seed != seeds[0]:
            seconds = kr.run_record(result)["sampling_seconds"]
        found.seconds.append(seconds)
        ess = arviz.ess(result, var_names=list(routes.PRIORS)).to_dataset()
        found.ess.append(min(float(values.min()) for values in ess.values()))
        steps = float(result["sample_stats"]["n_steps"].mean())
        found.gradients.append(steps * routes.CHAINS * (routes.TUNE + routes.DRAWS))
        found.divergences.append(int(result["sample_stats"]["diverging"].sum()))
        began = time.perf_counter()
    if with_gradient:
        found.log_density = float(route.evaluate()[0])
        calls = 1 if name == ODE else 50
        found.gradient_seconds = (
            min(timeit.repeat(route.evaluate, number=calls, repeat=100)) / calls
        )
    return found


def in_new_process(*arguments: Any) -> Measured:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure, *arguments).result()


def cold_and_warm(name: str) -> Measured:
    print(f"Measuring {name}", file=sys.stderr)
    with tempfile.TemporaryDirectory() as folder:
        for variable in ("BAYES_KR_CACHE", "NUMBA_CACHE_DIR", "JAX_COMPILATION_CACHE_DIR"):
            os.environ[variable] = str(Path(folder) / variable)
        os.environ["PYTENSOR_FLAGS"] = f"base_compiledir={folder}"
        if name == ODE:
            return in_new_process(name, Measured(), [], True)
        return in_new_process(name, in_new_process(name, Measured(), [1], False), [2, 3], True)


def main() -> None:
    found = {name: cold_and_warm(name) for name in ROUTES}
    for name, route in found.items():
        # pm.ode has its own solver, so it agrees only as far as the fixed step is accurate.
        if not abs(route.log_density - found[OURS].log_density) < (0.01 if name == ODE else 1e-6):
            sys.exit(f"{name} does not have the same log density as {OURS}.")
    ode, scan = found[ODE], found[SCAN]
    cores = min(loky.cpu_count(), 4)
    ode.ess, ode.seconds = (
        scan.ess,
        [np.mean(scan.gradients).item() * ode.gradient_seconds / cores] * 3,
    )

    print("| Route | Gradient, µs | ESS | Divergences | ESS/s cold | Warm | Sampling alone |")
    print("|---|---:|---:|---:|---:|---:|---:|")
    ours = found[OURS]
    for name, route in found.items():
        ess, gradient = np.mean(route.ess), route.gradient_seconds
        cells = [name, f"{1e6 * gradient:,.0f} ({gradient / ours.gradient_seconds:,.1f})"]
        cells += [f"{ess:.0f}", f"{np.mean(route.divergences):.1f}" if route.divergences else ""]
        for seconds, our_seconds in zip(route.seconds, ours.seconds, strict=True):
            ratio = (np.mean(ours.ess) / our_seconds) / (ess / seconds)
            cells.append(f"{ess / seconds:.3g} ({ratio:,.1f})")
        print(f"| {' | '.join(cells)} |")
    print(f"\nIn brackets: how many times faster {OURS} is.")


if __name__ == "__main__":
    main()
