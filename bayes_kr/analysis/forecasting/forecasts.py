"""``kr.forecast``: the weeks after a run's data, as quantiles and fan charts."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_kr.analysis import scores
from bayes_kr.analysis.exhibits import Exhibit
from bayes_kr.analysis.forecasting.predict import Forecaster
from bayes_kr.analysis.forecasting.targets import Target
from bayes_kr.analysis.result import Analysis
from bayes_kr.arguments import check_count
from bayes_kr.core.arrays import Grids
from bayes_kr.data.cases import NO_REGION
from bayes_kr.errors import InputError
from bayes_kr.inference.forecast_options import ForecastOptions
from bayes_kr.results.format_1 import failed_checks
from bayes_kr.results.metadata import checksums, subject
from bayes_kr.results.store import load

_WEEKS_SHOWN, _MOST_WEEKS = 10, 52


def forecast(
    result: Any,
    weeks: int = 4,
    *,
    damping: float = 0.0,
    wander: float = 1.0,
    model: Any = None,
    seed: int = 1,
    progress: bool = True,
) -> Analysis:
    """Forecast the counts in the weeks after the last day of a fit's data.

    Parameters
    ----------
    result : xarray.DataTree or path-like
        A result of ``kr.fit``, or the folder of a saved run.
    weeks : int, default 4
        The number of weeks to forecast, at most 52.
    damping : float, default 0
        The share of the way to 1 that Rt moves each week, on the log scale. With 0 it is not moved.
        A compartment model needs one random walk, to which Rt is proportional.
    wander : float, default 1
        A factor on the size of a random walk's new steps. With 0 the walk takes no steps.
    model : Simulator, optional
        The ``kr.Simulator`` that was fitted, if one was. It is needed because a run holds no code.
    seed : int, default 1
        The random seed.
    progress : bool, default True
        Whether to print progress to standard error.

    Returns
    -------
    Analysis
        ``tables["forecast"]`` holds weekly quantiles in the hubverse format, and ``draws`` holds
        the simulated counts with their noise. Print it for a summary, or pass it to ``kr.save``.

    Raises
    ------
    InputError
        If an option does not apply to the model, or most draws cannot be simulated to the last day.

    See Also
    --------
    backtest : Score such forecasts on past data.

    Examples
    --------
    Estimate Rt from four weeks of simulated cases, and forecast two more weeks.

    >>> import bayes_kr as kr
    >>> truth = kr.models.sir(population=50_000).with_parameters(
    ...     transmission_rate=0.35, recovery_rate=0.2, initial_infections=40
    ... )
    >>> cases = truth.simulate(28, first_date="2024-01-01", seed=1)["cases"].to_pandas()
    >>> result = kr.fit(kr.models.renewal(), cases, method="cori", progress=False)
    >>> table = kr.forecast(result, weeks=2).tables["forecast"]
    >>> table.query("output_type_id == 0.5")[["horizon", "target_end_date", "value"]]
        horizon target_end_date ...
    11        1      2024-02-04 ...
    34        2      2024-02-11 ...
    """
    validate_weeks(weeks, seed)
    options = ForecastOptions(damping, wander)
    result = result if isinstance(result, xr.DataTree) else load(result)
    forecaster = Forecaster(result, weeks, seed, model)
    grids = forecaster.counts(options, progress)
    targets, record, origin = forecaster.targets, forecaster.record, f"{forecaster.origin:%Y-%m-%d}"
    weekly = {t.name: t.totals(grids[t.name], t.rows) for t in targets}
    table = pd.concat(t.hubverse(scores.quantiles(weekly[t.name])) for t in targets)
    return Analysis(
        kind="forecast",
        title=f"{subject(record)}: forecast from {origin}",
        tables={"forecast": table.reset_index(drop=True)},
        findings=[_finding(target, weekly[target.name]) for target in targets],
        cautions=[*record["verdict"]["cautions"], *forecaster.cautions],
        doubts=[f"The fit failed a check. {c.name}: {c.finding}" for c in failed_checks(record)],
        exhibits=[_fan_chart(targets, grids), _weekly_table(targets, weekly)],
        record={
            "model": record["model"]["name"],
            "method": record["method"],
            "origin": origin,
            "weeks": int(weeks),
            "damping": float(damping),
            "wander": float(wander),
            "draws": len(next(iter(grids.values()))),
            "seed": int(seed),
            "counts_sha256": checksums(record),
        },
        label=record.get("presentation", {}).get("label", ""),
        draws=_draws(targets, grids),
    )


def validate_weeks(weeks: int, seed: int) -> None:
    check_count("weeks", weeks, 1)
    check_count("seed", seed, 0)
    if weeks > _MOST_WEEKS:
        raise InputError(f"A forecast reaches at most {_MOST_WEEKS} weeks ahead, not {weeks}.")


def _draws(targets: list[Target], grids: Grids) -> xr.Dataset:
    parts = []
    for target in targets:
        counts, ahead = target.cases.counts, target.due > target.origin
        coords = {"date": counts.index[ahead], "region": list(counts.columns)}
        values = grids[target.name][:, ahead]
        parts.append(xr.DataArray(values, coords, ("draw", *coords), target.name))
    return xr.merge(parts, join="outer", compat="override")


def _written(draws: np.ndarray, tail: float = 0.025) -> tuple[str, str]:
    """The median and a central interval, as text."""
    figures = np.quantile(draws, [tail, 0.5, 1 - tail])
    low, middle, high = (f"{x:,.0f}" if 10 <= x < 1e12 else f"{x:.3g}" for x in figures)
    return middle, f"{low} to {high}"


def _finding(target: Target, weekly: np.ndarray) -> str:
    """A sentence on the last location, which is the total if there are several regions."""
    ends, parts = target.due[target.rows], []
    period = "week" if target.cases.period_days in (1, 7) else "period"
    when = f"in the {period} to" if target.is_incidence else "on"
    for k in dict.fromkeys([0, len(ends) - 1]):
        middle, interval = _written(weekly[:, k, -1])
        parts.append(f"{middle} ({interval}) {when} {ends[k]:%Y-%m-%d}")
    where = " in all regions" if len(target.locations) > 1 else ""
    return f"For {target.name}{where}, the median and 95% interval are {', and '.join(parts)}."


def _fan_chart(targets: list[Target], grids: Grids) -> Exhibit:
    fans = []
    for target in targets:
        counts, is_ahead = target.cases.counts, target.due > target.origin
        bands = np.quantile(
            grids[target.name][:, is_ahead], list(scores.INTERVALS.values()), axis=0
        )
        is_shown = target.due > target.origin - pd.Timedelta(weeks=_WEEKS_SHOWN)
        for k, region in enumerate(counts):
            fan = pd.DataFrame({"x": counts.index, "observed": counts[region].to_numpy()})
            fan.loc[is_ahead, list(scores.INTERVALS)] = bands[..., k].T
            panel = target.name if region == NO_REGION else f"{target.name}, {region}"
            fans.append(fan[is_shown].assign(panel=panel))
    table = pd.concat(fans)
    is_wide = bool(table["q97.5"].max() > 10 * max(table[["observed", "q50"]].max().max(), 1))
    text = "The latest counts, and the forecast with its noise, for each day or period of the data."
    return Exhibit("fan", "The forecast", table, text, "lines", log_y=is_wide)


def _weekly_table(targets: list[Target], weekly: Grids) -> Exhibit:
    rows = []
    for target in targets:
        by_task = weekly[target.name].reshape(len(weekly[target.name]), -1).T
        for task, draws in zip(target.tasks().itertuples(), by_task, strict=True):
            (median, inner), (_, outer) = _written(draws, 0.25), _written(draws)
            rows.append((task.target, task.location, task.target_end_date, median, inner, outer))
    columns = ["Target", "Location", "Ending", "Median", "50% interval", "95% interval"]
    text = "The counts of each draw are added up before the quantiles are taken."
    return Exhibit("forecast", "By week", pd.DataFrame(rows, columns=columns), text)
