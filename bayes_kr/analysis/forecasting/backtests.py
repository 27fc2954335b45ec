"""``kr.backtest``: scoring forecasts from past dates, each made from the data up to its date."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_kr.analysis import scores
from bayes_kr.analysis.exhibits import Exhibit
from bayes_kr.analysis.forecasting.forecasts import validate_weeks
from bayes_kr.analysis.forecasting.predict import Forecaster
from bayes_kr.analysis.forecasting.targets import Target
from bayes_kr.analysis.observations import known_on
from bayes_kr.analysis.result import Analysis, for_reading, reason_for
from bayes_kr.arguments import check_count, worker_count
from bayes_kr.core.timeline import last_day
from bayes_kr.data.cases import Cases
from bayes_kr.errors import InputError
from bayes_kr.inference.fitting import fit, prepared
from bayes_kr.inference.forecast_options import ForecastOptions
from bayes_kr.inference.methods import DEFAULT_METHOD
from bayes_kr.models.simulator import Simulator
from bayes_kr.models.spec.builder import as_date
from bayes_kr.parallel import Runner
from bayes_kr.progress import Progress

_OPTIONS = ["damping", "wander"]


def backtest(
    model: Any,
    cases: Any,
    origins: Sequence[Any],
    *,
    method: str = DEFAULT_METHOD,
    weeks: int = 4,
    last_days: int | None = None,
    damping: float | Sequence[float] = 0.0,
    wander: float | Sequence[float] = 1.0,
    seed: int = 1,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    **settings: Any,
) -> Analysis:
    """Score the forecasts that a model would have made on past dates.

    For each origin, the model is fitted to the counts up to that day, and its forecast is scored
    against the later counts. So is a flat baseline, which repeats the last week.

    Parameters
    ----------
    model : Model or Simulator
        The model, as for ``kr.fit``. Its covariates are also cut off at each origin.
    cases : Cases, path-like, pandas object or mapping
        The data, as for ``kr.fit``.
    origins : sequence of str or date
        The last day of the data that each forecast may use.
    method : str, default "nuts"
        The inference method, as for ``kr.fit``.
    weeks : int, default 4
        The number of weeks to forecast from each origin.
    last_days : int, optional
        Fit only this many days up to each origin. By default all the earlier days are used.
    damping, wander : float or sequence of float, default 0 and 1
        As for ``kr.forecast``. With several values, every pair is scored from the same fits.
    seed : int, default 1
        The random seed.
    workers : int, optional
        The number of parallel workers. The default is all available cores. It does not change the
        result.
    scheduler : str, optional
        The address of a Dask scheduler, to run the fits on a cluster.
    progress : bool, default True
        Whether to print progress to standard error.
    **settings
        Settings of the method, as for ``kr.fit``.

    Returns
    -------
    Analysis
        ``tables["backtest"]`` holds the mean scores by horizon. There, a ``relative_wis`` under 1
        means a better weighted interval score than the baseline's. ``tables["scores"]`` holds the
        score of each forecast, and ``tables["forecasts"]`` its quantiles in the hubverse format.

    Raises
    ------
    InputError
        If an origin leaves no data to fit or no week to score, or no forecast can be made.

    Examples
    --------
    Score forecasts of one and two weeks from two origins, on simulated cases.

    >>> import bayes_kr as kr
    >>> truth = kr.models.sir(population=50_000).with_parameters(
    ...     transmission_rate=0.35, recovery_rate=0.2, initial_infections=40
    ... )
    >>> cases = truth.simulate(42, first_date="2024-01-01", seed=1)["cases"].to_pandas()
    >>> origins = ["2024-01-21", "2024-01-28"]
    >>> scored = kr.backtest(
    ...     kr.models.renewal(), cases, origins, method="cori", weeks=2, workers=1, progress=False
    ... )
    >>> scored.tables["backtest"][["horizon", "forecasts", "relative_wis"]]
       horizon  forecasts  relative_wis
    0        1          2  ...
    1        2          2  ...
    """
    validate_weeks(weeks, seed)
    if last_days is not None:
        check_count("last_days", last_days, 1)
    workers = worker_count(workers)
    bound, _ = prepared(model, cases, method, settings)
    series = {one.name: one.cases for one in bound.series}
    dates = _origin_dates(origins, series)
    pairs = itertools.product(*(dict.fromkeys(np.ravel(one).tolist()) for one in (damping, wander)))
    options = [ForecastOptions(*pair) for pair in pairs]
    work = partial(_fit_and_forecast, settings | {"method": method}, weeks, options, seed)
    # A worker is sent only what was known at its origin.
    tasks = [known_on(date, model, series, last_days) for date in dates]
    made: dict[pd.Timestamp, OriginForecasts] = {}
    with (
        Runner(work, min(workers, len(tasks)), scheduler) as runner,
        Progress(progress).bar(f"Forecasting from {len(tasks)} origins", len(tasks)) as advance,
    ):
        for date, one in zip(dates, runner.map(tasks), strict=True):
            made[date] = one
            advance(len(made))
    if all(one.error for one in made.values()):
        raise InputError(f"No forecast could be made. At the first origin: {made[dates[0]].error}")
    record = {"model": model.name, "method": method, "settings": settings, "weeks": weeks}
    record |= {"origins": [f"{date:%Y-%m-%d}" for date in dates], "last_days": last_days}
    return _analysis(made, series, record | {"seed": seed})


def _origin_dates(origins: Any, series: Mapping[str, Cases]) -> list[pd.Timestamp]:
    given = [origins] if np.ndim(origins) == 0 else list(origins)
    if not given:
        raise InputError("Give at least one origin: the last day that a forecast may see.")
    dates = sorted({as_date(date, "An origin") for date in given})
    first, last = min(one.counts.index[0] for one in series.values()), last_day(series.values())
    latest = last - pd.Timedelta(weeks=1)
    if outside := [date for date in dates if not first <= date <= latest]:
        left = "nothing to fit" if outside[0] < first else "no week to score"
        raise InputError(
            f"The origin {outside[0]:%Y-%m-%d} leaves {left}. The counts run from "
            f"{first:%Y-%m-%d} to {last:%Y-%m-%d}, so origins end on {latest:%Y-%m-%d}."
        )
    return dates


@dataclass(frozen=True)
class OriginForecasts:
    """The quantiles of each target under each set of options, or the ``error`` of a failure."""

    forecasts: Sequence[tuple[ForecastOptions, Target, np.ndarray]] = ()
    trusted: bool = False
    seconds: float = 0.0
    error: str = ""


def _fit_and_forecast(
    settings: dict[str, Any], weeks: int, options: list[ForecastOptions], seed: int, task: tuple
) -> OriginForecasts:
    """``task`` is the model and the counts as they were known at one origin."""
    model, known = task
    seed = int(np.random.default_rng([seed, last_day(known.values()).toordinal()]).integers(2**31))
    try:
        result = fit(model, known, seed=seed, workers=1, progress=False, **settings)
        return forecasts_from(result, model, weeks, options, seed)
    except Exception as error:  # the other origins are still worth having
        return OriginForecasts(error=reason_for(error))


def forecasts_from(
    result: xr.DataTree, model: Any, weeks: int, options: Sequence[ForecastOptions], seed: int
) -> OriginForecasts:
    forecaster = Forecaster(result, weeks, seed, model if isinstance(model, Simulator) else None)
    found, record = [], forecaster.record
    for chosen in options:
        grids = forecaster.counts(chosen)
        for target in forecaster.targets:
            values = scores.quantiles(target.totals(grids[target.name], target.rows))
            found.append((chosen, target, values))
    return OriginForecasts(found, record["verdict"]["trusted"], record["seconds"])


def score_table(made: OriginForecasts, series: Mapping[str, Cases]) -> pd.DataFrame:
    """A row of scores for each forecast whose week is complete in ``series``."""
    parts = []
    for options, target, values in made.forecasts:
        later = series[target.name].counts.reindex(target.cases.counts.index)
        observed = target.totals(later.to_numpy(float), target.rows)
        flat = scores.scored(target.baseline(), observed)
        columns = {"observed": observed, "median": values[..., len(scores.LEVELS) // 2]}
        columns |= scores.scored(values, observed)
        columns |= {f"baseline_{name}": score for name, score in flat.items()}
        table = target.tasks().assign(**{name: one.ravel() for name, one in columns.items()})
        parts.append(table.assign(**asdict(options), trusted=made.trusted))
    return pd.concat(parts, ignore_index=True).dropna(subset="observed")


def _mean_scores(table: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """A relative score is the mean score over the baseline's mean score for the same weeks."""
    groups = table.groupby(by, sort=False)
    names = ["wis", "log_wis", "coverage_50", "coverage_95"]
    means = groups[[*names, *(f"baseline_{name}" for name in names)]].mean()
    means.insert(0, "forecasts", groups.size())
    for place, name in enumerate(names[:2], 1):
        means.insert(place, f"relative_{name}", means[name] / means[f"baseline_{name}"])
    return means.reset_index()


