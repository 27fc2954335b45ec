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
    """An ensemble adjustment Kalman filter (EAKF) for a model that you step yourself.

    In each cycle, first advance ``ensemble`` with your model, and draw any random numbers from
    ``rng``. Then call `assimilate` with the observations. To filter a `Model`, use
    ``kr.fit(model, cases, method="eakf")`` instead.

    A setting that has a value for each variable may also be one value for all. A variable is
    named by the number of its row.

    Parameters
    ----------
    ensemble : array_like
        The initial ensemble, ``[variable, member]``, which is copied. To estimate a parameter,
        make it a variable that your step does not change.
    seed : int, default 0
        The seed of ``rng``, and of the filter's own random draws.
    inflation : float or array_like, default 1
        For each variable, a factor on its standard deviation (not its variance) before each update.
    adaptation : float, default 0
        The rate of adaptive inflation, from 0 (none) to 1. A usual value is 0.05. Each observation
        learns a factor from 1 to 2 on the spread of its prediction. That factor also widens the
        variables, as far as they are correlated with the prediction.
    localisation : array_like or sparse array, optional
        Weights from 0 to 1, ``[observation, variable]``, on each observation's update of each
        variable. By default all are 1. `gaspari_cohn` makes weights from distances.
    significance : float or array_like, default 0
        For each variable, a number of standard errors. A correlation with a prediction is ignored
        if it is within that many of zero.
    shared : sequence of int, optional
        Variables that stay unchanged while the observations of a cycle are used in turn. Their
        increments all come from the forecast, and are added after the last observation.
    bounds : pair of float or array_like, optional
        The lowest and the highest value for each variable. A member that is outside them takes the
        value of a random member that is inside.
    reprobing : float, default 0
        The share of the members that draw a new, uniform value of each variable that has two
        finite bounds. This lets the filter follow a sudden change in a parameter.
    reprobe_every : int, default 1
        The number of cycles from one reprobing to the next.
    rotate : bool, default False
        Whether to mix the members at random after each update. This keeps their mean and
        covariance, but may move them outside ``bounds``.
    lag : int, default 0
        For how many more cycles the values of a past cycle are updated. See `smoothed`.
    tracked : sequence of int, optional
        The variables that `smoothed` returns. The default is all of them.

    Attributes
    ----------
    ensemble : numpy.ndarray
        The current ensemble, ``[variable, member]``.
    rng : numpy.random.Generator
        The random generator for your next step.
    cycles : int
        The number of cycles that are finished.

    Examples
    --------
    Estimate the daily growth rate of made-up counts that grow by 20% a day. The variables are the
    log of the incidence and its growth rate.

    >>> import bayes_kr as kr
    >>> import numpy as np
    >>> prior = np.random.default_rng(1).normal([[2.0], [0.0]], [[1.0], [0.3]], (2, 200))
    >>> eakf = kr.filters.Eakf(prior, seed=1)
    >>> for count in [10, 12, 14, 17, 21, 25, 30, 36]:
    ...     log_incidence, growth_rate = eakf.ensemble
    ...     log_incidence += growth_rate + 0.01 * eakf.rng.standard_normal(200)
    ...     cycle = eakf.assimilate([log_incidence], [np.log(count)], variance=1 / count)
    >>> print(f"{eakf.ensemble[1].mean():.1f}")
    0.2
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
        """Update ``ensemble`` in place with one cycle's observations, and finish the cycle.

        Parameters
        ----------
        predicted : array_like
            Each member's prediction of each observation, ``[observation, member]``, without
            observation error.
        observed : array_like
            The observations. NaN marks one that is missing.
        variance : float or array_like
            The variance of each observation's normal error, or one variance for all.

        Returns
        -------
        Cycle
            How the forecast compared with the observations. Its arrays have a row for each
            observation: ``simulated`` (what each member would have observed), ``innovations``
            (standardised errors), ``ranks`` (from 0 to 1) and ``log_scores`` (log densities).
            ``repairs`` is the number of values that were outside ``bounds``.

        Examples
        --------
        The forecast is 100 cases and 140 are observed. Both have a standard deviation of 20, so the
        estimate is halfway between them.

        >>> import bayes_kr as kr
        >>> import numpy as np
        >>> prior = np.random.default_rng(1).normal(100, 20, (1, 500))
        >>> eakf = kr.filters.Eakf(prior)
        >>> cycle = eakf.assimilate(eakf.ensemble, [140], variance=20**2)
        >>> print(round(eakf.ensemble.mean(), -1))
        120.0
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
        """Record the current ``ensemble`` as the result of the latest cycle.

        Call this if you correct ``ensemble`` after `assimilate`. Otherwise `smoothed` uses the
        values from before your correction.

        Examples
        --------
        An update makes some members negative, and they are set to zero.

        >>> import bayes_kr as kr
        >>> import numpy as np
        >>> prior = np.random.default_rng(1).normal(100, 20, (1, 500))
        >>> eakf = kr.filters.Eakf(prior)
        >>> cycle = eakf.assimilate(eakf.ensemble, [0], variance=4)
        >>> eakf.ensemble = np.maximum(eakf.ensemble, 0)
        >>> eakf.remember()
        >>> print(eakf.smoothed(0).min())
        0.0
        """
        self._latest = self.ensemble[self.tracked]

    def smoothed(self, cycles_ago: int) -> np.ndarray:
        """Return the tracked variables of a past cycle, given all the observations so far.

        Parameters
        ----------
        cycles_ago : int
            How many cycles before the latest, from 0 to ``lag``.

        Returns
        -------
        numpy.ndarray
            A copy of that cycle's ensemble, ``[tracked variable, member]``.

        Examples
        --------
        Today's high count raises the estimate of yesterday's incidence.

        >>> import bayes_kr as kr
        >>> import numpy as np
        >>> prior = np.random.default_rng(1).normal(100, 20, (1, 500))
        >>> eakf = kr.filters.Eakf(prior, lag=1)
        >>> cycle = eakf.assimilate(eakf.ensemble, [100], variance=100)
        >>> yesterday = eakf.smoothed(0).mean()
        >>> eakf.ensemble += 5 * eakf.rng.standard_normal(500)
        >>> cycle = eakf.assimilate(eakf.ensemble, [130], variance=100)
        >>> print(eakf.smoothed(1).mean() > yesterday)
        True
        """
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
        """Write the filter to one file, from which `load` resumes it.

        Save after `assimilate` and before your next step, because ``rng`` starts again in a
        loaded filter.

        Parameters
        ----------
        path : path-like
            The file to write, in NumPy's ``.npz`` format.
        overwrite : bool, default False
            Whether to replace the file if it exists.

        Examples
        --------
        >>> import bayes_kr as kr
        >>> import numpy as np
        >>> prior = np.random.default_rng(1).normal(100, 20, (1, 500))
        >>> eakf = kr.filters.Eakf(prior)
        >>> cycle = eakf.assimilate(eakf.ensemble, [110], variance=100)
        >>> eakf.save("today.npz")
        >>> kr.filters.Eakf.load("today.npz").cycles
        1
        """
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
        """Open a filter that `save` wrote. Nothing in the file is executed.

        Parameters
        ----------
        path : path-like
            The file to open.

        Returns
        -------
        Eakf
            The filter, which continues exactly as the saved one would have.

        Examples
        --------
        >>> import bayes_kr as kr
        >>> import numpy as np
        >>> prior = np.random.default_rng(1).normal(100, 20, (1, 500))
        >>> eakf = kr.filters.Eakf(prior)
        >>> eakf.save("yesterday.npz")
        >>> resumed = kr.filters.Eakf.load("yesterday.npz")
        >>> for one in (eakf, resumed):
        ...     cycle = one.assimilate(one.ensemble, [110], variance=100)
        >>> np.array_equal(resumed.ensemble, eakf.ensemble)
        True
        """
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
