"""The content of the page of a result of ``kr.scenarios``."""

from typing import Any

import pandas as pd

from bayes_kr.reporting import formatting
from bayes_kr.reporting.content import Cell, Key, Table, Topic
from bayes_kr.reporting.plots import lines, plotting
from bayes_kr.reporting.plots.bands import MOST_REGIONS, size_for
from bayes_kr.reporting.scenario_view import ScenarioView

_TOGETHER = "All regions together"
# Above this ratio between their peaks, the smaller epidemic is a flat line on a plain axis.
_DWARFED = 30


def content(view: ScenarioView) -> dict[str, Any]:
    return {
        "title": view.result.attrs.get("title") or "Scenarios against the baseline",
        "subtitle": view.scope,
        "label": view.label,
        "is_trusted": view.is_trusted,
        "cautions": view.cautions,
        "findings": [
            (name, changes, view.headline(name)) for name, changes in view.changes.items()
        ],
        "results": [
            *(_paths(view, k, quantity) for k, quantity in enumerate(view.quantities)),
            _differences(view),
        ],
    }


def _places(view: ScenarioView) -> list[tuple[int, str]]:
    """Each region's position and title, with their sum first."""
    if len(view.regions) == 1:
        return [(0, "")]
    return [(-1, _TOGETHER), *enumerate(view.regions[:-1][:MOST_REGIONS])]


def _paths(view: ScenarioView, position: int, quantity: str) -> Topic:
    bands = view.bands[quantity]
    baseline, *others = map(str, bands["scenario"].values)
    shades = {name: plotting.colour(k) for k, name in enumerate(others)} | {baseline: "#566070"}
    unit = quantity + " a day" * (f"{quantity}_total" in view.result["outcomes"])
    panels, places = [], _places(view)
    for region, title in places:
        own = bands.isel(region=region, drop=True)
        rows = own.to_series().unstack("statistic").rename_axis(["line", "x"]).reset_index()
        peaks = own.sel(statistic="q50").max("date").values
        is_log = bool(peaks.max() > _DWARFED * peaks.min() > 0)
        rows = _above(rows, peaks.min() / 1e3) if is_log else rows
        axes = lines.lines(rows, shades, log_x=False, log_y=is_log)
        size = "wide" if region < 0 else size_for(max(1, len(places) - 1))
        panels.append(plotting.panel(axes, title, size, unit + ", log scale" * is_log))
    legend = [Key("line", shades[name], name) for name in (baseline, *others)]
    reading = "The expected course under each scenario, without reporting noise."
    if view.draw_count > 1:
        legend.append(Key("pale-band", plotting.GREY, "95% band"))
        reading += " Bands can overlap even where every draw shows a difference."
    footnote = _left_out(view, "scenario_series.csv")
    title = f"Day by day: {quantity}"
    return Topic(f"paths-{position}", title, reading, (), legend, panels, footnote=footnote)


def _above(rows: pd.DataFrame, floor: float) -> pd.DataFrame:
    """An epidemic that dies out would otherwise stretch a log axis over dozens of decades."""
    rows = rows.assign(q50=rows["q50"].where(rows["q50"] >= floor))
    return rows.assign(**{"q2.5": rows["q2.5"].clip(lower=floor)})


def _left_out(view: ScenarioView, file: str) -> str:
    count = len(view.regions) - 1
    return formatting.left_out(MOST_REGIONS, count, "regions", f"all are in the result, and {file}")


def _differences(view: ScenarioView) -> Topic:
    columns = ["Outcome", "Baseline", "Scenario", "Paired difference"]
    columns += ["Probability of benefit"] * (view.draw_count > 1)
    tables = []
    for scenario in view.changes:
        for region, title in _places(view):
            rows = [
                [
                    Cell(one.name),
                    *(Cell(f.middle, f.interval) for f in (one.baseline, one.changed)),
                    Cell(one.difference.middle, one.difference.interval),
                    Cell(one.probability or formatting.BLANK),
                ][: len(columns)]
                for quantity in view.quantities
                for one in view.comparisons(scenario, quantity, region)
            ]
            tables.append(Table(columns, rows, f"{scenario}: {title}" if title else scenario))
    reading = (
        "Medians with 95% intervals. The median of the differences need not be the difference of "
        "the medians. A benefit is a smaller total, a lower peak or a later peak."
    )
    footnote = _left_out(view, "scenario.csv")
    return Topic("differences", "Every outcome", reading, tables=tables, footnote=footnote)
