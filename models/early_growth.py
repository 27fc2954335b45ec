"""Shim et al. (2020): the growth of COVID-19 in Korea, 20 January to 26 February 2020.

The paper moves each confirmation back to an imputed onset, and fits generalized growth to those.
This script repeats that recipe, then fits one Bayesian model that moves onsets forward to
confirmations. Case fatality and the clusters are in early_growth_tables.py.
"""

import runpy
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import optimize, stats

import bayes_kr as kr

PAPER = tomllib.loads((Path(__file__).parents[1] / "data/published/early_growth.toml").read_text())
TABLES = runpy.run_path(str(Path(__file__).with_name("early_growth_tables.py")))
DAYS, ONE_DAY = pd.date_range("2020-01-20", "2020-02-26", name="date"), pd.Timedelta(days=1)
# The paper prints no start for its curve. Its data begin on the first of these, and the first known
# case of the Shincheonji cluster fell ill on the last.
STARTS = pd.to_datetime(["2020-01-20", "2020-01-29", "2020-02-07"])
WEIGHTS = (0, PAPER["import_weight"], 0.5, 1)
TRACED, CURVES, DROPPED_DAYS = 28, 300, 3
DELAY = "Gamma(mu=LogNormal(log(5), 0.4), sigma=LogNormal(log(3), 0.4))"
NAMES = {
    "rt": "Reproduction number",
    "growth_rate": "Growth rate (r)",
    "growth_scaling": "Scaling of growth (p)",
}
QUICK: dict[str, Any] = {"draws": 150, "tune": 150, "retries": 0}


def run(
    folder: Path,
    *,
    quick: bool = False,
    seed: int = 1,
    workers: int | None = None,
    overwrite: bool = False,
) -> xr.DataTree:
    kr.check_folder(folder, overwrite=overwrite)
    rng, sheets = np.random.default_rng(seed), workbook()
    cases, label = case_list(sheets), "Smoke run: too few draws to quote." * quick
    local, imported = (
        onset_curve(cases[cases["imported"] == k], cases, rng) for k in (False, True)
    )
    recipes = {start: recipe(local[start:], imported, rng) for start in STARTS}

    fits = {}
    for start in STARTS[:1] if quick else STARTS:
        model, counts = model_and_counts(cases, imported, start)
        fits[start] = kr.fit(model, counts, seed=seed, workers=workers, **(QUICK if quick else {}))
    result, replicated = fits[STARTS[0]], recipes[STARTS[0]]
    model, _ = model_and_counts(cases, imported, STARTS[0])
    by_weight = {
        weight: model.with_parameters(import_weight=weight).simulate(
            len(DAYS), draws=result["posterior"].to_dataset().thin(draw=4)
        )["rt"]
        for weight in WEIGHTS
    }
    findings, claims, exhibits = TABLES["tables"](PAPER, sheets)
    kr.save(
        result,
        folder,
        overwrite=overwrite,
        title="Early growth and severity of COVID-19 in Korea",
        label=label,
        findings=[
            main_finding(result, replicated),
            cause_finding(result, cases, imported, rng),
            recipe_start_finding(recipes, local, imported, rng),
            sensitivity_finding(fits, by_weight),
            *findings,
        ],
        claims=[*table_3_claims(model, result, replicated), *claims],
        exhibits=[
            onset_exhibit(result, local),
            start_exhibit(fits, recipes),
            weight_exhibit(by_weight),
            *exhibits,
        ],
    )
    for start, fit in list(fits.items())[1:]:
        title = f"Early growth, from {day(start)}"
        kr.save(fit, Path(folder) / f"from_{start:%Y-%m-%d}", overwrite=overwrite, title=title)
    return kr.load(folder)


def workbook() -> dict[str, pd.DataFrame]:
    file = kr.fetch("park-linelist/COVID19-Korea-2020-04-06.xlsx")
    return dict(pd.read_excel(file, sheet_name=None, engine="calamine"))


