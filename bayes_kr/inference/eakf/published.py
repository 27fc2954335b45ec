"""The filter of Suh et al. (2024). Where their text is silent, it does what their program does."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayes_kr.core.arrays import Labelled
from bayes_kr.core.contract import BoundModel
from bayes_kr.core.markov import SHARED, UNTOUCHED
from bayes_kr.errors import InputError
from bayes_kr.filters.diagnostics import Cycle
from bayes_kr.inference.eakf.ensemble import Ensemble, ResumableEakf
from bayes_kr.inference.methods import Eakf
from bayes_kr.models.commuting.network import R
from bayes_kr.models.commuting.stochastic import balance

# The two parameters that it updates, with the limits in Table 1. Members keep their other draws.
LIMITS = {"transmission_rate": (0.0, 5.0), "ascertainment": (np.finfo(float).eps, 1.0)}
_WEEK = 7
_TOTALS, _CELLS, _EVER = "all totals", "all cells", "ever infected"
_INCIDENCES = _REPORTED, _UNREPORTED = "new reported", "new unreported"


class _FlooredEakf(ResumableEakf):
    """The authors set a negative value to zero before they look at its limits.

    So a negative transmission rate stays at zero, and does not take another member's value. That
    would raise the ensemble's mean wherever cases are few.
    """

    def _keep_in_bounds(self, rng: np.random.Generator) -> int:
        rows = np.flatnonzero(self.bounds[0] == 0)
        negative = int((self.ensemble[rows] < 0).sum())
        self.ensemble[rows] = np.maximum(self.ensemble[rows], 0)
        return negative + super()._keep_in_bounds(rng)


class PublishedEnsemble(Ensemble):
    """Each cell's compartments are updated as plain numbers, and are left fractional."""

    days_read_ahead = _WEEK // 2
    setting = "published"
    defaults: ClassVar = {"lag": 0, "inflation": 1.01, "adaptation": 0.0, "reprobing": 0.01}

    def __init__(self, bound: BoundModel, settings: Eakf, seed: int) -> None:
        super().__init__(bound, settings, seed)
        # This filter updates the commuter model's own cells, and so bypasses the contract.
        state_space: Any = self.model
        self.stepper = stepper = state_space.stepper
        self.covariates_on = state_space.dynamics.covariates_on
        (series,) = bound.series
        is_shaped = series.has_delay or series.is_truncated or series.has_weekday_effect
        if is_shaped or series.days_summed > 1 or self.model.surveys:
            raise InputError(
                "The published filter takes daily counts as they are: no weekly totals, delay, "
                "truncation, weekday effect or serosurvey. Use the default setting for those."
            )
        if settings.lag:
            raise InputError("The published filter has no smoother. Leave out the lag.")
        means = pd.DataFrame(series.counts).rolling(_WEEK, center=True, min_periods=1).mean()
        self._means = np.where(series.is_observed, means, np.nan)
        rng = np.random.default_rng(seed)
        parameters = self.from_prior(rng)
        values = self.completed(parameters, settings.members)
        cells, _ = stepper.start(values, stepper.rates(values, self.covariates_on(0), 1), rng)
        self._lay_out(cells.shape[:2])
        self.eakf = self._filter()
        for name in self.learned:
            self.block(name)[:] = parameters[name].T
        self.cells = self.block(_CELLS)
        self.cells[:] = cells
        self.outside = {"people": self.cells}

    def _lay_out(self, cells_shape: tuple[int, ...]) -> None:
        layout, each = self.layout, np.arange(self.regions)
        for name in _INCIDENCES:
            layout.add(name, each.shape, each)
        layout.add(_EVER, each.shape, UNTOUCHED)
        layout.add(_TOTALS, (cells_shape[0], self.regions), UNTOUCHED)
        for name, variable in self.learned.items():
            owners = each if variable.dims == ("region",) else SHARED
            layout.add(name, variable.shape, owners if name in LIMITS else UNTOUCHED)
        self.recorded = len(layout.regions)
        is_rest = np.arange(cells_shape[0])[:, None] == R
        homes = self.stepper.network.home.astype(int)
        layout.add(_CELLS, cells_shape, np.where(is_rest, UNTOUCHED, homes))

    def _filter(self) -> ResumableEakf:
        layout, size = self.layout, len(self.layout.regions)
        bounds, inflation = np.tile([-np.inf, np.inf], (size, 1)), np.ones(size)
        for name in LIMITS.keys() & self.learned.keys():
            bounds[layout.rows([name])] = LIMITS[name]
        inflation[layout.rows({"transmission_rate"} & self.learned.keys())] = (
            self.settings.inflation
        )
        return _FlooredEakf(
            np.zeros((size, self.settings.members)),
            seed=self.seed,
            inflation=inflation,
            adaptation=self.settings.adaptation or 0.0,
            localisation=layout.localisation(self.regions),
            shared=np.flatnonzero(layout.regions == SHARED),
            bounds=bounds.T,
            reprobing=self.settings.reprobing or 0.0,
            reprobe_every=_WEEK,
            tracked=(),
        )

    def parameters(self) -> dict[str, np.ndarray]:
        return {name: self.block(name).T.copy() for name in self.learned}

    def assimilate(self, row: int) -> Cycle | None:
        if not row:
            self.block(_TOTALS)[:] = self.stepper.totals(self.cells)
            return None
        values = self.completed(self.parameters(), self.settings.members)
        rates = self.stepper.rates(values, self.covariates_on(row - 1), 1)
        signals, _ = self.stepper.advance(self.cells, row - 1, rates, self.eakf.rng)
        sizes, predicted = self.stepper.sizes(self.cells), signals["cases"][0]
        for name, new in zip(_INCIDENCES, (predicted, signals["unreported"][0]), strict=True):
            mean = new.mean(axis=1, keepdims=True)
            self.block(name)[:] = np.maximum(
                mean + (self.settings.inflation or 1) * (new - mean), 0
            )

        observed = self._means[row - 1]
        done = self.eakf.assimilate(predicted, observed, np.maximum(5, observed**2 / 5))
        short = balance(self.cells, self.stepper.network.home, sizes, self.block(_TOTALS))
        self.repairs += short + done.repairs, self.cells[:R].size
        for name in _INCIDENCES:
            self.block(_EVER)[:] += np.maximum(self.block(name), 0, out=self.block(name))
        return replace(done, simulated=predicted)

    def paths(self, records: np.ndarray) -> Labelled:
        """As in the paper's Table 3, infections are the reported plus the unreported."""

        def by_draw(name: str) -> np.ndarray:
            return self.layout.by_draw(records, name)

        values = self.completed({name: by_draw(name) for name in self.learned}, records.shape[2], 1)
        signals = {"infections": by_draw(_REPORTED) + by_draw(_UNREPORTED)}
        found = self.stepper.paths(values, {}, by_draw(_TOTALS), signals)
        more = {"ever_infected": by_draw(_EVER), "reported": by_draw(_REPORTED)}
        if "ascertainment" in self.learned:
            found["ascertainment"] = (("date",), values["ascertainment"])
        return found | {name: (("date", "region"), path) for name, path in more.items()}

    def cautions(self) -> list[str]:
        return [
            "The published filter reads a centred 7-day mean, which looks three days ahead. Its "
            "spread comes from inflation and re-probing, and is not that of a posterior."
        ]
