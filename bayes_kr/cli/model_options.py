"""The options that define a model, and building the model and its data from them."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import bayes_kr as kr
from bayes_kr.cli.assignments import assignments, parameter_changes, populations
from bayes_kr.cli.method_options import with_method_options
from bayes_kr.cli.model_choice import BUILT_IN, built_model, model_source
from bayes_kr.cli.options import Command, flag_of, grouped, in_panel
from bayes_kr.cli.reading import with_reading_options
from bayes_kr.errors import InputError

ModelName = Annotated[
    str, typer.Argument(metavar="MODEL", help=f"{', '.join(BUILT_IN)}, or your own .py file.")
]

_model = partial(in_panel, "The model")
_reported = partial(in_panel, "How the first series is reported")
_DISTRIBUTION = "'Gamma(mu=5, sigma=2.5)', or probabilities from lag 0 such as 0.2,0.5,0.3"
_POPULATION = "Number of people. With several regions, REGION=N for each, or a file."
_INTERVAL = (
    "For renewal and growth: 'Gamma(mu=4.41, sigma=3.17)' (the default, for COVID-19), or "
    "probabilities from lag 1 such as 0.2,0.5,0.3."
)
_IMPORTED = "For renewal and growth: imported cases, apart from local ones."
_COMMUTERS = "For commuter: people from each home (row) to each place of work."
_REPORTING = ("noise", "delay", "truncation", "weekday")

_with_model_options = grouped(
    "modelling",
    _model("population", list[str], "N", _POPULATION),
    _model(
        "prior", list[str], "NAME=PRIOR", "A prior, as in 'recovery_rate=LogNormal(log(0.2), 0.5)'."
    ),
    _model("fixed", list[str], "NAME=VALUE", "Fix a parameter."),
    _model(
        "observe", list[str], "NAME=COLUMN", "The column of each series, if the model has several."
    ),
    _model("generation_interval", str, "DAYS", _INTERVAL),
    _model("imported_column", str, "NAME", _IMPORTED),
    _model("commuters", Path, "FILE", _COMMUTERS),
    _model(
        "mobility", Path, "FILE", "For commuter: a factor on commuting, by date (row) and home."
    ),
    _model("setting", str, "NAME", "For commuter: default, or published."),
    _model("process", str, "NAME", "deterministic or stochastic. By default the method chooses."),
    _reported("delay", str, "DAYS", f"From event to report: {_DISTRIBUTION}."),
    _reported("truncation", str, "DAYS", "Time until a date's count is complete, as for --delay."),
    _reported("noise", str, "NAME", "negative-binomial, poisson or log-normal."),
    _reported(
        "weekday", bool, None, "An effect for each day of the week.", "--weekday/--no-weekday"
    ),
)


def with_fit_options(command: Command) -> Command:
    """Give a command the options of a fit, as its ``reading``, ``modelling`` and ``settings``."""
    return with_reading_options(with_method_options(_with_model_options(command)))


def model_and_cases(
    name: str, file: Path | None, modelling: dict[str, Any], reading: dict[str, Any]
) -> tuple[Any, Any]:
    """The model and its data. With no file there are none, and ``--population`` names regions."""
    from bayes_kr.data.reading.labelled import read_labelled

    given, sizes = modelling.get, modelling.get("population", [])
    source, changes = model_source(name), parameter_changes(given("prior"), given("fixed"))
    columns = assignments("--observe", given("observe"), "deaths=Deaths")
    series, imported = {}, None
    if file:
        series = _read(file, columns, reading, _levels_of(source, reading))
        _print_notes(series)
        local = next(iter(series.values()))
        regions = list(local.counts.columns)
        if column := given("imported_column"):
            imported = _imports(file, column, reading, local, given("delay"))
    elif needing := [*reading, *modelling.keys() & {"observe", "imported_column"}]:
        raise InputError(f"{flag_of(needing[0])} needs a FILE to read.")
    else:
        regions = [region or f"Region {k}" for k, (region, _) in enumerate(populations(sizes), 1)]
    model = built_model(
        source,
        sizes,
        regions,
        changes,
        generation_interval=given("generation_interval"),
        imported=imported,
        commuters=read_labelled(modelling["commuters"]) if given("commuters") else None,
        mobility=read_labelled(modelling["mobility"], by_date=True) if given("mobility") else None,
        setting=given("setting"),
    )
    if isinstance(model, kr.Model):
        reporting: dict[str, Any] = {option: given(option) for option in _REPORTING}
        model = model.with_reporting(**reporting)
        model = model.with_process(modelling["process"]) if given("process") else model
    elif asked := [option for option in (*_REPORTING, "process") if option in modelling]:
        raise InputError(f"--{asked[0]} is for declared models. Put it in the simulator's code.")
    # A function needs the file's regions to build its model. Only then is it known which series
    # are sizes, so the file may have to be read again.
    if file and (levels := _levels_of(model, reading)) != _levels_of(source, reading):
        series = _read(file, columns, reading, levels)
        _print_notes({name: cases for name, cases in series.items() if name in levels})
    return model, series if columns else series.get("")


def _levels_of(model: Any, reading: dict[str, Any]) -> set[str]:
    """The observed sizes, which are not differenced. A survey's positives are, if --cumulative."""
    from bayes_kr.models.model import declaration_of

    observations = declaration_of(model).observations if isinstance(model, kr.Model) else {}
    levels = {
        name
        for name, one in observations.items()
        if one.size is not None and (one.trials is None or not reading.get("cumulative"))
    }
    return levels | {""} if levels and len(observations) == 1 else levels


def _read(
    file: Path, columns: dict[str, str], reading: dict[str, Any], levels: set[str]
) -> dict[str, "kr.Cases"]:
    """A series for each named column or, under the name "", the file's only one."""
    from bayes_kr.data.reading import read_cases, read_levels

    if columns and "count_column" in reading:
        raise InputError("Give either --count-column or --observe, not both.")
    wanted = {name: reading | {"count_column": column} for name, column in columns.items()}
    series = {}
    for name, choices in (wanted or {"": reading}).items():
        read: Any = read_levels if name in levels else read_cases
        try:
            series[name] = read(file, **choices)
        except InputError as error:
            flag = f"--observe {name}=" if name else "--count-column "
            raise InputError(str(error).replace("--count-column '", f"{flag}'")) from None
    return series


def _print_notes(series: dict[str, "kr.Cases"]) -> None:
    for name, cases in series.items():
        for note in cases.notes:
            typer.echo(f"{name}: {note}" if name else note, err=True)


def _imports(
    file: Path, column: str, reading: dict[str, Any], local: "kr.Cases", delay: str | None
) -> "kr.Cases":
    """Imported cases, dated as the model dates local ones: before any reporting delay."""
    from bayes_kr.models.library.generation_interval import mean_delay

    choices: dict[str, Any] = reading | {"count_column": column}
    imported = kr.read_cases(file, **choices)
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
