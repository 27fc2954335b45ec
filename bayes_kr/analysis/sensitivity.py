"""``kr.sobol``: the share of an output's variance that each parameter accounts for, by SALib."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from SALib.analyze.sobol import analyze
from SALib.sample.sobol import sample

from bayes_kr.arguments import check_count
from bayes_kr.core.arrays import Labelled, Values, labelled_dataset
from bayes_kr.core.priors import Prior, prior_or_value
from bayes_kr.errors import InputError
from bayes_kr.models.binding import DeclaredSpec
from bayes_kr.models.bound_declaration import BoundDeclaration
from bayes_kr.models.compartmental.dynamics import CompartmentDynamics
from bayes_kr.models.error_control import accurate_paths, paired_paths
from bayes_kr.models.model import Model, declaration_of
from bayes_kr.models.spec import builder
from bayes_kr.models.spec.declaration import Declaration
from bayes_kr.models.spec.validation import names
from bayes_kr.progress import Progress

# Samples times days times regions in one batch, which bounds the memory.
_CELLS_AT_ONCE = 200_000
_PILOT_SAMPLES = 32
_MOST_OUTPUTS = 1000
_RESAMPLES = 200
# Keeps the quantiles of an unbounded prior finite.
_EDGE = 1e-12

Output = Callable[[xr.Dataset], xr.DataArray]
Solver = Callable[[BoundDeclaration, Values], Labelled]


def sobol(
    model: Model,
    output: Output,
    parameters: Mapping[str, Any] | Sequence[str] | None = None,
    *,
    days: int,
    samples: int = 1024,
    seed: int = 1,
    progress: bool = True,
    first_date: Any = None,
) -> pd.DataFrame:
    """Estimate how much of the variance of a model's output is due to each parameter.

    The first-order index is the share that a parameter causes alone. The total index adds its
    interactions with the others. Both use the estimators of Saltelli et al. (2010).

    Parameters
    ----------
    model : Model
        The model to run.
    output : callable
        A function of what ``model.simulate(days, draws=...)`` returns, with the observed series at
        their expected values. It returns a ``DataArray`` with a value for each ``sample``. Other
        dimensions, such as ``region``, give further outputs, which are named by their labels.
    parameters : mapping of str to prior, or list of str, optional
        The parameters to vary: a prior for each name, or a list of names that keep their own
        priors. The default is every estimated parameter except observation noise. The others stay
        at their fixed values or prior medians. A per-patch parameter varies separately in each
        patch, and the name ``"NAME[PATCH]"`` sets the range in one patch. For a matrix, the prior
        is that of a multiplier, which is drawn separately for each entry that is not zero.
    days : int
        The number of days to simulate.
    samples : int, default 1024
        The number of base samples, a power of 2. With ``k`` quantities that vary, the model runs
        ``samples * (k + 2)`` times.
    seed : int, default 1
        The random seed.
    progress : bool, default True
        Whether to print progress to standard error.
    first_date : str or date, optional
        The first simulated day, for a model that has no ``start`` of its own.

    Returns
    -------
    pandas.DataFrame
        A row for each ``output`` and ``parameter``. The columns ``first_order`` and ``total`` hold
        the indices, and those that end in ``_low`` and ``_high`` their 95% bootstrap intervals.

    Raises
    ------
    InputError
        If the output is not a number for each sample, or the model cannot be solved somewhere in
        the ranges.

    Examples
    --------
    Which matters more for the size of an outbreak after 60 days?

    >>> import bayes_kr as kr
    >>> ranges = {"transmission_rate": "Uniform(0.2, 0.5)", "recovery_rate": "Uniform(0.18, 0.22)"}
    >>> def size(run):
    ...     return run["infections"].sum("date")
    >>> model = kr.models.sir(population=50_000)
    >>> indices = kr.sobol(model, size, ranges, days=60, samples=128, progress=False)
    >>> indices.set_index("parameter")["total"].idxmax()
    'transmission_rate'
    """
    if not isinstance(model, Model) or not callable(output):
        raise InputError("kr.sobol needs a kr.Model, and a function that computes its output.")
    check_count("days", days, 1)
    check_count("samples", samples, 8)
    check_count("seed", seed, 0)
    if samples & (samples - 1):
        raise InputError(f"samples must be a power of 2, such as 1024, not {samples}.")
    ranges = _ranges_of(parameters)
    declaration = declaration_of(_prepared_for(model, ranges))
    first = builder.first_simulated_date(declaration, first_date)
    bound = DeclaredSpec(declaration).without_data(int(days), first)
    factors = _factors_in(bound, ranges)

    groups = [factor.label for factor in factors for _ in factor.cells]
    # SALib's sampler ignores groups that equal the names.
    design = {"num_vars": len(groups), "names": list(range(len(groups))), "groups": groups}
    design["bounds"] = [[_EDGE, 1 - _EDGE]] * len(groups)
    levels = sample(design, int(samples), calc_second_order=False, seed=int(seed))
    with Progress(progress).bar(f"Running the model {len(levels):,} times", len(levels)) as advance:
        pilot = _values_at(bound, factors, levels[:: max(1, len(levels) // _PILOT_SAMPLES)])
        solver = _cheapest_solver(bound, pilot, output)
        size, parts = max(1, _CELLS_AT_ONCE // (days * declaration.patch_count)), []
        for start in range(0, len(levels), size):
            values = _values_at(bound, factors, levels[start : start + size])
            parts.append(_measured(output, _simulation(bound, values, solver)))
            advance(min(start + size, len(levels)))
    labels = [factor.label for factor in factors]
    measured = pd.concat(parts).items()
    tables = [_indices(design, labels, str(k), y.to_numpy(), int(seed)) for k, y in measured]
    return pd.concat(tables, ignore_index=True)


def _unsolved(bound: BoundDeclaration, values: Values) -> Labelled:
    """No trajectories, which is enough for an output that reads only constants such as R0."""
    return {}


def _incidences(bound: BoundDeclaration, values: Values) -> Labelled:
    """Only the infections and the expected values of the series."""
    try:
        (paths,) = paired_paths(bound, values)
    except InputError:
        raise InputError(
            "The model cannot be solved in some runs: the ranges allow a negative initial size (as "
            "with more infections than people), a rate of over 1,000 a day per head, or growth "
            "without limit. Narrow them; a wide prior's far tail is enough."
        ) from None
    names = {series.name: f"{series.name}_expected" for series in bound.series}
    return {names.get(name, name): (("date", "region"), path) for name, path in paths.items()}


def _without_rt(bound: BoundDeclaration, values: Values) -> Labelled:
    """Everything but Rt, whose eigenvalue for each sample and day costs more than solving."""
    dynamics = bound.dynamics
    dynamics = dynamics.without_rt() if isinstance(dynamics, CompartmentDynamics) else dynamics
    paths = accurate_paths(replace(bound, dynamics=dynamics, series=[]), values)
    return _incidences(bound, values) | paths


def _cheapest_solver(bound: BoundDeclaration, pilot: Values, output: Output) -> Solver:
    """The cheapest solver that gives the same output as the whole simulation on the ``pilot``."""
    whole = _simulation(bound, pilot, accurate_paths)
    try:
        wanted = _measured(output, whole)
    except (KeyError, AttributeError) as error:
        raise InputError(
            f"The output failed ({error}). The simulation holds: {', '.join(map(str, whole))}."
        ) from error
    for solver in (_unsolved, _incidences, _without_rt):
        # The same numbers with fewer variables, so that the comparison can be exact.
        kept = [name for name in _simulation(bound, pilot, solver) if name in whole]
        try:
            if _measured(output, whole[kept]).equals(wanted):
                return solver
        except (KeyError, AttributeError, ValueError):
            continue
    return accurate_paths


def _simulation(bound: BoundDeclaration, values: Values, solver: Solver) -> xr.Dataset:
    found, timeline = solver(bound, values), bound.timeline
    # Observation noise is left out, because it would add to every total index.
    for series in bound.series:
        if (expected := f"{series.name}_expected") in found:
            found[series.name] = found[expected]
    leading = {"sample": np.arange(len(next(iter(values.values()))))}
    coords = bound.coords | {"date": timeline.reported_dates}
    return labelled_dataset(found | bound.derived(values), leading, coords)


def _measured(output: Output, simulation: xr.Dataset) -> pd.DataFrame:
    """A row for each sample, and a column for each output."""
    found, count = output(simulation), simulation.sizes["sample"]
    if not isinstance(found, xr.DataArray) or found.sizes.get("sample") != count:
        raise InputError(
            "The output must be a DataArray that keeps the dimension 'sample', as in "
            "lambda run: run['infections'].sum('date')."
        )
    if found.dtype.kind not in "biuf":
        raise InputError("The output must be numbers; for the day of a peak, use argmax('date').")
    if not 0 < found.size <= _MOST_OUTPUTS * count:
        raise InputError(
            f"The output has {found.size // count:,} values for each sample, and needs from 1 to "
            f"{_MOST_OUTPUTS:,}."
        )
    own = [dim for dim in found.dims if dim != "sample"]
    labels = [str(found.name or "output")]
    if own:
        cells = pd.MultiIndex.from_product([found.get_index(dim).map(_label) for dim in own])
        labels = [", ".join(cell) for cell in cells]
    return pd.DataFrame(found.transpose("sample", *own).values.reshape(count, -1), None, labels)


def _label(coordinate: Any) -> str:
    return f"{coordinate:%Y-%m-%d}" if isinstance(coordinate, pd.Timestamp) else str(coordinate)


def _indices(
    design: dict[str, Any], labels: list[str], name: str, outputs: np.ndarray, seed: int
) -> pd.DataFrame:
    """The indices of one output. They are NaN if the output does not vary."""
    outputs = outputs.astype(float)
    if undefined := int((~np.isfinite(outputs)).sum()):
        raise InputError(
            f"The output {name!r} is undefined in {undefined:,} of {len(outputs):,} runs. Narrow "
            "the ranges, or choose an output that always has a value."
        )
    found = dict.fromkeys(("S1", "S1_conf", "ST", "ST_conf"), np.full(len(labels), np.nan))
    if np.ptp(outputs) > 1e-12 * np.abs(outputs).max():
        # SALib treats a seed of 0 as no seed.
        settings = {"calc_second_order": False, "num_resamples": _RESAMPLES, "seed": seed + 1}
        found = analyze(design, outputs, **settings)
    table = pd.DataFrame({"output": name, "parameter": labels})
    for column, key in (("first_order", "S1"), ("total", "ST")):
        index, margin = found[key], found[f"{key}_conf"]
        table[column], table[f"{column}_low"] = index, index - margin
        table[f"{column}_high"] = index + margin
    return table


@dataclass(frozen=True)
class _Factor:
    """The ``cells`` of a parameter that vary as one: a single cell, or all the steps of a walk."""

    label: str
    name: str
    prior: Prior
    cells: list[tuple[int, ...]]
    is_multiplier: bool = False


def _ranges_of(parameters: Any) -> dict[str, Prior | None]:
    """The prior of each name, where ``None`` stands for the parameter's own prior."""
    if parameters is None:
        return {}
    given = dict.fromkeys(parameters) if isinstance(parameters, list | tuple) else parameters
    if not isinstance(given, Mapping) or not given:
        raise InputError("Give parameters by name, as in {'recovery_rate': 'Uniform(0.1, 0.3)'}.")
    ranges: dict[str, Prior | None] = {}
    for key, text in given.items():
        try:
            prior = None if text is None else prior_or_value(text)
        except InputError as error:
            raise InputError(f"The range of {key!r}: {error}") from None
        if isinstance(prior, np.ndarray):
            raise InputError(
                f"The range of {key!r} must be a prior such as 'Uniform(0.1, 0.3)'. To fix it, "
                "use model.with_parameters."
            )
        ranges[str(key)] = prior
    return ranges


