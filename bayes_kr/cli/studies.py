"""The ``reanalyse`` command, which runs the scripts that come with the package."""

import json
import runpy
import sys
from pathlib import Path
from typing import Annotated

import typer

from bayes_kr.cli import options
from bayes_kr.cli.results import UNTRUSTED, announce
from bayes_kr.errors import InputError

# Each script has a function run(folder, *, quick, seed, workers, overwrite) that returns its fit.
_STUDIES = {
    **dict.fromkeys(("containment", "early_growth", "two_patch", "individual"), "models"),
    **dict.fromkeys(("provinces", "crosscheck", "identifiability"), "filters"),
}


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
        sys.path.append(str(bundled(_STUDIES[name])))  # a script may import its neighbours
        run = runpy.run_path(str(bundled(_STUDIES[name]) / f"{name}.py"))["run"]
        result = run(output / name, quick=quick, seed=seed, workers=workers, overwrite=overwrite)
        page = output / name / "report.html"
        status = max(status, announce(result, page), _status_of_side_runs(output / name))
    raise typer.Exit(status)


def _status_of_side_runs(folder: Path) -> int:
    """A study's other fits are saved inside its folder, and its findings rest on them too."""
    records = sorted(folder.glob("*/run.json"))
    failed = [path for path in records if not json.loads(path.read_bytes())["verdict"]["trusted"]]
    for path in failed:
        typer.secho(f"Do not trust the fit in {path.parent} yet; its report says why.", fg="red")
    return UNTRUSTED if failed else 0
