"""Finding and building the model that MODEL names, and the ``models`` command."""

import inspect
import runpy
import sys
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

import bayes_kr as kr
from bayes_kr.cli.assignments import populations
from bayes_kr.errors import InputError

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
        if source is kr.models.two_patch:
            source = source(dict.fromkeys(("epicentre", "elsewhere"), _EXAMPLE_POPULATION))
        elif name == "commuter":
            source = source(dict.fromkeys(("city", "suburb"), _EXAMPLE_POPULATION), [[0, 0]] * 2)
        takes_size = "population" in _arguments_of(source)
        sizes = [str(_EXAMPLE_POPULATION)] if takes_size else []
        typer.echo(f"{built_model(source, sizes, ['all'], {})!r}\n")
        is_sized |= takes_size or not name.endswith(".py")
    note = (
        f"A population of {_EXAMPLE_POPULATION:,} stands in for --population. " if is_sized else ""
    )
    typer.echo(
        f"{note}Change a prior with --prior 'NAME=LogNormal(0, 0.5)', or fix a parameter with "
        "--set NAME=1."
    )


def model_source(name: str) -> Any:
    """A model, or the function that makes one from a population."""
    if name.endswith(".py"):
        return _model_in_file(Path(name))
    if name.lower().replace("_", "-") not in BUILT_IN:
        raise InputError(
            f"Unknown model {name!r}. Use one of {', '.join(BUILT_IN)}, or a .py file that "
            "defines `model`."
        )
    return getattr(kr.models, name.lower().replace("-", "_"))


def built_model(
    source: Any, sizes: list[str], regions: list[str], changes: dict[str, Any], **inputs: Any
) -> "kr.Model | kr.Simulator":
    """``source`` with its ``--population`` and the changes of ``--prior`` and ``--set``.

    ``inputs`` are further arguments of its function, or None if not given.
    """
    from bayes_kr.models.model import declaration_of

    arguments = {name: value for name, value in inputs.items() if value is not None}
    taken = _arguments_of(source)
    for name, (flag, takers) in _INPUT_FLAGS.items():
        if name in arguments and (name not in taken or source is kr.models.two_patch):
            raise InputError(
                f"{flag} is for {takers}, or your own function with the argument {name}."
            )
        if name in taken and name not in arguments and taken[name].default is taken[name].empty:
            raise InputError(f"This model needs {flag}.")
    if isinstance(source, kr.Model | kr.Simulator):
        if sizes:
            patches = list(declaration_of(source).patches) if isinstance(source, kr.Model) else []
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
    if source is kr.models.two_patch and isinstance(changes.get("mobility"), float):
        arguments["mobility"] = changes.pop("mobility")
    with _errors_by_line(Path(inspect.getfile(source))):
        model = source(**arguments)
    if not isinstance(model, kr.Model | kr.Simulator):
        raise InputError(
            f"The function `model` must return a kr.Model or a kr.Simulator, not {model!r}."
        )
    return model.with_parameters(changes)


def _arguments_of(source: Any) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(source).parameters if callable(source) else {}


def _model_in_file(path: Path) -> Any:
    if not path.is_file():
        raise InputError(f"There is no model file {path}.")
    # Last, so that the file can import its neighbours but they cannot hide a library.
    sys.path.append(str(path.resolve().parent))
    with _errors_by_line(path):
        names = runpy.run_path(str(path))
    kinds = kr.Model | kr.Simulator
    declared = {id(value): value for value in names.values() if isinstance(value, kinds)}
    found = names.get("model", next(iter(declared.values())) if len(declared) == 1 else None)
    if not (isinstance(found, kinds) or inspect.isfunction(found)):
        raise InputError(
            f"{path} must define `model`: a kr.Model or a kr.Simulator, or a function that returns "
            "one and may take a population."
        )
    return found


@contextmanager
def _errors_by_line(path: Path) -> Iterator[None]:
    """Report an error in the user's own file by its line, in place of a traceback."""
    try:
        yield
    except Exception as error:
        if path.is_relative_to(Path(__file__).parents[1]):
            raise
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if Path(frame.filename) == path]
        where = f"{path}, line {lines[-1]}" if lines else str(path)
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        raise InputError(f"{where}: {kind}{error}") from None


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
