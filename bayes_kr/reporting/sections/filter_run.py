"""How a filter went: whether its forecasts were as good as it took them to be."""

import numpy as np
import xarray as xr

from bayes_kr.reporting import formatting
from bayes_kr.reporting.content import Panel, Topic
from bayes_kr.reporting.fit_view import FitView
from bayes_kr.reporting.plots import plotting

_MOST_SERIES = 3
_BINS = 10


def topics(fit: FitView) -> list[Topic]:
    if not (run := fit.record.get("filter")):
        return []
    statistics, names = fit.group("filter_stats"), list(fit.record["data"])
    panels = []
    for name in names[:_MOST_SERIES]:
        panels += [
            _innovations(name, statistics[f"{name}_innovations"]),
            _ranks(name, statistics[f"{name}_ranks"].values),
        ]
    shows = [
        f"In the least settled run, errors are {run['error_to_spread']:.2f} times the forecasts' "
        f"spread, with a mean of {run['bias']:+z.2f} standard deviations.",
        f"The mean log score of a forecast is {run['log_score']:.3f}. Between runs on the same "
        "counts with the same setting, higher is better.",
    ]
    return [
        Topic(
            "filter",
            "The filter's forecasts",
            "An innovation is a forecast's error over its spread; it should wander about 0, "
            "mostly between the dashed lines. An observation's rank among the members' forecasts "
            "should be spread evenly: a U means that they are too sure, and a hump too unsure.",
            shows,
            panels=panels,
            footnote=formatting.left_out(len(panels) // 2, len(names), "series", "all are checked"),
        )
    ]


def _innovations(name: str, innovations: xr.DataArray) -> Panel:
    axes, shade = plotting.new_axes(), plotting.colour(0)
    by_region = innovations.mean("chain").dropna("date", how="all").transpose("date", "region")
    dates, note = by_region["date"].values, "innovations"
    if by_region.sizes["region"] > 1:
        ends = by_region.min("region"), by_region.max("region")
        axes.fill_between(dates, *ends, color=shade, alpha=0.16, lw=0)
        note += ": mean and range of the regions"
    axes.plot(dates, by_region.mean("region"), color=shade, lw=1)
    for limit in (-2, 2):
        axes.axhline(limit, color=plotting.INK, lw=1, ls=(0, (4, 3)))
    axes.margins(x=0.01)
    return plotting.panel(axes, name, "half", note)


def _ranks(name: str, ranks: np.ndarray) -> Panel:
    axes = plotting.new_axes()
    counts, edges = np.histogram(ranks[np.isfinite(ranks)], bins=_BINS, range=(0, 1))
    axes.stairs(counts / counts.sum(), edges, fill=True, color=plotting.colour(0), alpha=0.4)
    axes.axhline(1 / _BINS, color=plotting.INK, lw=1, ls=(0, (4, 3)))
    axes.set(xlim=(0, 1), xlabel="Position in the forecast", ylabel="Share of observations")
    axes.set_ylim(bottom=0)
    return plotting.panel(axes, name, "half", "rank histogram")