def case_list(sheets: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """A row for each case. As in the paper, only the first 28 can have an onset or be imported."""
    first = sheets["Line list"].head(TRACED)
    traced = pd.DataFrame(
        {
            "confirmed": pd.to_datetime(first["date_confirm"]),
            "onset": pd.to_datetime(first["date_onset"]),
            "imported": first["source"] == "import",
        }
    )
    running = TABLES["by_day"](sheets["Cumulative number of cases"])["positive"][: DAYS[-1]]
    new = running.clip(lower=TRACED).diff().dropna().astype(int)
    later = pd.DataFrame({"confirmed": new.index.repeat(new), "imported": False})
    return pd.concat([traced, later], ignore_index=True)


def known_delays(cases: pd.DataFrame) -> np.ndarray:
    return np.asarray((cases["confirmed"] - cases["onset"]).dropna().dt.days)


def onset_curve(chosen: pd.DataFrame, cases: pd.DataFrame, rng: np.random.Generator) -> pd.Series:
    """The mean of 300 curves, in which a missing onset is a confirmation less a sampled delay."""
    delays = pd.to_timedelta(rng.choice(known_delays(cases), CURVES * len(chosen)), "D")
    copies = pd.concat([chosen] * CURVES, ignore_index=True)
    onsets = copies["onset"].fillna(copies["confirmed"] - delays)
    return onsets.value_counts().reindex(DAYS, fill_value=0) / CURVES


def growth_curve(days: np.ndarray, r: float, p: float) -> np.ndarray:
    """New cases under C' = r C^p, from one case."""
    return np.diff((1 + (1 - p) * r * np.append(0, days)) ** (1 / (1 - p)))


def fitted_growth(onsets: Any, guess: Any = (0.5, 0.7)) -> Any:
    """r and p, by least squares."""
    days = np.arange(1, len(onsets) + 1)
    return optimize.curve_fit(growth_curve, days, onsets, guess, bounds=(0, [20, 0.9999]))[0]


def recipe(local: pd.Series, imported: pd.Series, rng: np.random.Generator) -> pd.DataFrame:
    """The paper's estimates: a least-squares fit, refitted to each of 300 Poisson copies."""
    onsets = local.iloc[:-DROPPED_DAYS]
    mean, sd = PAPER["generation_interval"].values()
    within = stats.gamma.cdf(np.arange(1, len(onsets)) + 0.5, (mean / sd) ** 2, scale=sd**2 / mean)
    interval = np.diff(within, prepend=0)  # from lag 1, rounded to whole days

    days, best, rows = np.arange(1, len(onsets) + 1), fitted_growth(onsets), []
    for copy in rng.poisson(growth_curve(days, *best), (CURVES, len(days))):
        r, p = fitted_growth(copy, best)
        curve = growth_curve(days, r, p)
        sources = curve + PAPER["import_weight"] * imported[onsets.index].to_numpy()
        rows.append((curve[-1] / (interval @ sources[-2::-1]), r, p))
    return pd.DataFrame(rows, columns=list(NAMES))


def start_nearest(growth_rate: float, local: pd.Series) -> pd.Timestamp:
    """Judged on the point fits, since the copies' noise can swap neighbouring days."""
    starts, kept = pd.date_range(STARTS[0], STARTS[-1]), local.iloc[:-DROPPED_DAYS]
    return min(starts, key=lambda start: abs(fitted_growth(kept[start:])[0] - growth_rate))


def model_and_counts(
    cases: pd.DataFrame, imported: pd.Series, start: pd.Timestamp
) -> tuple[kr.Model, pd.Series]:
    """Onsets grow from ``start``. Local cases known to have fallen ill before it are left out."""
    interval = "Gamma(mu={mean}, sigma={sd})".format(**PAPER["generation_interval"])
    model = kr.models.growth(interval, imported, start=start - ONE_DAY)
    model = model.with_parameters(import_weight=PAPER["import_weight"])
    confirmed = cases["confirmed"][~cases["imported"] & ~(cases["onset"] < start)]
    counts = confirmed.value_counts().reindex(DAYS, fill_value=0)[start:].rename("new_cases")
    return model.with_reporting(delay=DELAY, observed_delays=list(known_delays(cases))), counts


def figures(result: xr.DataTree) -> dict[str, Any]:
    latest = {"rt": result["trajectories"]["rt"].isel(date=-1)}
    return latest | {name: result["posterior"][name] for name in NAMES if name != "rt"}


def table_3_claims(
    model: kr.Model, result: xr.DataTree, replicated: pd.DataFrame
) -> Iterator[kr.Claim]:
    prior = result["prior"].to_dataset().thin(draw=4)
    prior["rt"] = model.simulate(len(DAYS), draws=prior)["rt"].isel(date=-1)
    for name, draws in figures(result).items():
        published, low, high = PAPER["estimates"][name]
        ours = replicated[name].mean()
        yield kr.Claim(NAMES[name], published, draws, prior[name], ours, low, high)


def day(date: pd.Timestamp) -> str:
    return f"{date.day} {date:%B}"


def band(draws: Any) -> dict[str, float]:
    return {name: float(np.quantile(draws, q)) for name, q in TABLES["QUANTILES"].items()}


def estimate(draws: Any) -> str:
    return "{1:.2f} ({0:.2f} to {2:.2f})".format(*band(draws).values())


def main_finding(result: xr.DataTree, replicated: pd.DataFrame) -> str:
    ours, published = figures(result), {k: v[0] for k, v in PAPER["estimates"].items()}
    return (
        f"The paper puts the reproduction number at {published['rt']}, and its recipe gives us "
        f"{estimate(replicated['rt'])}. The Bayesian model gives {estimate(ours['rt'])} on "
        f"{day(DAYS[-1])}, with a growth rate r of {estimate(ours['growth_rate'])} and a scaling p "
        f"of {estimate(ours['growth_scaling'])} (paper: {published['growth_rate']} and "
        f"{published['growth_scaling']}; p = 1 is exponential). The paper's conclusion, that "
        f"transmission was sustained, holds in {float((ours['rt'] > 1).mean()):.0%} of draws. "
        "These are medians with 95% intervals."
    )


def cause_finding(
    result: xr.DataTree, cases: pd.DataFrame, imported: pd.Series, rng: np.random.Generator
) -> str:
    """Try the recipe on a simulated epidemic, whose reproduction number is known."""
    onsets = (
        result["trajectories"]["C"].diff("date").median(("chain", "draw", "region")).to_series()
    )
    dates = onsets.index.repeat(rng.poisson(onsets))
    confirmed = dates + pd.to_timedelta(rng.choice(known_delays(cases), len(dates)), "D")
    simulated = pd.DataFrame({"confirmed": confirmed, "onset": pd.NaT})[confirmed <= DAYS[-1]]
    found = recipe(onset_curve(simulated, cases, rng), imported, rng)["rt"]
    complete = recipe(dates.value_counts().reindex(DAYS, fill_value=0), imported, rng)["rt"]
    last = DAYS[-1 - DROPPED_DAYS]
    truth = float(result["trajectories"]["rt"].sel(date=last).median())
    return (
        f"The recipe drops {DROPPED_DAYS} days for late reports, but "
        f"{np.mean(known_delays(cases) > DROPPED_DAYS):.0%} of the known delays are longer, so its "
        f"curve of onsets flattens too early. On an epidemic simulated from our fit, with a "
        f"reproduction number of {truth:.2f}, it gives {estimate(found)}; told every onset, it "
        f"gives {estimate(complete)}. Our own figure may be too high, because the mass testing of "
        "church members from 18 February looks like growth to a model with one fixed delay."
    )


def span(several: Any) -> str:
    medians = [np.median(draws) for draws in several]
    return f"{min(medians):.2f} to {max(medians):.2f}"


def recipe_start_finding(
    recipes: dict[Any, pd.DataFrame],
    local: pd.Series,
    imported: pd.Series,
    rng: np.random.Generator,
) -> str:
    rt, r, p = (span(found[name] for found in recipes.values()) for name in NAMES)
    nearest = start_nearest(PAPER["estimates"]["growth_rate"][0], local)
    found = recipe(local[nearest:], imported, rng)
    return (
        f"The paper gives no start date for its curve. Over starts from {day(STARTS[0])} to "
        f"{day(STARTS[-1])}, the recipe's r runs from {r}, its p from {p}, and its reproduction "
        f"number from {rt}. It comes nearest the published r from {day(nearest)}, with "
        f"{estimate(found['growth_rate'])} and a p of {estimate(found['growth_scaling'])}."
    )


def sensitivity_finding(fits: dict[Any, xr.DataTree], by_weight: dict[Any, xr.DataArray]) -> str:
    by_start = [figures(fit)["rt"] for fit in fits.values()]
    holding = [kr.Claim("", PAPER["estimates"]["rt"][0], rt).verdict for rt in by_start]
    moved = np.ptp([float(path.isel(date=-1).median()) for path in by_weight.values()])
    return (
        f"The Bayesian reproduction number runs from {span(by_start)} with the start date, and its "
        f"interval holds the published figure for {holding.count('supported')} of {len(fits)} "
        "starts. The weight of imported cases, anywhere from 0 to 1, moves it by at most "
        f"{np.ceil(1000 * moved) / 1000:g}."
    )


def daily_band(path: xr.DataArray) -> pd.DataFrame:
    rows = [{"x": date, **band(path.sel(date=date))} for date in path.indexes["date"]]
    return pd.DataFrame(rows).dropna()


def onset_exhibit(result: xr.DataTree, local: pd.Series) -> kr.Exhibit:
    onsets = daily_band(result["trajectories"]["C"].diff("date")).assign(line="Bayesian model")
    imputed = pd.DataFrame({"x": DAYS, "q50": local.to_numpy(), "line": "Imputed, as in the paper"})
    return kr.Exhibit(
        "onsets",
        "Local cases by the day they fell ill",
        pd.concat([onsets, imputed[imputed["q50"] > 0]], ignore_index=True),
        f"The imputed curve holds only cases confirmed by {day(DAYS[-1])}; the model's also holds "
        "those confirmed later.",
        plot="lines",
        y_label="onsets per day",
        log_y=True,
    )


def start_exhibit(fits: dict[Any, xr.DataTree], recipes: dict[Any, pd.DataFrame]) -> kr.Exhibit:
    methods = {
        "Paper's recipe": recipes,
        "Bayesian model": {k: figures(v) for k, v in fits.items()},
    }
    rows = [
        {"panel": NAMES[name], "label": f"From {day(start)}", "line": method, **band(found[name])}
        | {"published": PAPER["estimates"][name][0]}
        for name in NAMES
        for method, by_start in methods.items()
        for start, found in by_start.items()
    ]
    text = "The recipe's intervals are from its Poisson bootstrap."
    title = "Sensitivity to the start date"
    return kr.Exhibit("start_date", title, pd.DataFrame(rows), text, plot="intervals")


def weight_exhibit(by_weight: dict[Any, xr.DataArray]) -> kr.Exhibit:
    bands = [daily_band(rt).assign(line=f"Weight {weight:g}") for weight, rt in by_weight.items()]
    return kr.Exhibit(
        "import_weight",
        "Sensitivity to the weight of imported cases",
        pd.concat(bands, ignore_index=True),
        "The weight is how infectious an imported case is beside a local one. It does not change "
        "the fitted curve, only the share of it that is put down to local cases.",
        plot="lines",
        y_label="Rt",
    )


if __name__ == "__main__":
    run(Path("runs/early_growth"))
