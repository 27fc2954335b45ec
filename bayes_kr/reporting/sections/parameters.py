"""Each parameter's estimate and diagnostics, its prior against its posterior, and the modes."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

from bayes_kr.reporting import formatting
from bayes_kr.reporting.content import Cell, Key, Panel, Section, Table
from bayes_kr.reporting.fit_view import FitView, pooled
from bayes_kr.reporting.formatting import BLANK, INTERVAL, interval, number, span
from bayes_kr.reporting.plots import plotting
from bayes_kr.reporting.sections.sampling import convergence_cells

_MOST_ROWS = 90
_MOST_ROWS_BY_MODE = 30
_ELSEWHERE = "all are in summary.csv"


def sections(fit: FitView) -> Iterator[Section]:
    prior = {label: draws[np.isfinite(draws)] for label, draws in fit.scalars("prior").items()}
    prior = {label: draws for label, draws in prior.items() if draws.size}
    rows = fit.selected(list(fit.draws), _MOST_ROWS)
    explanation = (
        f"The best point by {fit.traits.label}. The intervals are {fit.approximation} "
        "approximations, not credible intervals."
        if fit.is_point_fit
        else "Posterior medians with central 95% credible intervals, beside what the prior allowed."
    )
    if any(_is_change_day(fit, name) for name in fit.main_variables):
        explanation += f" Days count from {formatting.day(fit.record['time_zero'])}."
    tables = [_table(mode, rows, prior) for mode in fit.modes]
    footnote = formatting.left_out(len(rows), len(fit.draws), "parameters", _ELSEWHERE)
    yield Section("parameters", "Parameters", explanation, tables=tables, footnote=footnote)
    if fit.varying:
        yield _distributions(fit, prior)
    if modes := fit.record.get("visited_modes"):
        yield _mode_shares(fit, modes)


def _table(fit: FitView, labels: list[str], prior: dict[str, np.ndarray]) -> Table:
    columns = ["Parameter", "Estimate" if fit.is_point_fit else "Median", fit.interval_name]
    columns += ["Prior 95% interval"] if prior else []
    columns += ["R-hat", "Bulk ESS", "Tail ESS"] if fit.is_mcmc else []
    rows = []
    for label in labels:
        name = fit.variable_of[label]
        middle, low, high = fit.estimate(label)
        date = dates = ""
        if _is_change_day(fit, name) and max(-low, high) < 36_500:
            date = formatting.day(_date(fit, middle))
            dates = formatting.days(_date(fit, low), _date(fit, high))
        given = fit.record["priors"].get(name)
        origin = "derived" if given is None else "" if fit.is_point_fit else given
        row = [
            Cell(label, origin),
            Cell(number(middle), date),
            Cell("constant" if low == high else span(low, high), dates),
        ]
        if prior:
            row.append(Cell(interval(prior[label]) if label in prior else BLANK))
        if fit.is_mcmc:
            row += _convergence(fit.draws[label]) if label in fit.varying else [Cell(BLANK)] * 3
        rows.append(row)
    return Table(columns, rows, fit.name)


def _convergence(draws: np.ndarray) -> list[Cell]:
    r_hat = float(array_stats.rhat(draws)) if len(draws) > 1 else np.nan
    tail = array_stats.ess(draws, method="tail", prob=(0.05, 0.95))
    return convergence_cells(r_hat, float(array_stats.ess(draws)), float(tail))


def _is_change_day(fit: FitView, name: str) -> bool:
    """Whether a parameter is named as a day and takes part in a change point."""
    lines = fit.record["model"]["description"].splitlines()
    is_named_so = re.search(r"(?<!per)_day(_\d+)?$", name) is not None
    return is_named_so and any("Ramp(" in line and name in line for line in lines)


def _date(fit: FitView, days: float) -> pd.Timestamp:
    return pd.Timestamp(fit.record["time_zero"]) + pd.Timedelta(days=round(days))


def _distributions(fit: FitView, prior: dict[str, np.ndarray]) -> Section:
    labels = fit.selected(fit.plotted, plotting.MOST_PANELS)
    panels = [_density_panel(fit, label, prior.get(label)) for label in labels]
    panels += [_weekday_panel(fit, name) for name in fit.weekday_effects]
    footnote = formatting.left_out(len(labels), len(fit.plotted), "parameters", _ELSEWHERE)
    if fit.is_point_fit:
        name = fit.approximation[0].upper() + fit.approximation[1:]
        title, legend = f"{name} approximations", fit.mode_keys("line", f"{name} draws")
        objective = "the sum of squares" if "sums_of_squares" in fit.record else "the fit"
        explanation = f"The spread that the curvature of {objective} implies; not a posterior."
    else:
        title = "Prior against posterior"
        legend = [Key("band", plotting.GREY, "Prior"), *fit.mode_keys("line", "Posterior")]
        explanation = (
            "Where the posterior is much narrower than the prior, the data decided; where the two "
            "look alike, the estimate is mostly the prior. Each curve is scaled to the same height."
        )
    return Section("distributions", title, explanation, (), legend, panels, footnote=footnote)


def _weekday_panel(fit: FitView, name: str) -> Panel:
    axes, prior, days = plotting.new_axes(), fit.group("prior"), np.arange(7)
    if name in prior:
        low, high = np.quantile(pooled(prior[name]), INTERVAL, axis=0)
        axes.bar(days, high - low, 0.6, low, color=plotting.GREY, alpha=0.3)
    axes.axhline(1, **plotting.dashed(0.8))
    for position, mode in enumerate(fit.modes):
        effects = pooled(mode.group("posterior")[name])
        where = days + 0.15 * (position - (len(fit.modes) - 1) / 2)
        axes.vlines(where, *np.quantile(effects, INTERVAL, axis=0), color=mode.colour)
        axes.plot(where, np.median(effects, axis=0), "o", ms=4.5, mew=0, color=mode.colour)
    axes.set_xticks(days, ["Mo", "Tu", "We", "Th", "Fr", "Sa", "Su"])
    axes.set_ylim(bottom=0)
    return plotting.panel(axes, name, "third", "95% intervals")


def _density_panel(fit: FitView, label: str, prior: np.ndarray | None) -> Panel:
    curves = [(mode.draws[label].ravel(), mode.colour) for mode in fit.modes]
    if prior is not None:
        curves.insert(0, (prior, plotting.GREY))
    is_log = plotting.suits_log_axis(curves[0][0]) and all((d > 0).all() for d, _ in curves)
    is_log = is_log and not _is_change_day(fit, fit.variable_of[label])
    axes = plotting.density_axes()
    for draws, colour in curves:
        values = np.log10(draws) if is_log else draws
        low, high = np.quantile(values, [0.002, 0.998])
        if np.isclose(low, high, rtol=1e-9, atol=0):
            axes.axvline(low, color=colour)
            continue
        is_prior, smoothing = draws is prior, {}
        # Resampled draws repeat, so a bandwidth that is chosen from them would be too small.
        if fit.traits.effective_size and not is_prior:
            smoothing = {"bw": float(values.std() * fit.traits.effective_size**-0.2)}
        inside = values[(low <= values) & (values <= high)]
        grid, density, _ = array_stats.kde(inside, grid_len=128, **smoothing)
        height = density / density.max()
        plotting.band(axes, grid, height, 0, colour, 0.3 if is_prior else 0.2)
        if not is_prior:
            axes.plot(grid, height, color=colour, lw=1.5)
    axes.set_ylim(0, 1.05)
    plotting.label_as_powers(axes.xaxis, is_log)
    return plotting.panel(axes, label, "third", "log scale" if is_log else "")


def _mode_shares(fit: FitView, modes: list[dict[str, Any]]) -> Section:
    """Separate modes that the chains moved between, each with its share and its own estimates."""
    labels = fit.selected(fit.plotted, _MOST_ROWS_BY_MODE)
    columns: list[list[Any]] = [["Share of the posterior", "Share in each chain", *labels]]
    for mode in modes:
        share = Cell(f"{mode['share']:.1%}", f"Monte Carlo error {mode['share_error']:.1%}")
        by_chain = f"{min(mode['share_by_chain']):.1%} to {max(mode['share_by_chain']):.1%}"
        quantiles = [map(number, mode["quantiles"][label]) for label in labels]
        estimates = [Cell(middle, f"{low} to {high}") for low, middle, high in quantiles]
        columns.append([share, by_chain, *estimates])
    names, rows = [f"Mode {k + 1}" for k in range(len(modes))], list(zip(*columns, strict=True))
    return Section(
        "modes",
        "Separate modes",
        "Distinct sets of parameters fit these data. The chains moved between them, so the "
        "rest of this page weighs each by its share, which the chains should agree on.",
        tables=[Table(["", *names], rows, "Medians and 95% intervals within each mode")],
    )