def _prepared_for(model: Model, ranges: Mapping[str, Prior | None]) -> Model:
    """The model, changed where it must be so that each of ``ranges`` can vary.

    It is changed only if new values alone would not do, because a changed model is compiled again.
    """
    for key, prior in ranges.items():
        name, declaration = key.partition("[")[0], declaration_of(model)
        parameter = declaration.parameters.get(name)
        if prior is None:
            continue
        if parameter and parameter.axes == 2:
            if prior.support[0] < 0:
                raise InputError(f"The range of {key!r} is a multiplier, and cannot be negative.")
            continue
        changed = model.with_parameters({name: prior})  # refuses a range that makes a rate negative
        if parameter is None or name in _delay_arguments(declaration):
            model = changed if key == name else model
        elif key != name and not parameter.axes and declaration.patch_count > 1:
            given = parameter.given
            typical = given.median if isinstance(given, Prior) else given
            model = model.with_parameters({name: [typical] * declaration.patch_count})
    return model


def _delay_arguments(declaration: Declaration) -> set[str]:
    delays = [d for one in declaration.observations.values() for d in (one.delay, one.truncation)]
    delays += [declaration.renewal.generation_interval] if declaration.renewal else []
    return {name for delay in delays if delay for name in delay.arguments.values()}


def _default_names(bound: BoundDeclaration) -> list[str]:
    """The estimated parameters, apart from observation noise and weekday effects."""
    variables = bound.dynamics.variables
    parents = {one.scale for one in variables.values()}
    return [k for k, one in variables.items() if one.role != "noise_scale" or k in parents]


