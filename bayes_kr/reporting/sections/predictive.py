"""Whether the model predicts its data: predictive checks, and leave-one-out cross-validation."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from arviz_stats.base import array_stats
from matplotlib import ticker
from scipy import stats

from bayes_kr.reporting import formatting
from bayes_kr.reporting.content import Cell, Key, Panel, Table, Topic
from bayes_kr.reporting.fit_view import INTERVAL, FitView, evenly, pooled
from bayes_kr.reporting.plots import plotting
from bayes_kr.reporting.plots.plotting import GREY, INK, RED
from bayes_kr.reporting.sections import reweighting
from bayes_kr.results.loo import pointwise_loo

# LOO takes time in proportion to observations times draws, and to observations alone.
_MOST_TERMS = 1_500_000
_MOST_OBSERVATIONS = 1000
_MOST_SERIES = 3
_REPLICATES = 500
_BINS = 10
_SURPRISING = 0.01


@dataclass(frozen=True)
class _LeftOut:
    """ArviZ's PSIS-LOO for one series in one mode; the arrays are by observation."""

    mode: FitView
    series: str
    loo: Any
    dates: np.ndarray
    regions: np.ndarray
    pit: np.ndarray
    total: int
    shade: str

    @property
    def pareto_k(self) -> np.ndarray:
        return np.asarray(self.loo.pareto_k)

    @property
    def is_unreliable(self) -> np.ndarray:
        return np.asarray(self.pareto_k > self.loo.good_k)


def topics(fit: FitView) -> list[Topic]:
    if not (fit.has("log_likelihood") and fit.has("posterior_predictive")):
        return []
    usable = [mode for mode in fit.modes if not reweighting.obstacle(mode)]
    reasons = [reweighting.obstacle(mode) for mode in fit.modes if mode not in usable]
    found = {}
    for name in fit.record["data"]:
        if not np.isfinite(fit.group("log_likelihood")[name].values).all():
            reasons.append(f"Not computed for {name}: some draws make its data impossible.")
        elif usable:
            found[name] = [_leave_one_out(mode, name, fit.modes.index(mode)) for mode in usable]
    if not found:
        reading = "How well each observation is predicted from the others."
        return [Topic("loo", "Predictive checks and cross-validation", reading, reasons)]
    both = _predictive_checks(fit, found), _cross_validation(fit, found)
    return [replace(one, shows=[*one.shows, *reasons]) for one in both]


def _by_observation(variable: xr.DataArray) -> np.ndarray:
    """``[chain, draw, observation]``, from either layout of a series."""
    values = variable.transpose("chain", "draw", ...).values
    return values.reshape(*values.shape[:2], -1)


