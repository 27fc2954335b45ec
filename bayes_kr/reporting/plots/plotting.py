"""Plots as embedded SVG images, one to a panel, so that the page can reflow them.

Names never pass through matplotlib. Titles and legends are HTML, where any script displays in the
reader's own fonts and nothing is taken for mathtext.
"""

import base64
import io
import re
from contextlib import AbstractContextManager
from datetime import UTC
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

from bayes_kr.reporting.content import Panel, Size

INK, GREY, RED, AMBER = "#1c2430", "#8a94a3", "#c62828", "#d9a23a"
MOST_PANELS = 18
# After Okabe and Ito, whose colours stay apart for colour-blind readers.
_COLOURS = (
    *("#0072b2", "#d98200", "#009e73", "#b8559b", "#56b4e9", "#7a5c00"),
    *("#332288", "#882255", "#999933", "#555555"),
)
# Sizes are in points, which the page shows at about a pixel each.
_SIZES = {
    "wide": (940, 270),
    "half": (450, 230),
    "third": (290, 160),
    "square": (450, 450),
    "phone": (350, 220),
}
_DIGIT_WIDTH = 7
_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "bayes-kr",  # the same result gives the same file
    "font.size": 11.5,
    "font.sans-serif": ["DejaVu Sans"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#b9c0ca",
    "axes.labelcolor": "#566070",
    "axes.axisbelow": True,
    "grid.color": "#eceef2",
    "xtick.color": "#b9c0ca",
    "ytick.color": "#b9c0ca",
    "xtick.labelcolor": "#566070",
    "ytick.labelcolor": "#566070",
    "lines.linewidth": 1.8,
}


class _TickLabels(ticker.Formatter):
    """Short labels, in one unit along the axis."""

    def __call__(self, value: float, pos: int | None = None) -> str:
        return _tick_label(value, abs(value))

    def format_ticks(self, values: list[float]) -> list[str]:
        largest = max(map(abs, values), default=0)
        return [_tick_label(value, largest) for value in values]


def report_style(*changes: dict[str, Any]) -> AbstractContextManager[None]:
    """Plots that are drawn in this context ignore the user's own matplotlib settings."""
    return matplotlib.style.context(["default", _STYLE, *changes])


def colour(position: int) -> str:
    return _COLOURS[position % len(_COLOURS)]


def dashed(width: float = 1, colour: str = INK) -> dict[str, Any]:
    """The style of a reference line."""
    return {"color": colour, "lw": width, "ls": (0, (4, 3))}


def band(axes: Axes, x: Any, low: Any, high: Any, colour: str, alpha: float = 0.16) -> None:
    axes.fill_between(x, low, high, color=colour, alpha=alpha, lw=0)


def size_for(panels: int) -> Size:
    return "wide" if panels == 1 else "half" if panels in (2, 4) else "third"


def new_axes() -> Axes:
    axes = Figure(dpi=144).add_axes((0, 0, 1, 1))
    # A fixed title position spares matplotlib from measuring every tick label to place it.
    axes.set_title("", y=1)
    return with_short_ticks(axes)


def density_axes() -> Axes:
    """Axes without a vertical scale."""
    axes = new_axes()
    axes.yaxis.set_visible(False)
    axes.spines["left"].set_visible(False)
    return axes


def with_short_ticks(axes: Axes) -> Axes:
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(_round_values())
        axis.set_major_formatter(_TickLabels())
    return axes


def suits_log_axis(values: np.ndarray) -> bool:
    """Whether the values are positive, range widely, and are less skewed as logarithms."""
    if not (values > 0).all():
        return False
    low, middle, high = np.quantile(values, [0.025, 0.5, 0.975])
    return bool(high > 8 * low and high - middle > 2 * (middle - low))


def label_as_powers(axis: Axis, is_log: bool) -> None:
    """If an axis holds base-10 logarithms, label it with the values themselves."""
    if is_log:
        axis.set_ticks(*zip(*ticks(*axis.get_view_interval(), is_log=True), strict=True))


