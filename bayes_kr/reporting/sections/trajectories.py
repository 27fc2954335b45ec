"""What a fit shows over time: the data against the predictions, Rt, infections and the states."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from bayes_kr.data.cases import NO_REGION
from bayes_kr.reporting import formatting
from bayes_kr.reporting.content import Key, Panel, Section, Size
from bayes_kr.reporting.fit_view import FitView, pooled
from bayes_kr.reporting.formatting import ALL_REGIONS, day, interval, number, probability, ratio
from bayes_kr.reporting.plots import plotting
from bayes_kr.reporting.plots.plotting import AMBER, INK, MOST_PANELS, RED, size_for
from bayes_kr.text import counted

_MOST_SEPARATE_REGIONS = 4
_MOST_OTHER_PANELS = 12
_ELSEWHERE = "all are in series.csv"
_QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)


def sections(fit: FitView) -> Iterator[Section]:
    yield from (_series(fit, position, name) for position, name in enumerate(fit.record["data"]))
    if "rt" in fit.group("trajectories"):
        yield _reproduction(fit)
    if "infections" in fit.group("trajectories"):
        yield _infections(fit)
    # Parameters that change with time come first, because they matter more than the compartments.
    if others := [*fit.time_varying, *fit.compartments]:
        yield _other_paths(fit, others)


def _series(fit: FitView, position: int, name: str) -> Section:
    about, calendar = fit.record["data"][name], fit.group("constant_data")
    # The calendar is shared by all series, and this one may be shorter or weekly.
    own = pd.date_range(about["first_date"], about["last_date"], freq=f"{about['period_days']}D")
    calendar = calendar.sel(date=calendar.indexes["date"].intersection(own).rename("date"))
    counts, incomplete = calendar[name], calendar[f"{name}_incomplete"].values.astype(bool)
    if fit.is_of_simulator:  # a simulator's series need not have the same regions
        counts = counts.sel(region=[str(label) for label in about["regions"]])
    regions = counts.sizes["region"]
    sharing = sum(other["regions"] == about["regions"] for other in fit.record["data"].values())
    shown = min(regions, max(1, MOST_PANELS // sharing))
    panels = [_panel(fit, counts, incomplete, k, size_for(shown)) for k in range(shown)]

    legend = [Key("dot", INK, "Observed"), *_band_keys(fit)]
    findings = [mode.about(_coverage(mode, counts)) for mode in fit.modes]
    if incomplete.any():
        legend.insert(1, Key("ring", RED, "Incomplete"))
        findings.append(
            f"Reports from {formatting.day(counts['date'].values[incomplete][0])} on are still "
            "incomplete. The model allows for that, so a dip there need not be a real decline."
        )
    if missing := int(counts.isnull().sum()):
        findings.append(f"The fit leaves out {counted(missing, 'missing value')}.")
    explanation = (
        "The line is the fitted curve, which should pass through the middle of the points."
        if fit.is_one_curve
        else "The bands are where the model expects observations, noise included: about half of "
        "the points should fall in the dark band and 95% in the pale one, with no long runs on "
        "one side."
    )
    if "process_seed" in fit.group("posterior").coords or fit.is_of_simulator:
        explanation = (
            "The bands hold fresh runs of the fitted model, each an epidemic of its own. The "
            "points should look like one of them, and may stay on one side of the median."
        )
    if fit.is_filter:
        explanation = (
            "Each band is the filter's forecast of an observation, made before it saw that one. "
            "About 95% of the points should fall in the pale band, with no long runs on one side."
            if fit.record.get("filter", {}).get("setting") != "published"
            else "The bands are the members' own cases before each update, with no reporting "
            "noise added, so they need not hold 95% of the points."
        )
    footnote = formatting.left_out(shown, regions, "regions", _ELSEWHERE)
    title = f"Data and fit: {name}"
    return Section(
        f"fit-{position}", title, explanation, findings, legend, panels, footnote=footnote
    )


def _predicted(fit: FitView, counts: xr.DataArray) -> xr.DataArray:
    return fit.group("predictions")[counts.name].sel(date=counts["date"], region=counts["region"])


def _panel(
    fit: FitView, counts: xr.DataArray, incomplete: np.ndarray, column: int, size: Size
) -> Panel:
    axes, _ = _bands(fit, [_predicted(mode, counts).isel(region=column) for mode in fit.modes])
    dates, values = counts["date"].values, counts.isel(region=column).values
    dot = 2.4 if len(dates) > 150 or size == "third" else 4.2
    axes.plot(dates[~incomplete], values[~incomplete], "o", ms=dot, mew=0, color=INK)
    if incomplete.any():
        axes.plot(dates[incomplete], values[incomplete], "o", ms=5, mfc="white", mec=RED, mew=1.3)
        _mark_incomplete(axes, dates[incomplete][0])
    if not (values < 0).any():
        axes.set_ylim(bottom=-0.02 * axes.get_ylim()[1])
    about, unit = fit.record["data"][counts.name], str(counts.name)
    if about["measures"] == "incidence":
        unit += f" per {formatting.period(about['period_days'])}"
        unit += ", plotted at its first day" if about["period_days"] > 1 else ""
    return plotting.panel(axes, _region_names(counts)[column], size, unit)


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


def _reproduction(fit: FitView) -> Section:
    regions, has_overall = _region_names(fit.path("rt")), "rt_overall" in fit.group("trajectories")
    places: list[tuple[str, str, int | None]]
    places = [(region or "Rt", "rt", k) for k, region in enumerate(regions[:MOST_PANELS])]
    footnote = formatting.left_out(len(places), len(regions), "regions", _ELSEWHERE)
    if has_overall:
        places.insert(0, (ALL_REGIONS, "rt_overall", None))
    panels = []
    for title, name, column in places:
        axes = _path_axes(fit, name, column, least_top=1.2)
        axes.axhline(1, **plotting.dashed())
        note = "" if len(fit.modes) > 1 else _latest(_in_region(fit.path(name), column))
        size = "wide" if column is None else size_for(len(regions))
        panels.append(plotting.panel(axes, title, size, note))
    explanation = (
        "Rt is the number of people that one infected person infects under that day's conditions; "
        "above the dashed line at 1, the epidemic grows."
    )
    if len(regions) > 1 and not fit.is_of_simulator:
        explanation += " A region's own value leaves out its exchange with the others."
        if has_overall:
            explanation += (
                " The value for all together is not an average: it follows the region where spread "
                "is fastest."
            )
    if (lag := fit.record.get("filter", {}).get("settings", {}).get("lag")) is not None:
        later = f"{counted(lag, 'day')} after it" if lag else "that day"
        explanation += f" Each day's estimate uses the counts up to {later}."
    if fit.traits.continuation == "last_estimate" and "window" in fit.record["settings"]:
        explanation += " Each estimate is of the window that ends on its date."
    elif not fit.is_one_curve:
        explanation += (
            " The newest days rest on the least data, as their infections are not yet seen."
        )
    findings = [mode.about(_days_above_one(mode, places[0][1])) for mode in fit.modes]
    title = "Reproduction number, Rt"
    return Section("rt", title, explanation, findings, _keys(fit), panels, footnote=footnote)


def _latest(path: xr.DataArray) -> str:
    draws = pooled(path)[:, -1]
    if not np.isfinite(draws).all():
        return ""
    latest = f"latest {ratio(np.median(draws))}"
    if len(draws) == 1:
        return latest
    return f"{latest} ({interval(draws, ratio)}); P(Rt > 1) is {probability(np.mean(draws > 1))}"


def _days_above_one(fit: FitView, name: str) -> str:
    path = _in_region(fit.path(name), 0)
    is_defined = np.isfinite(pooled(path)).all(axis=0)
    first = int(is_defined.argmax())
    if not is_defined[first:].all():
        return "Rt is undefined in some or all draws, and is left blank on those days."
    path = path.isel(date=slice(first, None))
    above, dates = np.median(pooled(path), axis=0) > 1, path["date"].values
    subject = "The estimate for all regions together" if name == "rt_overall" else "The estimate"
    if name == "rt" and len(regions := _region_names(fit.path(name))) > 1:
        subject += f" for {regions[0]}"
    if first:
        subject = f"Rt is undefined before {day(dates[0])}. From then on, t{subject[1:]}"
    if above.all() or not above.any():
        return f"{subject} is {'above' if above.all() else 'at or below'} 1 throughout."
    crossing = np.flatnonzero(above[1:] != above[:-1])[-1] + 1
    return (
        f"{subject} is above 1 on {above.sum():,} of {len(above):,} days, and has been "
        f"{'above' if above[-1] else 'below'} 1 since {day(dates[crossing])}."
    )


def _infections(fit: FitView) -> Section:
    regions = _region_names(fit.path("infections"))
    # With many regions, one plot of their sum is easier to read than a panel for each.
    places: list[tuple[str, int | None]] = [(region, k) for k, region in enumerate(regions)]
    places = places if len(places) <= _MOST_SEPARATE_REGIONS else [(ALL_REGIONS, None)]
    size = size_for(len(places))
    panels = [
        plotting.panel(_path_axes(fit, "infections", column), title, size, "infections per day")
        for title, column in places
    ]
    findings = []
    for mode in fit.modes:
        totals = pooled(mode.path("infections")).sum(axis=(1, 2), dtype=float)
        spread = f" (95% interval {interval(totals)})"
        total = number(np.median(totals)) + (spread if len(totals) > 1 else "")
        findings.append(mode.about(f"The model puts infections over these dates at {total}."))
    explanation = (
        "New infections by the day they happened, reported or not. Their level depends on the "
        "share that the model takes to be reported."
    )
    footnote = "Each region is in series.csv." if len(places) < len(regions) else ""
    return Section(
        "infections", "Infections", explanation, findings, _keys(fit), panels, footnote=footnote
    )


def _other_paths(fit: FitView, names: list[str]) -> Section:
    places = []
    for name in names:
        regions, values = _region_names(fit.path(name)), fit.path(name).values
        is_shared = "region" not in fit.path(name).dims or (values == values[..., :1]).all()
        places += [(name, k, region) for k, region in enumerate([""] if is_shared else regions)]
    # All the paths of one region are shown before any path of the next.
    kept = sorted(places, key=lambda place: place[1])[:_MOST_OTHER_PANELS]
    size = "third" if len(kept) > 2 else size_for(len(kept))
    panels = [plotting.panel(_path_axes(fit, n, k), n, size, region) for n, k, region in kept]
    explanation = "The size of each compartment, and any parameter that changes with time."
    if fit.is_of_simulator:
        explanation = "The simulator's other outputs, in the runs that were accepted."
    elif fit.is_filter:
        explanation += " A constant's path shows how its estimate moved."
    footnote = formatting.left_out(len(kept), len(places), "paths", _ELSEWHERE)
    title = "Inside the model"
    return Section("states", title, explanation, (), _keys(fit), panels, footnote=footnote)


def _path_axes(fit: FitView, name: str, column: int | None, least_top: float = 0) -> Axes:
    axes, top = _bands(fit, [_in_region(mode.path(name), column) for mode in fit.modes])
    # The solver's rounding can leave an empty compartment just below zero.
    if (top := max(top, least_top)) > 0 and axes.dataLim.y0 >= -1e-6 * top:
        axes.set_ylim(0, top * 1.05)
    if fit.first_incomplete is not None:
        _mark_incomplete(axes, fit.first_incomplete)
    return axes


def _bands(fit: FitView, paths: list[xr.DataArray]) -> tuple[Axes, float]:
    """A median with 50% and 95% bands for the path of each mode, and the greatest height drawn."""
    axes, top = plotting.new_axes(), 0.0
    for mode, path in zip(fit.modes, paths, strict=True):
        dates, draws = path["date"].values, pooled(path)
        lowest, low, median, high, highest = np.quantile(draws, _QUANTILES, axis=0)
        if len(draws) > 1:
            plotting.band(axes, dates, lowest, highest, mode.colour)
            plotting.band(axes, dates, low, high, mode.colour, 0.3)
        axes.plot(dates, median, color=mode.colour)
        top = max(top, highest[np.isfinite(highest)].max(initial=0))
    axes.grid(axis="y")
    axes.margins(x=0.01)
    return axes, top


def _mark_incomplete(axes: Axes, first: np.datetime64) -> None:
    """Shade the dates from ``first`` on, whose reports are incomplete."""
    limits = axes.get_xlim()
    start = axes.xaxis.convert_units(first) - 0.5
    axes.axvspan(start, limits[1], color=AMBER, alpha=0.18, lw=0, zorder=0)
    axes.set_xlim(limits)


def _band_keys(fit: FitView) -> list[Key]:
    if fit.is_one_curve:
        return fit.mode_keys("line", "Fitted curve")
    colour = fit.colour if len(fit.modes) == 1 else plotting.GREY
    bands = [Key("band", colour, "50% band"), Key("pale-band", colour, "95% band")]
    return fit.mode_keys("line", "Median") + bands


def _keys(fit: FitView) -> list[Key]:
    incomplete = Key("pale-band", AMBER, "Reports incomplete")
    return _band_keys(fit) + ([] if fit.first_incomplete is None else [incomplete])


def _in_region(path: xr.DataArray, column: int | None) -> xr.DataArray:
    """The path of one region, or the sum of all regions if ``column`` is ``None``."""
    if "region" not in path.dims:
        return path
    return path.sum("region", skipna=False) if column is None else path.isel(region=column)


def _region_names(variable: xr.DataArray) -> list[str]:
    """The regions as titles. A series that names no region gets an empty title."""
    names = [str(name) for name in np.atleast_1d(variable.coords.get("region", NO_REGION))]
    return [""] if names == [NO_REGION] else names
