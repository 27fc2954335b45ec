"""The ``check`` command."""

from pathlib import Path
from typing import Annotated, Any

import typer

from bayes_kr.cli import options
from bayes_kr.cli.method_options import MethodName, with_method_options
from bayes_kr.cli.model_options import ModelName, model_and_cases, with_model_options
from bayes_kr.cli.reading import with_reading_options
from bayes_kr.cli.results import announce_analysis
from bayes_kr.errors import InputError
from bayes_kr.inference.methods import DEFAULT_METHOD

_CHECKPOINT = "checkpoint.json"


@with_reading_options
@with_method_options
@with_model_options
def check(
    model: ModelName,
    reading: dict[str, Any],
    shaping: dict[str, Any],
    settings: dict[str, Any],
    output: options.Output,
    file: Annotated[
        Path | None,
        typer.Argument(
            metavar="[FILE]", help="Simulate data with this file's dates, regions and holes."
        ),
    ] = None,
    method: MethodName = DEFAULT_METHOD,
    datasets: Annotated[int, typer.Option(metavar="N", help="How many to simulate and fit.")] = 200,
    days: Annotated[
        int | None,
        typer.Option(metavar="N", help="Their length, without a FILE.", show_default="60"),
    ] = None,
    truth: Annotated[
        str | None,
        typer.Option(
            metavar="PROCESS",
            help="Simulate deterministic or stochastic epidemics.",
            show_default="as fitted",
        ),
    ] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on from the fits in DIR, or add to them.")
    ] = False,
    overwrite: options.Overwrite = False,
    seed: options.Seed = 1,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Test whether a method's intervals are honest, on data simulated from the model's prior."""
    import bayes_kr as kr
    from bayes_kr.reporting.analysis_saving import check_analysis_folder

    checkpoint = output / _CHECKPOINT
    if checkpoint.exists() and not (resume or overwrite):
        raise InputError(
            f"{output} holds the fits of a check. Go on from them with --resume, or start afresh "
            "with --overwrite or in another folder."
        )
    if file and days is not None:
        raise InputError("Give either a FILE or --days, not both.")
    overwrite = overwrite or (resume and checkpoint.exists())
    check_analysis_folder(output, "check", overwrite)
    chosen, like = model_and_cases(model, file, shaping, reading)
    if truth and not isinstance(chosen, kr.Model):
        raise InputError("--truth is for declared models; a simulator decides that itself.")
    if days is not None:
        settings["days"] = days
    if not resume:
        checkpoint.unlink(missing_ok=True)
    found = kr.check(
        chosen,
        method,
        datasets=datasets,
        like=like,
        truth=chosen.with_process(truth) if truth else None,
        checkpoint=checkpoint,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        **settings,
    )
    kr.save(found, output, overwrite=overwrite)
    raise typer.Exit(announce_analysis(found, output))
