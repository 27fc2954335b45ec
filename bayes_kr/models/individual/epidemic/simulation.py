"""Starting an epidemic: validating its arguments, and choosing who is immune or exposed."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_kr.arguments import number, whole_number
from bayes_kr.errors import InputError
from bayes_kr.models.individual.epidemic import contacts, infection, streams
from bayes_kr.models.individual.epidemic.compiling import kernel
from bayes_kr.models.individual.epidemic.engine import Engine
from bayes_kr.models.individual.epidemic.exposures import OVERSAMPLING, Disease
from bayes_kr.models.individual.epidemic.policies import Policy, PolicySchedule
from bayes_kr.models.individual.epidemic.result import Epidemic
from bayes_kr.models.individual.epidemic.streams import Key, below, key_of
from bayes_kr.models.individual.population.layout import AGE_GROUPS, SETTINGS, setting_index
from bayes_kr.models.individual.population.rounding import apportion
from bayes_kr.models.individual.population.synthetic import Population, contents_of, province_index
from bayes_kr.models.spec.builder import as_date

# These limits keep one person's exposures below the 2**24 that an exposure's serial number allows.
_MAX_TRANSMISSION, _MAX_SD = 20, 10


@dataclass(frozen=True, eq=False)
class Totals:
    """Numbers of people by province and age, who are exposed or immune when `simulate` starts.

    Province and age are taken to be independent. Fractions of a person are rounded at random.

    Parameters
    ----------
    by_province : mapping or pandas.Series
        The number of people in each province, by its name. A province that is left out has none.
    by_age : sequence of float or pandas.Series, optional
        Nine values, for the ages 0-9, 10-19, ... and 80+. Only their proportions are used, so their
        sum may differ from that of ``by_province``. By default people are drawn whatever their age.

    Examples
    --------
    Start with 20 cases in the North, all aged 20 to 39.

    >>> import bayes_kr as kr
    >>> cases = kr.individual.Totals({"North": 20}, by_age=[0, 0, 1, 1, 0, 0, 0, 0, 0])
    >>> people = kr.individual.made_up(2000)
    >>> first = kr.individual.simulate(people, start="2020-11-01", days=0, exposed=cases, tree=True)
    >>> int(first.tree()["age"].between(20, 39).sum())
    20
    """

    by_province: Mapping[str, float] | pd.Series
    by_age: Sequence[float] | pd.Series | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.by_province, Mapping | pd.Series):
            raise InputError("by_province must give a number for each name, as in {'Seoul': 10}.")
        for name, count in self.by_province.items():
            number(f"The count for {name}", count)
        if self.by_age is None:
            return
        if np.shape(self.by_age) != (len(AGE_GROUPS),):
            raise InputError(f"by_age must list a count for each of {', '.join(AGE_GROUPS)}.")
        total = sum(number("A count by age", count) for count in self.by_age)
        if total == 0 and any(count for _, count in self.by_province.items()):
            raise InputError("by_age is all zeros. Give a count above zero, or leave by_age out.")


def simulate(
    population: Population,
    *,
    start: Any,
    days: int,
    exposed: float | Totals,
    immune: float | Totals = 0,
    exposed_over: int = 1,
    transmission: float | Mapping[str, float] = 0.8,
    infectiousness_sd: float = 0.5,
    shedding_delay: int = 0,
    infection_probability: str = "exponential",
    travel: float = 1.0,
    policies: Iterable[Policy] = (),
    seed: int | np.random.SeedSequence | np.random.Generator = 1,
    max_infections: int | None = None,
    tree: bool = False,
    progress: bool = False,
) -> Epidemic:
    """Simulate an epidemic with the individual-based model of Chae et al. (2023).

    docs/individual-model.md gives the model's equation and assumptions.

    Parameters
    ----------
    population : Population
        The population, from `korea`, `made_up` or `open_population`.
    start : str or date
        The first simulated date. Its weekday matters, since schools and workplaces close at
        weekends.
    days : int
        The number of days to simulate. `Epidemic.advance` can add more.
    exposed : float or Totals
        The initial cases, who were infected before ``start``. Give a number of people to draw from
        the whole population, or `Totals` by province and age.
    immune : float or Totals, default 0
        The people who can never be infected, given in the same way as ``exposed``.
    exposed_over : int, default 1
        The initial cases' infections are spread evenly over this many days before ``start``.
    transmission : float or mapping, default 0.8
        The transmission rate β, from 0 to 20. Give one number, or a mapping with a number for each
        of "household", "school", "work", "religion", "friends" and "encounters".
    infectiousness_sd : float, default 0.5
        The standard deviation of people's relative infectiousness, which has a gamma distribution
        with mean 1. A larger value, up to 10, gives more superspreading.
    shedding_delay : int, default 0
        The days by which everyone sheds later than the paper's text says. Its program has 1.
    infection_probability : {"exponential", "linear"}, default "exponential"
        How a day's force of infection λ gives the probability of infection: as 1 - exp(-λ), or as
        λ itself, which the paper uses. "linear" is several times slower. It is within 1% of λ up
        to λ = 0.5, and falls 14% short at λ = 1.
    travel : float, default 1
        The share of outings to other districts that take place. The other outings stay in the home
        district. Commuting is not affected.
    policies : iterable, optional
        Any number of `SchoolRotation`, `Telework`, `GatheringLimit` and `Reduction` policies.
    seed : int, numpy.random.SeedSequence or numpy.random.Generator, default 1
        The random seed. Runs with one seed share their random numbers, so a run with a policy
        equals the run without it until the policy starts.
    max_infections : int, optional
        Stop after the day on which the total of infections exceeds this. The epidemic cannot then
        be advanced.
    tree : bool, default False
        Whether to keep who infected whom, for `Epidemic.tree`. It takes 12 bytes an infection.
    progress : bool, default False
        Whether to print progress to standard error.

    Returns
    -------
    Epidemic
        The simulated days, from which infections, confirmed cases and Rt can be read.

    Examples
    --------
    Compare an epidemic with a scenario in which transmission falls by 80% on 10 November.

    >>> import bayes_kr as kr
    >>> people = kr.individual.made_up(5000)
    >>> options = {"start": "2020-11-01", "days": 40, "exposed": 50, "transmission": 1.0}
    >>> baseline = kr.individual.simulate(people, **options)
    >>> policy = kr.individual.Reduction(0.2, start="2020-11-10")
    >>> scenario = kr.individual.simulate(people, policies=[policy], **options)
    >>> scenario.total < baseline.total
    True
    """
    if not isinstance(population, Population):
        raise InputError("The population must come from korea, made_up or open_population.")
    first_day = as_date(start, "start").toordinal()
    if not (isinstance(infection_probability, str) and infection_probability in OVERSAMPLING):
        raise InputError(
            f"infection_probability is {infection_probability!r}. Use 'exponential' for "
            "1 - exp(-λ), or 'linear' for λ itself."
        )
    oversampling = OVERSAMPLING[infection_probability]
    disease = Disease(
        oversampling * _by_setting(transmission),
        number("infectiousness_sd", infectiousness_sd, 0, _MAX_SD),
        oversampling,
    )
    days_before = whole_number("exposed_over", exposed_over, 1, 365)
    delay = whole_number("shedding_delay", shedding_delay, 0, 365)
    cap = np.inf if max_infections is None else number("max_infections", max_infections)
    arrays, removed = contents_of(population).arrays, infection.all_susceptible(len(population))
    trips = contacts.travel_tables(arrays, number("travel", travel, 0, 1))
    schedule = PolicySchedule(policies, population.provinces)

    key, *seeds = streams.generator(seed).integers(2**64, size=3, dtype=np.uint64)
    for_immune, for_exposed = map(np.random.default_rng, seeds)
    _choose(population, immune, "immune", removed, for_immune)
    cases = _choose(population, exposed, "exposed", removed, for_exposed)
    by_day = apportion(np.ones(days_before), len(cases), for_exposed)
    cohorts = np.split(for_exposed.permutation(cases), by_day.cumsum()[:-1])

    engine = Engine(arrays, disease, trips, schedule, removed, key, first_day, tree, delay)
    initial = [engine.introduce(*dated) for dated in enumerate(cohorts, first_day - days_before)]
    return Epidemic(population, engine, initial, cap).advance(days, progress=progress)


def _by_setting(transmission: Any) -> np.ndarray:
    if not isinstance(transmission, Mapping):
        return np.full(len(SETTINGS), number("transmission", transmission, 0, _MAX_TRANSMISSION))
    values = np.empty(len(SETTINGS))
    for name, value in transmission.items():
        values[setting_index(name)] = number(f"transmission[{name!r}]", value, 0, _MAX_TRANSMISSION)
    if missing := [name for name in SETTINGS if name not in transmission]:
        raise InputError(f"transmission has no value for {', '.join(missing)}. Give one for each.")
    return values


def _choose(
    population: Population, wanted: Any, what: str, removed: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draw susceptible people, and mark them in ``removed``. ``wanted`` is a number or Totals."""
    by_age = contents_of(population).arrays.by_age
    starts, counts, names = _strata(population, wanted, what, rng)
    chosen = np.empty(counts.sum(), np.int64)
    seed = rng.integers(2**64, dtype=np.uint64)
    full = np.flatnonzero(counts > np.diff(starts))
    short = full[0] if len(full) else _draw(seed, by_age, starts, counts, removed, chosen)
    if short < len(counts):
        raise InputError(
            f"Too few people are susceptible in {names[short]} to make {counts[short]:,} {what}. "
            "Lower the number who are exposed or immune."
        )
    return chosen


