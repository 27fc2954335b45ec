"""How far each run's estimates are from the reference's, relative to Monte Carlo error."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.base import array_stats
from scipy import stats

from bayes_kr.analysis.estimates import estimates_of
from bayes_kr.results.format_1 import traits_of
from bayes_kr.results.metadata import run_record

_LEVELS = [0.025, 0.5, 0.975]
_RESAMPLES, _MOST_RESAMPLED = 200, 4000
# The probability that two exact methods are said to differ in anything.
_FALSE_ALARM = 0.05
# A smaller shift or ratio of widths would change no conclusion, even if it is significant.
_SLIGHT_SHIFT, _SLIGHT_RATIO = 0.25, 1.25
_NOTABLE_SHIFT = 0.5
_MOST_LISTED = 3
_COLUMNS = [
    *("method", "variable", "scale", "shift", "shift_error", "width_ratio", "width_error"),
    *("distance", "shift_differs", "width_differs"),
]


def estimates(runs: Mapping[str, xr.DataTree]) -> dict[str, dict[str, np.ndarray]]:
    dated = [run["trajectories"].indexes.get("date", []) for run in runs.values()]
    last = min((dates[-1] for dates in dated if len(dates)), default=None)
    return {label: estimates_of(run, {"rt on the last day": last}) for label, run in runs.items()}


@dataclass(frozen=True)
class _Estimate:
    """A median and the log width of a 95% interval, with their Monte Carlo errors."""

    values: np.ndarray
    errors: np.ndarray
    freedom: float

    @classmethod
    def of(cls, draws: np.ndarray, run: xr.DataTree) -> "_Estimate":
        """The errors come from a bootstrap whose samples have the effective sample size."""
        traits, rng = traits_of(run_record(run)), np.random.default_rng(0)
        size = traits.effective_size or draws.size
        if traits.draws == "mcmc":
            tail = array_stats.ess(draws, method="tail", prob=(0.05, 0.95))
            size = min(array_stats.ess(draws, method="bulk"), tail)
        size = int(np.clip(np.nan_to_num(size), 2, min(draws.size, _MOST_RESAMPLED)))
        errors = _centre_and_width(rng.choice(draws.ravel(), (_RESAMPLES, size))).std(axis=1)
        freedom = np.inf
        # The members of an ensemble are correlated, so only independent runs show its error.
        if traits.draws == "ensemble" and len(draws) > 1:
            between = _centre_and_width(draws).std(axis=1, ddof=1) / np.sqrt(len(draws))
            errors, freedom = np.maximum(errors, between), len(draws) - 1
        return cls(_centre_and_width(draws.ravel()), errors, freedom)


def _centre_and_width(draws: np.ndarray) -> np.ndarray:
    low, middle, high = np.quantile(draws, _LEVELS, axis=-1)
    return np.array([middle, np.log(np.maximum(high - low, 1e-300))])


def agreement(runs: Mapping[str, xr.DataTree], reference: str) -> pd.DataFrame:
    """``shift`` (of the median) and ``distance`` (Wasserstein) are in reference sds."""
    found = estimates(runs)
    pairs = [
        (label, name)
        for label in runs
        for name, draws in found[reference].items()
        if label != reference and name in found[label] and _varies(draws)
    ]
    rows, tail = [], _FALSE_ALARM / max(4 * len(pairs), 1)
    for label, name in pairs:
        both = [found[key][name] for key in (label, reference)]
        is_log = all((draws > 0).all() for draws in both)
        own, theirs = (np.log(draws) if is_log else draws for draws in both)
        measured = [_Estimate.of(theirs, runs[reference])]
        gaps, sd = np.array([np.median(own), np.nan]) - measured[0].values, theirs.std()
        if _varies(own):
            measured.append(_Estimate.of(own, runs[label]))
            gaps = measured[1].values - measured[0].values
        variance = sum(one.errors**2 for one in measured) + 1e-300
        # The Welch-Satterthwaite degrees of freedom, because an ensemble filter has few runs.
        inverse_freedom = sum((one.errors**2 / variance) ** 2 / one.freedom for one in measured)
        freedom = 1 / (inverse_freedom + 1e-9)
        errors = np.sqrt(variance)
        differs = np.abs(gaps) > stats.t.isf(tail, freedom) * errors
        distance = stats.wasserstein_distance(own.ravel(), theirs.ravel()) / sd
        figures = gaps[0] / sd, errors[0] / sd, np.exp(gaps[1]), np.exp(gaps[1]) * errors[1]
        rows.append((label, name, "log" if is_log else "plain", *figures, distance, *differs))
    return pd.DataFrame(rows, columns=_COLUMNS)


def _varies(draws: np.ndarray) -> bool:
    low, _, high = np.quantile(draws, _LEVELS)
    return bool(high - low > 1e-9 * abs(high))


def findings(table: pd.DataFrame, reference: str) -> Iterator[str]:
    for label, rows in table.groupby("method", sort=False):
        unconfirmed = rows[~rows["shift_differs"] & (rows["shift"].abs() > _NOTABLE_SHIFT)]
        if count := (rows["shift_differs"] | rows["width_differs"]).sum():
            found = (
                f"{label} differs from {reference} beyond Monte Carlo error on {count} of "
                f"{len(rows)} quantities{_largest_differences(rows)}."
            )
        elif len(unconfirmed):
            found = f"No difference between {label} and {reference} is beyond Monte Carlo error."
        else:
            found = (
                f"{label} agrees with {reference} within Monte Carlo error on all {len(rows)} "
                f"quantities. The largest shift of a median is {rows['shift'].abs().max():.2f} sd."
            )
        yield found + (_unconfirmed_shifts(unconfirmed) if len(unconfirmed) else "")


def _largest_differences(rows: pd.DataFrame) -> str:
    """The end of the sentence that says that two runs differ."""
    ratio = np.maximum(rows["width_ratio"], 1 / rows["width_ratio"])
    moved = rows["shift_differs"] & (rows["shift"].abs() > _SLIGHT_SHIFT)
    resized = rows["width_differs"] & (ratio > _SLIGHT_RATIO)
    large = rows.assign(moved=moved, resized=resized)[moved | resized]
    if large.empty:
        return ", but only slightly"
    listed = large.nlargest(_MOST_LISTED, "distance").to_dict("records")
    which = ". The largest gaps" if len(large) > len(listed) else ""
    return f"{which}: {'; '.join(map(_in_words, listed))}"


def _unconfirmed_shifts(rows: pd.DataFrame) -> str:
    """Name the large shifts that are not significant, so that they do not read as agreement."""
    largest = rows.loc[rows["shift"].abs().nlargest(_MOST_LISTED).index].to_dict("records")
    listed = "; ".join(_in_words(row | {"moved": True, "resized": False}) for row in largest)
    noun = "shifts" if len(rows) > 1 else "shift"
    return (
        f" There are too few runs or draws to confirm {len(rows)} large {noun}: {listed}. "
        "Fit again with more of them (--runs or --draws)."
    )


def _in_words(row: Mapping) -> str:
    parts = []
    if row["moved"]:
        parts.append(f"is {abs(row['shift']):.1f} sd {'higher' if row['shift'] > 0 else 'lower'}")
    if row["resized"]:
        parts.append(f"has an interval {float(f'{row["width_ratio"]:.2g}'):g} times as wide")
    return f"{row['variable']} {' and '.join(parts)}"
