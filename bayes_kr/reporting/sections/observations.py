"""The data against the model's predictions, and how many of them the bands hold."""

import numpy as np
import pandas as pd
import xarray as xr

from bayes_kr.reporting import formatting
from bayes_kr.reporting.content import Key, Panel, Size, Topic
from bayes_kr.reporting.fit_view import FitView, pooled
from bayes_kr.reporting.plots import bands, plotting
from bayes_kr.reporting.plots.plotting import INK, RED


def topics(fit: FitView) -> list[Topic]:
    return [_series(fit, position, name) for position, name in enumerate(fit.record["data"])]


def _series(fit: FitView, position: int, name: str) -> Topic:
    about, calendar = fit.record["data"][name], fit.group("constant_data")
    # The calendar is shared by all series, and this one may be shorter or weekly.
    own = pd.date_range(about["first_date"], about["last_date"], freq=f"{about['period_days']}D")
    calendar = calendar.sel(date=calendar.indexes["date"].intersection(own).rename("date"))
    counts, incomplete = calendar[name], calendar[f"{name}_incomplete"].values.astype(bool)
    if fit.is_of_simulator:  # whose series need not have the same columns
        counts = counts.sel(region=[str(label) for label in about["regions"]])
    regions = counts.sizes["region"]
    sharing = sum(other["regions"] == about["regions"] for other in fit.record["data"].values())
    shown = min(regions, max(1, bands.MOST_REGIONS // sharing))
    panels = [_panel(fit, counts, incomplete, k, bands.size_for(shown)) for k in range(shown)]

    legend = [Key("dot", INK, "Observed"), *bands.keys(fit)]
    shows = [mode.about(_coverage(mode, counts)) for mode in fit.modes]
    if incomplete.any():
        legend.insert(1, Key("ring", RED, "Incomplete"))
        shows.append(
            f"Reports from {formatting.day(counts['date'].values[incomplete][0])} on are still "
            "incomplete. The model allows for that, so a dip there need not be a real decline."
        )
    if missing := int(counts.isnull().sum()):
        shows.append(f"The fit leaves out {formatting.counted(missing, 'missing value')}.")
    reading = (
        "The line is the fitted curve, which should pass through the middle of the points."
        if fit.is_point_fit
        else "The bands are where the model expects observations, noise included: about half of "
        "the points should fall in the dark band and 95% in the pale one, with no long runs on "
        "one side."
    )
    if "process_seed" in fit.group("posterior").coords or fit.is_of_simulator:
        reading = (
            "The bands hold fresh runs of the fitted model, each an epidemic of its own. The "
            "points should look like one of them, and may stay on one side of the median."
        )
    if "filter" in fit.record:
        reading = (
            "Each band is the filter's forecast of an observation, made before it saw that one. "
            "About 95% of the points should fall in the pale band, with no long runs on one side."
            if fit.record["filter"]["setting"] == "default"
            else "The bands are the members' own cases before each update, with no reporting "
            "noise added, so they need not hold 95% of the points."
        )
    footnote = formatting.left_out(shown, regions, "regions", bands.ELSEWHERE)
    title = f"Data and fit: {name}"
    return Topic(f"fit-{position}", title, reading, shows, legend, panels, footnote=footnote)


def _predicted(fit: FitView, counts: xr.DataArray) -> xr.DataArray:
    return fit.group("predictions")[counts.name].sel(date=counts["date"], region=counts["region"])


def _panel(
    fit: FitView, counts: xr.DataArray, incomplete: np.ndarray, column: int, size: Size
) -> Panel:
    axes, own = plotting.new_axes(), counts.isel(region=column)
    bands.draw(axes, fit, lambda mode: _predicted(mode, counts).isel(region=column))
    dates, values = own["date"].values, own.values
    dot = 2.4 if len(dates) > 150 or size == "third" else 4.2
    axes.plot(dates[~incomplete], values[~incomplete], "o", ms=dot, mew=0, color=INK)
    if incomplete.any():
        axes.plot(dates[incomplete], values[incomplete], "o", ms=5, mfc="white", mec=RED, mew=1.3)
        bands.shade_from(axes, dates[incomplete][0])
    if not (values < 0).any():
        axes.set_ylim(bottom=-0.02 * axes.get_ylim()[1])
    about, unit = fit.record["data"][counts.name], str(counts.name)
    if about["measures"] == "incidence":
        unit += f" per {formatting.period(about['period_days'])}"
        unit += ", plotted at its first day" if about["period_days"] > 1 else ""
    return plotting.panel(axes, bands.region_names(counts)[column], size, unit)


def _coverage(fit: FitView, counts: xr.DataArray) -> str:
    is_observed = np.isfinite(counts.values)
    observed, predicted = counts.values[is_observed], pooled(_predicted(fit, counts))
    if len(predicted) == 1:
        return "This method gives no predictive bands, so there is no coverage to measure."
    ends = np.quantile(predicted[:, is_observed], [0.025, 0.25, 0.975, 0.75], axis=0)
    wide, narrow = ((ends[:2] <= observed) & (observed <= ends[2:])).sum(axis=1)
    total = len(observed)
    return (
        f"The 95% band holds {wide:,} of {total:,} observations ({wide / total:.0%}), and the 50% "
        f"band holds {narrow:,} ({narrow / total:.0%})."
    )
