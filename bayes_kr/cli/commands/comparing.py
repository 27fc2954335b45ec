"""The ``compare`` command."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from bayes_kr.cli import options
from bayes_kr.cli.method_options import with_method_options
from bayes_kr.cli.model_options import model_and_cases, with_model_options
from bayes_kr.cli.reading import with_reading_options
from bayes_kr.cli.results import announce_analysis
from bayes_kr.errors import InputError
from bayes_kr.inference.methods import USUALLY_COMPARED


@with_reading_options
@with_method_options
@with_model_options
def compare(
    inputs: Annotated[
        list[str],
        typer.Argument(
            metavar="MODEL FILE | RUN RUN...", help="As for fit; or the folders of saved runs."
        ),
    ],
    reading: dict[str, Any],
    shaping: dict[str, Any],
    settings: dict[str, Any],
    output: options.Output,
    method: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="Repeat for each.", show_default=", ".join(USUALLY_COMPARED)
        ),
    ] = None,
    holdout: Annotated[
        int,
        typer.Option(
            metavar="WEEKS", min=0, help="Keep the last weeks back, and score forecasts of them."
        ),
    ] = 0,
    reference: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="The run to measure from.", show_default="the most exact"
        ),
    ] = None,
    overwrite: options.Overwrite = False,
    seed: options.Seed = 1,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Fit one model by several methods and say where they disagree, or compare saved runs."""
    import bayes_kr as kr
    from bayes_kr.files import check_run_folder
    from bayes_kr.reporting.analysis_saving import check_analysis_folder

    check_analysis_folder(output, "comparison", overwrite)
    settings |= {"scheduler": scheduler} if scheduler else {}
    if all(Path(one).is_dir() or one.endswith(".nc") for one in inputs[-2:]):
        for name in [
            *reading,
            *shaping,
            *settings,
            *["method"] * bool(method),
            *["holdout"] * bool(holdout),
        ]:
            raise InputError(
                f"Saved runs are compared as they are, so {_flag(name)} does not apply."
            )
        found = kr.compare(_labelled(inputs), reference=reference)
    elif len(inputs) == 2 and not Path(inputs[0], "posterior.nc").exists():
        methods = [
            name.strip() for given in method or USUALLY_COMPARED for name in given.split(",")
        ]
        by_method = _dealt_out(settings, methods)
        for name in methods:
            check_run_folder(output / name, overwrite)
        found = kr.compare(
            *model_and_cases(inputs[0], Path(inputs[1]), shaping, reading),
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
    kr.save(replace(found, runs={}), output, overwrite=overwrite)  # the runs are on disk already
    raise typer.Exit(announce_analysis(found, output))


def _flag(name: str) -> str:
    return "--set" if name == "fixed" else f"--{name.replace('_', '-')}"


def _dealt_out(settings: dict[str, Any], methods: list[str]) -> dict[str, dict[str, Any]]:
    """Each setting goes to the methods that have it."""
    from bayes_kr.inference.methods import setting_names

    dealt = {m: {k: v for k, v in settings.items() if k in setting_names(m)} for m in methods}
    for name in (name for name in settings if not any(name in own for own in dealt.values())):
        raise InputError(f"None of {', '.join(methods)} takes {_flag(name)}.")
    return dealt


def _labelled(runs: list[str]) -> dict[str, Path]:
    """By as much of the end of their paths as tells them apart."""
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
