"""Line charts, forest plots and maps, each drawn from a table with the columns of an exhibit."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayes_kr.reporting import formatting
from bayes_kr.reporting.content import Forest, Interval, Panel
from bayes_kr.reporting.plots import plotting

FOREST_COLUMNS = ["q2.5", "q50", "q97.5", "published"]
REFERENCE_LINE = plotting.dashed(0.9)
_HEIGHTS = ["q2.5", "q50", "q97.5", "observed", "q25", "q75"]
_LARGEST_AREA = 2000  # square points
# These are shares of the map's extent.
_LABEL_DISTANCE, _LABEL_ROOM = 0.1, 0.05


def references(rows: pd.DataFrame, is_log: bool) -> np.ndarray:
    """Where the column ``reference`` asks for dashed lines, on the scale of the plot."""
    given = pd.to_numeric(rows.reindex(columns=["reference"])["reference"], errors="coerce")
    levels = plotting.on_scale(given.unique(), is_log)
    return levels[~np.isnan(levels)]


def lines(
    axes: Axes, rows: pd.DataFrame, colours: Mapping[str, str], log_x: bool, log_y: bool
) -> Axes:
    """Medians with bands, and observations. ``rows`` has ``x``, ``line`` and any of the heights."""
    rows = rows.sort_values("x", kind="stable")
    log_x = log_x and rows["x"].dtype.kind != "M"
    x = plotting.on_scale(rows["x"], is_log=True) if log_x else rows["x"].to_numpy()
    given = rows.reindex(columns=_HEIGHTS).to_numpy(float)
    heights = plotting.on_scale(given, log_y)
    floor = heights[np.isfinite(heights)].min(initial=np.inf)
    if log_y and np.isfinite(floor):
        # A band that reaches zero runs to the bottom of the plot.
        heights[(given <= 0) & np.isin(_HEIGHTS, ["q2.5", "q25"])] = floor
    low, median, high, observed, q25, q75 = heights.T

    for line, colour in colours.items():
        if (own := (rows["line"] == line).to_numpy() & ~np.isnan(given[:, 1])).any():
            plotting.band(axes, x[own], low[own], high[own], colour, 0.18)
            if "q25" in rows:
                plotting.band(axes, x[own], q25[own], q75[own], colour, 0.3)
            axes.plot(x[own], median[own], "o" if own.sum() == 1 else "-", color=colour)
    axes.plot(x, observed, "o", ms=2.4 if len(set(x)) > 150 else 3.8, mew=0, color=plotting.INK)
    for level in references(rows, log_y):
        axes.axhline(level, **REFERENCE_LINE)
    axes.grid(axis="y")
    axes.margins(x=0.01)
    if rows["x"].dtype.kind == "M" and x.min() == x.max():  # matplotlib would span four years
        axes.set_xlim(x[0] - np.timedelta64(7, "D"), x[0] + np.timedelta64(7, "D"))
    plotting.label_as_powers(axes.xaxis, log_x)
    plotting.label_as_powers(axes.yaxis, log_y)
    if not log_y and 0 <= floor < (top := axes.get_ylim()[1]) / 2:
        axes.set_ylim(-0.02 * top, top)
    return axes


def forest(
    rows: pd.DataFrame, title: str, colours: Mapping[str, str], axis_label: str, is_log: bool
) -> Forest:
    """Intervals on one axis. The page lays them out as HTML, so that long labels can wrap.

    ``rows`` has ``label``, ``line`` and any of ``FOREST_COLUMNS``.
    """
    given = rows.reindex(columns=FOREST_COLUMNS).to_numpy(float)
    values = plotting.on_scale(given, is_log)
    levels = references(rows, is_log)
    finite = np.append(values[np.isfinite(values)], levels)
    least, most = (finite.min(), finite.max()) if finite.size else (0, 1)
    margin = 0.04 * (most - least or abs(most) or 1)
    least, most = least - margin, most + margin

    def percent(value: Any) -> Any:
        return 100 * (value - least) / (most - least)

    places = percent(values)
    # An end that the scale cannot show runs to the edge.
    for column, edge in ((0, 0), (2, 100)):
        places[np.isnan(places[:, column]) & ~np.isnan(given[:, column]), column] = edge

    if not is_log:
        # A value too small to see on the axis is written as 0, because its digits are long.
        given = np.where(np.abs(given) < 1e-3 * min(most - least, 1), 0, given)
    by_label: dict[str, list[Interval]] = {}
    for label, line, own, figures in zip(rows["label"], rows["line"], places, given, strict=True):
        low, middle, high, published = (None if np.isnan(p) else round(float(p), 1) for p in own)
        ends = None if low is None or high is None else (min(low, high), max(low, high))
        spread = f" ({formatting.span(figures[0], figures[2])})" if ends else ""
        text, colour = formatting.number(figures[1]) + spread, colours.get(line, plotting.GREY)
        by_label.setdefault(label, []).append(Interval(line, text, colour, ends, middle, published))
    ticks = [(round(percent(tick), 1), text) for tick, text in plotting.ticks(least, most, is_log)]
    lines_at = [round(percent(level), 1) for level in levels]
    return Forest(title, by_label, ticks, with_scale(axis_label, is_log), lines_at)


def with_scale(label: str, is_log: bool) -> str:
    return ", ".join(filter(None, [label, "log scale"])) if is_log else label


def map_panel(places: pd.DataFrame, outline: Sequence[Any]) -> Panel:
    """Numbered circles over an outline. The names are in the table beside the map."""
    axes, colour = plotting.new_axes(), plotting.colour(0)
    points = places[["longitude", "latitude"]].to_numpy(float)
    everything = np.concatenate([points, *outline])
    # A degree of longitude shrinks away from the equator.
    shrink = np.array([max(np.cos(np.radians(everything[:, 1].mean())), 0.1), 1])
    for ring in outline:
        axes.fill(*np.transpose(ring), fc="#f1f3f6", ec=plotting.GREY, lw=0.7)
    sizes = places["size"].to_numpy(float)
    areas = _LARGEST_AREA * sizes / (sizes.max() or 1)
    axes.scatter(points[:, 0], points[:, 1], areas, color=colour, alpha=0.3, lw=0, zorder=2)
    axes.plot(*points.T, "o", ms=3, mew=0, color=colour)

    extent = max((np.ptp(everything, axis=0) * shrink).max(), 0.1)
    spots = _label_spots(points * shrink / extent) * extent / shrink
    for count, (point, spot) in enumerate(zip(points, spots, strict=True), 1):
        leader = {"arrowstyle": "-", "color": plotting.INK, "lw": 0.6, "shrinkA": 0}
        axes.annotate(str(count), point, spot, ha="center", va="center", arrowprops=leader)
    axes.update_datalim(spots)
    axes.margins(0.06)
    axes.set_aspect(1 / shrink[0], adjustable="datalim")
    return plotting.panel(axes, "", "square", "A circle's area is in proportion to its size.")


def _label_spots(points: np.ndarray) -> np.ndarray:
    """Place each label in the first direction that has room, or else where there is most room."""
    angles = np.radians(np.arange(30, 390, 30))
    around = _LABEL_DISTANCE * np.column_stack([np.cos(angles), np.sin(angles)])
    taken = points
    for point in points:
        room = np.linalg.norm((point + around)[:, None] - taken, axis=2).min(axis=1)
        taken = np.vstack([taken, point + around[np.minimum(room, _LABEL_ROOM).argmax()]])
    return taken[len(points) :]
