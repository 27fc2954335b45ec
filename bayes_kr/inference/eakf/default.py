"""The default setting: the model's own priors and noise, on raw counts, with a smoother.

Epidemics multiply, so counts are updated as ``log(count + 1/2)``. A random walk is carried as its
level and its present step, which gives it the very prior that it has under NUTS.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from bayes_kr import filters
from bayes_kr.core.contract import Labelled, Stepper, Values
from bayes_kr.core.families import FAMILY_BY_NAME
from bayes_kr.filters.diagnostics import Cycle
from bayes_kr.inference.eakf import anamorphosis
from bayes_kr.inference.eakf.ensemble import Ensemble
from bayes_kr.inference.eakf.layout import SHARED, UNTOUCHED
from bayes_kr.inference.eakf.observation_error import (
    HALF_A_PERSON,
    CountErrors,
    as_count,
    as_log,
    lift_to_zero,
)
from bayes_kr.models.bound_model import BoundModel
from bayes_kr.models.latent.stochastic import stochastic_round
from bayes_kr.models.latent.time_varying import constant_value

if TYPE_CHECKING:
    from bayes_kr.inference.eakf.method import Eakf

# With more regions than this, an observation updates its own alone.
_MOST_UNLOCALISED = 4
# Standard errors that a constant's correlation must pass. Many regions give it many more chances.
_SIGNIFICANCE, _SHARED_SIGNIFICANCE = 1.0, 3.0
# Spaces keep these apart from any name of the user's.
_TOTALS, _HEADS, _INFECTIONS = "all totals", "all people", "new infections"
_SURVEYED, _UNINFECTED = "mean surveyed", "first uninfected"


class DefaultEnsemble(Ensemble):
    def __init__(self, bound: BoundModel, stepper: Stepper, settings: "Eakf", seed: int) -> None:
        super().__init__(bound, stepper, settings, seed)
        self.walks, self.survey = self.dynamics.declaration.walks, bound.process.survey
        one = self.completed({name: np.ones((1, *u.shape)) for name, u in self.learned.items()}, 1)
        self._spreads = [
            np.broadcast_to(series.spread(one, np), (1, *series.counts.shape))[0]
            for series in bound.series
        ]
        rng = np.random.default_rng(seed)
        parameters = self.from_prior(rng)
        values = self.completed(parameters, settings.members)
        levels = {name: self._first_level(name, values) for name in self.walks}
        self.people, signals = stepper.start(values, self._rates(values, levels, 0), rng)
        self._lay_out(stepper.totals(self.people).shape[:2], levels)

        ensemble = np.zeros((len(self.layout.regions), settings.members))
        for name, variable in self.learned.items():
            self.layout.of(ensemble, name)[:] = anamorphosis.to_scale(
                variable.prior, parameters[name]
            ).T
        for name, level in levels.items():
            self.layout.of(ensemble, f"{name} level")[:] = level
        self.eakf = self._filter(ensemble)
        self._take_in(signals, stepper.totals(self.people))
        if self.survey:
            self.block(_UNINFECTED)[:] = stepper.totals(self.people)[0].sum(axis=0)

    def _first_level(self, name: str, values: Values) -> np.ndarray:
        walk = self.walks[name]
        first = constant_value(self.dynamics.declaration, walk.initial, values, np)
        shape = self.settings.members, self.regions if walk.per_patch else 1
        return np.log(np.broadcast_to(first, shape)).T

    def _lay_out(self, totals_shape: tuple[int, ...], levels: Values) -> None:
        layout, each = self.layout, np.arange(self.regions)
        owners = {name: each if len(level) > 1 else SHARED for name, level in levels.items()}
        layout.add(_TOTALS, totals_shape, each)
        layout.add(_HEADS, (self.regions,), UNTOUCHED)
        layout.add(_INFECTIONS, (self.regions,), each)
        for name, variable in self.learned.items():
            layout.add(name, variable.shape, each if variable.dims == ("region",) else SHARED)
        for name, level in levels.items():
            layout.add(f"{name} level", level.shape[:1], owners[name])
        self.recorded = len(layout.regions)
        for name, level in levels.items():
            layout.add(f"{name} step", level.shape[:1], owners[name])
        for series in self.bound.series:
            layout.add(f"{series.name} recent", (series.days_needed, self.regions), each)
        if self.survey:
            layout.add(_SURVEYED, (), UNTOUCHED)
            layout.add(_UNINFECTED, (), UNTOUCHED)

    def _filter(self, ensemble: np.ndarray) -> filters.Eakf:
        layout, settings = self.layout, self.settings
        significance, shared = np.zeros(len(ensemble)), np.empty(0, int)
        constants = layout.rows(self.learned)
        significance[constants] = _SIGNIFICANCE
        everything = sparse.csr_array(layout.regions[None] != UNTOUCHED, dtype=float)
        of_a_series = sparse.vstack([everything] * self.regions)
        if self.regions > _MOST_UNLOCALISED:
            of_a_series = layout.localisation(self.regions)
            shared = np.flatnonzero(layout.regions == SHARED)
            significance[np.intersect1d(shared, constants)] = _SHARED_SIGNIFICANCE
        sites = [of_a_series] * len(self.bound.series) + [everything] * bool(self.survey)
        inflation = np.ones(len(ensemble))
        drifting = layout.rows(f"{name} level" for name in self.walks)
        inflation[drifting if self.walks else constants] = settings.inflation or 1
        return filters.Eakf(
            ensemble,
            seed=self.seed,
            inflation=inflation,
            adaptation=settings.adaptation or 0.0,
            localisation=sparse.vstack(sites),
            significance=significance,
            shared=shared,
            lag=settings.lag or 0,
            tracked=np.arange(self.recorded),
        )

    def parameters(self) -> dict[str, np.ndarray]:
        return {
            name: anamorphosis.from_scale(u.prior, self.block(name).T)
            for name, u in self.learned.items()
        }

    def _rates(self, values: Values, levels: Values, day: int) -> Any:
        walks = {name: np.exp(level.T[:, None]) for name, level in levels.items()}
        return self.stepper.rates(values, walks | self.supplied_on(day), 1)

    def cycle(self, row: int) -> Cycle:
        values = self.completed(self.parameters(), self.settings.members)
        if row and self._step(row - 1, values):
            values = self.completed(self.parameters(), self.settings.members)
        done = self.eakf.assimilate(*self._observations(row, values))
        self._repair()
        return done

    def _step(self, day: int, values: Values) -> bool:
        """Whether any member failed, and was replaced."""
        rng = self.eakf.rng
        for name, walk in self.walks.items() if day else ():
            every, step = self.dynamics.days_a_step(walk), self.block(f"{name} step")
            level = self.block(f"{name} level")
            if (day - 1) % every == 0:
                noise = values[walk.step_sd] * rng.standard_normal(step.shape)
                step[:] = noise - walk.reversion * level
            level += step / every
        levels = {name: self.block(f"{name} level") for name in self.walks}
        signals, totals = self.stepper.advance(
            self.people, day, self._rates(values, levels, day), rng
        )
        return self._take_in({name: daily[0] for name, daily in signals.items()}, totals[0])

    def _take_in(self, signals: Values, totals: np.ndarray) -> bool:
        with np.errstate(invalid="ignore"):
            self.block(_TOTALS)[:] = as_log(totals)
            self.block(_HEADS)[:] = totals[: len(self.dynamics.compartments)].sum(axis=0)
            self.block(_INFECTIONS)[:] = as_log(signals.get("infections", 0))
            for series in self.bound.series:
                recent = self.block(f"{series.name} recent")
                recent[:-1], recent[-1] = recent[1:], as_log(signals[series.name])
        is_possible = np.isfinite(self.eakf.ensemble.sum(axis=0))
        if is_possible.all():
            return False
        chosen = self.possible_members(is_possible, self.eakf.rng)
        self.eakf.ensemble[:], self.people[:] = (
            self.eakf.ensemble[:, chosen],
            self.people[..., chosen],
        )
        self.repairs[0] += (~is_possible).sum() * totals[..., 0].size * bool(self.eakf.cycles)
        return True

    def _observations(self, row: int, values: Values) -> tuple[np.ndarray, np.ndarray, CountErrors]:
        count = len(self.bound.series) * self.regions + bool(self.survey)
        expected, observed = np.zeros((count, self.settings.members)), np.full(count, np.nan)
        parts = []
        for k, series in enumerate(self.bound.series):
            if (period := series.period_due(row)) is not None:
                sites = slice(k * self.regions, (k + 1) * self.regions)
                recent = as_count(self.block(f"{series.name} recent"))
                expected[sites] = series.expected_in(period, recent, values)
                observed[sites] = series.counts[period]
                parts.append((sites, series.noise, self._spreads[k][period, :, None]))
        if (survey := self.survey) and survey.first_row <= row <= survey.last_row:
            infected = self.block(_UNINFECTED) - self.stepper.totals(self.people)[0].sum(axis=0)
            self.block(_SURVEYED)[:] += infected / (survey.last_row - survey.first_row + 1)
            if row == survey.last_row:
                expected[-1] = survey.tested * self.block(_SURVEYED).clip(0) / survey.population
                observed[-1] = survey.positive
                parts.append((slice(-1, None), FAMILY_BY_NAME["binomial"], np.array(survey.tested)))
        return as_log(expected), observed, CountErrors(parts)

    def _repair(self) -> None:
        """Make the updated totals people again: none negative, whole, and as many as before."""
        logs, count = self.block(_TOTALS), len(self.dynamics.compartments)
        (rng,) = self.eakf.rng.spawn(1)  # a resumed filter begins the parent's stream afresh
        self.repairs += (-logs >= as_log(HALF_A_PERSON)).sum(), logs.size
        lift_to_zero(logs)
        totals = self._possible_totals(self.eakf.ensemble)
        if self.stepper.is_stochastic:
            totals[:count], queues = stochastic_round(totals[:count], rng), totals[count:]
            queues[:] = stochastic_round(queues, rng) if len(queues) else 0
        self.stepper.set_totals(self.people, totals, rng)
        logs[:] = as_log(totals)
        for name, variable in self.learned.items():
            if anamorphosis.is_reflected(variable.prior):
                self.block(name)[:] = anamorphosis.reflected(variable.prior, self.block(name))
        self.eakf.remember()

    def _possible_totals(self, rows: np.ndarray) -> np.ndarray:
        totals = as_count(self.layout.of(rows, _TOTALS))
        if self.stepper.is_closed:
            people = totals[: len(self.dynamics.compartments)]
            people *= self.layout.of(rows, _HEADS) / np.maximum(people.sum(axis=0), 1e-300)
        return totals

    def paths(self, records: np.ndarray) -> Labelled:
        def by_draw(name: str) -> np.ndarray:
            return self.layout.by_draw(records, name)

        parameters = {
            name: anamorphosis.from_scale(u.prior, by_draw(name))
            for name, u in self.learned.items()
        }
        day_of_row = np.maximum(np.arange(records.shape[1]) - 1, 0)
        inputs = {name: np.exp(by_draw(f"{name} level")) for name in self.walks}
        inputs |= {name: daily[day_of_row] for name, daily in self.dynamics.covariates.items()}
        values = self.completed(parameters, records.shape[2], 1)
        signals = {"infections": as_count(by_draw(_INFECTIONS))}
        totals = np.moveaxis(self._possible_totals(records), (-1, -2), (0, 1))
        found = self.stepper.paths(values, inputs, totals, signals)
        # How the estimate of each constant moved as the data came in.
        for name in sorted(parameters.keys() & self.dynamics.declaration.names_read_daily()):
            found[name] = (("date", *self.learned[name].dims), parameters[name])
        return found

    def cautions(self) -> list[str]:
        if not self.held:
            return []
        *others, last = (f"{name} at {value.flat[0]:.3g}" for name, value in self.held.items())
        listed = f"{', '.join(others)} and {last}" if others else last
        return [
            f"A filter cannot learn a noise level, so it fixed {listed}, the prior median. The "
            "intervals depend on that choice; --set makes another."
        ]
