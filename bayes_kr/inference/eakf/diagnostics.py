"""Whether a filter followed its data, and signs that it may mislead even so."""

from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr

from bayes_kr.core.contract import BoundModel
from bayes_kr.filters.diagnostics import LARGEST_ERROR, LONGEST_MISS, Divergence
from bayes_kr.results.diagnostics import Check, persistent_misses

_MOST_REPAIRED = 0.05
# The sd of the runs' medians, as a share of the sd within a run.
_MOST_DISAGREEMENT = 0.5


def nearness_to_limits(one: Divergence) -> float:
    return max(one.error_to_spread / LARGEST_ERROR, one.longest_miss / (LONGEST_MISS - 0.5))


def checks(divergence: Divergence, where: str, repaired: float) -> list[Check]:
    return [
        Check(
            "filter_divergence",
            "Divergence",
            not divergence.diverged,
            f"Forecast errors are {divergence.error_to_spread:.2f} times their spread; the limit "
            f"is {LARGEST_ERROR:g}. The longest run outside the 95% band on one side is "
            f"{divergence.longest_miss} ({where}); the limit is {LONGEST_MISS - 1}.",
            "The filter lost track of the data. Allow more noise or faster change by fixing a "
            "larger dispersion or random-walk step_sd (--set), or try --adaptation 0.05.",
        ),
        Check(
            "repairs",
            "Repairs",
            repaired <= _MOST_REPAIRED,
            f"Updates left {repaired:.2%} of values impossible, and they were repaired; the limit "
            f"is {_MOST_REPAIRED:.0%}.",
            "Linear updates do not suit these counts, and repairs bias them upwards. Use more "
            "members (--members), or NUTS.",
        ),
    ]


def lag_cautions(bound: BoundModel, predicted: Mapping[str, np.ndarray]) -> Iterator[str]:
    """A filter with the right model makes independent errors, so runs of misses are a warning."""
    for series in bound.series:
        if missed := persistent_misses(series, predicted[series.name]):
            worst = max(missed, key=missed.__getitem__)
            others = f" and {len(missed) - 1} more" if len(missed) > 1 else ""
            where = f" in {worst}{others}" if len(series.regions) > 1 else ""
            yield (
                f"The forecasts miss {series.name}{where} on the same side for runs of periods "
                f"(autocorrelation {missed[worst]:.2f}), so the filter lags behind the data and "
                "its estimates may be biased. Fix a larger random-walk step_sd or a smaller "
                "dispersion (--set), or compare it with NUTS."
            )


def disagreement_cautions(posterior: xr.Dataset) -> Iterator[str]:
    """Independent ensembles should end with the same estimates of the constant parameters."""
    apart = {}
    for name, draws in posterior.items() if posterior.sizes["chain"] > 1 else ():
        values = draws.transpose("chain", "draw", ...).values
        between = np.median(values, axis=1).std(axis=0, ddof=1)
        within = np.sqrt(values.var(axis=1).mean(axis=0))
        ratio = between / np.where(within > 1e-9 * np.abs(values).max(), within, np.inf)
        # Take the median over regions, because the largest of many ratios would often be large.
        if (typical := float(np.median(ratio))) > _MOST_DISAGREEMENT:
            apart[str(name)] = typical
    if apart:
        yield (
            f"The runs disagree on {', '.join(apart)}: their medians scatter by up to "
            f"{max(apart.values()):.1f} of a run's standard deviation, so another seed would give "
            "other estimates. Raise --members or --runs."
        )
