"""The ``forecast`` and ``backtest`` commands."""

from pathlib import Path
from typing import Annotated, Any

import typer

import bayes_kr as kr
from bayes_kr.cli import options
from bayes_kr.cli.method_options import MethodName
from bayes_kr.cli.model_choice import built_model, model_source
from bayes_kr.cli.model_options import ModelName, model_and_cases, with_fit_options
from bayes_kr.cli.options import OUTPUT, option
from bayes_kr.cli.results import save_and_exit
from bayes_kr.errors import InputError
from bayes_kr.inference.methods import DEFAULT_METHOD

_DAMPING = "Each week, Rt goes this share of the way to 1."
_WANDER = "A factor on a random walk's new steps."


def forecast(
    run: options.Run,
    weeks: options.Weeks = 4,
    damping: Annotated[float, option("--damping", "SHARE", _DAMPING)] = 0.0,
    wander: Annotated[float, option("--wander", "X", _WANDER)] = 1.0,
    model: Annotated[
        str | None, option("--model", "FILE", "Your simulator, if the run is of one.")
    ] = None,
    output: Annotated[
        Path | None, option(OUTPUT, "DIR", "Folder for the results.", "RUN/forecast")
    ] = None,
    overwrite: options.Overwrite = False,
    seed: options.Seed = 1,
    days: Annotated[str | None, typer.Option(hidden=True)] = None,
) -> None:
    """Forecast the weeks after a saved run's data, as fan charts and hubverse quantiles."""
    if days is not None:
        raise InputError("There is no --days. Use --weeks N; fan.csv then has every day.")
    from bayes_kr.reporting.saving import check_analysis_folder

    result, folder = kr.load(run), output or options.run_folder(run) / "forecast"
    check_analysis_folder(folder, "forecast", overwrite)
    simulator = built_model(model_source(model), [], [], {}) if model else None
    found = kr.forecast(result, weeks, damping=damping, wander=wander, model=simulator, seed=seed)
    save_and_exit(found, folder, overwrite)


@with_fit_options
def backtest(
    model: ModelName,
    file: options.CaseFile,
    reading: dict[str, Any],
    modelling: dict[str, Any],
    settings: dict[str, Any],
    output: options.Output,
    first: Annotated[str, option("--from", "DATE", "The first forecast origin.")],
    last: Annotated[
        str | None, option("--to", "DATE", "The latest origin.", "a week before the data end")
    ] = None,
    every: Annotated[int, option("--every", "DAYS", "Days between origins.", min=1)] = 14,
    last_days: Annotated[
        int | None, option("--last-days", "N", "Fit only the last N days to each origin.", "all")
    ] = None,
    method: MethodName = DEFAULT_METHOD,
    weeks: options.Weeks = 4,
    damping: Annotated[
        list[float] | None, option("--damping", "SHARE", f"{_DAMPING} Repeat to try several.", "0")
    ] = None,
    wander: Annotated[
        list[float] | None, option("--wander", "X", f"{_WANDER} Repeat to try several.", "1")
    ] = None,
    overwrite: options.Overwrite = False,
    seed: options.Seed = 1,
    workers: options.Workers = None,
) -> None:
    """Forecast from past dates with the counts known then, and score against a flat baseline."""
    import pandas as pd

    from bayes_kr.core.timeline import DAY, last_day
    from bayes_kr.reporting.saving import check_analysis_folder

    check_analysis_folder(output, "backtest", overwrite)
    if reading.get("negative") == "spread":
        raise InputError(
            "--negative spread changes earlier counts by later ones, which a forecast must not "
            "see. Use --negative zero."
        )
    start, end = options.date("--from", first), options.date("--to", last)
    chosen, cases = model_and_cases(model, file, modelling, reading)
    latest = last_day(cases.values() if isinstance(cases, dict) else [cases]) - 7 * DAY
    origins = pd.date_range(start, end or max(latest, pd.Timestamp(start)), freq=f"{every}D")
    if origins.empty:
        raise InputError(f"--to {end} is before --from {start}.")
    found = kr.backtest(
        chosen,
        cases,
        list(origins),
        method=method,
        weeks=weeks,
        last_days=last_days,
        damping=damping or 0.0,
        wander=wander or 1.0,
        seed=seed,
        workers=workers,
        **settings,
    )
    save_and_exit(found, output, overwrite)
