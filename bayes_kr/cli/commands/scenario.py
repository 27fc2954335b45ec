"""The ``scenario`` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import bayes_kr as kr
from bayes_kr.cli import options
from bayes_kr.cli.assignments import scenario_amounts
from bayes_kr.cli.options import OUTPUT, option, switch
from bayes_kr.cli.results import UNTRUSTED, print_ending
from bayes_kr.errors import InputError

if TYPE_CHECKING:
    import xarray as xr


def scenario(
    run: options.Run,
    fixed: Annotated[
        list[str] | None, option("--set", "NAME=VALUE", "Give a parameter this value.")
    ] = None,
    scaled: Annotated[
        list[str] | None,
        option("--scale", "NAME=FACTOR", "Multiply a parameter, as in transmission_rate=0.5."),
    ] = None,
    start: Annotated[
        str | None, option("--from", "DATE", "First day of the changes.", "the model's first")
    ] = None,
    end: Annotated[
        str | None, option("--to", "DATE", "Last day of the changes.", "they stay")
    ] = None,
    region: Annotated[
        str | None, option("--region", "NAME", "Where the changes hold.", "everywhere")
    ] = None,
    until: Annotated[
        str | None,
        option("--until", "DATE", "Last day to simulate.", "the data's, or 60 days after --from"),
    ] = None,
    output: Annotated[
        Path | None, option(OUTPUT, "DIR", "Folder for the results.", "RUN/scenario")
    ] = None,
    overwrite: options.Overwrite = False,
    wander: Annotated[
        bool, switch("--wander", "Let a random walk go on past the data, by --seed.")
    ] = False,
    seed: options.Seed = 1,
) -> None:
    """Run a saved fit with changed parameters, and compare it with the baseline."""
    if not fixed and not scaled:
        raise InputError(
            "Say what changes, as in --scale transmission_rate=0.5 --from 2020-03-01, or with "
            "--set NAME=VALUE."
        )
    from bayes_kr.reporting.saving import check_scenario_folder, save_scenarios
    from bayes_kr.results.metadata import subject

    start, end = options.date("--from", start), options.date("--to", end)
    changes = [
        kr.Change(name, **amount, start=start, end=end, region=region)
        for name, amount in scenario_amounts(fixed, scaled).items()
    ]
    fit, until = kr.load(run), options.date("--until", until)
    folder = output or options.run_folder(run) / "scenario"
    check_scenario_folder(folder, overwrite)
    result = kr.scenarios(fit, {"scenario": changes}, until=until, wander=wander, seed=seed)
    record = kr.run_record(fit)
    result.attrs["title"] = f"{subject(record)}: scenario"
    save_scenarios(result, folder, record, seed, overwrite)
    _announce(result, folder / "report.html")
    raise typer.Exit(0 if record["verdict"]["trusted"] else UNTRUSTED)


def _announce(result: "xr.DataTree", page: Path) -> None:
    from bayes_kr.reporting.scenario_page import ScenarioView

    view = ScenarioView(result)
    if view.label:
        typer.secho(view.label, bold=True)
    for name, changes in view.changes.items():
        typer.secho(f"With {'; '.join(changes)}:", bold=True)
        for comparison in view.headline(name):
            typer.echo(f"  {comparison.sentence}")
    typer.echo(view.scope)
    print_ending(view.cautions, page)
