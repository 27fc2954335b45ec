"""A result of ``kr.scenarios`` in words and plots, for its page and for the terminal."""

import json
from dataclasses import dataclass
from math import prod
from typing import Any

import pandas as pd
import xarray as xr

from bayes_kr.reporting import formatting
from bayes_kr.reporting.content import Cell, Key, Section, Table
from bayes_kr.reporting.formatting import ALL_REGIONS, number, span
from bayes_kr.reporting.plots import charts, plotting
from bayes_kr.text import counted

_STATISTICS = ("q50", "q2.5", "q97.5")
_BENEFITS = {"total": "a smaller total", "peak": "a lower peak", "peak_day": "a later peak"}
# Above this ratio between two peaks, the smaller epidemic would look flat on a linear axis.
_RATIO_FOR_LOG_AXIS = 30


@dataclass(frozen=True)
class Comparison:
    """One outcome of a scenario beside the baseline's, with the paired difference.

    Each cell's text is a median. Its note is the interval, or is empty if all the draws agree.
    """

    name: str
    baseline: Cell
    changed: Cell
    difference: Cell
    benefit: str = ""
    probability: str = ""

    @property
    def sentence(self) -> str:
        interval = f" ({self.difference.note})" if self.difference.note else ""
        ending = f" The probability of {self.benefit} is {self.probability}."
        return (
            f"{self.name}: {self.changed.text}, against {self.baseline.text} in the baseline; "
            f"{self.difference.text}{interval}.{ending if self.probability else ''}"
        )


class ScenarioView:
    def __init__(self, result: xr.DataTree) -> None:
        self.result, self.bands = result, result["bands"].to_dataset()
        self.changes: dict[str, list[str]] = json.loads(result.attrs["changes"])
        self.cautions: list[str] = json.loads(result.attrs["cautions"])
        self.label = str(result.attrs.get("label", ""))
        self.is_trusted = bool(result.attrs.get("trusted", True))
        # If there are several regions, the last entry is their sum.
        self.regions = [str(region) for region in self.bands["region"].values]
        self.dates = pd.DatetimeIndex(self.bands["date"].values)
        self.quantities = [str(name) for name in self.bands.data_vars]
        sizes = result["outcomes"].sizes
        self.draw_count = prod(n for dim, n in sizes.items() if dim not in ("scenario", "region"))

    @property
    def scope(self) -> str:
        where = " of all regions together" if len(self.regions) > 1 else ""
        dated = f"Expected values{where} from {formatting.days(*self.dates[[0, -1]])}"
        if self.draw_count == 1:
            return f"{dated}, at one set of parameters and so without intervals."
        return (
            f"{dated}. Figures are medians of {self.draw_count:,} draws. Each draw is compared "
            "with its own baseline, and the brackets hold 95% of those differences."
        )

    def headline(self, scenario: str) -> list[Comparison]:
        """The first quantity in full, and each other observed series without its peak's day."""
        first, *others = self.quantities
        series = [self.comparisons(scenario, name) for name in others if name != "infections"]
        return self.comparisons(scenario, first) + [one for own in series for one in own[:-1]]

    def unit(self, quantity: str) -> str:
        """A quantity that has a total is counted by the day, and the others are sizes."""
        return f"{quantity} a day" if f"{quantity}_total" in self.result["outcomes"] else quantity

    def comparisons(self, scenario: str, quantity: str, region: int = -1) -> list[Comparison]:
        names = {
            "total": f"Total {quantity}",
            "peak": f"Peak {self.unit(quantity)}",
            "peak_day": f"Day of the peak in {quantity}",
        }
        measures = [m for m in names if f"{quantity}_{m}" in self.result["outcomes"]]
        return [self._comparison(scenario, quantity, m, region, names[m]) for m in measures]

    def _comparison(
        self, scenario: str, quantity: str, measure: str, region: int, name: str
    ) -> Comparison:
        outcome, is_day = f"{quantity}_{measure}", measure == "peak_day"
        rows = self.result["summary"].dataset.sel(outcome=outcome).isel(region=region)
        before, after = rows.isel(scenario=0), rows.sel(scenario=scenario)
        own = [[float(row[k]) for k in _STATISTICS] for row in (before, after)]
        baseline, changed = (self._dated(*one) if is_day else _amount(*one) for one in own)
        paired = [float(after[f"difference_{k}"]) for k in _STATISTICS]
        differences = self.result["differences"][outcome].sel(scenario=scenario).isel(region=region)
        if not differences.any():
            return Comparison(name, baseline, changed, Cell("no difference"))
        share, difference = float(after["probability_of_benefit"]), _difference(paired, is_day)
        probability = formatting.probability(share) if self.draw_count > 1 else ""
        return Comparison(name, baseline, changed, difference, _BENEFITS[measure], probability)

    def _dated(self, *days: float) -> Cell:
        middle, low, high = (self.dates[round(day) - 1] for day in days)
        return Cell(formatting.day(middle), formatting.days(low, high) if low < high else "")


