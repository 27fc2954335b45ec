"""``kr.scenarios``: running every draw with and without a change, and comparing the pairs."""

import copy
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_kr.analysis.scenarios import interventions
from bayes_kr.analysis.scenarios.interventions import Change
from bayes_kr.core.arrays import Values
from bayes_kr.core.timeline import DAY
from bayes_kr.data.regions import same_region
from bayes_kr.errors import InputError
from bayes_kr.models.binding import DeclaredSpec
from bayes_kr.models.bound_declaration import BoundDeclaration
from bayes_kr.models.error_control import emptied_patches, paired_paths
from bayes_kr.models.model import Model, declaration_of, restored_model
from bayes_kr.models.simulation import values_from, with_noise_levels
from bayes_kr.models.spec import builder
from bayes_kr.progress import Progress
from bayes_kr.results.format_1 import traits_of
from bayes_kr.results.metadata import run_record
from bayes_kr.results.tables import QUANTILES

BASELINE, ALL_REGIONS = "baseline", "all"
_DAYS_AFTER_A_CHANGE = 60
_MOST_DAYS = 3660
# A difference under this share of an outcome is rounding error, and is set to zero. A change that
# cannot affect an outcome may still alter the order in which it is added up.
_ROUNDING = 1e-11
# The number of draws, and of solver steps a day, that show whether travel empties a patch.
_INSPECTED_DRAWS, _SAFE_STEPS = 4, 512


def scenarios(
    source: xr.DataTree | Model,
    changes: Mapping[str, Change | Sequence[Change]],
    *,
    until: Any = None,
    draws: xr.Dataset | None = None,
    wander: bool = False,
    seed: int = 1,
    progress: bool = True,
) -> xr.DataTree:
    """Simulate an epidemic with and without interventions, and compare the outcomes.

    Each scenario and the unchanged baseline are run for every draw of the parameters. They are
    compared draw by draw, so the interval of a difference allows for what the two have in common.

    Parameters
    ----------
    source : xarray.DataTree or Model
        A result of ``kr.fit`` or ``kr.load``, or a model with a ``start``.
    changes : mapping of str to Change or list of Change
        The scenarios, by name. The changes in a list are applied in their order.
    until : str or date, optional
        The last day to simulate. The default is the last day of the data, or 60 days after the
        latest change starts if that is later. It is required if ``source`` is a model.
    draws : xarray.Dataset, optional
        The parameter values. The default is a result's posterior, or a model's prior medians.
    wander : bool, default False
        Whether a random walk takes new steps after the data end. They are the same in every
        scenario. Otherwise the walk stays at its last level.
    seed : int, default 1
        The random seed of those steps, and of the epidemics of a stochastic model.
    progress : bool, default True
        Whether to print progress to standard error.

    Returns
    -------
    xarray.DataTree
        The group ``outcomes`` holds the total, the peak and the day of the peak of each series, for
        every draw. ``differences`` holds the same minus the baseline's. ``summary`` holds their
        means and intervals, and ``bands`` those of each day. Observed series are at their expected
        values, without noise, weekday effect or truncation.

    Raises
    ------
    InputError
        If a change is not valid for the model, or the fit's draws do not determine its epidemic,
        as with the EAKF and Cori's method.

    Notes
    -----
    A stochastic model is run from its first day with new random numbers. Its baseline epidemics
    have the fitted parameters, but need not follow the observed counts.

    Examples
    --------
    Fit four weeks of simulated cases, and ask what halving transmission would then do.

    >>> import bayes_kr as kr
    >>> model = kr.models.sir(population=50_000).with_parameters(recovery_rate=0.2)
    >>> truth = model.with_parameters(transmission_rate=0.35, initial_infections=40)
    >>> cases = truth.simulate(28, first_date="2024-01-01", seed=1)["cases"].to_pandas()
    >>> result = kr.fit(model, cases, method="least-squares", progress=False)
    >>> changes = {"distancing": kr.Change("transmission_rate", scale=0.5, start="2024-01-29")}
    >>> found = kr.scenarios(result, changes, until="2024-03-31", progress=False)
    >>> summary = found["summary"].sel(scenario="distancing", outcome="cases_total", region="all")
    >>> float(summary["difference_q97.5"]) < 0
    True
    """
    listed = _listed(changes)
    model, draws, first, last, regions = _model_and_draws(source, draws)
    every_change = [change for scenario in listed.values() for change in scenario]
    for change in every_change:
        interventions.validate_name(declaration_of(model), change.name)
    names = sorted({change.name for change in every_change})
    days = _day_count(first, last, every_change, until)
    period = int(getattr(draws, "attrs", {}).get("period_days", 1))
    bound = DeclaredSpec(declaration_of(model), names).without_data(days, first, period)
    values, leading = values_from(bound, with_noise_levels(bound, draws), seed, wander)
    values = bound.completed(values)
    changed = {}
    for label, scenario in {BASELINE: [], **listed}.items():
        placed = [_with_model_region(change, regions) for change in scenario]
        changed[label] = values | interventions.adjustments(bound, names, placed, leading)
    for change in every_change:
        interventions.validate_rates(model, change, values)

    dates = pd.date_range(first, periods=days)
    coords = {**leading, "region": [*regions, ALL_REGIONS] if len(regions) > 1 else regions}
    sizes = {series.name for series in bound.series if not series.is_incidence}
    outcomes, differences, bands = [], [], []
    cautions = [
        f"The change {change} starts before the model's first day, {first:%Y-%m-%d}, and so holds "
        "from that day."
        for change in every_change
        if change.start and change.start < first - DAY
    ]
    with Progress(progress).bar(f"Running {len(changed)} scenarios", len(changed)) as advance:
        for label, own in changed.items():
            pair = [_with_total(paths) for paths in paired_paths(bound, changed[BASELINE], own)]
            before, after = (_outcomes(paths, sizes, coords) for paths in pair)
            outcomes.append(after)
            differences.append(_difference(before, after))
            bands.append(_bands(pair[1], dates, coords["region"]))
            cautions += _outcome_cautions(label, bound, own, pair[1])
            advance(len(bands))

    labels = pd.Index(list(changed), name="scenario")
    parts = {"outcomes": outcomes, "differences": differences, "bands": bands}
    groups = {name: xr.concat(part, labels) for name, part in parts.items()}
    groups["summary"] = _summary(groups["outcomes"], groups["differences"], list(leading))
    result = xr.DataTree.from_dict(groups)
    result.attrs = {
        "time_zero": f"{first - DAY:%Y-%m-%d}",
        "changes": json.dumps({label: list(map(str, one)) for label, one in listed.items()}),
    }
    if not isinstance(source, Model):
        record = run_record(source)
        result.attrs["label"] = record.get("presentation", {}).get("label", "")
        result.attrs["trusted"] = int(record["verdict"]["trusted"])
        cautions = [*_fit_cautions(record, bound, last, wander), *cautions]
    result.attrs["cautions"] = json.dumps(cautions)
    return result


