"""Telling the user what a run found, and the ``report`` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bayes_kr.cli import options
from bayes_kr.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

    from bayes_kr.analysis.result import Analysis

UNTRUSTED = 3


def announce(result: "xr.DataTree", page: Path) -> int:
    """Print the finding, the verdict and where the report is; return the exit status."""
    from bayes_kr.reporting.sections.summary import headline
    from bayes_kr.results.metadata import run_record

    record = run_record(result)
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
    for caution in verdict["cautions"]:
        typer.secho(f"Caution: {caution}", fg="yellow")
    typer.echo(f"Report: {page}")
    return 0 if verdict["trusted"] else UNTRUSTED


def announce_analysis(analysis: "Analysis", folder: Path) -> int:
    """Like ``announce``, for a comparison, a check, a forecast or a backtest."""
    from bayes_kr.reporting.analysis_page import verdict

    if analysis.label:
        typer.secho(analysis.label, bold=True)
    for finding in analysis.findings:
        typer.echo(finding)
    typer.secho(
        verdict(analysis), fg="green" if analysis.trusted else "red", bold=not analysis.trusted
    )
    for doubt in analysis.doubts:
        typer.echo(f"  {doubt}")
    for caution in analysis.cautions:
        typer.secho(f"Caution: {caution}", fg="yellow")
    typer.echo(f"Report: {folder / 'report.html'}")
    return 0 if analysis.trusted else UNTRUSTED


def report(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="The folder of a saved run.")],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="The page.", show_default="RUN/report.html"
        ),
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace FILE.")] = False,
) -> None:
    """Write the report of a saved run again."""
    import bayes_kr as kr

    own = options.run_folder(run) / "report.html"
    page = output / "report.html" if output and output.is_dir() else output or own
    if page.exists() and page.resolve() != own.resolve() and not overwrite:
        raise InputError(f"{page} exists. Choose another file, or replace it with --overwrite.")
    result = kr.load(run)
    announce(result, kr.report(result, page))
