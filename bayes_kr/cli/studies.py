"""The ``reanalyse`` command, which runs the scripts that come with the package."""

import traceback
from math import ceil
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bayes_kr.cli import options
from bayes_kr.cli.results import UNTRUSTED, announce
from bayes_kr.errors import InputError

if TYPE_CHECKING:
    from bayes_kr.analysis.studies import Job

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
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="The folder of the runs.")
    ] = Path("runs"),
    quick: Annotated[
        bool, typer.Option("--quick", help="A smoke run with too few draws, labelled as such.")
    ] = False,
    pages: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Also write a Markdown page for each, and an index."),
    ] = None,
    overwrite: options.Overwrite = False,
    seed: options.Seed = 1,
    workers: options.Workers = None,
) -> None:
    """Reanalyse published studies on the real data, each into DIR/STUDY.

    A study that is already finished there, with the same inputs, is skipped.
    """
    from bayes_kr.analysis.studies import Job, studies
    from bayes_kr.files import check_run_folder
    from bayes_kr.reporting.studies.pages import check_pages_folder, write_pages

    jobs = [Job(study, output / study.name, seed, quick) for study in studies(names or ())]
    for job in jobs:
        check_run_folder(job.folder, overwrite or job.state != "new")
    if pages:
        check_pages_folder(pages)
    due = [job for job in jobs if overwrite or job.state != "finished"]
    if due:
        each = ", ".join(f"{job.study.name} {job.minutes:g}" for job in due)
        total = ceil(sum(job.minutes for job in due))
        typer.echo(f"Expect about {total} min on two cores ({each}).", err=True)
        typer.echo(f"If it is stopped, {_GO_ON}", err=True)

    failures, status = {}, 0
    for job in jobs:
        typer.secho(f"\n{job.study.name}", bold=True)
        try:
            status = max(status, _finish(job, job in due, workers, overwrite))
        except Exception as error:  # one study's failure must not stop the rest
            if not isinstance(error, InputError | OSError):
                traceback.print_exc()
            typer.secho(f"{job.study.name} failed: {error}", fg="red", err=True)
            failures[job.study.name] = error
        except KeyboardInterrupt:
            typer.echo(f"\n{job.study.name} was not finished. To go on, {_GO_ON}", err=True)
            raise
    if pages:
        done = [job for job in jobs if job.study.name not in failures]
        typer.echo(f"\nPages: {write_pages({job.study.name: job.folder for job in done}, pages)}")
    if failures:
        typer.secho(f"\nFailed: {', '.join(failures)}. To go on, {_GO_ON}", fg="red", err=True)
        status = 2 if all(isinstance(error, InputError) for error in failures.values()) else 1
    raise typer.Exit(status)


def _finish(job: "Job", is_due: bool, workers: int | None, overwrite: bool) -> int:
    import bayes_kr as kr
    from bayes_kr.analysis.studies import untrusted_fits

    page = job.folder / "report.html"
    if is_due:
        job.run(workers, overwrite)
        announce(kr.load(job.folder), page)
    else:
        typer.echo(f"Skipped, as it is finished with the same inputs. Report: {page}")
    untrusted = untrusted_fits(job.folder)
    for folder in (folder for folder in untrusted if folder != job.folder or not is_due):
        typer.secho(f"Do not trust the fit in {folder} yet; its report says why.", fg="red")
    return UNTRUSTED if untrusted else 0
