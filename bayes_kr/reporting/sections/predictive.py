"""Whether the model predicts its data: a filter's forecasts, predictive checks and PSIS-LOO."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from arviz_stats.base import array_stats
from matplotlib import ticker
from scipy import stats

from bayes_kr.reporting import formatting
from bayes_kr.reporting.content import Cell, Key, Panel, Section, Size, Table, flagged
from bayes_kr.reporting.fit_view import FitView, by_draw, evenly, pooled
from bayes_kr.reporting.formatting import INTERVAL
from bayes_kr.reporting.plots import plotting
from bayes_kr.reporting.plots.plotting import GREY, INK, RED
from bayes_kr.results.loo import pointwise_loo
from bayes_kr.text import counted

# Part of LOO's time grows with observations times draws, and part with the observations alone.
_MOST_TERMS = 1_500_000
_MOST_OBSERVATIONS = 1000
_MOST_SERIES = 3
_REPLICATES = 500
_BINS = 10
_SIGNIFICANCE_LEVEL = 0.01


class _LeaveOneOut:
    """ArviZ's PSIS-LOO for one series in one mode. The arrays have a value for each observation."""

    def __init__(self, mode: FitView, series: str) -> None:
        observed, share = mode.group("observed_data")[series], len(mode.record["data"])
        self.mode, self.series, self.total = mode, series, observed.size
        # The sample is random, because an even stride could pick only one region or one weekday.
        order = np.random.default_rng(0).permutation(observed.size)
        kept = np.sort(order[: _MOST_OBSERVATIONS // share])
        prefix = "" if "date" in observed.dims else f"{series}_"
        self.dates = observed[f"{prefix}date"].broadcast_like(observed).values.ravel()[kept]
        self.regions = observed[f"{prefix}region"].broadcast_like(observed).values.ravel()[kept]

        terms = by_draw(mode.group("log_likelihood")[series])[..., kept]
        draws = evenly(terms.shape[1], _MOST_TERMS // (share * len(terms) * len(kept)))
        self.loo = pointwise_loo(mode.group("posterior").isel(draw=draws), terms[:, draws])
        self.pareto_k = np.asarray(self.loo.pareto_k)
        self.is_unreliable = self.pareto_k > self.loo.good_k

        predicted = by_draw(mode.group("posterior_predictive")[series])[:, draws][..., kept]
        weights = self.loo.log_weights.transpose("observation", "chain", "draw").values
        self.pit = array_stats.loo_pit(
            predicted.transpose(2, 0, 1), observed.values.ravel()[kept], weights, pareto_pit=True
        )


def sections(fit: FitView) -> Iterator[Section]:
    if run := fit.record.get("filter"):
        yield _filter_forecasts(fit, run)
    if not (fit.has("log_likelihood") and fit.has("posterior_predictive")):
        return
    usable = [mode for mode in fit.modes if not mode.psis_refusal]
    reasons, found = [mode.psis_refusal for mode in fit.modes if mode.psis_refusal], {}
    for name in fit.record["data"]:
        if not np.isfinite(fit.group("log_likelihood")[name].values).all():
            reasons.append(f"Not computed for {name}: some draws make its data impossible.")
        elif usable:
            found[name] = [_LeaveOneOut(mode, name) for mode in usable]
    if found:
        for one in _predictive_checks(fit, found), _cross_validation(fit, found):
            yield replace(one, findings=[*one.findings, *reasons])
    else:
        explanation = "How well each observation is predicted from the others."
        yield Section("loo", "Predictive checks and cross-validation", explanation, reasons)


def _filter_forecasts(fit: FitView, run: dict[str, Any]) -> Section:
    statistics, names, panels = fit.group("filter_stats"), list(fit.record["data"]), []
    for name in names[:_MOST_SERIES]:
        panels.append(_innovations_panel(name, statistics[f"{name}_innovations"]))
        panels.append(_ranks_panel(name, statistics[f"{name}_ranks"].values))
    findings = [
        f"In the least settled run, errors are {run['error_to_spread']:.2f} times the forecasts' "
        f"spread, with a mean of {run['bias']:+z.2f} standard deviations.",
        f"The mean log score of a forecast is {run['log_score']:.3f}. Between runs on the same "
        "counts with the same setting, higher is better.",
    ]
    return Section(
        "filter",
        "The filter's forecasts",
        "An innovation is a forecast's error over its spread; it should wander about 0, "
        "mostly between the dashed lines. An observation's rank among the members' forecasts "
        "should be spread evenly: a U means that they are too sure, and a hump too unsure.",
        findings,
        panels=panels,
        footnote=formatting.left_out(len(panels) // 2, len(names), "series", "all are checked"),
    )


def _innovations_panel(name: str, innovations: xr.DataArray) -> Panel:
    axes, colour = plotting.new_axes(), plotting.colour(0)
    by_region = innovations.mean("chain").dropna("date", how="all").transpose("date", "region")
    dates, note = by_region["date"].values, "innovations"
    if by_region.sizes["region"] > 1:
        plotting.band(axes, dates, by_region.min("region"), by_region.max("region"), colour)
        note += ": mean and range of the regions"
    axes.plot(dates, by_region.mean("region"), color=colour, lw=1)
    for limit in (-2, 2):
        axes.axhline(limit, **plotting.dashed())
    axes.margins(x=0.01)
    return plotting.panel(axes, name, "half", note)


def _ranks_panel(name: str, ranks: np.ndarray) -> Panel:
    axes = plotting.new_axes()
    counts, edges = np.histogram(ranks[np.isfinite(ranks)], bins=_BINS, range=(0, 1))
    axes.stairs(counts / counts.sum(), edges, fill=True, color=plotting.colour(0), alpha=0.4)
    axes.axhline(1 / _BINS, **plotting.dashed())
    axes.set(xlim=(0, 1), xlabel="Position in the forecast", ylabel="Share of observations")
    axes.set_ylim(bottom=0)
    return plotting.panel(axes, name, "half", "rank histogram")


def _predictive_checks(fit: FitView, found: dict[str, list[_LeaveOneOut]]) -> Section:
    panels: list[Panel] = []
    findings, failing = [], []
    for name, by_mode in found.items():
        if len(panels) < 2 * _MOST_SERIES:
            panels += [_replicates_panel(fit, name), _calibration_panel(name, by_mode)]
        for one in by_mode:
            p_value = float(array_stats.uniformity_test(one.pit)[0])
            level = "p < 0.001" if p_value < 0.001 else f"p = {p_value:.2g}"
            is_uneven = p_value < _SIGNIFICANCE_LEVEL
            outcome = "are not spread evenly" if is_uneven else "show no clear sign of unevenness"
            findings.append(one.mode.about(f"The LOO-PIT values of {name} {outcome} ({level})."))
            failing += [name] if is_uneven and name not in failing else []
    legend = [
        Key("line", INK, "Observed"),
        *fit.mode_keys("band", "Posterior predictive"),
        *([Key("pale-band", GREY, "Prior predictive")] if fit.has("prior_predictive") else []),
    ]
    alert = (
        f"The observations of {formatting.listed(failing)} do not fall evenly within their "
        "predictions, so the model or its noise does not suit them. Look for odd days in the "
        "data, and try other noise or a more flexible model."
    )
    return Section(
        "predictive",
        "Predictive checks",
        "The distribution of the data should lie within those of data simulated from the fit. Each "
        "observation's position in its leave-one-out prediction (LOO-PIT) should be spread evenly: "
        "a U means that the bands are too narrow, and a hump that they are too wide.",
        findings,
        legend,
        panels,
        footnote=formatting.left_out(len(panels) // 2, len(found), "series", "all are tested"),
        alert=alert if failing else "",
        is_serious=bool(failing),
    )


def _replicates_panel(fit: FitView, name: str) -> Panel:
    observed = fit.group("observed_data")[name].values.ravel()
    low, high = float(observed.min()), float(observed.max())
    margin = 0.25 * (high - low) or 1.0
    # Squaring makes the grid finest at the low end, where most of an epidemic's counts lie.
    start = low - margin if low < 0 else max(low - margin, 0)
    grid = start + (high + margin - start) * np.linspace(0, 1, 100) ** 2
    layers = [(fit, "prior_predictive", GREY, 0.16)] if fit.has("prior_predictive") else []
    layers += [(mode, "posterior_predictive", mode.colour, 0.4) for mode in fit.modes]
    axes = plotting.new_axes()
    for view, group, colour, opacity in layers:
        replicates = pooled(view.group(group)[name])
        replicates = replicates[evenly(len(replicates), _REPLICATES)]
        shares = [_share_below(one, grid) for one in replicates if np.isfinite(one).all()]
        if shares:
            lower, upper = np.quantile(shares, INTERVAL, axis=0)
            plotting.band(axes, grid, lower, upper, colour, opacity)
    axes.plot(grid, _share_below(observed, grid), color=INK, lw=1.4)
    axes.set(ylim=(0, 1.02), xlim=grid[[0, -1]])
    axes.set(xlabel="Observed value", ylabel="Share at or below")
    return plotting.panel(axes, name, "half", "observed, and 95% of simulated data sets")


def _share_below(values: np.ndarray, grid: np.ndarray) -> np.ndarray:
    return np.searchsorted(np.sort(values, axis=None), grid, side="right") / values.size


def _calibration_panel(name: str, by_mode: list[_LeaveOneOut]) -> Panel:
    axes = plotting.new_axes()
    expected = stats.binom.ppf(INTERVAL, len(by_mode[0].pit), 1 / _BINS)
    axes.hlines(expected, 0, 1, **plotting.dashed())
    for one in by_mode:
        counts, edges = np.histogram(one.pit, bins=_BINS, range=(0, 1))
        axes.stairs(counts, edges, fill=True, color=one.mode.colour, alpha=0.4)
    axes.yaxis.set_major_locator(ticker.MaxNLocator(4, integer=True))
    axes.set(xlim=(0, 1), xlabel="Position in the prediction", ylabel="Observations")
    axes.set_ylim(bottom=0)
    return plotting.panel(axes, name, "half", "LOO-PIT; dashes mark the 95% range by chance")


def _cross_validation(fit: FitView, found: dict[str, list[_LeaveOneOut]]) -> Section:
    every = [one for by_mode in found.values() for one in by_mode]
    rows = [
        [
            Cell(one.series, one.mode.name),
            *(Cell(f"{value:,.1f}") for value in (one.loo.elpd, one.loo.se, one.loo.p)),
            Cell(f"{np.nanmax(one.pareto_k):.2f}"),
            flagged(f"{one.is_unreliable.sum()} of {len(one.pit):,}", one.is_unreliable.any()),
            Cell(f"{one.loo.n_samples:,}"),
        ]
        for one in every
    ]
    columns = ["Series", "ELPD", "Standard error", "Effective parameters", "Largest k", "High k"]
    shown = list(found)[:_MOST_SERIES]
    panels = [
        _pareto_panel(name, found[name], "wide" if len(shown) == 1 else "half") for name in shown
    ]
    partial = [
        f"For {name}, all figures are for {len(one.pit):,} of {one.total:,} observations, chosen "
        "at random; arviz.loo gives the whole."
        for name, (one, *_) in found.items()
        if len(one.pit) < one.total
    ]
    return Section(
        "loo",
        "Leave-one-out cross-validation",
        "ELPD scores how well each observation is predicted from the others (higher is better, "
        "between models of the same data); a Pareto k above the dashed line marks an observation "
        "so influential that its score is unreliable.",
        [one.mode.about(_influence(one)) for one in every],
        fit.mode_keys("line", "") if len(fit.modes) > 1 else [],
        panels,
        [Table([*columns, "Draws used"], rows)],
        " ".join(partial),
    )


def _influence(one: _LeaveOneOut) -> str:
    limit = f"{one.loo.good_k:.2g}"
    if not one.is_unreliable.any():
        return f"No observation of {one.series} has a Pareto k above {limit}."
    worst = np.nanargmax(one.pareto_k)
    where = f" in {one.regions[worst]}" if len(set(one.regions)) > 1 else ""
    count = counted(one.is_unreliable.sum(), "observation")
    return (
        f"Pareto k is above {limit} for {count} of {one.series}, most of all on "
        f"{formatting.day(one.dates[worst])}{where}. Check the data there, and treat the "
        "ELPD as optimistic."
    )


def _pareto_panel(name: str, by_mode: list[_LeaveOneOut], size: Size) -> Panel:
    axes = plotting.new_axes()
    for one in by_mode:
        high = one.is_unreliable
        axes.plot(one.dates, one.pareto_k, "o", ms=3.5, mew=0, color=one.mode.colour)
        axes.plot(one.dates[high], one.pareto_k[high], "o", ms=8, mfc="none", mec=RED)
    axes.axhline(by_mode[0].loo.good_k, **plotting.dashed(colour=RED))
    axes.margins(x=0.01, y=0.1)
    return plotting.panel(axes, name, size, "Pareto k of each observation")
