"""The ``reanalyse`` command, which runs the scripts that come with the package."""

from functools import partial
from math import ceil
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import bayes_kr as kr
from bayes_kr.cli import options
from bayes_kr.cli.options import option, switch
from bayes_kr.cli.results import UNTRUSTED, announce
from bayes_kr.files import check_run_folder

if TYPE_CHECKING:
    from bayes_kr.analysis.studies.catalogue import Job

_GO_ON = "repeat the command without --overwrite. Finished studies are kept."


def reanalyse(
    names: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[STUDY]...",
            help="two_patch, containment, early_growth, provinces, crosscheck, identifiability, "
            "individual or methods.",
            show_default="all",
        ),
    ] = None,
    output: options.Output = Path("runs"),
    quick: Annotated[
        bool, switch("--quick", "A quick trial with too few draws, labelled as such.")
    ] = False,
    pages: Annotated[
        Path | None, option("--pages", "DIR", "Also write a Markdown page for each, and an index.")
    ] = None,
    overwrite: options.Overwrite = False,
    seed: options.Seed = 1,
    workers: options.Workers = None,
) -> None:
    """Reanalyse published studies on the real data, each into DIR/STUDY.

    A study that is already finished there, with the same inputs, is skipped.
    """
    from bayes_kr.analysis.studies.catalogue import Job, studies
    from bayes_kr.analysis.studies.running import Failure, lanes_for, running
    from bayes_kr.reporting.studies.pages import check_pages_folder, write_pages

    jobs = [Job(study, output / study.name, seed, quick) for study in studies(names or ())]
    for job in jobs:
        check_run_folder(job.folder, overwrite or job.state != "new")
    if pages:
        check_pages_folder(pages)
    due = [job for job in jobs if overwrite or job.state != "finished"]
    if (lanes := lanes_for(due, workers)) > 1:
        jobs.sort(key=lambda job: -job.minutes)  # a long study begun last would leave cores idle
        due = [job for job in jobs if job in due]
    if due:
        each = ", ".join(f"{job.study.name} {job.minutes:g}" for job in due)
        total = ceil(max(sum(job.minutes for job in due) / min(lanes, 2), due[0].minutes))
        at_once = f"; {lanes} at a time" if lanes > 1 else ""
        typer.echo(f"Expect about {total} min on two cores ({each}{at_once}).", err=True)
        typer.echo(f"If it is stopped, {_GO_ON}", err=True)

    failures, status = {}, 0
    with running(due, workers, overwrite) as outcomes:
        for job in jobs:
            name, heading = job.study.name, partial(typer.secho, f"\n{job.study.name}", bold=True)
            try:
                if lanes == 1:
                    heading()
                failure = next(outcomes) if job in due else None
            except KeyboardInterrupt:
                typer.echo(f"\n{name} was not finished. To go on, {_GO_ON}", err=True)
                raise
            if lanes > 1:
                heading()
            try:
                status = max(status, 0 if failure else _announce(job, job in due))
            except Exception as error:  # a damaged result must not stop the rest either
                failure = Failure.of(error)
            if failure:
                typer.secho(f"{name} failed: {failure.reason}", fg="red", err=True)
                failures[name] = failure
    if pages:
        done = [job for job in jobs if job.study.name not in failures]
        typer.echo(f"\nPages: {write_pages({job.study.name: job.folder for job in done}, pages)}")
    if failures:
        typer.secho(f"\nFailed: {', '.join(failures)}. To go on, {_GO_ON}", fg="red", err=True)
        status = 2 if all(failure.is_of_input for failure in failures.values()) else 1
    raise typer.Exit(status)


def _announce(job: "Job", is_due: bool) -> int:
    from bayes_kr.analysis.studies.catalogue import untrusted_fits

    page = job.folder / "report.html"
    if is_due:
        announce(kr.load(job.folder), page)
    else:
        typer.echo(f"Skipped, as it is finished with the same inputs. Report: {page}")
    untrusted = untrusted_fits(job.folder)
    for folder in (folder for folder in untrusted if folder != job.folder or not is_due):
        typer.secho(f"Do not trust the fit in {folder} yet; its report says why.", fg="red")
    return UNTRUSTED if untrusted else 0
