"""The ``population`` command."""

from pathlib import Path
from typing import Annotated

import typer

from bayes_kr.cli import options
from bayes_kr.cli.options import OUTPUT, option


def population(
    output: Annotated[Path | None, option(OUTPUT, "DIR", "Its folder.", "the cache")] = None,
    scale: Annotated[
        float, option("--scale", "SHARE", "Its size, as a share of 51.8 million people.")
    ] = 1.0,
    seed: options.Seed = 1,
    overwrite: options.Overwrite = False,
) -> None:
    """Build a synthetic Korea for the individual-based model."""
    from bayes_kr.models.individual.population import countries, storage
    from bayes_kr.progress import Progress

    recipe = countries.KoreaRecipe(scale, seed)
    cached = recipe.cache_folder
    if output is None and not overwrite:
        built = countries.korea(scale, seed=seed)
    else:
        folder = cached if output is None else output.expanduser()
        storage.check_folder(folder, overwrite)
        built = recipe.build(Progress()).save(folder, overwrite=overwrite)

    path, districts = storage.file_in(output or cached).expanduser(), built.districts
    typer.echo(
        f"{len(built):,} people in {districts['households'].sum():,} households are in {path} "
        f"({path.stat().st_size / len(built):.1f} bytes a person)."
    )
    low, high = districts["household_factor"].agg(["min", "max"])
    typer.echo(f"Census households were scaled by {low:.3f} to {high:.3f} to hold the residents.")
    for column, weight, meaning in (
        ("household_error", "households", "Error in households by size"),
        ("age_error", "residents", "Error in people by five-year age group"),
        ("ipu_error", "residents", "People moved to another age group after IPU"),
    ):
        worst = districts.loc[districts[column].idxmax()]
        overall = districts[column] @ districts[weight] / districts[weight].sum()
        typer.echo(
            f"{meaning}: {overall:.3%} overall, and at most {worst[column]:.3%} "
            f"({worst['province']} {worst['name']})."
        )
