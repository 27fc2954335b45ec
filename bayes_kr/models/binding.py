"""Joining a declared model to data, and refusing data that it cannot describe."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_kr.core.contract import Timeline, Values
from bayes_kr.core.families import FAMILY_BY_NAME
from bayes_kr.data.cases import Cases
from bayes_kr.data.reading import read_cases
from bayes_kr.data.reading.levels import read_levels, was_differenced_unasked
from bayes_kr.data.regions import same_region
from bayes_kr.errors import InputError
from bayes_kr.models.bound_model import BoundModel
from bayes_kr.models.compartmental.dynamics import CompartmentDynamics
from bayes_kr.models.latent.stochastic import StochasticProcess
from bayes_kr.models.latent.time_varying import constant_value, covariate_on
from bayes_kr.models.observation.delays import DiscreteDelay
from bayes_kr.models.observation.process import ObservedSeries
from bayes_kr.models.renewal_process.dynamics import GrowthDynamics, RenewalDynamics
from bayes_kr.models.spec.declaration import Declaration, Observation
from bayes_kr.models.spec.expressions import evaluate, names_in
from bayes_kr.models.spec.validation.consistency import check_total
from bayes_kr.models.spec.validation.names import check_complete

_FEWEST_OBSERVATIONS = 5
_ONE_DAY = pd.Timedelta(days=1)


def bind(declaration: Declaration, given: Any, adjusted: Collection[str] = ()) -> BoundModel:
    """``given`` is one series, or a mapping from the model's observation names to series."""
    check_complete(declaration)
    data = {
        name: _in_patch_order(declaration, name, cases)
        for name, cases in _by_observation(declaration, given).items()
    }
    for name, cases in data.items():
        _check_values(declaration, name, cases)
    _check_enough(data)
    for name, cases in data.items():
        check_total(declaration, name, cases)
    spans = list(data.values())
    period_days = min(cases.period_days for cases in spans)
    bound = _problem(declaration, data, spans, period_days, adjusted)
    survey, dates = bound.process.survey, bound.process.timeline.dates
    if survey and not 0 < survey.first_row <= survey.last_row < len(dates):
        raise InputError(
            f"The serosurvey must lie within the dates of the cases, {dates[1]:%Y-%m-%d} to "
            f"{dates[-1]:%Y-%m-%d}."
        )
    return bound


def without_data(
    declaration: Declaration,
    days: int,
    first_date: pd.Timestamp,
    fitted_period: int,
    adjusted: Collection[str] = (),
) -> BoundModel:
    """The model on ``days`` blank days, with walks that step as in a fit to ``fitted_period``."""
    check_complete(declaration)
    dates = pd.date_range(first_date, periods=days, name="date")
    regions = pd.Index(declaration.patches or ["all"], name="region")
    blank = Cases(pd.DataFrame(np.nan, dates, regions))
    data = dict.fromkeys(declaration.observations, blank)
    return _problem(declaration, data, [blank], fitted_period, adjusted)


def _problem(
    declaration: Declaration,
    data: dict[str, Cases],
    spans: list[Cases],
    period_days: int,
    adjusted: Collection[str] = (),
) -> BoundModel:
    parameters = declaration.given
    observations = {name: declaration.observations[name] for name in data}
    delays = {
        name: (
            DiscreteDelay(observation.delay, parameters) if observation.delay else None,
            DiscreteDelay(observation.truncation, parameters) if observation.truncation else None,
        )
        for name, observation in observations.items()
    }
    lead = max((delay.usual_lags for delay, _ in delays.values() if delay), default=0)
    timeline = _timeline(declaration, spans, lead, period_days)
    series = []
    for name, observation in observations.items():
        _check_after_start(name, observation, data[name], timeline)
        _check_arrived(name, observation, data[name])
        spread = partial(_spread, declaration, observation, data[name])
        series.append(ObservedSeries(name, observation, data[name], timeline, delays[name], spread))
    regions = list(declaration.patches or spans[0].counts.columns)
    dynamics: Any = CompartmentDynamics
    if declaration.renewal:
        dynamics = GrowthDynamics if declaration.renewal.seed is None else RenewalDynamics
    elif declaration.commuting:
        from bayes_kr.models.commuting.dynamics import CommuterDynamics

        dynamics = CommuterDynamics
    process = dynamics(declaration, timeline, regions, adjusted)
    if declaration.process == "stochastic":
        process = StochasticProcess(process)
    return BoundModel(process, series)


