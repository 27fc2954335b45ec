"""The ``reanalyse`` command, which runs the scripts that come with the package."""

import runpy
from typing import Annotated

import typer

from bayes_kr.cli import options
from bayes_kr.cli.results import announce
from bayes_kr.errors import InputError

# Each script has a function run(folder, *, quick, seed, workers, overwrite) that returns its fit.
_STUDIES = {"two_patch": "models"}


def reanalyse(
    output: options.Output,
    studies: Annotated[
        list[str] | None,
        typer.Argument(metavar="[STUDY]...", help=f"{', '.join(_STUDIES)}.", show_default="all"),
    ] = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="A smoke run with too few draws, labelled as such.")
    ] = False,
    overwrite: options.Overwrite = False,
    seed: options.Seed = 1,
    workers: options.Workers = None,
) -> None:
    """Reanalyse published studies on the real data, each into DIR/STUDY."""
    from bayes_kr.files import bundled, check_run_folder

    names = list(dict.fromkeys(name.replace("-", "_") for name in studies or _STUDIES))
    for name in names:
        if name not in _STUDIES:
            raise InputError(f"Unknown study {name!r}; use one of {', '.join(_STUDIES)}.")
        check_run_folder(output / name, overwrite)
    status = 0
    for name in names:
        run = runpy.run_path(str(bundled(_STUDIES[name]) / f"{name}.py"))["run"]
        result = run(output / name, quick=quick, seed=seed, workers=workers, overwrite=overwrite)
        status = max(status, announce(result, output / name / "report.html"))
    raise typer.Exit(status)
