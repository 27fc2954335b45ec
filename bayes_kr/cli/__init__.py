"""The ``bayes-kr`` command. Each command imports the library on use, to keep ``--help`` quick."""

import errno
import sys
from typing import Annotated

import typer

from bayes_kr.cli.commands.checking import check
from bayes_kr.cli.commands.comparing import compare
from bayes_kr.cli.commands.fitting import demo, fit
from bayes_kr.cli.commands.forecasting import backtest, forecast
from bayes_kr.cli.commands.population import population
from bayes_kr.cli.commands.public_data import data
from bayes_kr.cli.commands.scenario import scenario
from bayes_kr.cli.commands.studies import reanalyse
from bayes_kr.cli.model_choice import models
from bayes_kr.cli.reading import read
from bayes_kr.cli.results import report
from bayes_kr.errors import InputError

_INTERRUPTED = 130  # the status that Typer gives Ctrl-C
_INTACT = "Anything that was already saved is intact."

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Exit status: 0 done; 2 bad input; 3 saved, but the diagnostics say not to trust it.",
)
_FITTING = (demo, read, fit, compare, check, report, scenario, forecast, backtest)
for command in (*_FITTING, reanalyse, models, data, population):
    app.command()(command)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"bayes-kr {version('bayes-kr')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Fit epidemic models to case counts, with credible intervals."""


def main(arguments: list[str] | None = None) -> None:
    # A terminal that cannot show a region's name must not stop a fit from reporting.
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    # Importing Rich would double the time that the list of commands takes.
    given = sys.argv[1:] if arguments is None else arguments
    app.rich_markup_mode = None if given in ([], ["-h"], ["--help"]) else "rich"
    try:
        app(arguments, prog_name="bayes-kr")
    except (InputError, OSError) as error:
        is_full = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT)
        advice = f". {_INTACT} Free some space, and repeat the command." if is_full else ""
        typer.echo(f"Error: {error}{advice}", err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except SystemExit as stop:
        if stop.code == _INTERRUPTED:
            typer.echo(f"Interrupted. {_INTACT}", err=True)
        raise