def _strata(
    population: Population, wanted: Any, what: str, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, Sequence[str]]:
    """The strata to draw from: their bounds in ``by_age``, the count for each, and their names."""
    starts, provinces = contents_of(population).arrays.by_age_starts, population.provinces
    if not isinstance(wanted, Totals):
        total = number(f"{what}, unless it is Totals,", wanted, 0, len(population))
        return starts[[0, -1]], apportion(np.ones(1), total, rng), ["the population"]
    amounts = np.zeros(len(provinces))
    for name, count in wanted.by_province.items():
        amounts[province_index(name, provinces)] += count
    total = number(f"The total {what}", float(amounts.sum()), 0, len(population))
    by_province = apportion(amounts, total, rng)
    if wanted.by_age is None:
        return starts[:: len(AGE_GROUPS)].copy(), by_province, provinces
    # Drawing each province's ages without replacement meets both sets of totals exactly.
    left = apportion(np.asarray(wanted.by_age, float), by_province.sum(), rng)
    drawn = []
    for count in by_province:
        drawn.append(rng.multivariate_hypergeometric(left, count))
        left -= drawn[-1]
    names = [f"{province} at ages {ages}" for province in provinces for ages in AGE_GROUPS]
    return starts.copy(), np.concatenate(drawn), names


@kernel
def _draw(
    seed: Key,
    by_age: np.ndarray,
    starts: np.ndarray,
    counts: np.ndarray,
    removed: np.ndarray,
    chosen: np.ndarray,
) -> int:
    """Return the first stratum with too few susceptible people, or else the number of strata."""
    filled = 0
    for cell in range(len(counts)):
        size, end, tries = starts[cell + 1] - starts[cell], filled + counts[cell], 0
        while filled < end:
            # By then, the chance that anyone has not been drawn is at most size * exp(-50).
            if tries > 50 * size:
                return cell
            person = by_age[starts[cell] + below(key_of(seed, streams.SEEDING, cell, tries), size)]
            tries += 1
            if infection.is_susceptible(removed, person):
                infection.remove(removed, person)
                chosen[filled] = person
                filled += 1
    return len(counts)
