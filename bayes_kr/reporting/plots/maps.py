"""Numbered circles over an outline. The names stay in the table beside it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_kr.reporting.content import Panel
from bayes_kr.reporting.plots import plotting

_LARGEST_AREA = 2000  # square points
# As shares of the map's extent.
_LABEL_DISTANCE, _LABEL_ROOM = 0.1, 0.05


def panel(places: pd.DataFrame, outline: Sequence[Any]) -> Panel:
    axes, shade = plotting.new_axes(), plotting.colour(0)
    points = places[["longitude", "latitude"]].to_numpy(float)
    everything = np.concatenate([points, *outline])
    # A degree of longitude shrinks away from the equator.
    shrink = np.array([max(np.cos(np.radians(everything[:, 1].mean())), 0.1), 1])
    for ring in outline:
        axes.fill(*np.transpose(ring), fc="#f1f3f6", ec=plotting.GREY, lw=0.7)
    sizes = places["size"].to_numpy(float)
    areas = _LARGEST_AREA * sizes / (sizes.max() or 1)
    axes.scatter(points[:, 0], points[:, 1], areas, color=shade, alpha=0.3, lw=0, zorder=2)
    axes.plot(*points.T, "o", ms=3, mew=0, color=shade)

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
    """For each point in turn, the first direction with room, or else the one with the most."""
    angles = np.radians(np.arange(30, 390, 30))
    around = _LABEL_DISTANCE * np.column_stack([np.cos(angles), np.sin(angles)])
    taken = points
    for point in points:
        room = np.linalg.norm((point + around)[:, None] - taken, axis=2).min(axis=1)
        taken = np.vstack([taken, point + around[np.minimum(room, _LABEL_ROOM).argmax()]])
    return taken[len(points) :]
