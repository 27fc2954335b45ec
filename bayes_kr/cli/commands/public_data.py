"""The ``data`` command. The library is imported on use, to keep ``--help`` quick."""

from itertools import groupby
from typing import Annotated

import typer

from bayes_kr.errors import InputError


def data(
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="[NAME]...", help="Files to fetch, as the list names them."),
    ] = None,
    fetch_all: Annotated[bool, typer.Option("--all", help="Fetch every file.")] = False,
) -> None:
    """List the public data, or fetch files and print their paths."""
    from bayes_kr.data.catalogue import fetch, public_files

    if names and fetch_all:
        raise InputError("Give either the names of files or --all, not both.")
    wanted = list(public_files()) if fetch_all else names
    if not wanted:
        _print_catalogue()
        return
    for name in wanted:
        typer.echo(fetch(name))


def _print_catalogue() -> None:
    from bayes_kr.data.catalogue import public_files, status

    by_terms = groupby(public_files().values(), key=lambda file: (file.credit, file.licence))
    for (credit, licence), files in by_terms:
        typer.secho(credit, bold=True)
        typer.echo(f"Licence: {licence}")
        for file in files:
            typer.echo(f"  {status(file.name):<9} {file.name} ({file.size / 1000:,.0f} kB)")
            typer.echo(f"  {'':<9} {file.description}")
        typer.echo()
    typer.echo("Fetch with `bayes-kr data NAME...` or `bayes-kr data --all`.")
