"""A simulated epidemic, and its infections, confirmed cases, Rt and transmission tree."""

from contextlib import nullcontext
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_kr.arguments import number, whole_number
from bayes_kr.core.backends import NUMPY
from bayes_kr.errors import InputError
from bayes_kr.models.individual.epidemic import infection, streams
from bayes_kr.models.individual.epidemic.engine import Cohort, Engine
from bayes_kr.models.individual.epidemic.exposures import LAGS, SHEDDING
from bayes_kr.models.individual.population.layout import AGE_GROUPS, NONE, SETTINGS
from bayes_kr.models.individual.population.synthetic import Population, contents_of
from bayes_kr.models.observation.delays import DiscreteDelay
from bayes_kr.models.spec import delays
from bayes_kr.progress import Progress

_DIMENSIONS = ("date", "district", "province", "age_group", "setting")


class Epidemic:
    """A simulated epidemic, as `simulate` returns it.

    Its counts of infections leave out the initial cases. They are counts in the simulated
    population: divide them by ``population.scale`` to get national counts.

    Attributes
    ----------
    total : int
        The number of infections on the days simulated so far.

    Examples
    --------
    >>> import bayes_kr as kr
    >>> people = kr.individual.made_up(2000)
    >>> epidemic = kr.individual.simulate(people, start="2020-11-01", days=30, exposed=20)
    >>> epidemic
    <Simulated epidemic: ... infections in 30 days>
    >>> epidemic.total == int(epidemic.infections().sum())
    True
    """

    def __init__(
        self, population: Population, engine: Engine, initial: list[Cohort], max_infections: float
    ) -> None:
        self._engine, self._initial, self._max_infections = engine, initial, max_infections
        self._labels = {
            "district": contents_of(population).about["districts"]["district"],
            "province": list(population.provinces),
            "age_group": list(AGE_GROUPS),
            "setting": list(SETTINGS),
        }
        self._days: list[Cohort] = []
        self.total = 0

    def __repr__(self) -> str:
        return f"<Simulated epidemic: {self.total:,} infections in {len(self._days)} days>"

    @property
    def stopped(self) -> bool:
        """Whether the infections have exceeded ``max_infections``, so that the simulation ended.

        Examples
        --------
        >>> import bayes_kr as kr
        >>> people = kr.individual.made_up(2000)
        >>> kr.individual.simulate(
        ...     people, start="2020-11-01", days=30, exposed=50, max_infections=10
        ... ).stopped
        True
        """
        return self.total > self._max_infections

    def advance(self, days: int, *, progress: bool = False) -> "Epidemic":
        """Simulate more days. Simulating in stages gives the same result as one run.

        Parameters
        ----------
        days : int
            The number of days to add. No day is added after the epidemic has `stopped`.
        progress : bool, default False
            Whether to print progress to standard error.

        Returns
        -------
        Epidemic
            This epidemic, which has been changed in place.

        Examples
        --------
        >>> import bayes_kr as kr
        >>> people = kr.individual.made_up(2000)
        >>> epidemic = kr.individual.simulate(people, start="2020-11-01", days=30, exposed=20)
        >>> epidemic.advance(7).infections().sizes["date"]
        37
        """
        days = whole_number("days", days)
        # Even a hidden bar takes time to create, and a calibration makes many short runs.
        unseen = nullcontext(lambda done: None)
        with Progress().bar(f"Simulating {days} days", days) if progress else unseen as show:
            for done in range(days):
                if self.stopped:
                    break
                self._days.append(self._engine.step(self._engine.first_day + len(self._days)))
                self.total += self._days[-1].size
                show(done + 1)
        return self

    def infections(self, *by: str) -> xr.DataArray:
        """Count the new infections, by date or by other dimensions.

        Parameters
        ----------
        *by : str
            Any of "date", "district" or "province", "age_group" and "setting". The default is
            "date". The district and province are those of the infected person's home.

        Returns
        -------
        xarray.DataArray
            The counts, with the dimensions in the order given. The initial cases are left out.

        Examples
        --------
        >>> import bayes_kr as kr
        >>> people = kr.individual.made_up(2000)
        >>> epidemic = kr.individual.simulate(people, start="2020-11-01", days=30, exposed=20)
        >>> epidemic.infections("date", "province").shape
        (30, 2)
        >>> epidemic.infections("setting")["setting"].values.tolist()
        ['household', 'school', 'work', 'religion', 'friends', 'encounters']
        """
        by = by or ("date",)
        is_known = all(name in _DIMENSIONS for name in by)
        if not is_known or len(set(by)) < len(by) or {"district", "province"} <= set(by):
            raise InputError(
                "Infections can be counted by date, district or province, age_group and setting, "
                f"each at most once, and not by {', '.join(map(repr, by))}."
            )
        dims = [name for name in _DIMENSIONS if name in by]
        return self._labelled(self._counts(self._days, dims), dims, "infections").transpose(*by)

    def confirmed(self, fraction: float, delay: Any, *, seed: Any = 1) -> xr.DataArray:
        """Simulate the confirmed cases that surveillance would report.

        Parameters
        ----------
        fraction : float
            The probability that an infection is confirmed. The initial cases can be confirmed too.
        delay : str or sequence of float
            The delay in days from infection to confirmation. Give a distribution with fixed
            arguments, such as ``"Gamma(mu=7, sigma=3)"``, or the probability of each lag from 0.
        seed : int, numpy.random.SeedSequence or numpy.random.Generator, default 1
            The random seed of the reporting. It does not affect the epidemic.

        Returns
        -------
        xarray.DataArray
            The confirmed cases by date of confirmation, province and age group.

        Examples
        --------
        >>> import bayes_kr as kr
        >>> people = kr.individual.made_up(2000)
        >>> epidemic = kr.individual.simulate(people, start="2020-11-01", days=30, exposed=20)
        >>> cases = epidemic.confirmed(0.5, "Gamma(mu=7, sigma=3)")
        >>> cases.dims
        ('date', 'province', 'age_group')
        >>> cases.sum("age_group").to_pandas().columns.tolist()
        ['North', 'South']
        """
        dims = ["date", "province", "age_group"]
        cases = _confirm(
            self._counts(self._initial + self._days, dims),
            number("fraction", fraction, 0, 1),
            _lag_probabilities(delay),
            streams.generator(seed),
        )
        return self._labelled(cases[len(self._initial) :], dims, "confirmed")

    def rt(self) -> pd.DataFrame:
        """Compute the case and instantaneous reproduction numbers on each date.

        Returns
        -------
        pandas.DataFrame
            A row for each date. ``case`` is the mean number of people infected by that date's
            cases. It is NaN for the last 17 days plus any shedding delay, because those cases have
            not finished shedding. ``instantaneous`` is that date's infections divided by the total
            infectiousness φ on that date. Each is NaN on a date when its denominator is zero.

        Examples
        --------
        >>> import bayes_kr as kr
        >>> people = kr.individual.made_up(2000)
        >>> epidemic = kr.individual.simulate(people, start="2020-11-01", days=30, exposed=20)
        >>> rt = epidemic.rt()
        >>> rt.columns.tolist()
        ['case', 'instantaneous']
        >>> bool(rt["case"].tail(17).isna().all())
        True
        """
        cohorts, before = self._initial + self._days, len(self._initial)
        sizes = np.array([cohort.size for cohort in cohorts], float)
        delay = self._engine.shedding_delay
        offspring, shed = np.zeros((2, len(cohorts) + delay + LAGS))
        for index, cohort in enumerate(cohorts):
            shed[index + delay :][:LAGS] += cohort.infectiousness @ SHEDDING
            # A cohort's offspring are counted delay + LAGS - 1 places after its own index. The
            # slice for "case" below removes that offset.
            offspring[index : index + LAGS] += cohort.by_lag[::-1]
        offspring[len(cohorts) :] = np.nan
        ratios = {
            "case": (offspring[delay + LAGS - 1 : -1], sizes),
            "instantaneous": (sizes, shed[: len(cohorts)]),
        }
        columns = {name: a / np.where(b > 0, b, np.nan) for name, (a, b) in ratios.items()}
        return pd.DataFrame({name: rt[before:] for name, rt in columns.items()}, self._dates())

    def tree(self) -> pd.DataFrame:
        """Return the transmission tree. It is kept only if `simulate` was given ``tree=True``.

        Returns
        -------
        pandas.DataFrame
            A row for each infected person, indexed by the person's number. The columns are the
            ``date`` of infection, the ``infector``'s number, the ``setting``, and the person's home
            ``district`` and ``age``. The initial cases have infector -1 and no setting.

        Examples
        --------
        Count the people whom each initial case infected.

        >>> import bayes_kr as kr
        >>> people = kr.individual.made_up(2000)
        >>> options = {"start": "2020-11-01", "days": 30, "exposed": 20}
        >>> tree = kr.individual.simulate(people, tree=True, **options).tree()
        >>> initial = tree.index[tree["infector"] == -1]
        >>> offspring = tree["infector"].value_counts().reindex(initial, fill_value=0)
        >>> len(offspring)
        20
        """
        cohorts = self._initial + self._days
        kept = [(c.people, c.causes) for c in cohorts if c.people is not None]
        if not kept:
            raise InputError("The tree was not kept. Simulate with tree=True.")
        people, causes = (np.concatenate(parts) for parts in zip(*kept, strict=True))
        infectors, settings = np.empty_like(people), np.empty(len(people), np.int8)
        infection.describe(causes, infectors, settings)
        initial = sum(cohort.size for cohort in self._initial)
        infectors[:initial] = settings[:initial] = NONE
        records = self._engine.population.people.take(people)
        columns = {
            "date": self._dates(len(self._initial)).repeat([cohort.size for cohort in cohorts]),
            "infector": infectors,
            "setting": pd.Categorical.from_codes(settings, SETTINGS),
            "district": pd.Categorical.from_codes(records["district"], self._labels["district"]),
            "age": records["age"].astype(np.int16),
        }
        return pd.DataFrame(columns, pd.Index(people, name="person"))

    def _counts(self, cohorts: list[Cohort], dims: list[str]) -> np.ndarray:
        """Sum the counts over all dimensions but ``dims``, given in the order of _DIMENSIONS."""
        if dims == ["date"]:
            return np.array([cohort.size for cohort in cohorts], np.int64)
        shape = len(cohorts), *self._initial[0].counts.shape
        counts = np.array([cohort.counts for cohort in cohorts], np.int32).reshape(shape)
        if "district" not in dims:
            provinces = self._engine.population.province_of_district
            firsts = np.flatnonzero(np.diff(provinces, prepend=-1))
            counts = np.stack([part.sum(axis=1) for part in np.split(counts, firsts[1:], 1)], 1)
        place = "district" if "district" in dims else "province"
        axes = ("date", place, "age_group", "setting")
        unwanted = tuple(axis for axis, name in enumerate(axes) if name not in dims)
        return counts.sum(axis=unwanted, dtype=np.int64)

    def _labelled(self, counts: np.ndarray, dims: list[str], name: str) -> xr.DataArray:
        labels = {dim: self._dates() if dim == "date" else self._labels[dim] for dim in dims}
        return xr.DataArray(counts, labels, dims, name)

    def _dates(self, days_before: int = 0) -> pd.DatetimeIndex:
        """The simulated dates, preceded by the ``days_before`` dates before the first."""
        first = pd.Timestamp.fromordinal(self._engine.first_day - days_before).date()
        return pd.date_range(first, periods=days_before + len(self._days), name="date")


def _lag_probabilities(delay: Any) -> np.ndarray:
    """The probability of each lag from 0, for a delay with fixed arguments."""
    return _cached_discretised(delay) if isinstance(delay, str) else _discretised(delay)


def _discretised(delay: Any) -> np.ndarray:
    parsed, given = delays.read_delay(delay, "delay")
    values = {name: np.array(number(name, value, -np.inf)) for name, value in given.items()}
    delays.validate_length(parsed, values)
    return DiscreteDelay(parsed, values).probabilities({}, NUMPY)


# Parsing and integrating a delay takes as long as simulating a small epidemic.
_cached_discretised = lru_cache(maxsize=16)(_discretised)


def _confirm(
    infections: np.ndarray, fraction: float, by_lag: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draw the cases by day of confirmation. The first axis of ``infections`` is the day.

    The draws are made in order of day, so adding days does not change the cases of earlier days.
    """
    outcomes = rng.multinomial(infections, [1 - fraction, *(fraction * by_lag)])
    cases = np.zeros(infections.shape, np.int64)
    for lag in range(min(len(by_lag), len(cases))):
        cases[lag:] += outcomes[: len(cases) - lag, ..., 1 + lag]
    return cases
