"""The ``bayes-kr`` command. Each command imports the library on use, to keep ``--help`` quick."""

import sys
from typing import Annotated

import typer

from bayes_kr.cli.demo import demo
from bayes_kr.cli.fitting import fit
from bayes_kr.cli.model_choice import models
from bayes_kr.cli.population import population
from bayes_kr.cli.public_data import data
from bayes_kr.cli.reading import read
from bayes_kr.cli.results import report
from bayes_kr.cli.scenario import scenario
from bayes_kr.cli.studies import reanalyse
from bayes_kr.errors import InputError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Exit status: 0 done; 2 bad input; 3 saved, but the diagnostics say not to trust it.",
)
for command in (demo, read, fit, report, scenario, reanalyse, models, data, population):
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
        typer.echo(f"Error: {error}", err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
