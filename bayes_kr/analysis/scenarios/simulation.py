"""``kr.scenarios``: every draw run with and without a change, and the paired differences."""

import copy
import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_kr.analysis.scenarios.cautions import outcome_cautions, source_cautions
from bayes_kr.analysis.scenarios.interventions import Change, adjustments, check_name, check_rates
from bayes_kr.data.regions import same_region
from bayes_kr.errors import InputError
from bayes_kr.models.binding import DeclaredSpec
from bayes_kr.models.error_control import paired_paths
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
# As a share of an outcome. A change that cannot touch one may still reorder its sums.
_ROUNDING = 1e-11

Paths = dict[str, np.ndarray]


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
    """Run each named scenario and the baseline for every draw, and compare them draw by draw.

    Parameters
    ----------
    source
        A result of ``kr.fit`` or ``kr.load``, or a model with a ``start``.
    until
        The last day: by default the last of the data, or 60 days after the latest change.
    draws
        By default a result's posterior, or a model's prior medians.
    wander, seed
        Past the data a random walk stays at its last level, or with ``wander`` takes new steps
        from the seed, the same in every scenario.

    Returns
    -------
    The groups ``outcomes`` and ``differences``, for each draw; their ``summary``; and daily
    ``bands``. Observed series are expected values, without noise, weekday effect or truncation.
    """
    listed = _listed(changes)
    model, draws, first, last, regions = _setting(source, draws)
    every_change = [change for scenario in listed.values() for change in scenario]
    for change in every_change:
        check_name(declaration_of(model), change.name)
    names = sorted({change.name for change in every_change})
    days = _day_count(first, last, every_change, until)
    period = int(getattr(draws, "attrs", {}).get("period_days", 1))
    bound = DeclaredSpec(declaration_of(model), names).without_data(days, first, period)
    values, leading = values_from(bound, with_noise_levels(bound, draws), seed, wander)
    values = bound.completed(values)

    def with_changes(scenario: Sequence[Change]) -> dict[str, np.ndarray]:
        placed = [_in_model_terms(change, regions) for change in scenario]
        dates = bound.timeline.dates[1:]
        return values | adjustments(declaration_of(model), names, placed, dates, leading)

    changed = {label: with_changes(scenario) for label, scenario in listed.items()}
    for change in every_change:
        check_rates(model, change, values)
    changed = {BASELINE: with_changes([])} | changed
    dates, totalled = pd.date_range(first, periods=days), len(regions) > 1
    coords = {**leading, "region": [*regions, *[ALL_REGIONS] * totalled]}
    sizes = {series.name for series in bound.series if not series.is_incidence}
    outcomes, differences, bands = [], [], []
    cautions = [
        f"The change {change} starts before the model's first day, {first:%Y-%m-%d}, and so holds "
        "from that day."
        for change in every_change
        if change.start and change.start < first - pd.Timedelta(days=1)
    ]
    with Progress(progress).bar(f"Running {len(changed)} scenarios", len(changed)) as advance:
        for label, own in changed.items():
            pair = [_with_total(p, totalled) for p in paired_paths(bound, changed[BASELINE], own)]
            before, after = (_outcomes(paths, sizes, coords) for paths in pair)
            outcomes.append(after)
            differences.append(_difference(before, after))
            bands.append(_bands(pair[1], dates, coords["region"]))
            cautions += outcome_cautions(label, model, bound, own, pair[1])
            advance(len(bands))

    labels = pd.Index(list(changed), name="scenario")
    parts = {"outcomes": outcomes, "differences": differences, "bands": bands}
    groups = {name: xr.concat(part, labels) for name, part in parts.items()}
    groups["summary"] = _summary(groups["outcomes"], groups["differences"], list(leading))
    result = xr.DataTree.from_dict(groups)
    result.attrs = {
        "time_zero": f"{first - pd.Timedelta(days=1):%Y-%m-%d}",
        "changes": json.dumps({label: list(map(str, one)) for label, one in listed.items()}),
        "cautions": json.dumps([*source_cautions(source, bound, last, wander), *cautions]),
    }
    if not isinstance(source, Model):
        record = run_record(source)
        result.attrs["label"] = record.get("presentation", {}).get("label", "")
        result.attrs["trusted"] = int(record["verdict"]["trusted"])
    return result


def _listed(changes: Mapping[str, Change | Sequence[Change]]) -> dict[str, list[Change]]:
    if not isinstance(changes, Mapping) or not changes or BASELINE in changes:
        raise InputError(
            f"Give the scenarios by name, none of them {BASELINE!r}, as in "
            "{'distancing': kr.Change('transmission_rate', scale=0.5, start='2020-03-01')}."
        )
    listed: dict[str, list[Any]] = {
        str(label): list(given) if isinstance(given, list | tuple) else [given]
        for label, given in changes.items()
    }
    for label, scenario in listed.items():
        if not all(isinstance(change, Change) for change in scenario):
            raise InputError(f"The scenario {label!r} must be a kr.Change, or a list of them.")
    return listed


