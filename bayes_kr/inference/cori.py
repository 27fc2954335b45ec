"""Rt on sliding windows in closed form: Cori et al. (2013), as in the R package EpiEstim.

A day's local cases are Poisson around Rt times the infectiousness of earlier cases. With Rt
constant over a window and a gamma prior, its posterior is a gamma too.
"""

from typing import Any

import numpy as np
import xarray as xr
from scipy import stats

from bayes_kr.core.arrays import Grids, labelled_dataset
from bayes_kr.core.contract import BoundModel, RenewalTerms
from bayes_kr.core.families import Poisson
from bayes_kr.core.timeline import DataSeries
from bayes_kr.errors import InputError
from bayes_kr.inference.contract import RunContext
from bayes_kr.inference.forecast_options import ForecastOptions
from bayes_kr.inference.methods import Cori
from bayes_kr.results import groups
from bayes_kr.results.diagnostics import Check
from bayes_kr.results.fit_result import FitResult, Traits
from bayes_kr.results.tables import QUANTILES

LATEST = "reproduction_number"
# Draws are evenly spaced quantiles, so that a report's intervals are the exact ones.
_LEVELS = np.linspace(0, 1, 1001).clip(0.00025, 0.99975)
# With fewer cases in a window, the posterior's sd is over 30% of its mean (default prior).
_FEW_CASES = 11


def run(settings: Cori, bound: BoundModel, context: RunContext) -> FitResult:
    (series,), terms = bound.series, bound.renewal
    _validate(series, terms)
    sources, weights = series.counts[:, 0] + terms.imported, terms.generation_interval
    infectiousness = np.convolve(sources, weights)[: len(sources)]
    if len(series.dates) <= settings.window:
        raise InputError(
            f"A window of {settings.window} days needs {settings.window + 1} days of data, but "
            f"there are {len(series.dates)}. Shorten it with --window."
        )
    # The first day's cases have no infectors in the data, so no window holds that day.
    cases, exposure = (
        np.convolve(daily[1:], np.ones(settings.window), "valid")
        for daily in (series.counts[:, 0], infectiousness)
    )
    shape = (settings.prior_mean / settings.prior_sd) ** 2
    rate = settings.prior_mean / settings.prior_sd**2
    prior = stats.gamma(shape, scale=1 / rate)
    posterior = stats.gamma(shape + cases, scale=1 / (rate + exposure))

    rng = np.random.default_rng(context.seed)
    rt = rng.permuted(posterior.ppf(_LEVELS[:, None]), axis=0)
    # Each day's cases are predicted by the first window that ends on or after that day.
    window_of_day = np.maximum(np.arange(len(series.dates)) - settings.window, 0)
    predicted = rng.poisson(rt[:, window_of_day] * infectiousness).astype(float)[..., None]
    predicted[:, 0] = series.counts[0]  # the first day's count is taken as given

    leading = groups.sample_dims(1, len(_LEVELS))
    coords = {"date": series.dates[settings.window :], "region": bound.coords["region"]}
    paths = rt[..., None].astype(np.float32)
    datasets = {
        "posterior": labelled_dataset({LATEST: ((), rt[:, -1])}, leading, {}),
        "prior": labelled_dataset({LATEST: ((), prior.ppf(_LEVELS))}, leading, {}),
        "exact": _exact_group(posterior, coords),
        "trajectories": labelled_dataset({"rt": (tuple(coords), paths)}, leading, coords),
        "predictions": groups.period_group(bound, {series.name: predicted}, leading),
        **groups.data_groups(bound, {}),
    }
    details = {
        "priors": {LATEST: f"Gamma(mu={settings.prior_mean:g}, sigma={settings.prior_sd:g})"},
        "main_variables": [LATEST],
        "held": (held := [name for name in bound.variables if name != LATEST]),
        **groups.coverage_details(bound, {series.name: predicted}),
    }
    ignored = f"; {', '.join(held)} not estimated" if held else ""
    departures = f"Rt constant in each window, with its own prior{ignored}"
    traits = Traits("exact", "last_estimate", departures, tuple(held))
    checks = [_has_infectors(exposure[-1])]
    return FitResult(traits, datasets, checks, _cautions(settings, cases), details)


def _cautions(settings: Cori, cases: np.ndarray) -> list[str]:
    cautions = [
        f"Cori's method holds Rt constant over the {settings.window} days up to each date, so it "
        "shows a change late. It assumes Poisson noise, with no reporting delay or weekday "
        "effect, so its intervals are too narrow for most real counts."
    ]
    if sparse := int(np.sum(cases < _FEW_CASES)):
        cautions.append(
            f"{sparse} of {len(cases)} windows hold fewer than {_FEW_CASES} cases, so their "
            "estimates depend on the prior. A longer --window would make them more stable."
        )
    return cautions


def forecast(
    result: xr.DataTree, bound: BoundModel, last_row: int, options: ForecastOptions, seed: int
) -> Grids:
    """Poisson branching at the last window's Rt (Nouvellet et al. 2018)."""
    (series,), terms = bound.series, bound.renewal
    sources, weights = (series.counts[:, 0] + terms.imported)[:last_row], terms.generation_interval
    rt, ahead = np.ravel(result["posterior"][LATEST]), len(series.dates) - last_row
    daily_rt = rt[:, None] * np.exp(options.log_factors(rt[:, None], ahead)[..., 0])
    counts = np.pad(np.tile(sources, (len(rt), 1)), ((0, 0), (len(weights), ahead)))
    rng = np.random.default_rng(seed)
    for k, day in enumerate(range(counts.shape[1] - ahead, counts.shape[1])):
        infectious = counts[:, day - len(weights) + 1 : day + 1] @ weights[::-1]
        counts[:, day] = Poisson().draw(daily_rt[:, k] * infectious, None, rng)
    return {series.name: counts[:, len(weights) :, None]}


def _validate(series: DataSeries, terms: RenewalTerms) -> None:
    if series.has_delay or series.is_truncated:
        raise InputError(
            "Cori's method takes counts as they are, and cannot allow for a delay or truncation. "
            "Leave that out, or use --method nuts."
        )
    if series.cases.period_days > 1:
        raise InputError("Cori's method needs daily counts. Use --method nuts for weekly totals.")
    if len(missing := series.dates[~series.is_observed[:, 0]]):
        raise InputError(
            f"Cori's method needs a count for every day, but {len(missing)} are missing, the first "
            f"on {missing[0]:%Y-%m-%d}. If they are zeros, use --missing zero; if not, use "
            "--method nuts."
        )
    if terms.estimated:
        raise InputError(
            "Cori's method needs a fixed generation interval and weight of imports, but "
            f"{terms.estimated[0]} has a prior. Give it a number, or use --method nuts."
        )


def _exact_group(posterior: Any, coords: dict[str, Any]) -> xr.Dataset:
    figures = {"mean": posterior.mean(), "sd": posterior.std()}
    figures |= {name: posterior.ppf(level) for name, level in QUANTILES.items()}
    table = np.array([*figures.values()])
    return xr.Dataset(
        {"rt": (("statistic", *coords), table[..., None]), LATEST: ("statistic", table[:, -1])},
        {"statistic": list(figures), **coords},
    )


def _has_infectors(exposure: float) -> Check:
    return Check(
        "infectors",
        "Infectors",
        exposure >= 1,
        f"Earlier cases give the latest window {exposure:,.1f} infectors; it needs at least 1.",
        "With almost no infectors, the latest Rt is close to its prior. End the data "
        "earlier (--end), or lengthen --window.",
    )
