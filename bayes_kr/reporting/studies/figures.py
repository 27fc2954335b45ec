"""An exhibit as one small PNG, with its titles and legend drawn in, for a Markdown page."""

import io
import textwrap
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bayes_kr.analysis.exhibits import Exhibit
from bayes_kr.reporting.plots import charts, plotting
from bayes_kr.reporting.sections.exhibits import has_values, panels_of

_INCHES_WIDE, _DPI = 10, 90
_SMALLER = {"font.size": 10, "text.parse_math": False, "axes.titlesize": 11}


def png(exhibit: Exhibit, panels: Sequence[str] = ()) -> bytes:
    """Draw the named ``panels``, or all the panels if none is named."""
    by_name, colours = panels_of(exhibit)
    groups = [(name, by_name[name]) for name in panels or by_name if name in by_name]
    is_forest = exhibit.plot == "intervals"
    across = min(len(groups), 3 if len(groups) > 4 and not is_forest else 2)
    down = -(-len(groups) // across)
    lines = max(len(rows) + 0.8 * rows["label"].nunique() for _, rows in groups)
    tall = 0.8 + 0.15 * lines if is_forest else 3.2 - 0.3 * across
    is_alike = len({tuple(rows["label"]) for _, rows in groups}) == 1
    with plotting.report_style(_SMALLER):
        figure = Figure((_INCHES_WIDE, down * tall + 0.5), _DPI, layout="constrained")
        for position, (title, rows) in enumerate(groups, 1):
            axes = plotting.with_short_ticks(figure.add_subplot(down, across, position))
            if is_forest:
                is_log = exhibit.log_x or exhibit.log_y
                _forest(axes, rows, colours, is_log)
                axes.set_xlabel(_titled(exhibit.x_label or exhibit.y_label, is_log))
                axes.tick_params(labelleft=not is_alike or (position - 1) % across == 0)
            else:
                charts.lines(axes, rows, colours, exhibit.log_x, exhibit.log_y)
                axes.set_xlabel(_titled(exhibit.x_label, exhibit.log_x))
                axes.set_ylabel(_titled(exhibit.y_label, exhibit.log_y))
                if axes.xaxis.have_units():
                    plotting.label_dates(axes.xaxis, most=max(4, 10 // across))
            axes.set_title(textwrap.fill(title, (76 if is_forest else 110) // across), loc="left")
        _add_legend(figure, exhibit, colours)
        image = io.BytesIO()
        figure.savefig(image, format="png", metadata={"Software": None})
    return image.getvalue()


def _titled(label: str, is_log: bool) -> str:
    return f"{label} (log scale)" if is_log else label


def _forest(axes: Axes, rows: pd.DataFrame, colours: Mapping[str, str], is_log: bool) -> None:
    centres, top = {}, 0.0
    for label, own in rows.groupby("label", sort=False):
        values = plotting.on_scale(own.reindex(columns=charts.FOREST_COLUMNS), is_log)
        (low, middle, high, published), y = values.T, top + np.arange(len(own))
        own_colours = [colours.get(line, plotting.GREY) for line in own["line"]]
        axes.hlines(y, low, high, own_colours)
        axes.scatter(middle, y, 22, own_colours, zorder=3)
        axes.plot(published, y, "D", ms=5, mfc="white", color=plotting.INK, zorder=4)
        centres[textwrap.fill(str(label), 40)], top = y.mean(), y[-1] + 1.8
    for level in charts.references(rows, is_log):
        axes.axvline(level, **charts.REFERENCE_LINE)
    axes.set_yticks(list(centres.values()), list(centres))
    axes.set_ylim(top - 1, -0.8)
    axes.grid(axis="x")
    plotting.label_as_powers(axes.xaxis, is_log)


def _add_legend(figure: Figure, exhibit: Exhibit, colours: Mapping[str, str]) -> None:
    keys = [Line2D([], [], color=colour, label=line) for line, colour in colours.items() if line]
    for column, marker, face in (("observed", "o", plotting.INK), ("published", "D", "white")):
        if has_values(exhibit, column):
            style = {"ls": "", "marker": marker, "ms": 4, "mfc": face, "color": plotting.INK}
            keys.append(Line2D([], [], label=column.capitalize(), **style))  # type: ignore[arg-type]
    if keys:
        across = max(1, 115 // (8 + max(len(str(key.get_label())) for key in keys)))
        figure.legend(handles=keys, loc="outside upper left", ncols=across, frameon=False)
