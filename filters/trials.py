"""One method on one outbreak. Each function returns rows for a table, and little else."""

from typing import Any

import korea
import numpy as np
import pandas as pd
import xarray as xr
from fits import by_nuts
from outbreaks import Outbreak
from scipy import stats
from summaries import ENDS, at_each_level, holds, pooled, quantiles

import bayes_kr as kr

Row = dict[str, Any]
NO_SURVEY = "None"
_QUIETLY: dict[str, Any] = {"workers": 1, "progress": False}
# With both kinds of infection alike, the rate has no say in the time between generations.
ALIKE = {"unreported_infectivity": 1, "unreported_days": 2}


def _model(setting: str, is_real: bool, survey: dict | None = None) -> kr.Model:
    return korea.model(setting, serosurvey=survey, **({} if is_real else {"mobility": None}))


def _filtered(model: kr.Model, cases: Any, seed: int, settings: Row) -> xr.DataTree:
    return kr.fit(model, cases, method="eakf", seed=seed, **_QUIETLY | settings)


def papers_test(outbreak: Outbreak, seed: int, settings: Row) -> list[Row]:
    """The published filter, told every rate but transmission and ascertainment."""
    estimated = ("transmission_rate", "ascertainment")
    known = {name: rate for name, rate in outbreak.rates.items() if name not in estimated}
    model = _model("published", False).with_parameters(known | {"most_initially_immune": 0})
    result = _filtered(model, outbreak.cases, seed, settings)
    attacked = float(outbreak.infections.sum().sum() / korea.population().sum())
    return [
        {
            "quantity": name,
            "truth": outbreak.rates[name],
            "estimate": float(result.posterior[name].mean()),
            "held": float(holds(result.posterior[name], outbreak.rates[name]).mean()),
            "attacked": attacked,
        }
        for name in estimated
    ]


def re_coverage(outbreak: Outbreak, setting: str, seed: int, settings: Row) -> list[Row]:
    """How many of a filter's 95% intervals hold the true Re, at each level of cases."""
    result = _filtered(_model(setting, False), outbreak.cases, seed, settings)
    groups = {"filter": "filtered"} | ({"smoother": "trajectories"} if setting == "default" else {})
    rows = []
    for estimate, group in groups.items():
        held = holds(result[group].dataset["rt"], outbreak.rt)
        rows += [
            {"estimate": estimate, "level": level, "held": held[where].sum(), "days": where.sum()}
            for level, where in at_each_level(outbreak.cases).items()
        ]
    return rows


def rate_by_filter(
    cases: Any, setting: str, survey: dict | None, is_real: bool, seed: int, settings: Row
) -> Row:
    result = _filtered(_model(setting, is_real, survey), cases, seed, settings)
    early = result.filtered["ascertainment"].sel(date=korea.PAPER["dates"][0], method="nearest")
    return quantiles(result.posterior["ascertainment"]) | {"early": float(early.median())}


def rate_by_nuts(
    cases: Any,
    survey: dict | None,
    weighed_in: dict | None,
    fixed: Row,
    is_real: bool,
    seed: int,
    settings: Row,
) -> list[Row]:
    """The fit's estimate, and then that with the survey ``weighed_in`` by importance sampling."""
    model = _model("default", is_real, survey).with_parameters(fixed)
    result = by_nuts(model, cases, seed=seed, **_QUIETLY | settings)
    rate, mixing = result.posterior["ascertainment"], kr.run_record(result)["diagnostics"]
    rows = [quantiles(rate) | {"r_hat": mixing["r_hat"], "divergences": mixing["divergences"]}]
    if weighed_in:
        dates = result["trajectories"].indexes["date"]
        model = model.with_parameters(korea.NOISE_LEVELS)
        paths = model.simulate(len(dates), first_date=dates[0], draws=result["posterior"])
        rows.append(rows[0] | weighted(pooled(rate), paths["ever_infected"], weighed_in))
    return rows


def weighted(rate: np.ndarray, ever_infected: xr.DataArray, survey: dict) -> Row:
    """Quantiles of ``rate`` given the survey too, and the share of the draws that still count."""
    during = ever_infected.sum("region").sel(date=slice(survey["start"], survey["end"]))
    share = pooled(during.mean("date")) / korea.population().sum()
    logs = stats.binom.logpmf(survey["positive"], survey["tested"], share)
    weights = np.exp(logs - logs.max())
    ends = np.quantile(rate, list(ENDS.values()), weights=weights, method="inverted_cdf")
    kept = weights.sum() ** 2 / (weights**2).sum() / len(weights)
    return dict(zip(ENDS, ends.tolist(), strict=True)) | {"share_of_draws": float(kept)}


def as_table(found: dict[tuple, list[Row]], *keys: str) -> pd.DataFrame:
    """The rows of every task, each after the parts of its task's key."""
    return pd.DataFrame(
        dict(zip(keys, key, strict=True)) | row for key, rows in found.items() for row in rows
    )