def _listed(changes: Mapping[str, Change | Sequence[Change]]) -> dict[str, list[Change]]:
    if not isinstance(changes, Mapping) or not changes or BASELINE in changes:
        raise InputError(
            f"Give the scenarios by name, none of them {BASELINE!r}, as in "
            "{'distancing': kr.Change('transmission_rate', scale=0.5, start='2020-03-01')}."
        )
    listed: dict[str, list[Any]] = {}
    for label, given in changes.items():
        scenario = listed[str(label)] = list(given) if isinstance(given, list | tuple) else [given]
        if not all(isinstance(change, Change) for change in scenario):
            raise InputError(f"The scenario {label!r} must be a kr.Change, or a list of them.")
    return listed


def _model_and_draws(source: Any, draws: Any) -> tuple[Model, Any, pd.Timestamp, Any, list[str]]:
    """The model and its draws, the first day, the last day of the data, and the regions."""
    draws = getattr(draws, "dataset", draws)
    if isinstance(source, Model):
        model, last = copy.deepcopy(source), None
        first = builder.first_simulated_date(declaration_of(model), None)
        regions = list(declaration_of(model).patches or [ALL_REGIONS])
    else:
        record = run_record(source)
        if (traits := traits_of(record)).continuation != "replay":
            reason = "estimates Rt alone, and has no epidemic to run again"
            if traits.continuation == "state":
                reason = "corrects its state every day, so its parameters do not give its epidemic"
            raise InputError(
                f"Cannot run scenarios from this fit, because {traits.label} {reason}. Fit the "
                "model by another method, such as --method nuts."
            )
        model = restored_model(record["model"])
        draws = source["posterior"].to_dataset() if draws is None else draws
        first = pd.Timestamp(record["time_zero"]) + DAY
        last = pd.Timestamp(source["trajectories"]["date"].values[-1])
        regions = [str(region) for region in source["trajectories"]["region"].values]
    declaration = declaration_of(model)
    declaration.observations = {
        name: replace(observation, weekday=False, truncation=None)
        for name, observation in declaration.observations.items()
        if observation.trials is None
    }
    return model, draws, first, last, regions


def _day_count(first: pd.Timestamp, last: Any, changes: list[Change], until: Any) -> int:
    ends = [c.start + _DAYS_AFTER_A_CHANGE * DAY for c in changes if c.start]
    if until is None and last is None:
        raise InputError("A model without data has no last day. Give one with until=.")
    end = max([last, *ends]) if until is None else builder.as_date(until, "until")
    if not 0 < (days := (end - first).days + 1) <= _MOST_DAYS:
        raise InputError(
            f"The last day, {end:%Y-%m-%d}, must be within ten years after the model's first, "
            f"{first:%Y-%m-%d}."
        )
    return int(days)


