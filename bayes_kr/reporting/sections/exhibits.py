"""A study's exhibits as sections of its report."""

import re
from dataclasses import replace
from typing import Any

import pandas as pd

from bayes_kr.analysis.exhibits import Exhibit
from bayes_kr.reporting import formatting
from bayes_kr.reporting.content import Key, Table, Topic
from bayes_kr.reporting.plots import intervals, lines, maps, plotting
from bayes_kr.reporting.plots.bands import MOST_REGIONS, size_for

_MOST_ROWS = 300
# Text that is aligned like numbers, such as "94%", "over 99%", "1.2 to 1.5" and "+0.12 ± 0.03".
_FIGURES = re.compile(r"(over |under )?([-+\d.,%± ]|(?<= )to )*")


def topic(exhibit: Exhibit, position: int) -> Topic:
    plain = Topic(f"exhibit-{position}", exhibit.title, exhibit.text)
    if exhibit.plot in ("lines", "intervals"):
        return _plotted(exhibit, plain)
    table, panels = exhibit.table.head(_MOST_ROWS), []
    footnote = _footnote(exhibit, len(table), len(exhibit.table), "rows")
    if exhibit.plot == "map":
        panels = [maps.panel(table, exhibit.outline)]
        numbered = [f"{k}. {label}" for k, label in enumerate(_names(table, "label"), 1)]
        degrees = {name: table[name].round(2) for name in ("longitude", "latitude")}
        table = table.assign(label=numbered, **degrees)[["label", *table.columns.drop("label")]]
    return replace(plain, panels=panels, tables=[as_table(table)], footnote=footnote)


def _footnote(exhibit: Exhibit, shown: int, total: int, things: str) -> str:
    file = f"{exhibit.name}.csv"
    return formatting.left_out(shown, total, things, f"all are in {file}") or f"Data: {file}"


def named_rows(exhibit: Exhibit) -> tuple[pd.DataFrame, dict[str, str]]:
    """Its table with ``panel``, ``line`` and ``label`` as text, and each line's colour."""
    table = exhibit.table
    table = table.assign(**{name: _names(table, name) for name in ("panel", "line", "label")})
    estimated = table["line"][table["q50"].notna()].unique()
    return table, {line: plotting.colour(k) for k, line in enumerate(estimated)}


def _plotted(exhibit: Exhibit, plain: Topic) -> Topic:
    table, shades = named_rows(exhibit)
    groups = list(table.groupby("panel", sort=False))
    shown = groups[:MOST_REGIONS]
    legend = [Key("line", shade, line) for line, shade in shades.items() if line]
    plain = replace(plain, footnote=_footnote(exhibit, len(shown), len(groups), "panels"))

    def has(column: str) -> bool:
        return column in table and bool(table[column].notna().any())

    if exhibit.plot == "intervals":
        legend += [Key("diamond", plotting.INK, "Published")] * has("published")
        axis, is_log = exhibit.x_label or exhibit.y_label, exhibit.log_x or exhibit.log_y
        forests = [intervals.forest(rows, name, shades, axis, is_log) for name, rows in shown]
        return replace(plain, legend=legend, forests=forests)
    band = plotting.GREY if len(shades) > 1 else plotting.colour(0)
    legend += [Key("band", band, "50% band")] * has("q25")
    legend += [Key("pale-band", band, "95% band")] * has("q2.5")
    legend += [Key("dot", plotting.INK, "Observed")] * has("observed")
    note = ", ".join(filter(None, [exhibit.y_label, "log scale" * exhibit.log_y]))
    panels = []
    for name, rows in shown:
        axes = lines.lines(rows, shades, exhibit.log_x, exhibit.log_y)
        drawn = plotting.panel(axes, name, size_for(len(shown)), note)
        panels.append(replace(drawn, x_label=exhibit.x_label))
    return replace(plain, legend=legend, panels=panels)


def _names(table: pd.DataFrame, column: str) -> list[str]:
    cells = table.get(column, [None] * len(table))
    return ["" if pd.isna(cell) else _text(cell, is_exact=True) for cell in cells]


def as_table(table: pd.DataFrame) -> Table:
    columns = []
    for _, column in table.items():
        # One computed value rounds its whole column, so that the column reads evenly.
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