def _setting(source: Any, draws: Any) -> tuple[Model, Any, pd.Timestamp, Any, list[str]]:
    """The model and its draws, the first day, the last day of the data, and the regions."""
    draws = getattr(draws, "dataset", draws)
    if isinstance(source, Model):
        model, last = copy.deepcopy(source), None
        first = builder.first_simulated_date(declaration_of(model), None)
        regions = list(declaration_of(model).patches or [ALL_REGIONS])
    else:
        record = run_record(source)
        if (traits := traits_of(record)).continuation == "last_estimate":
            raise InputError(
                f"{traits.label} estimates Rt alone, and has no epidemic to run again. Fit the "
                "renewal model with --method nuts."
            )
        if traits.continuation == "state":
            raise InputError(
                "A filter corrects its members every day, so their parameters alone do not give "
                "the fitted epidemic again. For scenarios, fit the model with --method nuts."
            )
        model = restored_model(record["model"])
        draws = source["posterior"].to_dataset() if draws is None else draws
        first = pd.Timestamp(record["time_zero"]) + pd.Timedelta(days=1)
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
    ends = [c.start + pd.Timedelta(days=_DAYS_AFTER_A_CHANGE) for c in changes if c.start]
    if until is None and last is None:
        raise InputError("A model has no last day of its own; give until=.")
    end = max([last, *ends]) if until is None else builder.as_date(until, "until")
    if not 0 < (days := (end - first).days + 1) <= _MOST_DAYS:
        raise InputError(
            f"The last day, {end:%Y-%m-%d}, must be within ten years after the model's first, "
            f"{first:%Y-%m-%d}."
        )
    return int(days)


def _in_model_terms(change: Change, regions: list[str]) -> Change:
    named = change.region
    matches = [r for r in regions if named is not None and (r == named or same_region(named, r))]
    if not matches:
        return change
    return replace(change, region=matches[0] if len(regions) > 1 else None)


def _with_total(paths: Paths, totalled: bool) -> Paths:
    return {
        name: np.dstack([path, path.sum(axis=2)]) if totalled else path
        for name, path in paths.items()
    }


def _outcomes(paths: Paths, sizes: set[str], coords: dict[str, Any]) -> xr.Dataset:
    """Day 1 is the first simulated day."""
    found: dict[str, np.ndarray] = {}
    for name, path in paths.items():
        found |= {} if name in sizes else {f"{name}_total": path.sum(axis=1)}
        found |= {f"{name}_peak": path.max(axis=1), f"{name}_peak_day": path.argmax(axis=1) + 1.0}
    shape = [len(labels) for labels in coords.values()]
    return xr.Dataset({k: (tuple(coords), v.reshape(shape)) for k, v in found.items()}, coords)


def _difference(before: xr.Dataset, after: xr.Dataset) -> xr.Dataset:
    return (after - before).where(~(abs(after - before) <= _ROUNDING * before), 0.0)


def _statistics(draws: np.ndarray) -> np.ndarray:
    return np.concatenate([draws.mean(axis=0)[None], np.quantile(draws, [*QUANTILES.values()], 0)])


def _bands(paths: Paths, dates: pd.DatetimeIndex, regions: list[str]) -> xr.Dataset:
    coords = {"statistic": ["mean", *QUANTILES], "date": dates, "region": regions}
    return xr.Dataset({k: (tuple(coords), _statistics(path)) for k, path in paths.items()}, coords)


def _summary(outcomes: xr.Dataset, differences: xr.Dataset, sample: list[str]) -> xr.Dataset:
    """A benefit is a smaller total or peak, or a later peak."""
    dims = ("scenario", "outcome", "region")
    columns: dict[str, np.ndarray] = {}
    own, paired = (
        group.to_dataarray("outcome").transpose(*sample, *dims) for group in (outcomes, differences)
    )
    flat = (-1, *own.shape[len(sample) :])
    for prefix, values in (("", own), ("difference_", paired)):
        statistics = _statistics(values.values.reshape(flat))
        columns |= dict(zip([prefix + k for k in ("mean", *QUANTILES)], statistics, strict=True))
    better = np.array([1 if str(name).endswith("_peak_day") else -1 for name in outcomes])
    columns["probability_of_benefit"] = (paired.values.reshape(flat) * better[:, None] > 0).mean(0)
    return xr.Dataset({k: (dims, v) for k, v in columns.items()}, {d: own[d].values for d in dims})
