"""Each parameter's estimate and diagnostics, and its prior against its posterior."""

import re

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

from bayes_kr.reporting import formatting
from bayes_kr.reporting.content import Cell, Key, Panel, Table, Topic
from bayes_kr.reporting.fit_view import INTERVAL, FitView, pooled
from bayes_kr.reporting.formatting import BLANK, number, span
from bayes_kr.reporting.plots import plotting
from bayes_kr.results.diagnostics import LEAST_ESS, R_HAT_LIMIT

_MOST_ROWS = 90
_MOST_PANELS = 18
_ELSEWHERE = "all are in summary.csv"


def topics(fit: FitView) -> list[Topic]:
    prior = {label: draws[np.isfinite(draws)] for label, draws in fit.scalars("prior").items()}
    prior = {label: draws for label, draws in prior.items() if draws.size}
    rows = fit.foremost(list(fit.draws), _MOST_ROWS)
    reading = (
        "The best point by least squares. The intervals are Gauss-Newton approximations, not "
        "credible intervals."
        if fit.is_point_fit
        else "Posterior medians with central 95% credible intervals, beside what the prior allowed."
    )
    if any(_is_change_day(fit, name) for name in fit.main_variables):
        reading += f" Days count from {formatting.day(fit.record['time_zero'])}."
    estimates = Topic(
        "parameters",
        "Parameters",
        reading,
        tables=[_table(mode, rows, prior) for mode in fit.modes],
        footnote=formatting.left_out(len(rows), len(fit.draws), "parameters", _ELSEWHERE),
    )
    return [estimates, _distributions(fit, prior)] if fit.varying else [estimates]


def _table(fit: FitView, labels: list[str], prior: dict[str, np.ndarray]) -> Table:
    is_mcmc = fit.has("sample_stats")
    columns = ["Parameter", "Estimate" if fit.is_point_fit else "Median", fit.interval_name]
    columns += ["Prior 95% interval"] if prior else []
    columns += ["R-hat", "Bulk ESS", "Tail ESS"] if is_mcmc else []
    rows = []
    for label in labels:
        name = fit.variable_of[label]
        middle, low, high = fit.estimate(label)
        dates = ["", ""]
        if _is_change_day(fit, name) and max(-low, high) < 36_500:
            dates = [
                formatting.day(_date(fit, middle)),
                formatting.days(_date(fit, low), _date(fit, high)),
            ]
        given = fit.record["priors"].get(name)
        origin = "derived" if given is None else "" if fit.is_point_fit else given
        row = [
            Cell(label, origin),
            Cell(number(middle), dates[0]),
            Cell("constant" if low == high else span(low, high), dates[1]),
        ]
        if prior:
            row.append(
                Cell(span(*np.quantile(prior[label], INTERVAL)) if label in prior else BLANK)
            )
        if is_mcmc:
            row += _mixing(fit.draws[label]) if label in fit.varying else [Cell(BLANK)] * 3
        rows.append(row)
    return Table(columns, rows, fit.name)


def _mixing(draws: np.ndarray) -> list[Cell]:
    r_hat = float(array_stats.rhat(draws)) if len(draws) > 1 else np.nan
    sizes = array_stats.ess(draws), array_stats.ess(draws, method="tail", prob=(0.05, 0.95))
    return [
        Cell(
            BLANK if np.isnan(r_hat) else f"{r_hat:.3f}", tone="bad" if r_hat > R_HAT_LIMIT else ""
        ),
        *(
            Cell(f"{size:,.0f}", tone="bad" if size < LEAST_ESS else "")
            for size in map(float, sizes)
        ),
    ]


def _is_change_day(fit: FitView, name: str) -> bool:
    """Whether a parameter is named as a day and takes part in a change point."""
    lines = fit.record["model"]["description"].splitlines()
    is_named_so = re.search(r"(?<!per)_day(_\d+)?$", name) is not None
    return is_named_so and any("Ramp(" in line and name in line for line in lines)