def _timeline(
    declaration: Declaration, spans: list[Cases], lead: int, period_days: int
) -> Timeline:
    last = max(cases.counts.index[-1] + (cases.period_days - 1) * _ONE_DAY for cases in spans)
    if declaration.start:
        origin, lead = pd.Timestamp(declaration.start), 0
    else:
        # The first reports come from events before the data begin, so the model starts earlier.
        origin = min(cases.counts.index[0] for cases in spans) - _ONE_DAY
    return Timeline(origin, lead, lead + (last - origin).days, period_days)


def _spread(
    declaration: Declaration, observation: Observation, cases: Cases, values: Values, xp: Any
) -> Any:
    if observation.dispersion is not None:
        dispersion = constant_value(declaration, observation.dispersion, values, xp)
        return xp.atleast_1d(dispersion)[..., None, :]
    return (
        np.ones((1, 1)) if observation.trials is None else _trials(declaration, observation, cases)
    )


def _trials(declaration: Declaration, observation: Observation, cases: Cases) -> np.ndarray:
    assert observation.trials is not None
    trials = declaration.inlined(observation.trials)
    known = {
        name: covariate_on(declaration, name, pd.DatetimeIndex(cases.counts.index))
        if name in declaration.covariates
        else declaration.parameters[name].given
        for name in names_in(trials)
    }
    return np.broadcast_to(evaluate(trials, known), cases.counts.shape)


def _by_observation(declaration: Declaration, given: Any) -> dict[str, Cases]:
    wanted = list(declaration.observations)
    if not wanted:
        raise InputError(f"The model {declaration.name!r} observes nothing; call model.observe.")
    if not isinstance(given, Mapping):
        given = {wanted[0]: given}
    if set(given) != set(wanted):
        example = ", ".join(f"{name!r}: ..." for name in wanted)
        raise InputError(
            f"The model observes {', '.join(wanted)}, but data were given for "
            f"{', '.join(map(str, given)) or 'nothing'}. Pass one series for each, as "
            f"{{{example}}} in Python, or with --observe NAME=COLUMN on the command line."
        )
    return {name: _as_cases(name, declaration.observations[name], given[name]) for name in wanted}


def _as_cases(name: str, observation: Observation, given: Any) -> Cases:
    if not isinstance(given, Cases):
        return read_cases(given) if observation.size is None else read_levels(given)
    if observation.size is not None and was_differenced_unasked(given):
        raise InputError(
            f"{name} observes a size, but its numbers looked like running totals, and the reader "
            "took their daily rises. Read them with cumulative=False to keep them as they stand, "
            "or with cumulative=True if you mean the rises."
        )
    return given


def _in_patch_order(declaration: Declaration, name: str, cases: Cases) -> Cases:
    regions = list(cases.counts.columns)
    listed = ", ".join(regions[:20]) + (", ..." if len(regions) > 20 else "")
    if declaration.patch_count == 1:
        if len(regions) > 1:
            raise InputError(
                f"The model {declaration.name!r} describes one population, but {name} has "
                f"{len(regions)} regions ({listed}). Choose one with --region (region= in Python)."
            )
        return cases
    matches = [
        [patch] if patch in regions else [r for r in regions if same_region(patch, r)]
        for patch in declaration.patches
    ]
    if any(len(found) != 1 for found in matches) or len(regions) != len(matches):
        raise InputError(
            f"The model's patches are {', '.join(declaration.patches)}, but the regions of {name} "
            f"are {listed}. They must be the same; choose them with --region (region= in Python)."
        )
    return replace(cases, counts=cases.counts[[found[0] for found in matches]])


