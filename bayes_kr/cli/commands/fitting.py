"""The ``fit`` and ``demo`` commands."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

import bayes_kr as kr
from bayes_kr.cli import options
from bayes_kr.cli.method_options import MethodName
from bayes_kr.cli.model_options import ModelName, model_and_cases, with_fit_options
from bayes_kr.cli.options import switch
from bayes_kr.cli.results import announce
from bayes_kr.errors import InputError
from bayes_kr.files import bundled, check_run_folder
from bayes_kr.inference.methods import DEFAULT_METHOD, METHODS, setting_names

_CHECKPOINT = "checkpoint.npz"
_SAMPLE = "simulated_outbreak.csv"


@with_fit_options
def fit(
    model: ModelName,
    file: options.CaseFile,
    reading: dict[str, Any],
    modelling: dict[str, Any],
    settings: dict[str, Any],
    output: options.Output,
    method: MethodName = DEFAULT_METHOD,
    resume: Annotated[
        bool, switch("--resume", "Continue from the checkpoint or the run in DIR.")
    ] = False,
    overwrite: options.Overwrite = False,
    seed: options.Seed = 1,
    workers: options.Workers = None,
) -> None:
    """Fit a model to a case file, and save the run with its report."""
    checkpoint = _checkpoint(output, method, resume, overwrite)
    earlier = kr.load(output) if resume and "resume" in setting_names(method) else None
    # A resumed run, with a larger budget or newer counts, replaces the run that it continues.
    overwrite = overwrite or earlier is not None or (resume and (output / _CHECKPOINT).exists())
    check_run_folder(output, overwrite)
    chosen, cases = model_and_cases(model, file, modelling, reading)
    where = {"resume": earlier, "checkpoint": checkpoint}
    settings |= {name: value for name, value in where.items() if value is not None}
    if overwrite and not resume:
        (output / _CHECKPOINT).unlink(missing_ok=True)
    result = kr.fit(chosen, cases, method=method, seed=seed, workers=workers, **settings)
    kr.save(result, output, overwrite=overwrite)
    for name in ("scenario", "forecast"):
        if (output / name / "report.html").exists():
            typer.echo(f"{output / name} was made from the replaced run. Make it again.", err=True)
    raise typer.Exit(announce(result, output / "report.html"))


def _checkpoint(output: Path, method: str, resume: bool, overwrite: bool) -> Path | None:
    """The method's checkpoint file. One that exists is used or replaced only if the user asks."""
    if "checkpoint" not in setting_names(method):
        able = [name for name in METHODS if {"checkpoint", "resume"} & set(setting_names(name))]
        if resume and method not in able:
            raise InputError(
                f"{method} cannot resume. --resume is for --method {' or '.join(able)}."
            )
        return None
    if (output / _CHECKPOINT).exists() and not (resume or overwrite):
        raise InputError(
            f"{output} holds the checkpoint of a fit. Continue from it with --resume, or "
            "start again with --overwrite or in another folder."
        )
    return output / _CHECKPOINT


def demo(
    output: options.Output = Path("runs/demo"),
    overwrite: options.Overwrite = False,
    seed: options.Seed = 1,
    workers: options.Workers = None,
) -> None:
    """Fit a simulated outbreak and write its report. Needs no network."""
    check_run_folder(output, overwrite)
    samples = bundled("data") / "samples"
    truth = json.loads((samples / "truth.json").read_text())[_SAMPLE]
    model = kr.models.seir(population=truth["population"])
    result = kr.fit(model, kr.read_cases(samples / _SAMPLE), seed=seed, workers=workers)
    label = f"Simulated data. {truth['description']}"
    kr.save(result, output, overwrite=overwrite, title="A simulated outbreak", label=label)
    raise typer.Exit(announce(kr.load(output), output / "report.html"))
