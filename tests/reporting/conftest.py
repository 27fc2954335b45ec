"""Three fits to simulated data, which every test here shares or alters."""

import os
import shutil
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest

import bayes_kr as kr
from bayes_kr.results.convergence import Convergence
from bayes_kr.results.format_1 import stored_verdict
from bayes_kr.results.metadata import with_record

REGIONS = ["대구", "<script>document.title='ran'</script>", '=1+1 a"; import os $x^$']
COLUMN = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="session")
def awkward_names():
    return [*REGIONS, COLUMN]


@pytest.fixture(scope="session")
def regional_problem(tmp_path_factory):
    """Three awkwardly named regions over 35 days, with a delay, truncation and missing days."""
    model = kr.Model("simulated <b>regions</b>", patches=REGIONS)
    S, I, R = model.compartments("S", "I", "R")
    rate = model.parameter("transmission_rate", "LogNormal(log(0.4), 0.3)", per_patch=True)
    infection = model.flow(S, I, rate * S * I / 20_000, infection=True)
    model.flow(I, R, I / 5)
    model.initial(S=19_980, I=20)
    noise = model.parameter("cases_dispersion", "LogNormal(log(0.15), 0.5)")
    reporting = {"delay": [0.5, 0.5], "truncation": [0.3, 0.3, 0.4], "weekday": True}
    model.observe("cases", incidence=infection, dispersion=noise, **reporting)
    truth = model.with_parameters(transmission_rate=[0.5, 0.45, 0.35])
    table = truth.simulate(35, first_date="2024-01-01", seed=1)["cases"].astype(int).to_series()
    table = table.rename(COLUMN).reset_index()
    file = tmp_path_factory.mktemp("data") / "확진자.csv"
    table.drop(index=[30, 37, 38]).to_csv(file, index=False)
    return model, kr.read_cases(file, count_column=COLUMN, cumulative=False)


@pytest.fixture(scope="session")
def regional(regional_problem):
    return kr.fit(*regional_problem, draws=500, progress=False)


@pytest.fixture(scope="session")
def point_fit(regional_problem):
    return kr.fit(*regional_problem, method="least-squares", starts=3, progress=False)


@pytest.fixture(scope="session")
def two_modes():
    """No infections, a weekly and a daily series, and a parameter whose sign no data can tell."""
    model = kr.Model("decay")
    waiting, done = model.compartments("A", "B")
    root = model.parameter("root", "HalfNormal(0.5)")
    leaving = model.flow(waiting, done, root**2 * waiting)
    model.initial(A=model.parameter("size", "LogNormal(log(1000), 1)"))
    model.observe("left", incidence=leaving, noise="poisson")
    model.observe("waiting", size=waiting, noise="poisson")
    rng, sizes = np.random.default_rng(1), 1000 * np.exp(-0.04 * np.arange(57))
    dates = pd.date_range("2024-01-01", periods=56)
    cases = {
        "left": pd.Series(rng.poisson(-np.diff(sizes[::7])), dates[::7]),
        "waiting": pd.Series(rng.poisson(sizes[1:]), dates)[3:40],
    }
    return mirrored(kr.fit(model, cases, draws=500, retries=0, progress=False))


def mirrored(result):
    """Move two chains to the negative root, so that no test rests on a search finding it."""
    roots, diverging = (
        result["posterior"]["root"].values,
        result["sample_stats"]["diverging"].values,
    )
    roots[[1, 3]] *= -1
    modes = [
        {
            "chains": chains,
            "mean_log_density": float(result["sample_stats"]["lp"][chains].mean()),
            **asdict(Convergence.of({"root": roots[chains]}, diverging[chains])),
        }
        for chains in ([0, 2], [1, 3])
    ]
    judged = stored_verdict(Convergence.of({"root": roots}, diverging).checks(len(modes)), [])
    return with_record(result, kr.run_record(result) | {"modes": modes, "verdict": judged})


@pytest.fixture(scope="session")
def altered():
    """A copy of a result with other entries in its record, or other values in its groups."""

    def alter(result, groups=None, **entries):
        changed = with_record(result.copy(deep=True), kr.run_record(result) | entries)
        for (group, name), values in (groups or {}).items():
            changed[group][name].values[...] = values
        return changed

    return alter


@pytest.fixture(scope="session")
def browser():
    """The system's Chromium: skip without it, but fail under CI."""
    found = shutil.which("chromium") or shutil.which("chromium-browser")
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs Chromium on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=found)
