"""A serial ensemble adjustment Kalman filter that can be saved and resumed."""

import os
import zipfile
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
from scipy import linalg, sparse, stats

from bayes_kr.arguments import check_count
from bayes_kr.errors import InputError
from bayes_kr.files import atomic_path
from bayes_kr.filters.adjustment import adjust
from bayes_kr.filters.diagnostics import Cycle, innovations_and_ranks
from bayes_kr.filters.localisation import links_of
from bayes_kr.filters.moment_matching import Errors, Evidence, NormalErrors

FORMAT_VERSION = 1
_MOST_ADAPTIVE_INFLATION = 2.0
_STEP_STREAM, _UPDATE_STREAM = 0, 1


@dataclass(eq=False, repr=False)
class Eakf:
    """Step ``ensemble`` with your model and ``rng``, then call ``assimilate``; and repeat.

    A setting "for each variable" may also be one value for all. Variables are chosen by row.

    Parameters
    ----------
    ensemble
        ``[variable, member]``. Parameters are variables that your step leaves alone.
    inflation
        For each variable, a factor on its standard deviation (not its variance) before each update.
    adaptation
        Above 0, each observation also learns a factor from 1 to 2 on its prediction's spread, at
        this rate (0.05 is usual). It widens the variables as far as they are correlated with it.
    localisation
        Weights ``[observation, variable]``, dense or sparse. By default all are 1.
    significance
        For each variable, correlations within this many standard errors of zero are ignored.
    shared
        Variables whose increments all come from the forecast, and are added after the last.
    bounds
        The lowest and the highest value for each variable. A member outside takes the value of a
        random one inside.
    reprobing, reprobe_every
        On every such cycle, this share of members redraws each variable that has two finite bounds.
    rotate
        Mix the members after each update, keeping their mean and covariance but not ``bounds``.
    lag, tracked
        Go on updating these variables (by default all) for ``lag`` cycles; see ``smoothed``.
    """

    ensemble: Any
    _: KW_ONLY
    seed: int = 0
    inflation: Any = 1.0
    adaptation: float = 0.0
    localisation: Any = None
    significance: Any = 0.0
    shared: Any = ()
    bounds: Any = (-np.inf, np.inf)
    reprobing: float = 0.0
    reprobe_every: int = 1
    rotate: bool = False
    lag: int = 0
    tracked: Any = None

    def __post_init__(self) -> None:
        self.ensemble = np.array(self.ensemble, float, order="C")
        if self.ensemble.ndim != 2 or self.ensemble.shape[1] < 2:
            raise InputError("The ensemble must be [variable, member], with at least 2 members.")
        self._shape = variables, members = self.ensemble.shape
        rows = np.arange(variables)
        try:
            self.inflation, self.significance, *bounds = (
                np.array(np.broadcast_to(given, variables), float)
                for given in (self.inflation, self.significance, *self.bounds)
            )
        except (ValueError, TypeError) as error:
            raise InputError(f"A setting does not fit {variables} variables: {error}") from None
        self.shared = _chosen_rows("shared", self.shared, rows)
        self.tracked = rows if self.tracked is None else _chosen_rows("tracked", self.tracked, rows)
        self.bounds = np.array(bounds)
        self._validate_settings()
        self._links = None if self.localisation is None else links_of(self.localisation)
        self._roles = self._positions(self.tracked), self._positions(self.shared), self.significance
        self._history = np.zeros((self.lag, len(self.tracked), members))
        self._latest = self.ensemble[self.tracked]
        self._factors = np.empty(0)  # the adaptive inflation of each observation
        self._start_cycle(0)

    def _validate_settings(self) -> None:
        for name, least in (("seed", 0), ("lag", 0), ("reprobe_every", 1)):
            check_count(name, getattr(self, name), least)
        if not (self.inflation > 0).all():
            raise InputError("inflation must be positive.")
        if not (self.bounds[0] < self.bounds[1]).all():
            raise InputError("Each lower bound must be below its upper bound.")
        if not (0 <= self.reprobing <= 1 and 0 <= self.adaptation <= 1):
            raise InputError("reprobing and adaptation must be between 0 and 1.")

    def _positions(self, chosen: np.ndarray) -> np.ndarray:
        """Each variable's position among the chosen ones, or -1."""
        positions = np.full(self._shape[0], -1)
        positions[chosen] = np.arange(len(chosen))
        return positions

    def _start_cycle(self, done: int) -> None:
        # Each cycle has its own random streams, so a saved filter needs no generator's state.
        self.cycles = done
        self.rng = np.random.default_rng([self.seed, done, _STEP_STREAM])

    def assimilate(self, predicted: Any, observed: Any, variance: Any) -> Cycle:
        """Update ``ensemble`` in place, and finish the cycle.

        ``predicted`` is ``[observation, member]``, without error. ``observed`` is NaN where
        missing, and ``variance`` is that of each observation's error.
        """
        predicted, observed, errors = self._validated(predicted, observed, variance)
        rng = np.random.default_rng([self.seed, self.cycles, _UPDATE_STREAM])
        if self.lag and self.cycles:
            self._history[(self.cycles - 1) % self.lag] = self._latest
        self._inflate(predicted)
        repairs = self._keep_in_bounds(rng)
        self._reprobe(rng)

        widened = _scaled(predicted, self._factors) if self.adaptation else predicted
        simulated, evidence = errors.simulate(widened, rng), errors.evidence(widened, observed)
        update = evidence.precision, evidence.information, self._factors
        if self.adaptation:
            self._adapt(widened, evidence)  # for the next cycle
        links = self._links or links_of(np.ones((len(observed), self._shape[0])))
        adjust(self.ensemble, predicted, self._history[: self.cycles], update, links, self._roles)

        repairs += self._keep_in_bounds(rng)
        if self.rotate:
            self._rotate(rng)
        self.remember()
        self._start_cycle(self.cycles + 1)
        innovations, ranks = innovations_and_ranks(simulated, observed, rng)
        return Cycle(simulated, innovations, ranks, evidence.log_score, repairs)

    def remember(self) -> None:
        """Call this if you repair ``ensemble`` after an update, so that the smoother sees it."""
        self._latest = self.ensemble[self.tracked]

    def smoothed(self, cycles_ago: int) -> np.ndarray:
        """The tracked variables of an earlier cycle, given all the observations so far."""
        if not 0 <= cycles_ago <= min(self.lag, self.cycles - 1):
            raise InputError(
                f"The filter has done {self.cycles} cycles with a lag of {self.lag}, so it does "
                f"not hold the one {cycles_ago} before the latest."
            )
        if cycles_ago == 0:
            return self._latest.copy()
        return self._history[(self.cycles - 1 - cycles_ago) % self.lag].copy()

    def _validated(
        self, predicted: Any, observed: Any, variance: Any
    ) -> tuple[np.ndarray, np.ndarray, Errors]:
        self.ensemble = np.ascontiguousarray(self.ensemble, float)
        predicted = np.array(predicted, float, order="C", ndmin=2)
        observed = np.array(observed, float, ndmin=1)
        sites = len(observed)
        if self.ensemble.shape != self._shape or predicted.shape != (sites, self._shape[1]):
            raise InputError(
                f"The ensemble must stay {self._shape} and the predictions be "
                f"{(sites, self._shape[1])}, but they are {self.ensemble.shape} and "
                f"{predicted.shape}. Members go on the last axis."
            )
        if self._links and np.shape(self.localisation) != (sites, self._shape[0]):
            raise InputError(f"The localisation must have the shape {(sites, self._shape[0])}.")
        if not np.isfinite(self.ensemble.sum() + predicted.sum()):
            raise InputError(
                f"A member is not finite in cycle {self.cycles + 1}. Look for NaN or overflow in "
                "your model's step."
            )
        if len(self._factors) != sites:
            self._factors = np.ones(sites)
        if hasattr(variance, "evidence"):
            return predicted, observed, variance
        variance = np.array(variance, float)
        if variance.shape not in ((), (sites,)) or not ((variance > 0) | np.isnan(observed)).all():
            raise InputError("variance must be one positive number, or one for each observation.")
        return predicted, observed, NormalErrors(np.where(np.isnan(observed), 1.0, variance))

    def _inflate(self, predicted: np.ndarray) -> None:
        rows = np.flatnonzero(self.inflation != 1)
        if len(rows):
            self.ensemble[rows] = _scaled(self.ensemble[rows], self.inflation[rows])
        if len(rows) and np.ptp(self.inflation) == 0:  # only then is the predictions' factor known
            predicted[:] = _scaled(predicted, self.inflation[:1])

    def _adapt(self, widened: np.ndarray, evidence: Evidence) -> None:
        """Move the log of each adaptive factor up the gradient of its observation's log score."""
        mean, variance = widened.mean(axis=1), widened.var(axis=1, ddof=1)
        with np.errstate(all="ignore"):
            gained = 1 + variance * evidence.precision
            pull = (evidence.information - evidence.precision * mean) / gained
            slope = np.nan_to_num(variance * pull**2 + 1 / gained - 1, posinf=0, neginf=0)
        grown = self._factors * np.exp(self.adaptation * np.clip(slope, -1, 4))
        self._factors = np.clip(grown, 1, _MOST_ADAPTIVE_INFLATION)

    def _keep_in_bounds(self, rng: np.random.Generator) -> int:
        rows = np.flatnonzero(np.isfinite(self.bounds).any(axis=0))
        values, (lower, upper) = self.ensemble[rows], self.bounds[:, rows, None]
        outside = (values < lower) | (values > upper)
        for k in np.flatnonzero(outside.any(axis=1)):
            inside = values[k, ~outside[k]]
            donors = inside if len(inside) else np.clip(values[k], lower[k], upper[k])
            chosen = rng.integers(len(donors), size=outside[k].sum())
            self.ensemble[rows[k], outside[k]] = donors[chosen]
        return int(outside.sum())

    def _reprobe(self, rng: np.random.Generator) -> None:
        if self.reprobing and (self.cycles + 1) % self.reprobe_every == 0:
            rows, members = np.flatnonzero(np.isfinite(self.bounds).all(axis=0)), self._shape[1]
            chosen = rng.choice(members, round(self.reprobing * members), replace=False)
            lower, upper = self.bounds[:, rows, None]
            redrawn = rng.uniform(lower, upper, (len(rows), len(chosen)))
            self.ensemble[np.ix_(rows, chosen)] = redrawn

    def _rotate(self, rng: np.random.Generator) -> None:
        members = self._shape[1]
        contrasts = linalg.helmert(members)
        turn = stats.ortho_group.rvs(members - 1, random_state=rng) if members > 2 else np.eye(1)
        mixing = contrasts.T @ turn @ contrasts + 1 / members
        self.ensemble[:], self._history[:] = self.ensemble @ mixing, self._history @ mixing

    def _memory(self) -> dict[str, np.ndarray]:
        """Everything that changes from cycle to cycle."""
        return {
            "ensemble": self.ensemble.copy(),
            "history": self._history.copy(),
            "latest": self._latest.copy(),
            "stretch": self._factors.copy(),
            "cycles": np.array(self.cycles),
        }

    def _recall(self, memory: Any) -> None:
        self.ensemble[:], self._history[:] = memory["ensemble"], memory["history"]
        self._latest[:], self._factors = memory["latest"], np.array(memory["stretch"], float)
        self._start_cycle(int(memory["cycles"]))

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the filter to one file. Do so after ``assimilate``, and before the next step."""
        if Path(path).exists() and not overwrite:
            raise InputError(f"{path} exists. Choose another file, or pass overwrite=True.")
        arrays: dict[str, Any] = {field.name: getattr(self, field.name) for field in fields(self)}
        if (weights := arrays.pop("localisation")) is not None:
            weights = sparse.coo_array(weights)
            arrays |= {"weights": weights.data, "links": weights.coords, "sites": weights.shape[0]}
        arrays.update(self._memory())
        with atomic_path(Path(path)) as scratch, scratch.open("wb") as file:
            np.savez(file, format_version=FORMAT_VERSION, **arrays)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Eakf":
        """Open a saved filter. Nothing in the file is executed."""
        try:
            with open(path, "rb") as file, np.load(file, allow_pickle=False) as opened:
                stored = {name: opened[name][()] for name in opened}
            if stored["format_version"] > FORMAT_VERSION:
                raise ValueError(f"its format is {stored['format_version']}; upgrade bayes-kr")
            if "weights" in stored:
                shape = stored["sites"], len(stored["ensemble"])
                entries = stored["weights"], tuple(stored["links"])
                stored["localisation"] = sparse.csr_array(entries, shape)
            restored = cls(**{f.name: stored[f.name] for f in fields(cls) if f.name in stored})
            restored._recall(stored)
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(f"{path} cannot be opened as a saved filter ({error}).") from None
        return restored


def _chosen_rows(name: str, given: Any, rows: np.ndarray) -> np.ndarray:
    """Validate a list of row numbers. A boolean mask is refused: it would mean rows 0 and 1."""
    with suppress(ValueError, TypeError, IndexError):
        listed = np.asarray(given)
        if listed.ndim == 1 and (listed.dtype.kind in "iu" or not listed.size):
            chosen = rows[listed.astype(int)]
            if len(set(chosen)) == len(chosen):
                return chosen
    raise InputError(f"{name} must list distinct row numbers below {len(rows)}, not {given!r}.")


def _scaled(rows: np.ndarray, factors: np.ndarray) -> np.ndarray:
    mean = rows.mean(axis=1, keepdims=True)
    return mean + factors[:, None] * (rows - mean)
