"""The default setting: the model's own priors and noise, on raw counts, with a smoother."""

import math
from typing import ClassVar

import numpy as np
from scipy import sparse

from bayes_kr.core.arrays import Labelled, Values
from bayes_kr.core.contract import BoundModel
from bayes_kr.core.markov import SHARED, UNTOUCHED, Block, as_log
from bayes_kr.errors import InputError
from bayes_kr.filters.diagnostics import Cycle
from bayes_kr.inference.eakf import anamorphosis
from bayes_kr.inference.eakf.ensemble import Ensemble, ResumableEakf
from bayes_kr.inference.eakf.observation_error import CountErrors
from bayes_kr.inference.methods import Eakf

# With more regions than this, an observation updates its own region alone.
_MOST_UNLOCALISED = 4
# Standard errors that a constant's correlation must pass. A shared one is tested in every region.
_SIGNIFICANCE, _SHARED_SIGNIFICANCE = 1.0, 3.0


class DefaultEnsemble(Ensemble):
    """The model's state and the learned parameters are rows of one matrix, which is updated."""

    setting = "default"
    defaults: ClassVar = {"lag": 21, "inflation": 1.0, "adaptation": 0.0, "reprobing": 0.0}

    def __init__(self, bound: BoundModel, settings: Eakf, seed: int) -> None:
        super().__init__(bound, settings, seed)
        if settings.reprobing:
            raise InputError(
                "Re-probing draws from limits, which only the commuter model's published setting "
                "has. Let a rate change by a random walk, or use inflation."
            )
        rng = np.random.default_rng(seed)
        parameters = self.from_prior(rng)
        count = settings.members
        state = self.model.initial(self.completed(parameters, count), count, rng)
        self.outside = {name: one for name, one in state.items() if name not in self.model.blocks}
        for name, variable in self.learned.items():
            state[name] = anamorphosis.to_scale(variable.prior, parameters[name]).T
        self.eakf = self._filter(np.vstack([state[k].reshape(-1, count) for k in self._lay_out()]))
        # Views of the matrix, so that the model's step and the filter's update share their arrays.
        self.state = self.outside | {name: self.block(name) for name in self.model.blocks}
        self._replace_failed()

    def _lay_out(self) -> dict[str, Block]:
        """Outputs come first, as only they are recorded. Saved runs depend on this order."""
        each, own = np.arange(self.regions), self.model.blocks
        blocks = {
            name: block for name, block in own.items() if block.is_output and not block.is_walk
        }
        for name, variable in self.learned.items():
            regions = each if variable.dims == ("region",) else SHARED
            blocks[name] = Block(variable.shape, regions, is_output=True)
        blocks |= own
        for name, block in blocks.items():
            self.layout.add(name, block.shape, block.regions)
        self.recorded = sum(math.prod(b.shape) for b in blocks.values() if b.is_output)
        return blocks

    def _filter(self, ensemble: np.ndarray) -> ResumableEakf:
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
        sites = [of_a_series] * len(self.bound.series) + [everything] * len(self.model.surveys)
        inflation = np.ones(len(ensemble))
        walks = layout.rows(name for name, block in self.model.blocks.items() if block.is_walk)
        inflation[walks if len(walks) else constants] = settings.inflation or 1
        return ResumableEakf(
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

    def assimilate(self, row: int) -> Cycle:
        values = self.completed(self.parameters(), self.settings.members)
        if row:
            self.model.step(self.state, values, row, self.eakf.rng)
            if self._replace_failed():
                values = self.completed(self.parameters(), self.settings.members)
        done = self.eakf.assimilate(*self._observations(row, values))
        (rng,) = self.eakf.rng.spawn(1)  # a resumed filter begins the parent's stream afresh
        adjusted = self.model.repaired_size * self.settings.members
        self.repairs += self.model.repair(self.state, rng), adjusted
        for name, variable in self.learned.items():
            if anamorphosis.is_reflected(variable.prior):
                self.block(name)[:] = anamorphosis.reflected(variable.prior, self.block(name))
        self.eakf.remember()
        return done

    def _replace_failed(self) -> bool:
        """Replace each member that could not be run by a copy of another. Say if there was any."""
        is_possible, rng = np.isfinite(self.eakf.ensemble.sum(axis=0)), self.eakf.rng
        if is_possible.all():
            return False
        if is_possible.mean() < 0.5:
            raise InputError(
                "Most members of the ensemble cannot be run. Check that no initial size is "
                "negative, and that no rate divides by an empty compartment or grows without limit."
            )
        failed = np.flatnonzero(~is_possible)
        donors = rng.choice(np.flatnonzero(is_possible), len(failed))
        for array in (self.eakf.ensemble, *self.outside.values()):
            array[..., failed] = array[..., donors]
        if self.eakf.cycles:
            self.repairs[0] += len(failed) * self.model.repaired_size
        return True

    def _observations(self, row: int, values: Values) -> tuple[np.ndarray, np.ndarray, CountErrors]:
        """The filter's observations are each series' regions in turn, and then the surveys."""
        sizes = {one.name: self.regions for one in self.bound.series}
        sizes |= dict.fromkeys(self.model.surveys, 1)
        ends = dict(zip(sizes, np.cumsum(list(sizes.values())), strict=True))
        count, parts = sum(sizes.values()), []
        expected, observed = np.zeros((count, self.settings.members)), np.full(count, np.nan)
        for name, one in self.model.predictions(self.state, values, row).items():
            sites = slice(ends[name] - sizes[name], ends[name])
            expected[sites], observed[sites] = one.mean, one.observed
            # Noise scales are held, so every member has the same spread.
            parts.append((sites, one.family, one.spread[:, :1]))
        return as_log(expected), observed, CountErrors(parts)

    def paths(self, records: np.ndarray) -> Labelled:
        outputs = [name for name, block in self.model.blocks.items() if block.is_output]
        history = {name: self.layout.by_draw(records, name) for name in outputs}
        parameters = {
            name: anamorphosis.from_scale(variable.prior, self.layout.by_draw(records, name))
            for name, variable in self.learned.items()
        }
        return self.model.trajectories(history, self.completed(parameters, records.shape[2], 1))

    def cautions(self) -> list[str]:
        if not self.held:
            return []
        *others, last = (f"{name} at {value.flat[0]:.3g}" for name, value in self.held.items())
        listed = f"{', '.join(others)} and {last}" if others else last
        return [
            f"A filter cannot learn a noise level, so it fixed {listed}, the prior median. The "
            "intervals depend on that choice; --set makes another."
        ]
