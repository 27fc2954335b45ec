"""The state of one epidemic, and its step from one day to the next.

Most of the time is spent waiting for memory. Each stage of a day is therefore a short loop of its
own over the day's exposures or infections, sorted by their position in memory, which lets the
processor wait for many reads at once.
"""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from bayes_kr.models.individual.epidemic import contacts, exposures, infection
from bayes_kr.models.individual.epidemic.exposures import LAGS, Disease
from bayes_kr.models.individual.epidemic.policies import PolicySchedule
from bayes_kr.models.individual.population import layout

_LAG_BOUNDS = np.arange(LAGS + 1) << exposures.LAG_SHIFT
# The courses of disease of this many cases fit in the processor's cache.
_CASES_PER_BATCH = 8192


@dataclass
class Cohort:
    """The people infected on one day. Initial cases have no setting, and count under the first."""

    counts: np.ndarray  # [district, age group, setting]
    # Infections by their exposure's lag, and the summed infectiousness by incubation period.
    by_lag: np.ndarray = field(default_factory=lambda: np.zeros(LAGS, np.int64))
    infectiousness: np.ndarray = field(default_factory=lambda: np.zeros(len(exposures.SHEDDING)))
    size: int = 0
    people: np.ndarray | None = None
    causes: np.ndarray | None = None


@dataclass(eq=False, repr=False)
class Engine:
    """The state of an epidemic: who is not susceptible, and the exposures due on each day."""

    population: layout.Arrays
    disease: Disease
    travel: contacts.Travel
    schedule: PolicySchedule
    removed: np.ndarray
    seed: np.uint64
    first_day: int
    keep_tree: bool
    shedding_delay: int

    def __post_init__(self) -> None:
        self._due: defaultdict[int, list[np.ndarray]] = defaultdict(list)
        self._friends = np.empty(contacts.MAX_FRIENDS, np.int64)

    def introduce(self, day: int, infected: np.ndarray) -> Cohort:
        """Add initial cases, who were infected on a day before the first simulated day."""
        return self._begin_infections(day, np.sort(infected), np.zeros(len(infected), np.int64))

    def step(self, day: int) -> Cohort:
        due = np.concatenate(self._due.pop(day, [np.empty(0, np.int64)]))
        targets = np.empty_like(due)
        infection.list_infectors(due, targets)
        infectors = self.population.people.take(targets)
        context = self.population, self.travel, self.schedule.rules_on(day)
        contacts.find_targets(self.seed, day, *context, due, infectors, self._friends, targets)
        hits = targets[: infection.keep_susceptible(self.removed, targets)]
        hits.sort()
        infected, causes = np.empty_like(hits), np.empty_like(hits)
        count = infection.infect(
            self.seed, day, self.disease.oversampling, self.removed, hits, due, infected, causes
        )
        return self._begin_infections(day, infected[:count], causes[:count])

    def _begin_infections(self, day: int, infected: np.ndarray, causes: np.ndarray) -> Cohort:
        shape = len(self.population.outings), len(layout.AGE_GROUPS), len(layout.SETTINGS)
        cohort = Cohort(np.zeros(shape, np.int32), size=len(infected))
        if self.keep_tree:
            cohort.people, cohort.causes = infected.astype(np.int32), causes.copy()
        records = self.population.people.take(infected)
        infection.tally(records, causes, cohort.counts, cohort.by_lag)
        # Delayed shedding is the same as the shedding of someone infected that many days later.
        day += self.shedding_delay
        for first in range(0, len(infected), _CASES_PER_BATCH):
            batch = slice(first, first + _CASES_PER_BATCH)
            self._draw_exposures(day, infected[batch], records[batch], cohort.infectiousness)
        return cohort

    def _draw_exposures(
        self, day: int, infected: np.ndarray, records: np.ndarray, infectiousness: np.ndarray
    ) -> None:
        courses, groups = np.empty(len(infected), exposures.COURSE), self.population.groups
        most = exposures.draw_courses(
            self.seed, self.disease, groups, infected, records, courses, infectiousness
        )
        drawn = np.empty(most, np.int64)
        count = exposures.draw_exposures(self.seed, day, infected, courses, drawn)
        drawn = np.sort(drawn[:count])
        bounds = drawn.searchsorted(_LAG_BOUNDS).tolist()
        for lag in range(max(1, self.first_day - day), LAGS):
            self._due[day + lag].append(drawn[bounds[lag] : bounds[lag + 1]])