def _with_model_region(change: Change, regions: list[str]) -> Change:
    named = change.region
    matches = [r for r in regions if named is not None and (r == named or same_region(named, r))]
    if not matches:
        return change
    return replace(change, region=matches[0] if len(regions) > 1 else None)


def _with_total(paths: Values) -> Values:
    """If there are several regions, add their sum as a last one."""
    return {k: np.dstack([v, v.sum(axis=2)]) if v.shape[2] > 1 else v for k, v in paths.items()}


def _outcomes(paths: Values, sizes: set[str], coords: dict[str, Any]) -> xr.Dataset:
    """The total, the peak and the day of the peak of each path. The first simulated day is 1."""
    found: dict[str, np.ndarray] = {}
    for name, path in paths.items():
        if name not in sizes:
            found[f"{name}_total"] = path.sum(axis=1)
        found |= {f"{name}_peak": path.max(axis=1), f"{name}_peak_day": path.argmax(axis=1) + 1.0}
    shape = [len(labels) for labels in coords.values()]
    return xr.Dataset({k: (tuple(coords), v.reshape(shape)) for k, v in found.items()}, coords)


def _difference(before: xr.Dataset, after: xr.Dataset) -> xr.Dataset:
    return (after - before).where(~(abs(after - before) <= _ROUNDING * before), 0.0)


def _statistics(draws: np.ndarray) -> np.ndarray:
    return np.concatenate([draws.mean(axis=0)[None], np.quantile(draws, [*QUANTILES.values()], 0)])


def _bands(paths: Values, dates: pd.DatetimeIndex, regions: list[str]) -> xr.Dataset:
    coords = {"statistic": ["mean", *QUANTILES], "date": dates, "region": regions}
    return xr.Dataset({k: (tuple(coords), _statistics(path)) for k, path in paths.items()}, coords)


def _summary(outcomes: xr.Dataset, differences: xr.Dataset, sample: list[str]) -> xr.Dataset:
    """A benefit is a smaller total or peak, or a later peak."""
    dims = ("scenario", "outcome", "region")
    columns: dict[str, np.ndarray] = {}
    own = outcomes.to_dataarray("outcome").transpose(*sample, *dims)
    paired = differences.to_dataarray("outcome").transpose(*sample, *dims)
    flat = (-1, *own.shape[len(sample) :])
    for prefix, values in (("", own), ("difference_", paired)):
        statistics = _statistics(values.values.reshape(flat))
        columns |= dict(zip([prefix + k for k in ("mean", *QUANTILES)], statistics, strict=True))
    better = np.array([1 if str(name).endswith("_peak_day") else -1 for name in outcomes])
    columns["probability_of_benefit"] = (paired.values.reshape(flat) * better[:, None] > 0).mean(0)
    return xr.Dataset({k: (dims, v) for k, v in columns.items()}, {d: own[d].values for d in dims})


def _fit_cautions(record: dict, bound: BoundDeclaration, last: Any, wander: bool) -> Iterator[str]:
    """``record`` is that of the fit, and ``last`` is the last day of its data."""
    if not record["verdict"]["trusted"]:
        yield "The fit behind these scenarios failed its checks, so do not trust them either."
    yield from record["verdict"]["cautions"]
    has_walk = any(variable.is_innovation for variable in bound.variables.values())
    if not has_walk or bound.timeline.dates[-1] <= last:
        return
    if any(walk.reversion for walk in bound.dynamics.declaration.walks.values()):
        yield f"After {last:%Y-%m-%d} there are no data, so the random walk drifts back towards 1."
    else:
        yield f"After {last:%Y-%m-%d} the random walk " + (
            "takes new steps without data, so the bands widen without limit."
            if wander
            else "is held at its last level, so the bands leave out any later change in it."
        )


def _outcome_cautions(
    label: str, bound: BoundDeclaration, values: Values, paths: Values
) -> Iterator[str]:
    # Infections peak before the cases that they cause, so they need no caution of their own.
    for name in [series.name for series in bound.series] or paths:
        path = paths[name]
        if (rising := np.mean(path[:, :, -1].argmax(axis=1) == path.shape[1] - 1)) > 0.05:
            yield (
                f"{label}: {name} are at their highest on the last day in {rising:.0%} of draws, "
                "so the peak and its day are lower limits there."
            )
    if not bound.dynamics.declaration.travel:
        return
    stride = max(1, len(next(iter(values.values()))) // _INSPECTED_DRAWS)
    found = bound.with_steps(_SAFE_STEPS).trajectories({k: v[::stride] for k, v in values.items()})
    yield from (f"{label}: {message}" for message in emptied_patches(bound, found))
