"""The state of one epidemic, and its step from one day to the next.

Each stage of a day is its own tight loop over that day's exposures or infections, in the order of
memory. The processor can then wait for many reads at once, which is where most of the time goes.
"""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from bayes_kr.models.individual.epidemic import contacts, exposures, infection
from bayes_kr.models.individual.epidemic.exposures import LAGS, Disease
from bayes_kr.models.individual.epidemic.policies import Timetable
from bayes_kr.models.individual.population import layout

_LAG_BOUNDS = np.arange(LAGS + 1) << exposures.LAG_SHIFT
# Few enough for their courses to stay in the processor's cache.
_CASES_A_BATCH = 8192


@dataclass
class Cohort:
    """Those infected on one day. The initial cases, having no setting, are all under the first."""

    counts: np.ndarray  # [district, age group, setting]
    by_lag: np.ndarray = field(default_factory=lambda: np.zeros(LAGS, np.int64))
    infectiousness: np.ndarray = field(default_factory=lambda: np.zeros(len(exposures.SHEDDING)))
    size: int = 0
    people: np.ndarray | None = None
    causes: np.ndarray | None = None


class Engine:
    def __init__(
        self,
        population: layout.Arrays,
        disease: Disease,
        travel: contacts.Travel,
        timetable: Timetable,
        removed: np.ndarray,
        seed: np.uint64,
        first_day: int,
        keep_tree: bool,
        shedding_delay: int,
    ) -> None:
        self._population, self._disease, self._travel = population, disease, travel
        self._timetable, self._removed, self._seed = timetable, removed, seed
        self._first_day, self._keep_tree = first_day, keep_tree
        self.shedding_delay = shedding_delay
        self._due: defaultdict[int, list[np.ndarray]] = defaultdict(list)
        self._friends = np.empty(contacts.MOST_FRIENDS, np.int64)

    def introduce(self, day: int, infected: np.ndarray) -> Cohort:
        """Initial cases, infected on a day before the first."""
        return self._begin_infections(day, np.sort(infected), np.zeros(len(infected), np.int64))

    def step(self, day: int) -> Cohort:
        due = np.concatenate(self._due.pop(day, [np.empty(0, np.int64)]))
        targets = np.empty_like(due)
        infection.list_infectors(due, targets)
        infectors = self._population.people.take(targets)
        setting = self._population, self._travel, self._timetable.rules_on(day)
        contacts.find_targets(self._seed, day, *setting, due, infectors, self._friends, targets)
        hits = targets[: infection.keep_susceptible(self._removed, targets)]
        hits.sort()
        infected, causes = np.empty_like(hits), np.empty_like(hits)
        count = infection.infect(
            self._seed, day, self._disease.oversampling, self._removed, hits, due, infected, causes
        )
        return self._begin_infections(day, infected[:count], causes[:count])

    def _begin_infections(self, day: int, infected: np.ndarray, causes: np.ndarray) -> Cohort:
        shape = len(self._population.outings), len(layout.AGE_GROUPS), len(layout.SETTINGS)
        cohort = Cohort(np.zeros(shape, np.int32), size=len(infected))
        if self._keep_tree:
            cohort.people, cohort.causes = infected.astype(np.int32), causes.copy()
        records = self._population.people.take(infected)
        infection.tally(records, causes, cohort.counts, cohort.by_lag)
        # A later course is that of someone who was infected so much later.
        day += self.shedding_delay
        for first in range(0, len(infected), _CASES_A_BATCH):
            batch = slice(first, first + _CASES_A_BATCH)
            self._schedule(day, infected[batch], records[batch], cohort.infectiousness)
        return cohort

    def _schedule(
        self, day: int, infected: np.ndarray, records: np.ndarray, infectiousness: np.ndarray
    ) -> None:
        courses, groups = np.empty(len(infected), exposures.COURSE), self._population.groups
        most = exposures.draw_courses(
            self._seed, self._disease, groups, infected, records, courses, infectiousness
        )
        drawn = np.empty(most, np.int64)
        drawn = np.sort(
            drawn[: exposures.draw_exposures(self._seed, day, infected, courses, drawn)]
        )
        bounds = drawn.searchsorted(_LAG_BOUNDS).tolist()
        for lag in range(max(1, self._first_day - day), LAGS):
            self._due[day + lag].append(drawn[bounds[lag] : bounds[lag + 1]])