def _analysis(made: dict[Any, OriginForecasts], series: dict[str, Cases], record: dict) -> Analysis:
    done = [one for one in made.values() if not one.error]
    table = pd.concat([score_table(one, series) for one in done], ignore_index=True)
    if (table := table.dropna(subset="baseline_wis")).empty:
        raise InputError("No forecast can be scored: each week lacks a count or a baseline.")
    summary = _mean_scores(table, [*_OPTIONS, "target", "horizon"])
    parts = [t.hubverse(v).assign(**asdict(o)) for one in done for o, t, v in one.forecasts]
    hub = pd.concat(parts, ignore_index=True)
    varied = [name for name in _OPTIONS if table[name].nunique() > 1]
    forecasts = hub.drop(columns=[name for name in _OPTIONS if name not in varied])
    errors = {f"{date:%Y-%m-%d}": one.error for date, one in made.items() if one.error}
    cautions = [f"No forecast was made on {date}: {error}" for date, error in errors.items()]
    if failed := sum(not one.trusted for one in done):
        cautions.append(f"{failed} of {len(done)} fits failed a check, but are still scored.")
    if varied:
        cautions.append("If you choose settings by these scores, test them on later origins.")
    return Analysis(
        kind="backtest",
        title=f"Model {record['model']}: backtest of {record['method']} from {len(made)} origins",
        tables={"backtest": summary, "scores": table, "forecasts": forecasts},
        findings=list(_findings(summary, varied)),
        cautions=cautions,
        doubts=["Most origins gave no forecast."] if len(errors) > len(done) else [],
        exhibits=[_score_exhibit(summary, varied), _history_exhibit(table, hub, varied)],
        record=record | {"seconds": round(sum(one.seconds for one in done), 1)},
    )


