"""The options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from bayes_kr.errors import InputError


def option(
    flags: str, metavar: str | None, text: str, default: str | bool = True, **more: Any
) -> Any:
    """An option with its spellings, separated by spaces. Help shows ``default`` if it is text."""
    return typer.Option(*flags.split(), metavar=metavar, help=text, show_default=default, **more)


def switch(flag: str, text: str) -> Any:
    """An option that takes no value."""
    return typer.Option(flag, help=text)


OUTPUT = "--output -o"
CaseFile = Annotated[Path, typer.Argument(metavar="FILE", help="CSV, TSV, XLSX or Parquet.")]
Run = Annotated[Path, typer.Argument(metavar="RUN", help="The folder of a saved run.")]
Output = Annotated[Path, option(OUTPUT, "DIR", "Folder for the results.")]
Overwrite = Annotated[bool, switch("--overwrite", "Replace results that are already in DIR.")]
Seed = Annotated[int, option("--seed", "N", "The same seed gives the same result.", min=0)]
Workers = Annotated[int | None, option("--workers", "N", "Cores to use.", "all", min=1)]
Weeks = Annotated[int, option("--weeks", "N", "How many weeks ahead.", min=1)]

Command = Callable[..., Any]


def flag_of(name: str) -> str:
    """The flag that gives the parameter ``name``."""
    return "--set" if name == "fixed" else f"--{name.replace('_', '-')}"


def in_panel(
    panel: str | None, name: str, kind: Any, metavar: str | None, text: str, flags: str = ""
) -> inspect.Parameter:
    """An option for ``grouped``, which is None unless it is given."""
    declared = option(flags or flag_of(name), metavar, text, False, rich_help_panel=panel)
    annotation = Annotated[kind | None, declared]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def grouped(group: str, *members: inspect.Parameter) -> Callable[[Command], Command]:
    """A decorator that replaces a command's parameter ``group`` by these options.

    The command receives those that the user gave, as a dictionary.
    """

    def decorate(command: Command) -> Command:
        signature = inspect.signature(command, eval_str=True)
        parameters = [one for name, one in signature.parameters.items() if name != group]
        parameters += members

        @functools.wraps(command)
        def wrapper(*args: Any, **kwargs: Any) -> Any:
            given = {one.name: kwargs.pop(one.name, None) for one in members}
            chosen = {name: value for name, value in given.items() if value not in (None, [])}
            return command(*args, **{group: chosen}, **kwargs)

        wrapper.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {one.name: one.annotation for one in parameters}
        return wrapper

    return decorate


def date(flag: str, text: str | None) -> str | None:
    """Only the year-first form, since 03/04/2020 is two different days."""
    try:
        return None if text is None else f"{datetime.strptime(text, '%Y-%m-%d'):%Y-%m-%d}"
    except ValueError:
        raise InputError(f"{flag} takes a date such as 2020-03-01, not {text!r}.") from None


def run_folder(run: Path) -> Path:
    """A run is named by its folder, or by its ``posterior.nc``."""
    return run.parent if run.suffix == ".nc" else run
