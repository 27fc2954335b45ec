"""The epidemic's paths through time: Rt, infections, and the inside of the model."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bayes_kr.reporting import formatting
from bayes_kr.reporting.content import Key, Topic
from bayes_kr.reporting.fit_view import INTERVAL, FitView, pooled
from bayes_kr.reporting.formatting import chance, day, number, ratio, span
from bayes_kr.reporting.plots import bands, plotting

_MOST_SEPARATE_REGIONS = 4
_MOST_OTHER_PANELS = 12
_TOGETHER = "All regions together"


def topics(fit: FitView) -> list[Topic]:
    paths = fit.group("trajectories")
    found = [_reproduction(fit)] if "rt" in paths else []
    if "infections" in paths:
        found.append(_infections(fit))
    # Parameters that change with time follow the compartments in a result, and matter more.
    if others := [*fit.changing_parameters, *fit.compartments]:
        found.append(_other_paths(fit, others))
    return found


def _reproduction(fit: FitView) -> Topic:
    paths = fit.group("trajectories")
    regions = bands.region_names(fit.path("rt"))
    places: list[tuple[str, str, int | None]] = [
        (region or "Rt", "rt", k) for k, region in enumerate(regions[: bands.MOST_REGIONS])
    ]
    footnote = formatting.left_out(len(places), len(regions), "regions", bands.ELSEWHERE)
    if "rt_overall" in paths:
        places.insert(0, (_TOGETHER, "rt_overall", None))
    panels = []
    for title, name, column in places:
        axes = _path_axes(fit, name, column, least_top=1.2)
        axes.axhline(1, color=plotting.INK, lw=1, ls=(0, (4, 3)))
        note = "" if len(fit.modes) > 1 else _latest(bands.in_place(fit.path(name), column))
        size = "wide" if column is None else bands.size_for(len(regions))
        panels.append(plotting.panel(axes, title, size, note))
    reading = (
        "Rt is the number of people that one infected person infects under that day's conditions; "
        "above the dashed line at 1, the epidemic grows."
    )
    if len(regions) > 1 and not fit.is_of_simulator:
        reading += " A region's own value leaves out its exchange with the others."
    if len(regions) > 1 and not fit.is_of_simulator and "rt_overall" in paths:
        reading += (
            " The value for all together is not an average: it follows the region where spread is "
            "fastest."
        )
    if "filter" in fit.record:
        lag = fit.record["filter"]["settings"]["lag"]
        later = f"{formatting.counted(lag, 'day')} after it" if lag else "that day"
        reading += f" Each day's estimate uses the counts up to {later}."
    if "window" in fit.record["settings"]:
        reading += " Each estimate is of the window that ends on its date."
    elif not fit.is_point_fit:
        reading += " The newest days rest on the least data, as their infections are not yet seen."
    shows = [mode.about(_days_above_one(mode, places[0][1])) for mode in fit.modes]
    title = "Reproduction number, Rt"
    return Topic("rt", title, reading, shows, _keys(fit), panels, footnote=footnote)


def _latest(path: xr.DataArray) -> str:
    draws = pooled(path)[:, -1]
    if not np.isfinite(draws).all():
        return ""
    latest = f"latest {ratio(np.median(draws))}"
    if len(draws) == 1:
        return latest
    interval = span(*np.quantile(draws, INTERVAL), write=ratio)
    return f"{latest} ({interval}); P(Rt > 1) is {chance(np.mean(draws > 1))}"


def _days_above_one(fit: FitView, name: str) -> str:
    path = bands.in_place(fit.path(name), 0)
    is_defined = np.isfinite(pooled(path)).all(axis=0)
    first = int(is_defined.argmax())
    if not is_defined[first:].all():
        return "Rt is undefined in some or all draws, and is left blank on those days."
    path = path.isel(date=slice(first, None))
    above, dates = np.median(pooled(path), axis=0) > 1, path["date"].values
    subject = "The estimate for all regions together" if name == "rt_overall" else "The estimate"
    if name == "rt" and len(regions := bands.region_names(fit.path(name))) > 1:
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


def _infections(fit: FitView) -> Topic:
    regions = bands.region_names(fit.path("infections"))
    # With many regions, the sum says more than another wall of panels.
    places: list[tuple[str, int | None]] = [(region, k) for k, region in enumerate(regions)]
    places = places if len(places) <= _MOST_SEPARATE_REGIONS else [(_TOGETHER, None)]
    size = bands.size_for(len(places))
    panels = [
        plotting.panel(_path_axes(fit, "infections", column), title, size, "infections per day")
        for title, column in places
    ]
    shows = []
    for mode in fit.modes:
        totals = pooled(mode.path("infections")).sum(axis=(1, 2), dtype=float)
        spread = f" (95% interval {span(*np.quantile(totals, INTERVAL))})"
        total = number(np.median(totals)) + (spread if len(totals) > 1 else "")
        shows.append(mode.about(f"The model puts infections over these dates at {total}."))
    reading = (
        "New infections by the day they happened, reported or not. Their level depends on the "
        "share that the model takes to be reported."
    )
    footnote = "Each region is in series.csv." if len(places) < len(regions) else ""
    return Topic("infections", "Infections", reading, shows, _keys(fit), panels, footnote=footnote)


def _other_paths(fit: FitView, names: list[str]) -> Topic:
    places = []
    for name in names:
        regions, values = bands.region_names(fit.path(name)), fit.path(name).values
        is_shared = "region" not in fit.path(name).dims or (values == values[..., :1]).all()
        places += [(name, k, region) for k, region in enumerate([""] if is_shared else regions)]
    # Whole regions are shown before the next is begun.
    kept = sorted(places, key=lambda place: place[1])[:_MOST_OTHER_PANELS]
    size = "third" if len(kept) > 2 else bands.size_for(len(kept))
    return Topic(
        "states",
        "Inside the model",
        "The simulator's other outputs, in the runs that were accepted."
        if fit.is_of_simulator
        else "The size of each compartment, and any parameter that changes with time."
        + " A constant's path shows how its estimate moved." * ("filter" in fit.record),
        legend=_keys(fit),
        panels=[
            plotting.panel(_path_axes(fit, name, column), name, size, region)
            for name, column, region in kept
        ],
        footnote=formatting.left_out(len(kept), len(places), "paths", bands.ELSEWHERE),
    )


def _path_axes(fit: FitView, name: str, column: int | None, least_top: float = 0) -> Axes:
    axes = plotting.new_axes()
    top = bands.draw(axes, fit, lambda m: bands.in_place(m.path(name), column))
    # The solver's rounding can leave an empty compartment just below zero.
    if (top := max(top, least_top)) > 0 and axes.dataLim.y0 >= -1e-6 * top:
        axes.set_ylim(0, top * 1.05)
    if fit.first_incomplete is not None:
        bands.shade_from(axes, fit.first_incomplete)
    return axes


def _keys(fit: FitView) -> list[Key]:
    return bands.keys(fit) + ([] if fit.first_incomplete is None else [bands.INCOMPLETE_KEY])
