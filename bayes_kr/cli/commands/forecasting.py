"""The ``forecast`` and ``backtest`` commands."""

from pathlib import Path
from typing import Annotated, Any

import typer

from bayes_kr.cli import options
from bayes_kr.cli.method_options import MethodName, with_method_options
from bayes_kr.cli.model_choice import built_model, model_source
from bayes_kr.cli.model_options import CaseFile, ModelName, model_and_cases, with_model_options
from bayes_kr.cli.reading import with_reading_options
from bayes_kr.cli.results import announce_analysis
from bayes_kr.errors import InputError
from bayes_kr.inference.methods import DEFAULT_METHOD

_DAMPING = "Each week, Rt goes this share of the way to 1."
_WANDER = "A factor on a random walk's new steps."


def forecast(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="The folder of a saved run.")],
    weeks: options.Weeks = 4,
    damping: Annotated[float, typer.Option(metavar="SHARE", help=_DAMPING)] = 0.0,
    wander: Annotated[float, typer.Option(metavar="X", help=_WANDER)] = 1.0,
    model: Annotated[
        str | None, typer.Option(metavar="FILE", help="Your simulator, if the run is of one.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="DIR", help="For the results.", show_default="RUN/forecast"
        ),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace a forecast already in DIR.")
    ] = False,
    seed: options.Seed = 1,
    days: Annotated[str | None, typer.Option(hidden=True)] = None,
) -> None:
    """Forecast the weeks after a saved run's data, as fan charts and hubverse quantiles."""
    if days is not None:
        raise InputError("Forecasts go by the week: use --weeks N. fan.csv then has every day.")
    import bayes_kr as kr
    from bayes_kr.reporting.analysis_saving import check_analysis_folder

    result, folder = kr.load(run), output or options.run_folder(run) / "forecast"
    check_analysis_folder(folder, "forecast", overwrite)
    simulator = built_model(model_source(model), [], [], {}) if model else None
    found = kr.forecast(result, weeks, damping=damping, wander=wander, model=simulator, seed=seed)
    kr.save(found, folder, overwrite=overwrite)
    raise typer.Exit(announce_analysis(found, folder))


@with_reading_options
@with_method_options
@with_model_options
def backtest(
    model: ModelName,
    file: CaseFile,
    reading: dict[str, Any],
    shaping: dict[str, Any],
    settings: dict[str, Any],
    output: options.Output,
    first: Annotated[str, typer.Option("--from", metavar="DATE", help="The first origin.")],
    last: Annotated[
        str | None,
        typer.Option(
            "--to",
            metavar="DATE",
            help="No origin is later.",
            show_default="a week before the data end",
        ),
    ] = None,
    every: Annotated[int, typer.Option(metavar="DAYS", min=1, help="Between origins.")] = 14,
    last_days: Annotated[
        int | None,
        typer.Option(metavar="N", help="Fit so many days up to each origin.", show_default="all"),
    ] = None,
    method: MethodName = DEFAULT_METHOD,
    weeks: options.Weeks = 4,
    damping: Annotated[
        list[float] | None,
        typer.Option(metavar="SHARE", help=f"{_DAMPING} Repeat to try several.", show_default="0"),
    ] = None,
    wander: Annotated[
        list[float] | None, typer.Option(metavar="X", help=f"{_WANDER} Likewise.", show_default="1")
    ] = None,
    overwrite: options.Overwrite = False,
    seed: options.Seed = 1,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Forecast from past dates with the counts known then, and score against a flat baseline."""
    import pandas as pd

    import bayes_kr as kr
    from bayes_kr.core.timeline import last_day
    from bayes_kr.reporting.analysis_saving import check_analysis_folder

    check_analysis_folder(output, "backtest", overwrite)
    if reading.get("negative") == "spread":
        raise InputError(
            "--negative spread changes earlier counts by later ones, which a forecast must not "
            "see. Use --negative zero."
        )
    start, end = options.date("--from", first), options.date("--to", last)
    chosen, cases = model_and_cases(model, file, shaping, reading)
    latest = last_day(cases.values() if isinstance(cases, dict) else [cases]) - pd.Timedelta(
        weeks=1
    )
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
        scheduler=scheduler,
        **settings,
    )
    kr.save(found, output, overwrite=overwrite)
    raise typer.Exit(announce_analysis(found, output))
