"""Starting an epidemic from a user's arguments."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from bayes_kr.arguments import number, whole_number
from bayes_kr.errors import InputError
from bayes_kr.models.individual.epidemic import contacts, infection, seeding, streams
from bayes_kr.models.individual.epidemic.engine import Engine
from bayes_kr.models.individual.epidemic.exposures import OVERSAMPLING, Disease
from bayes_kr.models.individual.epidemic.policies import Policy, PolicySchedule
from bayes_kr.models.individual.epidemic.result import Epidemic
from bayes_kr.models.individual.epidemic.seeding import Totals
from bayes_kr.models.individual.population.layout import SETTINGS, setting_index
from bayes_kr.models.individual.population.rounding import apportion
from bayes_kr.models.individual.population.synthetic import CONTENTS, Population
from bayes_kr.models.spec.builder import as_date

# These keep one person's exposures below the 2**24 that an exposure's serial number allows.
_MOST_TRANSMISSION, _MOST_SD = 20, 10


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
    """Run the individual-based model of Chae et al. (2023) for ``days`` days from ``start``.

    Parameters
    ----------
    exposed, immune
        How many people begin so: a number drawn from everyone, or ``Totals`` by province and age.
    exposed_over
        The exposed were infected evenly over this many days before ``start``.
    transmission
        β. One number, or one for each of ``SETTINGS``.
    infectiousness_sd
        The standard deviation of people's relative infectiousness, whose mean is 1.
    shedding_delay
        Days by which everyone sheds later than the paper's text says. Its program has 1.
    infection_probability : {"exponential", "linear"}
        How a day's force of infection λ gives the probability of infection: as 1 - exp(-λ), or as
        λ itself, which the paper uses. "linear" is several times slower. It is within 1% of λ up
        to λ = 0.5, and falls 14% short at λ = 1.
    travel
        The share of outings to other districts that take place. The rest stay in the home district.
    seed
        Runs with one seed share their random numbers, whatever their policies.
    max_infections
        Stop for good after the day on which the infections exceed this.
    tree
        Keep who infected whom, at 12 bytes an infection.

    Returns
    -------
    Epidemic
        The simulated days, from which infections, confirmed cases and Rt can be read.

    Examples
    --------
    >>> import bayes_kr as kr
    >>> people = kr.individual.made_up(2000)
    >>> epidemic = kr.individual.simulate(people, start="2020-11-01", days=30, exposed=10)
    >>> epidemic.infections("date", "setting").shape
    (30, 6)
    """
    if not isinstance(population, Population):
        raise InputError("The population must come from korea, made_up or open_population.")
    first_day = as_date(start, "start").toordinal()
    oversampling = _oversampling(infection_probability)
    disease = Disease(
        oversampling * _by_setting(transmission),
        number("infectiousness_sd", infectiousness_sd, 0, _MOST_SD),
        oversampling,
    )
    days_before = whole_number("exposed_over", exposed_over, 1, 365)
    delay = whole_number("shedding_delay", shedding_delay, 0, 365)
    cap = np.inf if max_infections is None else number("max_infections", max_infections)
    arrays, removed = CONTENTS[population].arrays, infection.all_susceptible(len(population))
    trips = contacts.travel_tables(arrays, number("travel", travel, 0, 1))
    schedule = PolicySchedule(policies, population.provinces)

    key, *seeds = streams.generator(seed).integers(2**64, size=3, dtype=np.uint64)
    for_immune, for_exposed = map(np.random.default_rng, seeds)
    seeding.choose(population, immune, "immune", removed, for_immune)
    cases = seeding.choose(population, exposed, "exposed", removed, for_exposed)
    by_day = apportion(np.ones(days_before), len(cases), for_exposed)
    cohorts = np.split(for_exposed.permutation(cases), by_day.cumsum()[:-1])

    engine = Engine(arrays, disease, trips, schedule, removed, key, first_day, tree, delay)
    initial = [engine.introduce(*dated) for dated in enumerate(cohorts, first_day - days_before)]
    return Epidemic(population, engine, initial, cap).advance(days, progress=progress)


def _oversampling(infection_probability: Any) -> int:
    if not (isinstance(infection_probability, str) and infection_probability in OVERSAMPLING):
        raise InputError(
            f"infection_probability is {infection_probability!r}. Use 'exponential' for "
            "1 - exp(-λ), or 'linear' for λ itself."
        )
    return OVERSAMPLING[infection_probability]


def _by_setting(transmission: Any) -> np.ndarray:
    if not isinstance(transmission, Mapping):
        return np.full(len(SETTINGS), number("transmission", transmission, 0, _MOST_TRANSMISSION))
    values = {
        setting_index(name): number(f"transmission[{name!r}]", value, 0, _MOST_TRANSMISSION)
        for name, value in transmission.items()
    }
    if missing := [name for name in SETTINGS if name not in transmission]:
        raise InputError(f"transmission has no value for {', '.join(missing)}.")
    return np.array([values[index] for index in range(len(SETTINGS))])
