"""The ``compare`` command."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

import bayes_kr as kr
from bayes_kr.cli import options
from bayes_kr.cli.model_options import model_and_cases, with_fit_options
from bayes_kr.cli.options import flag_of, option
from bayes_kr.cli.results import save_and_exit
from bayes_kr.errors import InputError
from bayes_kr.files import check_run_folder
from bayes_kr.inference.methods import USUALLY_COMPARED, setting_names


@with_fit_options
def compare(
    inputs: Annotated[
        list[str],
        typer.Argument(
            metavar="MODEL FILE | RUN RUN...", help="As for fit; or the folders of saved runs."
        ),
    ],
    reading: dict[str, Any],
    modelling: dict[str, Any],
    settings: dict[str, Any],
    output: options.Output,
    method: Annotated[
        list[str] | None,
        option("--method", "NAME", "Repeat for each method.", ", ".join(USUALLY_COMPARED)),
    ] = None,
    holdout: Annotated[
        int,
        option(
            "--holdout", "WEEKS", "Keep the last weeks back, and score forecasts of them.", min=0
        ),
    ] = 0,
    reference: Annotated[
        str | None, option("--reference", "NAME", "The run to measure from.", "the most exact")
    ] = None,
    overwrite: options.Overwrite = False,
    seed: options.Seed = 1,
    workers: options.Workers = None,
) -> None:
    """Fit one model by several methods and say where they disagree, or compare saved runs."""
    from bayes_kr.reporting.saving import check_analysis_folder

    check_analysis_folder(output, "comparison", overwrite)
    if all(Path(one).is_dir() or one.endswith(".nc") for one in inputs[-2:]):
        given = reading | modelling | settings
        given |= {k: v for k, v in {"method": method, "holdout": holdout}.items() if v}
        if flags := [flag_of(name) for name in given]:
            raise InputError(f"Saved runs are compared as they are, so {flags[0]} does not apply.")
        found = kr.compare(_labelled(inputs), reference=reference)
    elif len(inputs) == 2 and not Path(inputs[0], "posterior.nc").exists():
        methods = [name.strip() for name in ",".join(method or USUALLY_COMPARED).split(",")]
        by_method = _settings_by_method(settings, methods)
        for name in methods:
            check_run_folder(output / name, overwrite)
        found = kr.compare(
            *model_and_cases(inputs[0], Path(inputs[1]), modelling, reading),
            methods,
            settings=by_method,
            holdout=holdout,
            reference=reference,
            seed=seed,
            workers=workers,
            each_fit=lambda name, result: kr.save(result, output / name, overwrite=overwrite),
        )
    else:
        raise InputError(
            f"Give a MODEL and a FILE, or two or more saved runs, not {' '.join(inputs)}."
        )
    save_and_exit(replace(found, runs={}), output, overwrite)  # the runs are on disk already


def _settings_by_method(settings: dict[str, Any], methods: list[str]) -> dict[str, dict[str, Any]]:
    """Each setting goes to the methods that have it."""
    by_method = {m: {k: v for k, v in settings.items() if k in setting_names(m)} for m in methods}
    if unused := [name for name in settings if not any(name in own for own in by_method.values())]:
        raise InputError(f"None of {', '.join(methods)} takes {flag_of(unused[0])}.")
    return by_method


def _labelled(runs: list[str]) -> dict[str, Path]:
    """Label each run by the shortest end of its path that tells the runs apart."""
    folders = [options.run_folder(Path(run)).resolve() for run in runs]
    if len(set(folders)) < len(folders):
        raise InputError("The same run is given twice.")
    depth = 1
    while len({folder.parts[-depth:] for folder in folders}) < len(folders):
        depth += 1
    return {
        "/".join(folder.parts[-depth:]): Path(run)
        for folder, run in zip(folders, runs, strict=True)
    }