def _findings(summary: pd.DataFrame, varied: list[str]) -> Iterator[str]:
    for (*options, target), rows in summary.groupby([*varied, "target"], sort=False):
        setting = "".join(f", {k} {value:g}" for k, value in zip(varied, options, strict=True))
        ratios = ", ".join(f"{ratio:.2f}" for ratio in rows["relative_wis"])
        held = np.average(rows["coverage_95"], weights=rows["forecasts"])
        wins = int((rows["relative_wis"] < 1).sum())
        yield (
            f"For {target}{setting}, the forecasts beat the flat baseline at {wins} of {len(rows)} "
            f"horizons: their weighted interval score is {ratios} times the baseline's. Their 95% "
            f"intervals hold {held:.0%} of {rows['forecasts'].sum()} outcomes."
        )


def _score_exhibit(summary: pd.DataFrame, varied: list[str]) -> Exhibit:
    headings = {name: name.capitalize() for name in ("target", *varied, "horizon", "forecasts")} | {
        "relative_wis": "WIS relative to the baseline",
        "relative_log_wis": "The same, for log counts",
        "wis": "WIS",
        "coverage_50": "In the 50% interval",
        "coverage_95": "In the 95% interval",
        "baseline_coverage_95": "In the baseline's 95% interval",
    }
    text = (
        "The weighted interval score (WIS) is in counts, so large weeks weigh most; that of log "
        "counts weighs all weeks alike. The baseline repeats the last week, with the spread of the "
        "last ten weeks' changes."
    )
    return Exhibit("backtest", "Scores", for_reading(summary, headings), text)


def _history_exhibit(table: pd.DataFrame, hub: pd.DataFrame, varied: list[str]) -> Exhibit:
    first = hub[(hub[_OPTIONS] == hub[_OPTIONS].iloc[0]).all(axis=1)]
    keys = ["target", "location", "horizon", "target_end_date"]
    bands = first.pivot(index=keys, columns="output_type_id", values="value")[[0.025, 0.5, 0.975]]
    bands = bands.set_axis(["q2.5", "q50", "q97.5"], axis=1)
    bands = bands.join(table.groupby(keys)["observed"].first()).reset_index()
    bands["panel"] = [f"{r.target}, {r.location}, horizon {r.horizon}" for r in bands.itertuples()]
    text = f"Medians and 95% intervals{' under the first settings' if varied else ''}."
    bands = bands.rename(columns={"target_end_date": "x"})
    return Exhibit("history", "Forecasts and outcomes", bands, text, "lines", log_y=True)