def _factors_in(bound: BoundDeclaration, ranges: Mapping[str, Prior | None]) -> list[_Factor]:
    found: dict[str, _Factor] = {}
    for key, prior in (ranges or dict.fromkeys(_default_names(bound))).items():
        name = key.partition("[")[0]
        every = {one.label: one for one in _factors_of(bound, name, prior)}
        if key == name:
            # A range for one patch overrides a range for all, whichever is given first.
            found |= every | found
        elif key in every:
            found[key] = every[key]
        else:
            raise names.unknown_name("parameter", key, every)
    if len(found) < 2:
        raise InputError("Sobol indices compare parameters, so give ranges for at least two.")
    return list(found.values())


def _factors_of(bound: BoundDeclaration, name: str, prior: Prior | None) -> Iterator[_Factor]:
    variables, fixed = bound.dynamics.variables, bound.fixed
    if name not in variables and name not in fixed:
        raise names.unknown_name("parameter", name, [*variables, *fixed])
    if prior is None and name in fixed:
        raise InputError(f"{name!r} is fixed, so give it a range, such as 'Uniform(0.1, 0.3)'.")
    prior, shape = prior or variables[name].prior, (variables.get(name) or fixed[name]).shape
    if name not in bound.dynamics.declaration.parameters:
        yield _Factor(name, name, prior, list(np.ndindex(shape)))
        return
    is_matrix = len(shape) == 2
    if is_matrix and not fixed[name].any():
        raise InputError(f"The range of {name!r} multiplies its entries, but they are all zero.")
    for cell in np.ndindex(shape):
        if not is_matrix or fixed[name][cell]:
            where = ", ".join(bound.coords["region"][k] for k in cell)
            yield _Factor(f"{name}[{where}]" if cell else name, name, prior, [cell], is_matrix)


def _values_at(bound: BoundDeclaration, factors: list[_Factor], levels: np.ndarray) -> Values:
    """Every parameter's draws, given the quantile of each factor's cells in each sample."""
    medians = bound.completed(bound.prior_medians(len(levels)), len(levels))
    values, columns = {k: np.array(v, float) for k, v in medians.items()}, iter(levels.T)
    for factor in factors:
        for cell in factor.cells:
            drawn = factor.prior.scipy.ppf(next(columns))
            own = np.moveaxis(values[factor.name], 0, -1)
            own[cell] = drawn * own[cell] if factor.is_multiplier else drawn
    for name, variable in bound.variables.items():
        if variable.scale:
            values[name] = (values[name].T * values[variable.scale]).T
    return values