def ticks(low: float, high: float, is_log: bool) -> list[tuple[float, str]]:
    """A few round values between two ends, with labels. On a log axis, positions are logarithms."""
    if is_log and high - low > 0.8:
        decades = np.arange(np.floor(low), np.ceil(high) + 1)
        multiples = [1] if high - low > 2.2 else [1, 3] if high - low > 1.4 else [1, 2, 5]
        powers = (decades[:, None] + np.log10(multiples)).ravel()
        powers = powers[(low <= powers) & (powers <= high)]
        return [(p, _tick_label(10.0**p, 10.0**p)) for p in powers[:: -(-len(powers) // 6)]]
    low, high = (10**low, 10**high) if is_log else (low, high)
    values = [v for v in _round_values().tick_values(low, high) if low <= v <= high] or [low]
    places = np.log10(values) if is_log else values
    return list(zip(places, _TickLabels().format_ticks(values), strict=True))


def on_scale(values: Any, is_log: bool) -> np.ndarray:
    """The values or their base-10 logarithms, with NaN for what cannot be drawn."""
    with np.errstate(all="ignore"):
        scaled = np.log10(np.asarray(values, float)) if is_log else np.asarray(values, float)
    return np.where(np.isfinite(scaled), scaled, np.nan)


def _round_values() -> ticker.MaxNLocator:
    return ticker.MaxNLocator(5, steps=[1, 2, 2.5, 5, 10], min_n_ticks=3)


def panel(axes: Axes, title: str, size: Size, note: str = "", x_label: str = "") -> Panel:
    narrow = _image(axes, *_SIZES["phone"]) if size == "wide" else ""
    return Panel(title, _image(axes, *_SIZES[size]), narrow, size, note, x_label)


def _image(axes: Axes, width: int, height: int) -> str:
    figure = axes.get_figure(root=True)
    assert figure is not None
    figure.set_size_inches(width / 72, height / 72)
    # The margins are fixed, because a layout engine would draw every panel twice.
    left = (50 if axes.yaxis.get_visible() else 18) + (10 if axes.get_ylabel() else 0)
    bottom = 40 if axes.get_xlabel() else 24
    axes.set_position(
        (left / width, bottom / height, 1 - (left + 20) / width, 1 - (bottom + 8) / height)
    )
    if axes.xaxis.have_units():
        label_dates(axes.xaxis, most=max(4, width // 70))
    else:
        _thin_ticks(axes.xaxis, width - left - 20)
    text = io.StringIO()
    FigureCanvasSVG(figure).print_svg(text, metadata={"Date": None, "Creator": None})
    svg = text.getvalue().replace("'DejaVu Sans'", "system-ui, 'Segoe UI', Helvetica, Arial")
    # Rounding coordinates to a tenth of a point, and removing indents, about halves the size.
    svg = re.sub(r"\s*\n\s*", " ", re.sub(r'(\.\d)\d{3,}(?=[ "])', r"\1", svg))
    return "data:image/svg+xml;base64," + base64.b64encode(svg.encode()).decode()


def _thin_ticks(axis: Axis, width: float) -> None:
    """Keep fewer of the ticks, if their labels would touch along ``width`` points."""
    low, high = sorted(axis.get_view_interval())
    places = [float(place) for place in axis.get_majorticklocs() if low <= place <= high]
    if len(places) < 3 or not isinstance(axis.get_major_formatter(), _TickLabels):
        return
    needed = _DIGIT_WIDTH * (1 + max(map(len, _TickLabels().format_ticks(places))))
    stride = int(np.ceil(needed / (width * (places[1] - places[0]) / (high - low))))
    if stride > 1:
        axis.set_major_locator(ticker.FixedLocator(places[:: min(stride, len(places) - 1)]))


def label_dates(axis: Axis, most: int) -> None:
    first, last = axis.get_view_interval()
    days = last - first
    locator: ticker.Locator
    if days <= 28 * most:
        step = next(step for step in (1, 2, 7, 14, 28) if days <= step * most)
        monday = dates.date2num(np.datetime64("2024-01-01"))
        locator, layout = ticker.MultipleLocator(step, offset=monday), "{0.day} {0:%b}"
    elif days <= 365 * most:
        step = next(step for step in (1, 2, 3, 4, 6, 12) if days <= 30.5 * step * most)
        locator, layout = dates.MonthLocator(range(1, 13, step), tz=UTC), "{0:%b %Y}"
    else:
        locator, layout = dates.YearLocator(int(np.ceil(days / 365 / most)), tz=UTC), "{0:%Y}"
    axis.set_major_locator(locator)
    axis.set_major_formatter(lambda value, _: layout.format(dates.num2date(value, UTC)))


def _tick_label(value: float, largest: float) -> str:
    if largest >= 1e12:
        return f"{value:.3g}"
    for unit, suffix, least in ((1e9, "B", 1e9), (1e6, "M", 1e6), (1e3, "k", 1e4)):
        if value and largest >= least:
            return f"{value / unit:.6g}{suffix}"
    return f"{value:,.6g}"
