"""The options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from bayes_kr.errors import InputError

Output = Annotated[
    Path, typer.Option("--output", "-o", metavar="DIR", help="Folder for the results.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace a run already in DIR.")]
Seed = Annotated[int, typer.Option(metavar="N", min=0, help="The same seed gives the same result.")]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Simulate on this Dask cluster, and not on local cores."),
]
Workers = Annotated[
    int | None, typer.Option(metavar="N", min=1, help="Cores to use.", show_default="all")
]
Weeks = Annotated[int, typer.Option(metavar="N", min=1, help="How many weeks ahead.")]

Command = Callable[..., Any]


def in_panel(
    panel: str, name: str, kind: Any, metavar: str | None, help_text: str, flags: str = ""
) -> inspect.Parameter:
    """An option for ``grouped``, which is None unless it is given."""
    option = typer.Option(
        flags or f"--{name.replace('_', '-')}",
        metavar=metavar,
        help=help_text,
        show_default=False,
        rich_help_panel=panel,
    )
    annotation = Annotated[kind | None, option]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def grouped(group: str, *members: inspect.Parameter) -> Callable[[Command], Command]:
    """A decorator that replaces a command's parameter ``group`` by these options.

    The command receives those that the user gave, as a dictionary.
    """

    def decorate(command: Command) -> Command:
        signature = inspect.signature(command, eval_str=True)
        parameters = [
            *(one for name, one in signature.parameters.items() if name != group),
            *members,
        ]

        @functools.wraps(command)
        def wrapper(*args: Any, **kwargs: Any) -> Any:
            given = {option.name: kwargs.pop(option.name, None) for option in members}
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
