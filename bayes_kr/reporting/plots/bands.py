"""A quantity through time, drawn as a median with 50% and 95% bands for each mode."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bayes_kr.data.cases import NO_REGION
from bayes_kr.reporting.content import Key, Size
from bayes_kr.reporting.fit_view import FitView, pooled
from bayes_kr.reporting.plots import plotting

MOST_REGIONS = 18
ELSEWHERE = "all are in series.csv"
INCOMPLETE_KEY = Key("pale-band", plotting.AMBER, "Reports incomplete")
_QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)


def draw(axes: Axes, fit: FitView, path_of: Callable[[FitView], xr.DataArray]) -> float:
    """Draw each mode's path, and return the greatest height drawn."""
    top = 0.0
    for position, mode in enumerate(fit.modes):
        path, shade = path_of(mode), plotting.colour(position)
        when, draws = path["date"].values, pooled(path)
        lowest, low, median, high, highest = np.quantile(draws, _QUANTILES, axis=0)
        if len(draws) > 1:
            axes.fill_between(when, lowest, highest, color=shade, alpha=0.16, lw=0)
            axes.fill_between(when, low, high, color=shade, alpha=0.3, lw=0)
        axes.plot(when, median, color=shade)
        top = max(top, highest[np.isfinite(highest)].max(initial=0))
    axes.grid(axis="y")
    axes.margins(x=0.01)
    return top


def shade_from(axes: Axes, first: np.datetime64) -> None:
    """Tint the dates from ``first`` on, whose reports are incomplete."""
    limits = axes.get_xlim()
    start = axes.xaxis.convert_units(first) - 0.5
    axes.axvspan(start, limits[1], color=plotting.AMBER, alpha=0.18, lw=0, zorder=0)
    axes.set_xlim(limits)


def keys(fit: FitView) -> list[Key]:
    if fit.is_point_fit:
        return plotting.mode_keys(fit, "Fitted curve")
    shade = plotting.colour(0) if len(fit.modes) == 1 else plotting.GREY
    bands = [Key("band", shade, "50% band"), Key("pale-band", shade, "95% band")]
    return [*plotting.mode_keys(fit, "Median"), *bands]


def in_place(path: xr.DataArray, column: int | None) -> xr.DataArray:
    """One region's path, or with no ``column`` the sum of all."""
    if "region" not in path.dims:
        return path
    return path.sum("region", skipna=False) if column is None else path.isel(region=column)


def region_names(variable: xr.DataArray) -> list[str]:
    """The regions as titles; a series that names no region gets none."""
    names = [str(name) for name in np.atleast_1d(variable.coords.get("region", NO_REGION))]
    return [""] if names == [NO_REGION] else names


def size_for(panels: int) -> Size:
    return "wide" if panels == 1 else "half" if panels in (2, 4) else "third"
