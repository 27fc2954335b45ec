"""Joining a declared model to data, and refusing data that it cannot describe."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd

from bayes_kr.core.contract import Capability, Process
from bayes_kr.core.families import FAMILY_BY_NAME
from bayes_kr.core.timeline import Timeline
from bayes_kr.data.cases import Cases
from bayes_kr.data.reading import read_cases, read_levels, was_differenced_unasked
from bayes_kr.data.regions import same_region
from bayes_kr.errors import InputError
from bayes_kr.models.bound_declaration import BoundDeclaration
from bayes_kr.models.commuting.dynamics import CommuterDynamics
from bayes_kr.models.commuting.stepper import CommuterStepper
from bayes_kr.models.compartmental.dynamics import CompartmentDynamics
from bayes_kr.models.compartmental.stepper import CompartmentStepper
from bayes_kr.models.latent.dynamics import Dynamics
from bayes_kr.models.latent.time_varying import trials_on
from bayes_kr.models.observation.delays import DiscreteDelay
from bayes_kr.models.observation.process import ObservedSeries
from bayes_kr.models.observation.survey import Survey
from bayes_kr.models.renewal_process.dynamics import GrowthDynamics, RenewalDynamics
from bayes_kr.models.spec import format_1
from bayes_kr.models.spec.declaration import Declaration, Observation
from bayes_kr.models.spec.printing import describe
from bayes_kr.models.spec.validation.consistency import identifiability_cautions, validate_total
from bayes_kr.models.spec.validation.names import validate_complete

_FEWEST_OBSERVATIONS = 5


@dataclass(frozen=True)
class DeclaredSpec:
    """The ``ModelSpec`` of a declared model. A scenario may change the ``adjusted`` quantities."""

    declaration: Declaration
    adjusted: Collection[str] = ()

    @property
    def name(self) -> str:
        return self.declaration.name

    @property
    def process(self) -> Process | None:
        return cast(Process | None, self.declaration.process)

    def unsupported(self, need: Capability, process: Process) -> str | None:
        renewal, observations = self.declaration.renewal, self.declaration.observations
        if need in ("markov", "adjustable") and renewal:
            return "it works from a generation interval, and has no compartments to filter"
        if need == "adjustable" and any(one.observed_delays for one in observations.values()):
            return "a Kalman filter cannot use its observed delays"
        if need in ("likelihood", "gradient", "renewal") and process == "stochastic":
            return "it is stochastic, and so has no single curve for each set of parameters"
        if need == "renewal" and not (renewal and renewal.seed is not None):
            return "it is not the renewal model"
        return None

    def bind(
        self, data: Any, process: Process | None = None, *, for_fitting: bool = True
    ) -> BoundDeclaration:
        """``data`` is one series, or a mapping from the model's observation names to series."""
        declaration = self.declaration
        validate_complete(declaration)
        data = {
            name: _in_patch_order(declaration, name, cases)
            for name, cases in _by_observation(declaration, data).items()
        }
        for name, cases in data.items():
            _validate_values(declaration, name, cases)
        if for_fitting:
            _validate_enough(data)
        for name, cases in data.items():
            validate_total(declaration, name, cases)
        bound = self._bound(data, self._timeline(list(data.values())), process)
        if bound.survey:
            bound.survey.validate(bound.timeline)
        return bound

    def without_data(
        self, days: int, first_date: pd.Timestamp, fitted_period: int = 1
    ) -> BoundDeclaration:
        """The model on ``days`` blank days. Its walks step as in a fit to ``fitted_period``."""
        validate_complete(self.declaration)
        dates = pd.date_range(first_date, periods=days, name="date")
        regions = pd.Index(self.declaration.patches or ["all"], name="region")
        blank = Cases(pd.DataFrame(np.nan, dates, regions))
        timeline = replace(self._timeline([blank]), period_days=fitted_period)
        return self._bound(dict.fromkeys(self.declaration.observations, blank), timeline)

    def cautions(self) -> list[str]:
        return identifiability_cautions(self.declaration)

    def stored(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "description": describe(self.declaration),
            "kind": "compartments",
            "declaration": format_1.to_data(self.declaration),
        }

    def _timeline(self, data: list[Cases]) -> Timeline:
        if self.declaration.start:
            return Timeline.covering(data, pd.Timestamp(self.declaration.start))
        # The first reports come from events before the data begin, so the model starts earlier.
        delays = [one.delay for one in self.declaration.observations.values() if one.delay]
        leads = [DiscreteDelay(delay, self.declaration.given).usual_lags for delay in delays]
        return Timeline.covering(data, lead=max(leads, default=0))

    def _bound(
        self, data: dict[str, Cases], timeline: Timeline, process: Process | None = None
    ) -> BoundDeclaration:
        declaration, series = self.declaration, []
        named = [list(cases.counts.columns) for cases in data.values()]
        regions = list(declaration.patches) or (named[0] if named else ["all"])
        for name, cases in data.items():
            _validate_after_start(name, declaration.observations[name], cases, timeline)
            _validate_arrived(name, declaration.observations[name], cases)
            series.append(ObservedSeries(declaration, name, cases, timeline, regions))
        dynamics_type, stepper_type = _implementation(declaration)
        dynamics, survey = dynamics_type(declaration, timeline, regions, self.adjusted), None
        if declaration.commuting and (declared := declaration.commuting.serosurvey):
            survey = Survey(declared, timeline, np.rint(dynamics.fixed["population"]).sum())
        is_stochastic = (process or self.process) == "stochastic"
        return BoundDeclaration(dynamics, series, survey, is_stochastic, stepper_type)


def _implementation(declaration: Declaration) -> tuple[type[Dynamics], Any]:
    """The classes that run this kind of model as a whole path and, if it can be, day by day."""
    if declaration.renewal:
        return GrowthDynamics if declaration.renewal.seed is None else RenewalDynamics, None
    if declaration.commuting:
        return CommuterDynamics, CommuterStepper
    return CompartmentDynamics, CompartmentStepper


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


def _validate_values(declaration: Declaration, name: str, cases: Cases) -> None:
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
    if (trials := trials_on(declaration, observation, cases)) is None:
        return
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


def _validate_enough(data: dict[str, Cases]) -> None:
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
    if empty := [name for name, length in lengths.items() if not length]:
        raise InputError(f"The series {empty[0]} has no observed value; it needs at least 1.")
    if not any((cases.counts > 0).any(axis=None) for cases in data.values()):
        raise InputError(f"The series {names} is all zeros; a fit needs at least 1 case.")


def _validate_arrived(name: str, observation: Observation, cases: Cases) -> None:
    """Refuse a count on a date of which the listed truncation says that nothing has arrived."""
    if observation.truncation and observation.truncation.probabilities:
        silent_periods = (
            np.flatnonzero(observation.truncation.probabilities)[0] // cases.period_days
        )
        counts = cases.counts.loc[: cases.counts.last_valid_index()].tail(silent_periods)
        if listed := _listed(counts, counts > 0):
            raise InputError(
                f"{name} has {listed}, but its truncation allows no report so soon. "
                "The first probability is for the newest date in the data."
            )


def _validate_after_start(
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
