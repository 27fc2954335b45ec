"""The data against the model's predictions, and the epidemic's paths through time."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from bayes_kr.reporting import drawing, wording
from bayes_kr.reporting.content import Key, Panel, Size, Topic
from bayes_kr.reporting.drawing import INK, RED
from bayes_kr.reporting.fit_view import INTERVAL, FitView, evenly, pooled
from bayes_kr.reporting.wording import chance, day, number, span

_MOST_REGIONS = 18
_MOST_OTHER_PANELS = 6
_BAND_DRAWS = 4000
_QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)
_ELSEWHERE = "all are in series.csv"


def topics(fit: FitView) -> list[Topic]:
    paths = fit.group("trajectories")
    found = [_predictions(fit, k, name) for k, name in enumerate(fit.record["data"])]
    if "rt" in paths:
        found.append(_reproduction(fit))
    if "infections" in paths:
        found.append(_infections(fit))
    if others := [str(n) for n in paths.data_vars if n not in ("rt", "rt_overall", "infections")]:
        found.append(_other_paths(fit, others))
    return found


def _predictions(fit: FitView, position: int, name: str) -> Topic:
    about, calendar = fit.record["data"][name], fit.group("constant_data")
    step = f"{about['period_days']}D"
    dates = pd.date_range(about["first_date"], about["last_date"], freq=step)
    calendar = calendar.sel(date=calendar.indexes["date"].intersection(dates))
    dates, incomplete = calendar["date"].values, calendar[f"{name}_incomplete"].values.astype(bool)
    regions = _regions(calendar[name])
    shown = regions[: _MOST_REGIONS // len(fit.record["data"])]
    panels = []
    for column, region in enumerate(shown):
        axes, counts = drawing.new_axes(), calendar[name].isel(region=column).values
        _draw_bands(axes, fit, "predictions", name, column, dates)
        size = 2.2 if len(dates) > 150 or len(shown) > 4 else 3.8
        axes.plot(dates[~incomplete], counts[~incomplete], "o", ms=size, mew=0, color=INK)
        axes.plot(dates[incomplete], counts[incomplete], "o", ms=5, mfc="white", mec=RED, mew=1.3)
        if not (counts < 0).any():
            axes.set_ylim(bottom=-0.02 * axes.get_ylim()[1])
        unit = f"per {wording.period(about['period_days'])}"
        note = f"{name} {unit}" if about["measures"] == "incidence" else name
        panels.append(drawing.panel(axes, region, _size(len(shown)), note))

    legend = [Key("dot", INK, "Observed"), *_band_keys(fit)]
    shows = [_coverage(fit, name)]
    if incomplete.any():
        legend.insert(1, Key("ring", RED, "Incomplete"))
        shows.append(
            f"Reports from {day(dates[incomplete][0])} on are still incomplete. The model allows "
            "for that, so a dip there need not be a real decline."
        )
    if missing := int(calendar[name].isnull().sum()):
        shows.append(f"The fit leaves out {wording.counted(missing, 'missing value')}.")
    reading = (
        "The line is the fitted curve, which should pass through the middle of the points."
        if fit.is_point_fit
        else "The bands are where the model expects observations, noise included: about half of "
        "the points should fall in the dark band and 95% in the pale one, with no long runs on "
        "one side."
    )
    footnote = wording.left_out(len(shown), len(regions), "regions", _ELSEWHERE)
    title = f"Data and fit: {name}"
    return Topic(f"fit-{position}", title, reading, shows, legend, panels, footnote=footnote)


def _coverage(fit: FitView, name: str) -> str:
    found = fit.record.get("coverage", {}).get(name)
    if not found:
        return "This method gives no predictive bands, so there is no coverage to measure."
    total, wide, narrow = found["observed"], found["inside_95"], found["inside_50"]
    return (
        f"The 95% band holds {wide:,} of {total:,} observations ({wide / total:.0%}), and the 50% "
        f"band {narrow:,} ({narrow / total:.0%})"
        + (", with the modes pooled." if len(fit.modes) > 1 else ".")
    )


def _reproduction(fit: FitView) -> Topic:
    paths = fit.group("trajectories")
    regions = _regions(paths["rt"])
    places: list[tuple[str, str, int | None]] = [
        (region, "rt", k) for k, region in enumerate(regions[: _MOST_REGIONS - 1])
    ]
    footnote = wording.left_out(len(places), len(regions), "regions", _ELSEWHERE)
    if "rt_overall" in paths:
        places.insert(0, ("All regions together", "rt_overall", None))
    panels = []
    for title, name, column in places:
        axes = drawing.new_axes()
        top = _draw_bands(axes, fit, "trajectories", name, column)
        axes.axhline(1, color=INK, lw=1, ls=(0, (4, 3)))
        axes.set_ylim(0, max(top, 1.2) * 1.05)
        note = "" if len(fit.modes) > 1 else _latest(_place(paths[name], column))
        size = "wide" if column is None else _size(len(regions))
        panels.append(drawing.panel(axes, title, size, note))
    reading = (
        "Rt is the number of people that one infected person infects under that day's conditions; "
        "above the dashed line at 1, the epidemic grows."
    )
    if len(regions) > 1:
        reading += " A region's own value leaves out its exchange with the others."
    if not fit.is_point_fit:
        reading += " The newest days rest on the least data, as their infections are not yet seen."
    shows = [mode.about(_days_above_one(mode, places[0][1])) for mode in fit.modes]
    title = "Reproduction number, Rt"
    return Topic("rt", title, reading, shows, _band_keys(fit), panels, footnote=footnote)


def _latest(path: xr.DataArray) -> str:
    draws = pooled(path)[:, -1]
    latest = f"latest {number(np.median(draws))}"
    if len(draws) == 1:
        return latest
    return (
        f"{latest} ({span(*np.quantile(draws, INTERVAL))}); P(Rt > 1) {chance(np.mean(draws > 1))}"
    )


def _days_above_one(fit: FitView, name: str) -> str:
    path = _place(fit.group("trajectories")[name], 0)
    above, dates = np.median(pooled(path), axis=0) > 1, path["date"].values
    if above.all() or not above.any():
        return f"The estimate is {'above' if above.all() else 'at or below'} 1 throughout."
    crossing = np.flatnonzero(above[1:] != above[:-1])[-1] + 1
    return (
        f"The estimate is above 1 on {above.sum():,} of {len(above):,} days, and has been "
        f"{'above' if above[-1] else 'below'} 1 since {day(dates[crossing])}."
    )


def _infections(fit: FitView) -> Topic:
    regions = _regions(fit.group("trajectories")["infections"])
    # With many regions, the sum says more than another wall of panels.
    places: list[tuple[str, int | None]] = [(region, k) for k, region in enumerate(regions)]
    places = places if len(places) <= 4 else [("All regions together", None)]
    size = _size(len(places))
    panels = [
        _path_panel(fit, "infections", column, title, size, "infections per day")
        for title, column in places
    ]
    shows = []
    for mode in fit.modes:
        totals = pooled(mode.group("trajectories")["infections"]).sum(axis=(1, 2), dtype=float)
        spread = f" (95% interval {span(*np.quantile(totals, INTERVAL))})"
        total = number(np.median(totals)) + (spread if len(totals) > 1 else "")
        shows.append(mode.about(f"The model puts infections over these dates at {total}."))
    reading = (
        "New infections by the day they happened, reported or not. Their level depends on the "
        "share that the model takes to be reported."
    )
    footnote = "Each region is in series.csv." if len(places) < len(regions) else ""
    keys = _band_keys(fit)
    return Topic("infections", "Infections", reading, shows, keys, panels, footnote=footnote)


def _other_paths(fit: FitView, names: list[str]) -> Topic:
    paths = fit.group("trajectories")
    # Parameters that change with time follow the compartments in a result, and matter more.
    stored = fit.record["model"].get("declaration", {}).get("Declaration", {})
    names = sorted(names, key=lambda name: name in stored.get("compartments", ()))
    regions = _regions(paths[names[0]])
    shown = names[:_MOST_OTHER_PANELS]
    size: Size = "third" if len(shown) > 2 else _size(len(shown))
    note = regions[0] if len(regions) > 1 else ""
    panels = [_path_panel(fit, name, 0, name, size, note) for name in shown]
    total = len(names) * len(regions)
    return Topic(
        "states",
        "Inside the model",
        "The size of each compartment, and any parameter that changes with time.",
        legend=_band_keys(fit),
        panels=panels,
        footnote=wording.left_out(len(panels), total, "paths", _ELSEWHERE),
    )


def _path_panel(
    fit: FitView, name: str, column: int | None, title: str, size: Size, note: str
) -> Panel:
    axes = drawing.new_axes()
    top = _draw_bands(axes, fit, "trajectories", name, column)
    if top > 0 and axes.dataLim.y0 >= 0:
        axes.set_ylim(0, top * 1.05)
    return drawing.panel(axes, title, size, note)


def _draw_bands(
    axes: Axes,
    fit: FitView,
    group: str,
    name: str,
    column: int | None,
    dates: np.ndarray | None = None,
) -> float:
    """Draw each mode's median and bands, and return the greatest height drawn."""
    top = 0.0
    for position, mode in enumerate(fit.modes):
        path = _place(mode.group(group)[name], column)
        path = path.isel(draw=evenly(path.sizes["draw"], _BAND_DRAWS // path.sizes["chain"]))
        path = path if dates is None else path.sel(date=dates)
        when, draws, shade = path["date"].values, pooled(path), drawing.colour(position)
        lowest, low, median, high, highest = np.quantile(draws, _QUANTILES, axis=0)
        if len(draws) > 1:
            axes.fill_between(when, lowest, highest, color=shade, alpha=0.16, lw=0)
            axes.fill_between(when, low, high, color=shade, alpha=0.3, lw=0)
        axes.plot(when, median, color=shade)
        top = max(top, highest[np.isfinite(highest)].max(initial=0))
    axes.grid(axis="y")
    axes.margins(x=0.01)
    return top


def _place(path: xr.DataArray, column: int | None) -> xr.DataArray:
    """One region's path, or with no ``column`` the sum of all."""
    if "region" not in path.dims:
        return path
    return path.sum("region") if column is None else path.isel(region=column)


def _regions(variable: xr.DataArray) -> list[str]:
    return [str(name) for name in variable["region"].values]


def _size(panels: int) -> Size:
    return "wide" if panels == 1 else "half" if panels <= 4 else "third"


def _band_keys(fit: FitView) -> list[Key]:
    if fit.is_point_fit:
        return drawing.mode_keys(fit, "Fitted curve")
    shade = drawing.colour(0) if len(fit.modes) == 1 else drawing.GREY
    bands = [Key("band", shade, "50% band"), Key("pale-band", shade, "95% band")]
    return [*drawing.mode_keys(fit, "Median"), *bands]
