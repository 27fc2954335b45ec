"""The sections of a comparison's report."""

from collections.abc import Iterator, Mapping
from itertools import compress

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage

from bayes_kr.analysis.comparing.agreement import estimates
from bayes_kr.analysis.exhibits import Exhibit
from bayes_kr.analysis.result import for_reading
from bayes_kr.data.cases import NO_REGION
from bayes_kr.results.tables import QUANTILES, series_table

_BINS = 80
# The columns that the report shows of the tables "methods", "predictive" and "loo".
_HEADINGS = {
    "method": "Run",
    "status": "Outcome",
    "seconds": "Seconds",
    "process": "Process",
    "departures": "Extra assumptions",
    "wis": "WIS",
    "coverage_50": "In the 50% band",
    "coverage_95": "In the 95% band",
    "held_out_wis": "Held-out WIS",
    "held_out_coverage_95": "Held out, in the 95% band",
    "elpd": "Expected log density",
    "difference": "Difference from the best",
    "difference_error": "Standard error of the difference",
    "unreliable_points": "Counts with a high Pareto k",
}
_TEXTS = {
    "methods": ("Assumptions and time", "The time includes any compilation."),
    "predictive": (
        "Predictive scores",
        "The weighted interval score (WIS) is in counts, and smaller is better. A filter predicts "
        "each count before it sees that count, but the other methods predict counts that they have "
        "fitted. So only held-out weeks (--holdout) compare them fairly.",
    ),
    "loo": (
        "Rival models",
        "Leave-one-out cross-validation, by Pareto-smoothed importance sampling.",
    ),
}


def exhibits(
    runs: Mapping[str, xr.DataTree], tables: Mapping[str, pd.DataFrame], reference: str
) -> Iterator[Exhibit]:
    yield _table("methods", tables)
    found = estimates(runs)
    if names := [name for name, draws in found[reference].items() if np.ptp(draws) > 0]:
        table = pd.concat(_densities(name, found, reference) for name in names)
        text = (
            "Each curve is scaled to a height of 1. A panel spans at most four times the "
            f"interval of {reference}, so a curve may run off it."
        )
        yield Exhibit("posteriors", "Posteriors", table, text, "lines")
    if len(table := tables["agreement"]):
        yield _agreement(table, reference)
    yield from _trajectories(runs)
    yield from (_table(name, tables) for name in ("predictive", "loo") if name in tables)


def _table(name: str, tables: Mapping[str, pd.DataFrame]) -> Exhibit:
    title, text = _TEXTS[name]
    return Exhibit(name, title, for_reading(tables[name], _HEADINGS), text)


def _densities(name: str, found: Mapping[str, Mapping], reference: str) -> pd.DataFrame:
    drawn = {k: own[name].ravel() for k, own in found.items() if name in own and np.ptp(own[name])}
    ends = {label: np.quantile(draws, [0.002, 0.998]) for label, draws in drawn.items()}
    limits = ends[reference] + 1.5 * np.ptp(ends[reference]) * np.array([-1, 1])
    spans = np.clip(list(ends.values()), *limits)
    edges, parts = np.histogram_bin_edges(spans, _BINS), []
    for label, draws in drawn.items():
        # A bandwidth for each curve's own spread, but never finer than the bins.
        bins = 0.15 * np.ptp(np.quantile(draws, [0.16, 0.84])) / (edges[1] - edges[0])
        counts = np.histogram(draws, edges)[0].astype(float)
        heights = ndimage.gaussian_filter1d(counts, np.clip(bins, 0.5, _BINS / 10))
        curve = {"x": (edges[1:] + edges[:-1]) / 2, "q50": heights / max(heights.max(), 1e-9)}
        parts.append(pd.DataFrame(curve).assign(panel=name, line=label))
    return pd.concat(parts)


def _agreement(table: pd.DataFrame, reference: str) -> Exhibit:
    def written(name: str, error: str, style: str) -> list[str]:
        pairs = zip(table[name], table[error], strict=True)
        return ["" if np.isnan(value) else f"{value:{style}} ± {sd:.2f}" for value, sd in pairs]

    differs = table[["shift_differs", "width_differs"]].to_numpy()
    shown = {
        "Quantity": table["variable"],
        "Run": table["method"],
        "Shift": written("shift", "shift_error", "+.2f"),
        "Width": written("width_ratio", "width_error", ".2f"),
        "Distance": table["distance"],
        "Beyond Monte Carlo error": [", ".join(compress(["shift", "width"], d)) for d in differs],
    }
    text = (
        f"The shift of the median and the Wasserstein distance are in standard deviations of "
        f"{reference}, on the log scale if the quantity is positive. The width is that of the 95% "
        "interval, divided by the reference's. The number after ± is a Monte Carlo standard error."
    )
    return Exhibit("agreement", f"Distance from {reference}", pd.DataFrame(shown), text)


def _trajectories(runs: Mapping[str, xr.DataTree]) -> Iterator[Exhibit]:
    shown = {label: _only_shown(run) for label, run in runs.items()}
    table = pd.concat(series_table(run).assign(line=label) for label, run in shown.items())
    table["q50"] = table["q50"].fillna(table["mean"])
    counts = next(iter(runs.values()))["constant_data"].to_dataset()
    observed = [name for name in counts if counts[name].dtype != bool]
    seen = counts[observed].to_dataarray("quantity").to_series().rename("observed")
    table = table.join(seen, on=list(seen.index.names)).rename(columns={"date": "x"})
    table["panel"] = table["quantity"] + [
        "" if r == NO_REGION else f", {r}" for r in table["region"]
    ]
    sections = {
        "fits": ("Predicted and observed", observed),
        "paths": ("Infections and Rt", ["infections", "rt"]),
    }
    for name, (title, quantities) in sections.items():
        if len(own := table[table["quantity"].isin(quantities)]):
            columns = ["panel", "line", "x", *QUANTILES, "observed"]
            yield Exhibit(name, title, own[columns], "Medians and 95% bands.", "lines")


def _only_shown(run: xr.DataTree) -> xr.DataTree:
    """The run without the trajectories that are not plotted, whose quantiles would take time."""
    paths = run["trajectories"].to_dataset()
    kept = paths[[name for name in ("infections", "rt") if name in paths]]
    return xr.DataTree.from_dict({"predictions": run["predictions"].dataset, "trajectories": kept})
