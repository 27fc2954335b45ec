"""From the command line's MODEL to a model, and the ``models`` command."""

import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bayes_kr.cli.assignments import populations
from bayes_kr.cli.model_file import model_in_file, wrap_user_error
from bayes_kr.errors import InputError

if TYPE_CHECKING:
    from bayes_kr.models.model import Model
    from bayes_kr.models.simulator import Simulator

BUILT_IN = ("sir", "seir", "seiqr", "two-patch", "containment", "commuter", "growth", "renewal")
_EXAMPLE_POPULATION = 1_000_000
# The arguments of a model's function that flags supply, and the built-in models that take them.
_INPUT_FLAGS = {
    "generation_interval": ("--generation-interval", "the models renewal and growth"),
    "imported": ("--imported-column", "the models renewal and growth"),
    **{name: (f"--{name}", "the model commuter") for name in ("commuters", "mobility", "setting")},
}


def models(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[MODEL]...", help="Show only these.")
    ] = None,
) -> None:
    """List the built-in models with their equations and priors."""
    is_sized = False
    for name in names or BUILT_IN:
        source = model_source(name)
        if not name.endswith(".py"):
            typer.secho(f"{name}: {source.__doc__.splitlines()[0]}", bold=True)
        if _is_two_patch(source):
            source = source(dict.fromkeys(("epicentre", "elsewhere"), _EXAMPLE_POPULATION))
        elif name == "commuter":
            source = source(dict.fromkeys(("city", "suburb"), _EXAMPLE_POPULATION), [[0, 0]] * 2)
        takes_size = callable(source) and "population" in inspect.signature(source).parameters
        sizes = [str(_EXAMPLE_POPULATION)] if takes_size else []
        typer.echo(f"{built_model(source, sizes, ['all'], {})!r}\n")
        is_sized |= takes_size or not name.endswith(".py")
    typer.echo(
        f"A population of {_EXAMPLE_POPULATION:,} stands in for --population. "
        * is_sized
        + "Change a prior with --prior 'NAME=LogNormal(0, 0.5)', or fix a parameter with "
        "--set NAME=1."
    )


def model_source(name: str) -> Any:
    """A model, or the function that makes one from a population."""
    import bayes_kr as kr

    if name.endswith(".py"):
        return model_in_file(Path(name))
    if name.lower().replace("_", "-") not in BUILT_IN:
        raise InputError(
            f"Unknown model {name!r}. Use one of {', '.join(BUILT_IN)}, or a .py file that "
            "defines `model`."
        )
    return getattr(kr.models, name.lower().replace("-", "_"))


def built_model(
    source: Any, sizes: list[str], regions: list[str], changes: dict[str, Any], **inputs: Any
) -> "Model | Simulator":
    """``source`` with its ``--population`` and the changes of ``--prior`` and ``--set``.

    ``inputs`` are further arguments of its function, or None if not given.
    """
    import bayes_kr as kr

    arguments = {name: value for name, value in inputs.items() if value is not None}
    taken: Mapping[str, inspect.Parameter] = (
        inspect.signature(source).parameters if callable(source) else {}
    )
    for name, (flag, takers) in _INPUT_FLAGS.items():
        if name in arguments and (name not in taken or _is_two_patch(source)):
            raise InputError(
                f"{flag} is for {takers}, or your own function with the argument {name}."
            )
        if name in taken and name not in arguments and taken[name].default is taken[name].empty:
            raise InputError(f"This model needs {flag}.")
    if isinstance(source, kr.Model | kr.Simulator):
        if sizes:
            patches = list(source._declaration.patches) if isinstance(source, kr.Model) else []
            population = _population(sizes, patches or regions)
            in_order = [population[k] for k in patches] if len(patches) > 1 else population
            changes = {"population": in_order} | changes
        return source.with_parameters(changes)

    changes, wanted = dict(changes), taken.get("population")
    if sizes and not wanted and source.__module__.startswith("bayes_kr."):
        typer.echo(f"The model {source.__name__} needs no --population, and ignores it.", err=True)
    elif sizes and not wanted:
        raise InputError("--population was given, but the model's function takes no population.")
    elif sizes:
        arguments["population"] = _population(sizes, regions)
    elif wanted and wanted.default is wanted.empty:
        example = "REGION=N for each region" if len(regions) > 1 else "N"
        raise InputError(f"This model needs the number of people: add --population {example}.")
    if _is_two_patch(source) and isinstance(changes.get("mobility"), float):
        arguments["mobility"] = changes.pop("mobility")
    with wrap_user_error(Path(inspect.getfile(source))):
        model = source(**arguments)
    if not isinstance(model, kr.Model | kr.Simulator):
        raise InputError(
            f"The function `model` must return a kr.Model or a kr.Simulator, not {model!r}."
        )
    return model.with_parameters(changes)


def _is_two_patch(source: Any) -> bool:
    from bayes_kr.models import two_patch

    return source is two_patch


def _population(sizes: list[str], regions: list[str]) -> Any:
    """One number, or a mapping from each region to its size in the order given."""
    from bayes_kr.data.regions import same_region

    given = populations(sizes)
    if len(given) == 1:
        return given[0][1]
    if len(given) != len(regions):
        raise InputError(
            f"--population is given {len(given)} times, but there are {len(regions)} regions "
            f"({', '.join(regions[:20])}). Choose the regions with --region."
        )
    found = {}
    for (name, size), in_turn in zip(given, regions, strict=True):
        matches = [name] if name in regions else [r for r in regions if same_region(name, r)]
        region = next(iter(matches), None) if name else in_turn
        if region is None or region in found:
            raise InputError(f"--population must name each of {', '.join(regions)} once.")
        found[region] = size
    typer.echo(f"Populations: {'; '.join(f'{r} {n:,.0f}' for r, n in found.items())}.", err=True)
    return found
