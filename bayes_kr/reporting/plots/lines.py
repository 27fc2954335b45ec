"""Medians with 95% bands, and observations, against dates or numbers."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayes_kr.reporting.plots import plotting

_HEIGHTS = ["q2.5", "q50", "q97.5", "observed", "q25", "q75"]


def lines(
    rows: pd.DataFrame,
    shades: Mapping[str, str],
    log_x: bool,
    log_y: bool,
    axes: Axes | None = None,
) -> Axes:
    """``rows`` has ``x``, ``line`` and any of the heights; ``shades`` colours each line."""
    rows = rows.sort_values("x", kind="stable")
    log_x = log_x and rows["x"].dtype.kind != "M"
    x = plotting.on_scale(rows["x"], is_log=True) if log_x else rows["x"].to_numpy()
    given = rows.reindex(columns=_HEIGHTS).to_numpy(float)
    heights = plotting.on_scale(given, log_y)
    floor = heights[np.isfinite(heights)].min(initial=np.inf)
    if log_y and np.isfinite(floor):
        # A band that reaches zero runs to the bottom of the plot.
        heights[(given <= 0) & np.isin(_HEIGHTS, ["q2.5", "q25"])] = floor
    low, median, high, observed, *quartiles = heights.T

    axes = axes or plotting.new_axes()
    for line, shade in shades.items():
        if (own := (rows["line"] == line).to_numpy() & ~np.isnan(given[:, 1])).any():
            axes.fill_between(x[own], low[own], high[own], color=shade, alpha=0.18, lw=0)
            if "q25" in rows:
                axes.fill_between(
                    x[own], *(q[own] for q in quartiles), color=shade, alpha=0.3, lw=0
                )
            axes.plot(x[own], median[own], "o" if own.sum() == 1 else "-", color=shade)
    axes.plot(x, observed, "o", ms=2.4 if len(set(x)) > 150 else 3.8, mew=0, color=plotting.INK)
    for level in plotting.references(rows, log_y):
        axes.axhline(level, **plotting.REFERENCE_LINE)
    axes.grid(axis="y")
    axes.margins(x=0.01)
    if rows["x"].dtype.kind == "M" and x.min() == x.max():  # matplotlib would span four years
        axes.set_xlim(x[0] - np.timedelta64(7, "D"), x[0] + np.timedelta64(7, "D"))
    if log_x:
        plotting.label_as_powers(axes.xaxis, *axes.get_xlim())
    if log_y:
        plotting.label_as_powers(axes.yaxis, *axes.get_ylim())
    elif 0 <= floor < (top := axes.get_ylim()[1]) / 2:
        axes.set_ylim(-0.02 * top, top)
    return axes
