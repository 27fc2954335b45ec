"""Every method on the same simulated outbreaks, for the study of methods."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

import bayes_kr as kr

DAYS = 42
# People, and the median number first infected.
SIZES = {"high counts": (1_000_000, 200), "low counts": (2_000, 5)}
CUMULATIVE, DAILY = "Least squares, cumulative", "Least squares, daily"
# Smaller than the defaults, so that there is time for many outbreaks.
METHODS: dict[str, tuple[str, dict[str, Any]]] = {
    "NUTS": ("nuts", {"chains": 2, "draws": 500, "tune": 300, "retries": 0}),
    "EAKF": ("eakf", {"runs": 2}),
    "ABC": ("abc", {"ess": 200, "predictions": 100}),
    CUMULATIVE: ("least-squares", {"starts": 3}),
    DAILY: ("least-squares", {"starts": 3, "cumulative": False}),
}
SIMULATIONS = {"deterministic": 20_000, "stochastic": 8_000}
WITH_CHANCE = ("eakf", "abc")
QUANTITIES = ["transmission_rate", "initial_infections"]
WALK = "SEIR with a random walk"


def outbreak(population: int, infected: int) -> kr.Model:
    """The noise and the recovery rate are known, so that every method has the same two unknowns."""
    return kr.models.sir(population).with_parameters(
        transmission_rate="LogNormal(log(0.32), 0.2)",
        initial_infections=f"LogNormal(log({infected}), 0.5)",
        recovery_rate=0.2,
        cases_dispersion=0.15,
    )


def checks(datasets: int, quick: bool, **shared: Any) -> pd.DataFrame:
    """A row for each kind of outbreak, method and quantity. One seed gives all the same data."""
    parts = []

    def checked(kind: str, label: str, model: kr.Model, **more: Any) -> None:
        method, settings = METHODS[label]
        found = kr.check(model, method, datasets=datasets, days=DAYS, **shared | settings | more)
        cost = {
            name: found.record[name] for name in ("median_seconds", "fits_untrusted", "fits_lost")
        }
        parts.append(found.tables["check"].assign(outbreak=kind, method=label, **cost))

    for size, (population, infected) in list(SIZES.items())[-1 if quick else 0 :]:
        for process in ("deterministic", "stochastic")[quick:]:
            model = outbreak(population, infected)
            truth = model.with_process(process)
            for label, (method, _) in METHODS.items():
                fitted = truth if method in WITH_CHANCE else model
                budget = {"simulations": 1000 if quick else SIMULATIONS[process]}
                more = {"truth": truth} | (budget if method == "abc" else {})
                checked(f"{process.capitalize()}, {size}", label, fitted, **more)
    checked(WALK, "EAKF", kr.models.seir(1_000_000))
    return pd.concat(parts, ignore_index=True)


def summary(table: pd.DataFrame) -> pd.DataFrame:
    """Means over the two parameters. For the walk, Rt as smoothed halfway and as filtered last."""
    walk = table[(table["outbreak"] == WALK) & table["variable"].str.startswith("rt")]
    walk = walk.assign(method="EAKF, " + walk["variable"].str.replace("rt", "Rt"))
    constant = table[(table["outbreak"] != WALK) & table["variable"].isin(QUANTITIES)]
    groups = pd.concat([constant, walk]).groupby(["outbreak", "method"], sort=False)
    figures = ["fits", "coverage_50", "coverage_95", "error", "median_seconds", "fits_untrusted"]
    return groups[figures].mean().join(groups["passed"].all()).reset_index()


def findings(table: pd.DataFrame) -> Iterator[str]:
    rows = summary(table)

    def held(methods: list[str], process: str = "") -> str:
        is_chosen = rows["method"].isin(methods) & rows["outbreak"].str.startswith(process)
        shares = rows["coverage_95"][is_chosen]
        return " to ".join(dict.fromkeys(f"{share:.0%}" for share in (shares.min(), shares.max())))

    by_process = [
        f"{held(['NUTS'], process)} when the epidemic is {process.lower()}"
        for process in ("Deterministic", "Stochastic")
        if rows["outbreak"].str.startswith(process).any()
    ]
    yield (
        "On simulated outbreaks, the share of 95% intervals that hold the truth is, for NUTS, "
        f"{', and '.join(by_process)}. For the EAKF and ABC, which can allow for chance, it is "
        f"{held(['EAKF', 'ABC'])}."
    )
    yield (
        "For least squares on cumulative counts, as two of the papers used, it is "
        f"{held([CUMULATIVE])}. On daily counts it is {held([DAILY])}."
    )
    walk = list(rows["method"][rows["outbreak"] == WALK])
    yield f"When it must guess a random walk's noise, the EAKF holds Rt {held(walk)} of the time."


def exhibits(table: pd.DataFrame) -> Iterator[kr.Exhibit]:
    headings = {
        "outbreak": "Simulated outbreak",
        "method": "Method",
        "fits": "Fits",
        "passed": "Uniform ranks",
        "coverage_50": "In the 50% interval",
        "coverage_95": "In the 95% interval",
        "error": "Error",
        "median_seconds": "Seconds",
        "fits_untrusted": "Fits that failed a check",
    }
    text = (
        f"SIR over {DAYS} days, with unknown transmission and initial infections. The EAKF and ABC "
        "fit the true process, and the others a deterministic one. Error is the root mean square, "
        "in standard deviations of the prior. Seconds are for one fit on one core."
    )
    shown = summary(table)[list(headings)].rename(columns=headings)
    yield kr.Exhibit("calibration", "Calibration, error and cost", shown, text)
    columns = ["outbreak", "method", "variable", "p_value", "coverage_95", "bias", "contraction"]
    yield kr.Exhibit("quantities", "The same, by quantity", table[columns])