def _leave_one_out(fit: FitView, name: str, position: int = 0) -> _LeftOut:
    observed = fit.group("observed_data")[name]
    prefix = "" if "date" in observed.dims else f"{name}_"
    dates, regions = (
        observed[prefix + coordinate].broadcast_like(observed).values.ravel()
        for coordinate in ("date", "region")
    )
    share = len(fit.record["data"])
    # At random, because an even stride could fall on one region or one weekday throughout.
    kept = np.sort(
        np.random.default_rng(0).permutation(observed.size)[: _MOST_OBSERVATIONS // share]
    )
    terms = _by_observation(fit.group("log_likelihood")[name])
    draws = evenly(terms.shape[1], _MOST_TERMS // (share * len(terms) * len(kept)))
    loo = pointwise_loo(fit.group("posterior").isel(draw=draws), terms[:, draws][..., kept])

    predicted = _by_observation(fit.group("posterior_predictive")[name])[:, draws][..., kept]
    weights = loo.log_weights.transpose("observation", "chain", "draw").values
    pit = array_stats.loo_pit(
        predicted.transpose(2, 0, 1), observed.values.ravel()[kept], weights, pareto_pit=True
    )
    return _LeftOut(
        fit,
        name,
        loo,
        dates[kept],
        regions[kept],
        np.asarray(pit),
        observed.size,
        plotting.colour(position),
    )


def _predictive_checks(fit: FitView, found: dict[str, list[_LeftOut]]) -> Topic:
    panels: list[Panel] = []
    shows, failing = [], []
    for name, by_mode in found.items():
        if len(panels) < 2 * _MOST_SERIES:
            panels += [_replicates_panel(fit, name), _calibration_panel(name, by_mode)]
        for one in by_mode:
            p_value = float(array_stats.uniformity_test(one.pit)[0])
            level = "p < 0.001" if p_value < 0.001 else f"p = {p_value:.2g}"
            is_uneven = p_value < _SURPRISING
            outcome = "are not spread evenly" if is_uneven else "show no clear sign of unevenness"
            shows.append(one.mode.about(f"The LOO-PIT values of {name} {outcome} ({level})."))
            failing += [name] if is_uneven and name not in failing else []
    legend = [
        Key("line", INK, "Observed"),
        *(Key("band", k.colour, k.label) for k in plotting.mode_keys(fit, "Posterior predictive")),
        *([Key("pale-band", GREY, "Prior predictive")] if fit.has("prior_predictive") else []),
    ]
    alert = (
        f"The observations of {formatting.listed(failing)} do not fall evenly within their "
        "predictions, so the model or its noise does not suit them. Look for odd days in the "
        "data, and try other noise or a more flexible model."
    )
    return Topic(
        "predictive",
        "Predictive checks",
        "The distribution of the data should lie within those of data simulated from the fit. Each "
        "observation's position in its leave-one-out prediction (LOO-PIT) should be spread evenly: "
        "a U means that the bands are too narrow, and a hump that they are too wide.",
        shows,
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
    # Squares crowd the grid at the low end, where an epidemic's counts mostly lie.
    start = low - margin if low < 0 else max(low - margin, 0)
    grid = start + (high + margin - start) * np.linspace(0, 1, 100) ** 2
    layers = [(fit, "prior_predictive", GREY, 0.16)] if fit.has("prior_predictive") else []
    layers += [
        (m, "posterior_predictive", plotting.colour(k), 0.4) for k, m in enumerate(fit.modes)
    ]
    axes = plotting.new_axes()
    for view, group, shade, opacity in layers:
        replicates = pooled(view.group(group)[name])
        replicates = replicates[evenly(len(replicates), _REPLICATES)]
        shares = [_share_below(one, grid) for one in replicates if np.isfinite(one).all()]
        if shares:
            band = np.quantile(shares, INTERVAL, axis=0)
            axes.fill_between(grid, *band, color=shade, alpha=opacity, lw=0)
    axes.plot(grid, _share_below(observed, grid), color=INK, lw=1.4)
    axes.set(
        ylim=(0, 1.02), xlim=grid[[0, -1]], xlabel="Observed value", ylabel="Share at or below"
    )
    return plotting.panel(axes, name, "half", "observed, and 95% of simulated data sets")


def _share_below(values: np.ndarray, grid: np.ndarray) -> np.ndarray:
    return np.searchsorted(np.sort(values, axis=None), grid, side="right") / values.size


def _calibration_panel(name: str, by_mode: list[_LeftOut]) -> Panel:
    axes = plotting.new_axes()
    by_chance = stats.binom.ppf(INTERVAL, len(by_mode[0].pit), 1 / _BINS)
    axes.hlines(by_chance, 0, 1, color=INK, lw=1, ls=(0, (4, 3)))
    for one in by_mode:
        counts, edges = np.histogram(one.pit, bins=_BINS, range=(0, 1))
        axes.stairs(counts, edges, fill=True, color=one.shade, alpha=0.4)
    axes.yaxis.set_major_locator(ticker.MaxNLocator(4, integer=True))
    axes.set(xlim=(0, 1), xlabel="Position in the prediction", ylabel="Observations")
    axes.set_ylim(bottom=0)
    return plotting.panel(axes, name, "half", "LOO-PIT; dashes mark the 95% range by chance")


def _cross_validation(fit: FitView, found: dict[str, list[_LeftOut]]) -> Topic:
    every = [one for by_mode in found.values() for one in by_mode]
    rows = [
        [
            Cell(one.series, one.mode.name),
            *(Cell(f"{value:,.1f}") for value in (one.loo.elpd, one.loo.se, one.loo.p)),
            Cell(f"{np.nanmax(one.pareto_k):.2f}"),
            Cell(
                f"{one.is_unreliable.sum()} of {len(one.pit):,}",
                tone="bad" if one.is_unreliable.any() else "",
            ),
            Cell(f"{one.loo.n_samples:,}"),
        ]
        for one in every
    ]
    columns = ["Series", "ELPD", "Standard error", "Effective parameters", "Largest k", "High k"]
    shown = list(found)[:_MOST_SERIES]
    panels = [_pareto_panel(name, found[name], len(shown) == 1) for name in shown]
    partial = [
        f"For {name}, all figures are for {len(one.pit):,} of {one.total:,} observations, chosen "
        "at random; arviz.loo gives the whole."
        for name, (one, *_) in found.items()
        if len(one.pit) < one.total
    ]
    return Topic(
        "loo",
        "Leave-one-out cross-validation",
        "ELPD scores how well each observation is predicted from the others (higher is better, "
        "between models of the same data); a Pareto k above the dashed line marks an observation "
        "so influential that its score is unreliable.",
        [one.mode.about(_influence(one)) for one in every],
        plotting.mode_keys(fit, "") if len(fit.modes) > 1 else [],
        panels,
        [Table([*columns, "Draws used"], rows)],
        " ".join(partial),
    )


def _influence(one: _LeftOut) -> str:
    limit = f"{one.loo.good_k:.2g}"
    if not one.is_unreliable.any():
        return f"No observation of {one.series} has a Pareto k above {limit}."
    worst = np.nanargmax(one.pareto_k)
    where = f" in {one.regions[worst]}" if len(set(one.regions)) > 1 else ""
    count = formatting.counted(one.is_unreliable.sum(), "observation")
    return (
        f"Pareto k is above {limit} for {count} of {one.series}, most of all on "
        f"{formatting.day(one.dates[worst])}{where}. Check the data there, and treat the "
        "ELPD as optimistic."
    )


def _pareto_panel(name: str, by_mode: list[_LeftOut], is_alone: bool) -> Panel:
    axes = plotting.new_axes()
    for one in by_mode:
        high = one.is_unreliable
        axes.plot(one.dates, one.pareto_k, "o", ms=3.5, mew=0, color=one.shade)
        axes.plot(one.dates[high], one.pareto_k[high], "o", ms=8, mfc="none", mec=RED)
    axes.axhline(by_mode[0].loo.good_k, color=RED, lw=1, ls=(0, (4, 3)))
    axes.margins(x=0.01, y=0.1)
    return plotting.panel(
        axes, name, "wide" if is_alone else "half", "Pareto k of each observation"
    )
