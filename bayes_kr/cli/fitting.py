"""The ``fit`` command."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bayes_kr.cli import options
from bayes_kr.cli.assignments import assignments, parameter_changes
from bayes_kr.cli.model_choice import BUILT_IN, built_model, model_source
from bayes_kr.cli.reading import with_reading_options
from bayes_kr.cli.results import announce
from bayes_kr.errors import InputError

if TYPE_CHECKING:
    from bayes_kr.data.cases import Cases


def _option(panel: str, metavar: str | None, help_text: str, *flags: str) -> Any:
    return typer.Option(
        *flags, metavar=metavar, help=help_text, rich_help_panel=panel, show_default=False
    )


_MODEL, _REPORTING, _METHOD = "The model", "How the first series is reported", "The method"
_ABC, _EAKF = "ABC", "The EAKF"
_CHECKPOINT = "checkpoint.npz"
_DISTRIBUTION = "'Gamma(mu=5, sigma=2.5)', or probabilities from lag 0 such as 0.2,0.5,0.3"


@with_reading_options
def fit(
    model: Annotated[
        str, typer.Argument(metavar="MODEL", help=f"{', '.join(BUILT_IN)}, or your own .py file.")
    ],
    file: Annotated[Path, typer.Argument(metavar="FILE", help="CSV, TSV, XLSX or Parquet.")],
    reading: dict[str, Any],
    output: options.Output,
    overwrite: options.Overwrite = False,
    seed: options.Seed = 1,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    population: Annotated[
        list[str] | None,
        _option(
            _MODEL, "N", "Number of people. With several regions, REGION=N for each, or a file."
        ),
    ] = None,
    prior: Annotated[
        list[str] | None,
        _option(_MODEL, "NAME=PRIOR", "Such as 'recovery_rate=LogNormal(log(0.2), 0.5)'."),
    ] = None,
    fixed: Annotated[
        list[str] | None, _option(_MODEL, "NAME=VALUE", "Fix a parameter.", "--set")
    ] = None,
    observe: Annotated[
        list[str] | None,
        _option(_MODEL, "NAME=COLUMN", "The column of each series, if the model has several."),
    ] = None,
    generation_interval: Annotated[
        str | None,
        _option(
            _MODEL,
            "DAYS",
            "For renewal and growth: 'Gamma(mu=4.41, sigma=3.17)' (the default, for COVID-19), or "
            "probabilities from lag 1 such as 0.2,0.5,0.3.",
        ),
    ] = None,
    imported_column: Annotated[
        str | None,
        _option(_MODEL, "NAME", "For renewal and growth: imported cases, apart from local ones."),
    ] = None,
    commuters: Annotated[
        Path | None,
        _option(_MODEL, "FILE", "For commuter: people from each home (row) to each place of work."),
    ] = None,
    mobility: Annotated[
        Path | None,
        _option(_MODEL, "FILE", "For commuter: a factor on commuting, by date (row) and home."),
    ] = None,
    setting: Annotated[
        str | None, _option(_MODEL, "NAME", "For commuter: default, or published.")
    ] = None,
    process: Annotated[
        str | None,
        _option(_MODEL, "NAME", "deterministic or stochastic (which only the EAKF assumes)."),
    ] = None,
    delay: Annotated[
        str | None, _option(_REPORTING, "DAYS", f"From event to report: {_DISTRIBUTION}.")
    ] = None,
    truncation: Annotated[
        str | None,
        _option(_REPORTING, "DAYS", "How long a date's count takes to fill in; like --delay."),
    ] = None,
    noise: Annotated[
        str | None, _option(_REPORTING, "NAME", "negative-binomial, poisson or log-normal.")
    ] = None,
    weekday: Annotated[
        bool | None,
        _option(_REPORTING, None, "An effect for each day of the week.", "--weekday/--no-weekday"),
    ] = None,
    method: Annotated[
        str,
        _option(_METHOD, "NAME", "nuts (default), eakf, abc, least-squares, or cori for renewal."),
    ] = "nuts",
    chains: Annotated[int | None, _option(_METHOD, "N", "Chains (4).")] = None,
    draws: Annotated[int | None, _option(_METHOD, "N", "Draws kept from each (1000).")] = None,
    tune: Annotated[int | None, _option(_METHOD, "N", "Warm-up draws of each (500).")] = None,
    target_accept: Annotated[
        float | None, _option(_METHOD, "P", "Nearer 1 is slower and safer (0.95).")
    ] = None,
    retries: Annotated[
        int | None, _option(_METHOD, "N", "More careful attempts if a check fails (2).")
    ] = None,
    steps_per_day: Annotated[
        int | None, _option(_METHOD, "N", "Solver steps (chosen to pass the step check).")
    ] = None,
    window: Annotated[int | None, _option(_METHOD, "DAYS", "Cori's window (7).")] = None,
    prior_mean: Annotated[
        float | None, _option(_METHOD, "R", "Mean of Cori's gamma prior for Rt (5).")
    ] = None,
    prior_sd: Annotated[float | None, _option(_METHOD, "R", "Its standard deviation (5).")] = None,
    members: Annotated[int | None, _option(_EAKF, "N", "Members of an ensemble (300).")] = None,
    runs: Annotated[int | None, _option(_EAKF, "N", "Independent ensembles (4).")] = None,
    lag: Annotated[int | None, _option(_EAKF, "DAYS", "The smoother's reach (21).")] = None,
    inflation: Annotated[
        float | None, _option(_EAKF, "X", "A daily factor on the sd of the rates (1).")
    ] = None,
    adaptation: Annotated[
        float | None, _option(_EAKF, "X", "How fast inflation answers errors, such as 0.05 (0).")
    ] = None,
    simulations: Annotated[
        int | None,
        _option(_ABC, "N", "The budget (200,000; stochastic 50,000; a simulator 10,000)."),
    ] = None,
    minutes: Annotated[
        float | None, _option(_ABC, "M", "A budget in time, instead or too.")
    ] = None,
    ess: Annotated[int | None, _option(_ABC, "N", "Effective sample size to reach (400).")] = None,
    adjust: Annotated[
        bool | None, _option(_ABC, None, "Report the regression-adjusted posterior.", "--adjust")
    ] = None,
    predictions: Annotated[
        int | None, _option(_ABC, "N", "Runs for the bands (1000; for a simulator, 400).")
    ] = None,
    resume: Annotated[
        bool,
        _option(
            _METHOD, None, "Go on from ABC's checkpoint or the filter's run in DIR.", "--resume"
        ),
    ] = False,
) -> None:
    """Fit a model to a case file, and save the run with its report."""
    import bayes_kr as kr
    from bayes_kr.data.reading.labelled import read_labelled
    from bayes_kr.files import check_run_folder

    checkpoint = _checkpoint(output, method, resume, overwrite)
    earlier = kr.load(output) if resume and method == "eakf" else None
    # A run that goes on, with a larger budget or newer counts, replaces its earlier self.
    overwrite = overwrite or earlier is not None or (resume and (output / _CHECKPOINT).exists())
    check_run_folder(output, overwrite)
    source, changes = model_source(model), parameter_changes(prior, fixed)
    series = _read(file, assignments("--observe", observe, "deaths=Deaths"), reading)
    local = next(iter(series.values()))
    chosen = built_model(
        source,
        population or [],
        list(local.counts.columns),
        changes,
        generation_interval=generation_interval,
        imported=_imports(file, imported_column, reading, local, delay)
        if imported_column
        else None,
        commuters=read_labelled(commuters) if commuters else None,
        mobility=read_labelled(mobility, by_date=True) if mobility else None,
        setting=setting,
    )
    reporting: dict[str, Any] = {
        "noise": noise,
        "delay": delay,
        "truncation": truncation,
        "weekday": weekday,
    }
    if isinstance(chosen, kr.Model):
        chosen = chosen.with_reporting(**reporting)
        chosen = chosen.with_process(process) if process else chosen
    elif asked := [k for k, v in (reporting | {"process": process}).items() if v is not None]:
        raise InputError(f"--{asked[0]} is for declared models; a simulator decides that itself.")
    settings = {
        "chains": chains,
        "draws": draws,
        "tune": tune,
        "target_accept": target_accept,
        "retries": retries,
        "steps_per_day": steps_per_day,
        "window": window,
        "prior_mean": prior_mean,
        "prior_sd": prior_sd,
        "members": members,
        "runs": runs,
        "lag": lag,
        "inflation": inflation,
        "adaptation": adaptation,
        "resume": earlier,
        "simulations": simulations,
        "minutes": minutes,
        "ess": ess,
        "adjust": adjust,
        "predictions": predictions,
        "scheduler": scheduler,
        "checkpoint": checkpoint,
    }
    given: dict[str, Any] = {name: value for name, value in settings.items() if value is not None}
    cases = series if observe else series[""]
    if overwrite and not resume:
        (output / _CHECKPOINT).unlink(missing_ok=True)
    result = kr.fit(chosen, cases, method=method, seed=seed, workers=workers, **given)
    kr.save(result, output, overwrite=overwrite)
    raise typer.Exit(announce(result, output / "report.html"))


def _checkpoint(output: Path, method: str, resume: bool, overwrite: bool) -> Path | None:
    """Where ABC keeps its work. One that is there already is neither used nor lost unasked."""
    if method != "abc":
        if resume and method != "eakf":
            raise InputError("--resume is for --method abc or eakf, which alone can go on.")
        return None
    if (output / _CHECKPOINT).exists() and not (resume or overwrite):
        raise InputError(
            f"{output} holds the checkpoint of a calibration. Go on from it with --resume, or "
            "start afresh with --overwrite or in another folder."
        )
    return output / _CHECKPOINT


def _read(file: Path, columns: dict[str, str], reading: dict[str, Any]) -> dict[str, "Cases"]:
    """A series for each named column or, under the name "", the file's only one."""
    from bayes_kr.data.reading import read_cases

    if columns and "count_column" in reading:
        raise InputError("Give either --count-column or --observe, not both.")
    wanted = {name: reading | {"count_column": column} for name, column in columns.items()}
    series = {}
    for name, choices in (wanted or {"": reading}).items():
        series[name] = read_cases(file, **choices)
        for note in series[name].notes:
            typer.echo(f"{name}: {note}" if name else note, err=True)
    return series


def _imports(
    file: Path, column: str, reading: dict[str, Any], local: "Cases", delay: str | None
) -> "Cases":
    """Imported cases, dated as the model dates local ones: before any reporting delay."""
    from bayes_kr.data.reading import read_cases
    from bayes_kr.models.rt_models import mean_delay

    choices: dict[str, Any] = reading | {"count_column": column}
    imported = read_cases(file, **choices)
    if imported.counts.equals(local.counts):
        raise InputError(
            f"The imported cases ({column}) are the same as the local ones. Name the column of "
            "local cases with --count-column."
        )
    notes = [note for note in imported.notes if note not in local.notes]
    if blank := int(imported.counts.isna().any(axis=1).sum()):
        notes.append(f"Periods with no value ({blank}) are taken to have none.")
    if delay and (days := round(mean_delay(delay))):
        imported = replace(imported, counts=imported.counts.shift(-days, freq="D"))
        notes.append(
            f"Moved {days} days earlier, by the mean of the delay. The newest {days} days then "
            "have none, which raises their Rt if imports matter."
        )
    for note in notes:
        typer.echo(f"Imported cases: {note}", err=True)
    return imported
