"""Labelled intervals on one axis, laid out by the page so that long labels can wrap."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayes_kr.reporting import formatting
from bayes_kr.reporting.content import Forest, Interval
from bayes_kr.reporting.plots import plotting

_VALUES = ["q2.5", "q50", "q97.5", "published"]


def forest(
    rows: pd.DataFrame, title: str, shades: Mapping[str, str], axis_label: str, is_log: bool
) -> Forest:
    """``rows`` has ``label``, ``line`` and any of the values; ``shades`` colours each line."""
    given = rows.reindex(columns=_VALUES).to_numpy(float)
    values = plotting.on_scale(given, is_log)
    levels = plotting.references(rows, is_log)
    finite = np.append(values[np.isfinite(values)], levels)
    least, most = (finite.min(), finite.max()) if finite.size else (0, 1)
    margin = 0.04 * (most - least or abs(most) or 1)
    least, most = least - margin, most + margin
    places = 100 * (values - least) / (most - least)
    # An end that the scale cannot show runs to the edge.
    for column, edge in ((0, 0), (2, 100)):
        places[np.isnan(places[:, column]) & ~np.isnan(given[:, column]), column] = edge

    if not is_log:
        # What the axis cannot tell from zero would take the most room to write.
        given = np.where(np.abs(given) < 1e-3 * min(most - least, 1), 0, given)
    by_label: dict[str, list[Interval]] = {}
    for label, line, own, figures in zip(rows["label"], rows["line"], places, given, strict=True):
        low, middle, high, published = (None if np.isnan(p) else round(float(p), 1) for p in own)
        ends = None if low is None or high is None else (min(low, high), max(low, high))
        spread = f" ({formatting.span(figures[0], figures[2])})" if ends else ""
        text, shade = formatting.number(figures[1]) + spread, shades.get(line, plotting.GREY)
        by_label.setdefault(label, []).append(Interval(line, text, shade, ends, middle, published))
    ticks = [
        (round(100 * (tick - least) / (most - least), 1), text)
        for tick, text in plotting.ticks(least, most, is_log)
    ]
    axis_label = ", ".join(filter(None, [axis_label, "log scale" * is_log]))
    references = [round(100 * (level - least) / (most - least), 1) for level in levels]
    return Forest(title, by_label, ticks, axis_label, references)