def _check_values(declaration: Declaration, name: str, cases: Cases) -> None:
    observation, counts = declaration.observations[name], cases.counts
    is_count = FAMILY_BY_NAME[observation.noise].is_count
    if listed := _listed(counts, counts < 0):
        raise InputError(
            f"{name} has negative corrections, which no likelihood can describe: {listed}. Repair "
            "them with --negative spread (take each from earlier counts, keeping the total) or "
            "--negative zero (set each to zero, raising the total); negative= in Python."
        )
    if is_count and (listed := _listed(counts, counts % 1 > 0)):
        raise InputError(
            f"{name} is not whole numbers ({listed}), so it looks like rates or averages, and a "
            f"{observation.noise} likelihood needs counts. Choose the counts with --count-column, "
            "or observe the series with noise='log-normal'."
        )
    if not is_count and (listed := _listed(counts, counts == 0)):
        raise InputError(f"{name} has zeros ({listed}), which log-normal noise cannot describe.")
    if observation.trials is not None:
        trials = _trials(declaration, observation, cases)
        if listed := _listed(counts, counts.notna() & ((counts > trials) | (trials % 1 > 0))):
            raise InputError(f"The trials of {name} must be whole, and no fewer than it: {listed}.")


def _listed(counts: pd.DataFrame, chosen: pd.DataFrame, most: int = 10) -> str:
    rows, columns = np.nonzero(chosen.to_numpy())
    cells = [
        f"{counts.iat[row, column]:g} on {counts.index[row]:%Y-%m-%d}"
        + (f" in {counts.columns[column]}" if counts.shape[1] > 1 else "")
        for row, column in zip(rows[:most], columns, strict=False)
    ]
    return ", ".join(cells) + (f" and {len(rows) - most} more" if len(rows) > most else "")


def _check_enough(data: dict[str, Cases]) -> None:
    """A short or all-zero series is fine beside another (deaths beside cases), but not alone."""
    names = " and ".join(
        f"{name} ({', '.join(cases.counts.columns)})" for name, cases in data.items()
    )
    lengths = {name: int(cases.counts.notna().any(axis=1).sum()) for name, cases in data.items()}
    if max(lengths.values()) < _FEWEST_OBSERVATIONS:
        raise InputError(
            f"The series {names} has {max(lengths.values())} observed periods; a fit needs at "
            f"least {_FEWEST_OBSERVATIONS}."
        )
    for name in (name for name, length in lengths.items() if not length):
        raise InputError(f"The series {name} has no observed value; it needs at least 1.")
    if not any((cases.counts > 0).any(axis=None) for cases in data.values()):
        raise InputError(f"The series {names} is all zeros; a fit needs at least 1 case.")


def _check_arrived(name: str, observation: Observation, cases: Cases) -> None:
    """Refuse a count on a date of which the listed truncation says that nothing has arrived."""
    if observation.truncation and observation.truncation.probabilities:
        silent_periods = (
            np.flatnonzero(observation.truncation.probabilities)[0] // cases.period_days
        )
        counts = cases.counts.loc[: cases.counts.last_valid_index()].tail(silent_periods)
        if listed := _listed(counts, counts > 0):
            raise InputError(
                f"{name} has {listed}, but its truncation gives no chance of a report so soon. "
                "The first probability is for the newest date in the data."
            )


def _check_after_start(
    name: str, observation: Observation, cases: Cases, timeline: Timeline
) -> None:
    # A size can be seen in the initial state; an incidence needs a day to pass.
    earliest = timeline.dates[1 if observation.size is None else 0]
    if cases.counts.index[0] < earliest:
        raise InputError(
            f"{name} begins on {cases.counts.index[0]:%Y-%m-%d}, but the model starts at the end "
            f"of {timeline.origin:%Y-%m-%d}. Cut the data with --start {earliest:%Y-%m-%d} (start= "
            "in Python), or start the model earlier."
        )