def _amount(middle: float, low: float, high: float) -> Cell:
    return Cell(number(middle), span(low, high) if low < high else "")


def _difference(statistics: list[float], is_day: bool) -> Cell:
    """The direction is written in words, because a reader can miss a minus sign."""
    middle, low, high = map(round, statistics) if is_day else statistics

    def size(value: Any) -> str:
        return f"{abs(value):,}" if is_day else number(abs(value))

    def directed(value: Any) -> str:
        if value == 0:
            return "no change"
        if is_day:
            return f"{counted(abs(value), 'day')} {'later' if value > 0 else 'earlier'}"
        return f"{size(value)} {'more' if value > 0 else 'fewer'}"

    if middle == 0 and low < high:
        return Cell("typically no change", f"{directed(low)} to {directed(high)}")
    if low * high > 0:
        near, far = sorted((low, high), key=abs)
        return Cell(directed(middle), f"{size(near)} to {size(far)}" if low < high else "")
    return Cell(directed(middle), f"{directed(low)} to {directed(high)}" if low < high else "")


def content(result: xr.DataTree) -> dict[str, Any]:
    view = ScenarioView(result)
    paths = [_paths(view, k, quantity) for k, quantity in enumerate(view.quantities)]
    return {
        "title": result.attrs.get("title") or "Scenarios against the baseline",
        "subtitle": view.scope,
        "label": view.label,
        "is_trusted": view.is_trusted,
        "cautions": view.cautions,
        "findings": [(name, own, view.headline(name)) for name, own in view.changes.items()],
        "results": [*paths, _differences(view)],
    }


def _places(view: ScenarioView) -> list[tuple[int, str]]:
    """Each region's position and title, with their sum first."""
    if len(view.regions) == 1:
        return [(0, "")]
    return [(-1, ALL_REGIONS), *enumerate(view.regions[:-1][: plotting.MOST_PANELS])]


def _paths(view: ScenarioView, position: int, quantity: str) -> Section:
    bands = view.bands[quantity]
    baseline, *others = map(str, bands["scenario"].values)
    colours = {name: plotting.colour(k) for k, name in enumerate(others)} | {baseline: "#566070"}
    panels, places = [], _places(view)
    for region, title in places:
        own = bands.isel(region=region, drop=True)
        rows = own.to_series().unstack("statistic").rename_axis(["line", "x"]).reset_index()
        peaks = own.sel(statistic="q50").max("date").values
        is_log = bool(peaks.max() > _RATIO_FOR_LOG_AXIS * peaks.min() > 0)
        rows = _above(rows, peaks.min() / 1e3) if is_log else rows
        axes = charts.lines(plotting.new_axes(), rows, colours, log_x=False, log_y=is_log)
        size = "wide" if region < 0 else plotting.size_for(max(1, len(places) - 1))
        note = charts.with_scale(view.unit(quantity), is_log)
        panels.append(plotting.panel(axes, title, size, note))
    legend = [Key("line", colours[name], name) for name in (baseline, *others)]
    explanation = "The expected course under each scenario, without reporting noise."
    if view.draw_count > 1:
        legend.append(Key("pale-band", plotting.GREY, "95% band"))
        explanation += " Bands can overlap even where every draw shows a difference."
    footnote = _left_out(view, "scenario_series.csv")
    title = f"Day by day: {quantity}"
    return Section(f"paths-{position}", title, explanation, (), legend, panels, footnote=footnote)


def _above(rows: pd.DataFrame, floor: float) -> pd.DataFrame:
    """Cut off low values. An epidemic that dies out would make a log axis far too long."""
    rows = rows.assign(q50=rows["q50"].where(rows["q50"] >= floor))
    return rows.assign(**{"q2.5": rows["q2.5"].clip(lower=floor)})


def _left_out(view: ScenarioView, file: str) -> str:
    count, where = len(view.regions) - 1, f"all are in the result, and {file}"
    return formatting.left_out(plotting.MOST_PANELS, count, "regions", where)


def _differences(view: ScenarioView) -> Section:
    columns = ["Outcome", "Baseline", "Scenario", "Paired difference"]
    if view.draw_count > 1:
        columns.append("Probability of benefit")
    tables = []
    for scenario in view.changes:
        for region, title in _places(view):
            rows = []
            for one in (c for q in view.quantities for c in view.comparisons(scenario, q, region)):
                probability = Cell(one.probability or formatting.BLANK)
                cells = [Cell(one.name), one.baseline, one.changed, one.difference, probability]
                rows.append(cells[: len(columns)])
            tables.append(Table(columns, rows, f"{scenario}: {title}" if title else scenario))
    explanation = (
        "Medians with 95% intervals. The median of the differences need not be the difference of "
        "the medians. A benefit is a smaller total, a lower peak or a later peak."
    )
    footnote = _left_out(view, "scenario.csv")
    return Section("differences", "Every outcome", explanation, tables=tables, footnote=footnote)
