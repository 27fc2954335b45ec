"""Rt on sliding windows in closed form: Cori et al. (2013), as in the R package EpiEstim.

A day's local cases are Poisson around Rt times the infectiousness of earlier cases. With Rt
constant over a window and a gamma prior, its posterior is a gamma too.
"""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from scipy import stats

from bayes_kr.arguments import check_counts
from bayes_kr.core.backends import NUMPY
from bayes_kr.errors import InputError
from bayes_kr.models.bound_model import BoundModel
from bayes_kr.models.observation.process import ObservedSeries
from bayes_kr.models.renewal_process.dynamics import RenewalDynamics
from bayes_kr.models.simulation import labelled_dataset
from bayes_kr.models.spec.expressions import names_in
from bayes_kr.progress import Progress
from bayes_kr.results import diagnostics
from bayes_kr.results import groups as outcome
from bayes_kr.results.groups import FitResult
from bayes_kr.results.tables import QUANTILES

LATEST = "reproduction_number"
# Draws are evenly spaced quantiles, so that a report's intervals are the exact ones.
_LEVELS = np.linspace(0, 1, 1001).clip(0.00025, 0.99975)
# With fewer, the posterior's sd is over 30% of its mean under the default prior.
_FEW_CASES = 11


@dataclass(frozen=True)
class Cori:
    """Each estimate is dated by the last of its ``window`` days. The defaults are EpiEstim's."""

    window: int = 7
    prior_mean: float = 5.0
    prior_sd: float = 5.0

    def __post_init__(self) -> None:
        check_counts(vars(self), window=1)
        for name in ("window", "prior_mean", "prior_sd"):
            if not (isinstance(value := getattr(self, name), Real) and 0 < float(value) < np.inf):
                raise InputError(f"{name} must be a positive number, not {value!r}.")

    def __call__(
        self, bound: BoundModel, seed: np.random.SeedSequence, workers: int, progress: Progress
    ) -> FitResult:
        (sources, weights), (series,) = sources_and_weights(bound), bound.series
        infectiousness = np.convolve(sources, weights)[: len(sources)]
        if len(series.dates) <= self.window:
            raise InputError(
                f"A window of {self.window} days needs {self.window + 1} days of data, but there "
                f"are {len(series.dates)}. Shorten it with --window."
            )
        # The first day's cases have no infectors in the data, so no window holds that day.
        cases, exposure = (
            np.convolve(daily[1:], np.ones(self.window), "valid")
            for daily in (series.counts[:, 0], infectiousness)
        )
        shape, rate = (self.prior_mean / self.prior_sd) ** 2, self.prior_mean / self.prior_sd**2
        prior = stats.gamma(shape, scale=1 / rate)
        posterior = stats.gamma(shape + cases, scale=1 / (rate + exposure))

        rng = np.random.default_rng(seed)
        rt = rng.permuted(posterior.ppf(_LEVELS[:, None]), axis=0)
        predicted = self._predicted(series, rt, infectiousness, rng)
        leading = outcome.sample_dims(1, len(_LEVELS))
        coords = {"date": series.dates[self.window :], "region": bound.coords["region"]}
        paths = {"rt": (("date", "region"), rt[..., None].astype(np.float32))}
        groups = {
            "posterior": labelled_dataset({LATEST: ((), rt[:, -1])}, leading, {}),
            "prior": labelled_dataset({LATEST: ((), prior.ppf(_LEVELS))}, leading, {}),
            "exact": _exact_group(posterior, coords),
            "trajectories": labelled_dataset(dict(paths), leading, coords),
            "predictions": outcome.period_group(bound, {series.name: predicted}, leading),
            **outcome.data_groups(bound, {}),
        }
        details = {
            "priors": {LATEST: f"Gamma(mu={self.prior_mean:g}, sigma={self.prior_sd:g})"},
            "main_variables": [LATEST],
            "held": [name for name in bound.variables if name != LATEST],
            "coverage": {series.name: diagnostics.band_coverage(series, predicted)},
        }
        return FitResult(groups, [_has_infectors(exposure[-1])], self._cautions(cases), details)

    def _predicted(
        self,
        series: ObservedSeries,
        rt: np.ndarray,
        infectiousness: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Each day's cases under the first window that ends on or after it."""
        window_of_day = np.maximum(np.arange(len(series.dates)) - self.window, 0)
        predicted = rng.poisson(rt[:, window_of_day] * infectiousness).astype(float)[..., None]
        predicted[:, 0] = series.counts[0]  # taken as given
        return predicted

    def _cautions(self, cases: np.ndarray) -> list[str]:
        cautions = [
            f"Cori's method holds Rt constant over the {self.window} days up to each date, so it "
            "shows a change late. It assumes Poisson noise, with no reporting delay or weekday "
            "effect, so its intervals are too narrow for most real counts."
        ]
        if sparse := int(np.sum(cases < _FEW_CASES)):
            cautions.append(
                f"{sparse} of {len(cases)} windows hold fewer than {_FEW_CASES} cases, so their "
                "estimates lean on the prior. A longer --window would steady them."
            )
        return cautions


def sources_and_weights(bound: BoundModel) -> tuple[np.ndarray, np.ndarray]:
    """Each day's local and imported cases, and the generation interval from lag 0."""
    process, series = bound.process, bound.series[0]
    assert isinstance(process, RenewalDynamics)
    observation = process.declaration.observations[series.name]
    if observation.delay or observation.truncation:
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
    # The model's imports are infections, and the counts are only those that are reported.
    imports = process.renewal.imported * observation.fraction
    needed = {*process.renewal.generation_interval.arguments.values(), *names_in(imports)}
    for name in sorted(needed & bound.variables.keys()):
        raise InputError(
            f"Cori's method needs a fixed generation interval and weight of imports, but {name} "
            "has a prior. Give it a number, or use --method nuts."
        )
    values = bound.completed(bound.prior_draws(1, np.random.default_rng(0)))
    sources = series.counts[:, 0] + process.daily(imports, values, np).ravel()
    return sources, process.generation_weights(values, NUMPY)


def _exact_group(posterior: Any, coords: dict[str, Any]) -> xr.Dataset:
    figures = {"mean": posterior.mean(), "sd": posterior.std()}
    figures |= {name: posterior.ppf(level) for name, level in QUANTILES.items()}
    table = np.array([*figures.values()])
    return xr.Dataset(
        {"rt": (("statistic", *coords), table[..., None]), LATEST: ("statistic", table[:, -1])},
        {"statistic": list(figures), **coords},
    )


def _has_infectors(exposure: float) -> diagnostics.Check:
    return diagnostics.Check(
        "Infectors",
        exposure >= 1,
        f"Earlier cases give the latest window {exposure:,.1f} infectors; it needs at least 1.",
        "With no one to infect others, the latest Rt is little more than its prior. End the data "
        "earlier (--end), or lengthen --window.",
    )
