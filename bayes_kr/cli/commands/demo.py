"""The ``demo`` command."""

import json
from pathlib import Path

import typer

from bayes_kr.cli import options
from bayes_kr.cli.results import announce

_SAMPLE = "simulated_outbreak.csv"


def demo(
    output: options.Output = Path("runs/demo"),
    overwrite: options.Overwrite = False,
    seed: options.Seed = 1,
    workers: options.Workers = None,
) -> None:
    """Fit a simulated outbreak and write its report. Needs no network."""
    import bayes_kr as kr
    from bayes_kr.files import bundled, check_run_folder

    check_run_folder(output, overwrite)
    samples = bundled("data") / "samples"
    truth = json.loads((samples / "truth.json").read_text())[_SAMPLE]
    model = kr.models.seir(population=truth["population"])
    result = kr.fit(model, kr.read_cases(samples / _SAMPLE), seed=seed, workers=workers)
    label = f"Simulated data. {truth['description']}"
    kr.save(result, output, overwrite=overwrite, title="A simulated outbreak", label=label)
    raise typer.Exit(announce(kr.load(output), output / "report.html"))
