"""Telling the user what a run found, and the ``report`` command."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

import bayes_kr as kr
from bayes_kr.cli.options import OUTPUT, Run, option, run_folder, switch
from bayes_kr.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

    from bayes_kr.analysis.result import Analysis

UNTRUSTED = 3


def announce(result: "xr.DataTree", page: Path) -> int:
    """Print the finding, the verdict and where the report is; return the exit status."""
    from bayes_kr.reporting.sections.summary import headline

    record = kr.run_record(result)
    verdict = record["verdict"]
    if label := record.get("presentation", {}).get("label"):
        typer.secho(label, bold=True)
    for sentence in headline(result):
        typer.echo(sentence)
    if verdict["trusted"]:
        typer.secho("The computation passed every check.", fg="green")
    else:
        typer.secho("Do not trust this fit yet.", fg="red", bold=True)
    for check in verdict["checks"]:
        if not check["passed"]:
            typer.echo(f"  {check['name']}: {check['finding']} {check['advice']}")
    print_ending(verdict["cautions"], page)
    return 0 if verdict["trusted"] else UNTRUSTED


def save_and_exit(analysis: "Analysis", folder: Path, overwrite: bool) -> NoReturn:
    """Save a comparison, an SBC, a forecast or a backtest, and print it as ``announce`` does."""
    from bayes_kr.reporting.analysis_page import verdict

    kr.save(analysis, folder, overwrite=overwrite)
    if analysis.label:
        typer.secho(analysis.label, bold=True)
    for finding in analysis.findings:
        typer.echo(finding)
    typer.secho(
        verdict(analysis), fg="green" if analysis.trusted else "red", bold=not analysis.trusted
    )
    for doubt in analysis.doubts:
        typer.echo(f"  {doubt}")
    print_ending(analysis.cautions, folder / "report.html")
    raise typer.Exit(0 if analysis.trusted else UNTRUSTED)


def print_ending(cautions: Iterable[str], page: Path) -> None:
    for caution in cautions:
        typer.secho(f"Caution: {caution}", fg="yellow")
    typer.echo(f"Report: {page}")


def report(
    run: Run,
    output: Annotated[Path | None, option(OUTPUT, "FILE", "The page.", "RUN/report.html")] = None,
    overwrite: Annotated[bool, switch("--overwrite", "Replace FILE.")] = False,
) -> None:
    """Write the report of a saved run again."""
    own = run_folder(run) / "report.html"
    page = output / "report.html" if output and output.is_dir() else output or own
    if page.exists() and page.resolve() != own.resolve() and not overwrite:
        raise InputError(f"{page} exists. Choose another file, or replace it with --overwrite.")
    result = kr.load(run)
    announce(result, kr.report(result, page))
