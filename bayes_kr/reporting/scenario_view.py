"""A result of ``kr.scenarios`` as the page, the files and the terminal read it."""

import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_kr.reporting import formatting
from bayes_kr.reporting.formatting import chance, number, span

_MEASURES = ("total", "peak", "peak_day")
_STATISTICS = ("q50", "q2.5", "q97.5")
_BENEFITS = {"total": "a smaller total", "peak": "a lower peak", "peak_day": "a later peak"}


def is_scenarios(result: Any) -> bool:
    return "changes" in getattr(result, "attrs", ()) and "differences" in result


@dataclass(frozen=True)
class Figure:
    """A median and its interval, in words. The interval is blank if the draws all agree."""

    middle: str
    interval: str

    def __str__(self) -> str:
        return f"{self.middle} ({self.interval})" if self.interval else self.middle


@dataclass(frozen=True)
class Comparison:
    """One outcome of a scenario beside the baseline's, with the paired difference."""

    name: str
    baseline: Figure
    changed: Figure
    difference: Figure
    benefit: str
    probability: str

    @property
    def sentence(self) -> str:
        odds = f" The probability of {self.benefit} is {self.probability}." * bool(self.probability)
        return (
            f"{self.name}: {self.changed.middle}, against {self.baseline.middle} in the baseline; "
            f"{self.difference}.{odds}"
        )


@dataclass(frozen=True, eq=False)
class ScenarioView:
    result: xr.DataTree

    @cached_property
    def bands(self) -> xr.Dataset:
        return self.result["bands"].to_dataset()

    @cached_property
    def changes(self) -> dict[str, list[str]]:
        return dict(json.loads(self.result.attrs["changes"]))

    @property
    def cautions(self) -> list[str]:
        return list(json.loads(self.result.attrs["cautions"]))

    @property
    def label(self) -> str:
        return str(self.result.attrs.get("label", ""))

    @property
    def is_trusted(self) -> bool:
        return bool(self.result.attrs.get("trusted", True))

    @property
    def regions(self) -> list[str]:
        """With several, the last is their sum."""
        return [str(region) for region in self.bands["region"].values]

    @property
    def dates(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.bands["date"].values)

    @property
    def quantities(self) -> list[str]:
        return [str(name) for name in self.bands.data_vars]

    @property
    def draw_count(self) -> int:
        sizes = self.result["outcomes"].sizes
        return int(np.prod([n for dim, n in sizes.items() if dim not in ("scenario", "region")]))

    @property
    def scope(self) -> str:
        where = " of all regions together" * (len(self.regions) > 1)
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
        return self.comparisons(scenario, first) + [
            one
            for name in others
            if name != "infections"
            for one in self.comparisons(scenario, name)[:-1]
        ]

    def comparisons(self, scenario: str, quantity: str, region: int = -1) -> list[Comparison]:
        measures = [m for m in _MEASURES if f"{quantity}_{m}" in self.result["outcomes"]]
        names = {"total": f"Total {quantity}", "peak_day": f"Day of the peak in {quantity}"}
        names["peak"] = f"Peak {quantity}" + " a day" * ("total" in measures)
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
            return Comparison(name, baseline, changed, Figure("no difference", ""), "", "")
        probability = chance(float(after["probability_of_benefit"])) * (self.draw_count > 1)
        difference = _difference(paired, is_day)
        return Comparison(name, baseline, changed, difference, _BENEFITS[measure], probability)

    def _dated(self, *days: float) -> Figure:
        middle, low, high = (self.dates[round(day) - 1] for day in days)
        return Figure(formatting.day(middle), formatting.days(low, high) if low < high else "")


def _amount(middle: float, low: float, high: float) -> Figure:
    return Figure(number(middle), span(low, high) if low < high else "")


def _difference(statistics: list[float], is_day: bool) -> Figure:
    """Directions are words, since a reader can miss a minus sign."""
    middle, low, high = map(round, statistics) if is_day else statistics

    def size(value: Any) -> str:
        return f"{abs(value):,}" if is_day else number(abs(value))

    def directed(value: Any) -> str:
        if value == 0:
            return "no change"
        if is_day:
            return f"{formatting.counted(abs(value), 'day')} {'later' if value > 0 else 'earlier'}"
        return f"{size(value)} {'more' if value > 0 else 'fewer'}"

    if middle == 0 and low < high:
        return Figure("typically no change", f"{directed(low)} to {directed(high)}")
    if low * high > 0:
        near, far = sorted((low, high), key=abs)
        return Figure(directed(middle), f"{size(near)} to {size(far)}" if low < high else "")
    return Figure(directed(middle), f"{directed(low)} to {directed(high)}" if low < high else "")
