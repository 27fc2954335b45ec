"""Signs that a filter which did not diverge may still mislead."""

from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr

from bayes_kr.core.contract import BoundModel
from bayes_kr.results.diagnostics import persistent_misses

# The sd of the runs' medians, as a share of the sd within a run.
_MOST_DISAGREEMENT = 0.5


def of_forecasts(bound: BoundModel, predicted: Mapping[str, np.ndarray]) -> Iterator[str]:
    """A filter with the right model makes independent errors."""
    regions = bound.coords["region"]
    for series in bound.series:
        if missed := persistent_misses(series, predicted[series.name]):
            worst = max(missed, key=missed.__getitem__)
            others = f" and {len(missed) - 1} more" * (len(missed) > 1)
            where = f" in {worst}{others}" * (len(regions) > 1)
            yield (
                f"The forecasts miss {series.name}{where} on the same side for runs of periods "
                f"(autocorrelation {missed[worst]:.2f}), so the filter lags behind the data and "
                "its estimates may be biased. Fix a larger step size or a smaller dispersion "
                "(--set), or compare it with NUTS."
            )


def of_runs(posterior: xr.Dataset) -> Iterator[str]:
    """Independent ensembles should end at the same constants."""
    if posterior.sizes["chain"] < 2:
        return
    apart = {}
    for name, draws in posterior.items():
        values = draws.transpose("chain", "draw", ...).values
        between = np.median(values, axis=1).std(axis=0, ddof=1)
        within = np.sqrt(values.var(axis=1).mean(axis=0))
        ratio = between / np.where(within > 1e-9 * np.abs(values).max(), within, np.inf)
        # Over regions the median, as the largest of many would be large by chance.
        if (typical := float(np.median(ratio))) > _MOST_DISAGREEMENT:
            apart[str(name)] = typical
    if apart:
        yield (
            f"The runs disagree on {', '.join(apart)}: their medians scatter by up to "
            f"{max(apart.values()):.1f} of a run's standard deviation, so another seed would give "
            "other estimates. Raise --members or --runs."
        )
