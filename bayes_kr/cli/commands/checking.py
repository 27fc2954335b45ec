"""The ``check`` command."""

from pathlib import Path
from typing import Annotated, Any

import typer

import bayes_kr as kr
from bayes_kr.cli import options
from bayes_kr.cli.method_options import MethodName
from bayes_kr.cli.model_options import ModelName, model_and_cases, with_fit_options
from bayes_kr.cli.options import option, switch
from bayes_kr.cli.results import save_and_exit
from bayes_kr.errors import InputError
from bayes_kr.inference.methods import DEFAULT_METHOD

_CHECKPOINT = "checkpoint.json"


@with_fit_options
def check(
    model: ModelName,
    reading: dict[str, Any],
    modelling: dict[str, Any],
    settings: dict[str, Any],
    output: options.Output,
    file: Annotated[
        Path | None,
        typer.Argument(
            metavar="[FILE]", help="Simulate data with this file's dates, regions and holes."
        ),
    ] = None,
    method: MethodName = DEFAULT_METHOD,
    datasets: Annotated[int, option("--datasets", "N", "Data sets to simulate and fit.")] = 200,
    days: Annotated[
        int | None, option("--days", "N", "Days in each, if there is no FILE.", "60")
    ] = None,
    truth: Annotated[
        str | None,
        option(
            "--truth", "PROCESS", "Simulate deterministic or stochastic epidemics.", "as fitted"
        ),
    ] = None,
    resume: Annotated[
        bool, switch("--resume", "Continue from the fits in DIR, or add to them.")
    ] = False,
    overwrite: options.Overwrite = False,
    seed: options.Seed = 1,
    workers: options.Workers = None,
) -> None:
    """Run simulation-based calibration (SBC): test a method on data from the model's prior."""
    from bayes_kr.reporting.saving import check_analysis_folder

    checkpoint = output / _CHECKPOINT
    if checkpoint.exists() and not (resume or overwrite):
        raise InputError(
            f"{output} holds the fits of an SBC. Continue from them with --resume, or start again "
            "with --overwrite or in another folder."
        )
    if file and days is not None:
        raise InputError("Give either a FILE or --days, not both.")
    overwrite = overwrite or (resume and checkpoint.exists())
    check_analysis_folder(output, "check", overwrite)
    chosen, like = model_and_cases(model, file, modelling, reading)
    if truth and not isinstance(chosen, kr.Model):
        raise InputError("--truth is for declared models. A simulator has its own process.")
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
        **settings,
    )
    save_and_exit(found, output, overwrite)
