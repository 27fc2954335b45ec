"""A study's exhibits as sections of its report."""

import re
from dataclasses import replace
from typing import Any

import pandas as pd

from bayes_kr.analysis.exhibits import Exhibit
from bayes_kr.reporting import formatting
from bayes_kr.reporting.content import Key, Section, Table
from bayes_kr.reporting.plots import charts, plotting

_MOST_ROWS = 300
# Text that is aligned like numbers, such as "94%", "over 99%", "1.2 to 1.5" and "+0.12 ± 0.03".
_FIGURES = re.compile(r"(over |under )?([-+\d.,%± ]|(?<= )to )*")


def section(exhibit: Exhibit, position: int) -> Section:
    plain = Section(f"exhibit-{position}", exhibit.title, exhibit.text)
    if exhibit.plot in ("lines", "intervals"):
        return _plotted(exhibit, plain)
    table, panels = exhibit.table.head(_MOST_ROWS), []
    footnote = _footnote(exhibit, len(table), len(exhibit.table), "rows")
    if exhibit.plot == "map":
        panels = [charts.map_panel(table, exhibit.outline)]
        numbered = [f"{k}. {label}" for k, label in enumerate(_names(table, "label"), 1)]
        degrees = {name: table[name].round(2) for name in ("longitude", "latitude")}
        table = table.assign(label=numbered, **degrees)[["label", *table.columns.drop("label")]]
    return replace(plain, panels=panels, tables=[as_table(table)], footnote=footnote)


def _footnote(exhibit: Exhibit, shown: int, total: int, things: str) -> str:
    file = f"{exhibit.name}.csv"
    return formatting.left_out(shown, total, things, f"all are in {file}") or f"Data: {file}"


def panels_of(exhibit: Exhibit) -> tuple[dict[str, pd.DataFrame], dict[str, str]]:
    """The rows of each panel, with ``line`` and ``label`` as text, and the colour of each line."""
    table = exhibit.table
    table = table.assign(**{name: _names(table, name) for name in ("panel", "line", "label")})
    estimated = table["line"][table["q50"].notna()].unique()
    panels = {str(name): rows for name, rows in table.groupby("panel", sort=False)}
    return panels, {line: plotting.colour(k) for k, line in enumerate(estimated)}


def has_values(exhibit: Exhibit, column: str) -> bool:
    return column in exhibit.table and bool(exhibit.table[column].notna().any())


def _plotted(exhibit: Exhibit, plain: Section) -> Section:
    by_panel, colours = panels_of(exhibit)
    shown, panels, forests = list(by_panel.items())[: plotting.MOST_PANELS], [], []
    if exhibit.plot == "intervals":
        keys = {"published": Key("diamond", plotting.INK, "Published")}
        axis, is_log = exhibit.x_label or exhibit.y_label, exhibit.log_x or exhibit.log_y
        forests = [charts.forest(rows, name, colours, axis, is_log) for name, rows in shown]
    else:
        band = plotting.GREY if len(colours) > 1 else plotting.colour(0)
        keys = {
            "q25": Key("band", band, "50% band"),
            "q2.5": Key("pale-band", band, "95% band"),
            "observed": Key("dot", plotting.INK, "Observed"),
        }
        size = plotting.size_for(len(shown))
        note = charts.with_scale(exhibit.y_label, exhibit.log_y)
        for name, rows in shown:
            axes = charts.lines(plotting.new_axes(), rows, colours, exhibit.log_x, exhibit.log_y)
            panels.append(plotting.panel(axes, name, size, note, exhibit.x_label))
    legend = [Key("line", colour, line) for line, colour in colours.items() if line]
    legend += [key for column, key in keys.items() if has_values(exhibit, column)]
    footnote = _footnote(exhibit, len(shown), len(by_panel), "panels")
    return replace(plain, legend=legend, panels=panels, forests=forests, footnote=footnote)


def _names(table: pd.DataFrame, column: str) -> list[str]:
    cells = table.get(column, [None] * len(table))
    return ["" if pd.isna(cell) else _text(cell, is_exact=True) for cell in cells]


def as_table(table: pd.DataFrame) -> Table:
    columns = []
    for _, column in table.items():
        # If any value in a column was computed, all are rounded, so that they look alike.
        is_exact = all(formatting.is_round(c) for c in column.dropna() if isinstance(c, float))
        columns.append([_text(cell, is_exact) for cell in column])
    prose = [str(k) for k, column in table.items() if any(map(_is_words, column))]
    return Table(list(table.columns), list(zip(*columns, strict=True)), prose=prose)


def _is_words(cell: Any) -> bool:
    return isinstance(cell, str) and not _FIGURES.fullmatch(cell)


def _text(cell: Any, is_exact: bool) -> str:
    if pd.isna(cell):
        return formatting.BLANK
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    if isinstance(cell, pd.Timestamp):
        return formatting.day(cell)
    if isinstance(cell, int | float):
        is_given = is_exact or float(cell).is_integer()
        return formatting.as_given(cell) if is_given else formatting.number(cell)
    return str(cell)