def _date(fit: FitView, days: float) -> pd.Timestamp:
    return pd.Timestamp(fit.record["time_zero"]) + pd.Timedelta(days=round(days))


def _distributions(fit: FitView, prior: dict[str, np.ndarray]) -> Topic:
    labels = fit.foremost(fit.plotted, _MOST_PANELS)
    panels = [_density_panel(fit, label, prior.get(label)) for label in labels]
    panels += [_weekday_panel(fit, name) for name in fit.by_weekday]
    footnote = formatting.left_out(len(labels), len(fit.plotted), "parameters", _ELSEWHERE)
    if fit.is_point_fit:
        title, legend = "Gauss-Newton approximations", plotting.mode_keys(fit, "Gauss-Newton draws")
        reading = "The spread that the curvature of the sum of squares implies; not a posterior."
    else:
        title = "Prior against posterior"
        legend = [Key("band", plotting.GREY, "Prior"), *plotting.mode_keys(fit, "Posterior")]
        reading = (
            "Where the posterior is much narrower than the prior, the data decided; where the two "
            "look alike, the estimate is mostly the prior. Each curve is scaled to the same height."
        )
    return Topic("distributions", title, reading, (), legend, panels, footnote=footnote)


def _weekday_panel(fit: FitView, name: str) -> Panel:
    axes, prior, days = plotting.new_axes(), fit.group("prior"), np.arange(7)
    if name in prior:
        low, high = np.quantile(pooled(prior[name]), INTERVAL, axis=0)
        axes.bar(days, high - low, 0.6, low, color=plotting.GREY, alpha=0.3)
    axes.axhline(1, color=plotting.INK, lw=0.8, ls=(0, (4, 3)))
    for position, mode in enumerate(fit.modes):
        effects, shade = pooled(mode.group("posterior")[name]), plotting.colour(position)
        where = days + 0.15 * (position - (len(fit.modes) - 1) / 2)
        axes.vlines(where, *np.quantile(effects, INTERVAL, axis=0), color=shade)
        axes.plot(where, np.median(effects, axis=0), "o", ms=4.5, mew=0, color=shade)
    axes.set_xticks(days, ["Mo", "Tu", "We", "Th", "Fr", "Sa", "Su"])
    axes.set_ylim(bottom=0)
    return plotting.panel(axes, name, "third", "95% intervals")


def _density_panel(fit: FitView, label: str, prior: np.ndarray | None) -> Panel:
    curves = [(mode.draws[label].ravel(), plotting.colour(k)) for k, mode in enumerate(fit.modes)]
    if prior is not None:
        curves.insert(0, (prior, plotting.GREY))
    is_log = plotting.suits_log_axis(curves[0][0]) and all((d > 0).all() for d, _ in curves)
    is_log = is_log and not _is_change_day(fit, fit.variable_of[label])
    axes = plotting.new_axes()
    for draws, shade in curves:
        values = np.log10(draws) if is_log else draws
        low, high = np.quantile(values, [0.002, 0.998])
        if np.isclose(low, high, rtol=1e-9, atol=0):
            axes.axvline(low, color=shade)
            continue
        is_prior, smoothing = draws is prior, {}
        # Resampled draws repeat, which a bandwidth chosen from them would take for spikes.
        if "abc" in fit.record and not is_prior:
            smoothing = {"bw": float(values.std() * fit.record["abc"]["ess"] ** -0.2)}
        inside = values[(low <= values) & (values <= high)]
        grid, density, _ = array_stats.kde(inside, grid_len=128, **smoothing)
        height = density / density.max()
        axes.fill_between(grid, height, color=shade, alpha=0.3 if is_prior else 0.2, lw=0)
        if not is_prior:
            axes.plot(grid, height, color=shade, lw=1.5)
    axes.set_ylim(0, 1.05)
    axes.yaxis.set_visible(False)
    axes.spines["left"].set_visible(False)
    if is_log:
        plotting.label_as_powers(axes.xaxis, *axes.get_xlim())
    return plotting.panel(axes, label, "third", "log scale" if is_log else "")
