"""Classes, workplaces and congregations. docs/individual-model.md gives each figure's standing."""

from functools import cache

import numpy as np
from scipy.optimize import brentq

from bayes_kr.models.individual.population import layout
from bayes_kr.models.individual.population.rounding import even_sizes, starts_of

# Each level's ages, mean class size, and Korea's pupils in 2020.
SCHOOLS = {
    layout.KINDERGARTEN: (range(3, 7), 16.7, 612_538),
    layout.ELEMENTARY: (range(7, 13), 21.8, 2_693_716),
    layout.MIDDLE: (range(13, 16), 25.2, 1_315_846),
    layout.HIGH: (range(16, 19), 23.4, 1_337_312),
}
# By year of age. The paper's workers are 19 to 84.
EMPLOYMENT = np.repeat(
    [0, 0.060, 0.559, 0.745, 0.768, 0.747, 0.442, 0], np.diff([0, 19, 20, 30, 40, 50, 60, 85, 101])
)
# Each religion's share of the people, and its mean congregation.
RELIGIONS = {
    layout.PROTESTANT: (0.197, 200),
    layout.CATHOLIC: (0.079, 2000),
    layout.BUDDHIST: (0.155, 500),
}
# The share of establishments in each range of staff.
_WORKPLACES = {
    range(1, 5): 0.798,
    range(5, 100): 0.197,
    range(100, 300): 0.004,
    range(300, 3001): 0.001,
}
_MEAN_STAFF = 22.2 / 4.10
# The paper's sizes have two normal humps, which part at 13 staff. It prints neither, so each
# hump's mean and standard deviation are assumed.
_HUMPS = {range(1, 13): (5, 2), range(13, 41): (20, 3)}


class Roster:
    """Groups of every kind, numbered in the order in which they are added."""

    def __init__(self) -> None:
        self._groups: list[np.ndarray] = []
        self._members: list[np.ndarray] = []
        self._count = 0

    def add(
        self,
        members: np.ndarray,
        sizes: np.ndarray,
        kind: int,
        district: int,
        pupils: np.ndarray | int = 0,
    ) -> np.ndarray:
        """Cut ``members`` into groups of ``sizes``, and return each member's group."""
        groups = np.zeros(len(sizes), layout.GROUP)
        groups["headcount"], groups["pupils"] = sizes, pupils
        groups["kind"], groups["district"] = kind, district
        self._groups.append(groups)
        self._members.append(members.astype(np.int32))
        self._count += len(sizes)
        return np.repeat(np.arange(self._count - len(sizes), self._count), sizes)

    def finish(self) -> tuple[np.ndarray, np.ndarray]:
        groups = np.concatenate(self._groups, dtype=layout.GROUP)
        groups["start"] = starts_of(groups["headcount"])[:-1]
        return groups, np.concatenate(self._members)


def add_classes(
    people: np.ndarray,
    residents: np.ndarray,
    workers: np.ndarray,
    enrolment: dict[int, float],
    district: int,
    roster: Roster,
    rng: np.random.Generator,
) -> np.ndarray:
    """Classes of one year of age, each taught by one of ``workers``. Returns the other workers."""
    ages = people["age"][residents]
    for level, (years, class_size, _) in SCHOOLS.items():
        for year in years:
            children = residents[ages == year]
            pupils = rng.permutation(children[rng.random(len(children)) < enrolment[level]])
            if len(pupils) == 0:
                continue
            sizes = even_sizes(len(pupils), max(1, round(len(pupils) / class_size)))
            teachers, workers = workers[: len(sizes)], workers[len(sizes) :]
            members = np.insert(pupils, np.cumsum(sizes)[: len(teachers)], teachers)
            taught = np.arange(len(sizes)) < len(teachers)
            people["place"][members] = roster.add(members, sizes + taught, level, district, sizes)
    return workers


def add_workplaces(
    people: np.ndarray,
    workers: np.ndarray,
    large_share: float | None,
    district: int,
    roster: Roster,
    rng: np.random.Generator,
) -> None:
    """Sizes follow Korea's statistics, or have two humps if there is a ``large_share``."""
    probabilities = _staff_probabilities() if large_share is None else _two_humps(large_share)
    drawn = 1 + rng.choice(len(probabilities), len(workers) // 2 + 1, p=probabilities)
    sizes = _filling(drawn, len(workers))
    people["place"][workers] = roster.add(workers, sizes, layout.WORKPLACE, district)


def add_congregations(
    people: np.ndarray,
    residents: np.ndarray,
    district: int,
    roster: Roster,
    rng: np.random.Generator,
) -> None:
    shares = [share for share, _ in RELIGIONS.values()]
    counts = rng.multinomial(len(residents), [*shares, 1 - sum(shares)])
    believers = np.split(rng.permutation(residents), np.cumsum(counts)[:-1])[:-1]
    for (religion, (_, mean)), members in zip(RELIGIONS.items(), believers, strict=True):
        sizes = _filling(rng.geometric(1 / mean, len(members) // 10 + 1), len(members))
        people["congregation"][members] = roster.add(members, sizes, religion, district)


def _filling(sizes: np.ndarray, total: int) -> np.ndarray:
    """The first of ``sizes``, with the last of them altered so that they hold ``total``."""
    ends = np.cumsum(sizes)
    filled = np.diff(ends[ends < total], prepend=0, append=total)
    return filled[filled > 0]


def _two_humps(large_share: float) -> np.ndarray:
    """For 1, 2, ... staff, so that ``large_share`` of the workers are in the second hump."""
    humps = []
    for (staff, (mean, sd)), workers in zip(
        _HUMPS.items(), (1 - large_share, large_share), strict=True
    ):
        sizes = np.array(staff)
        density = np.exp(-(((sizes - mean) / sd) ** 2) / 2)
        humps.append(workers * density / (density @ sizes))
    workplaces = np.concatenate(humps)
    return workplaces / workplaces.sum()


@cache
def _staff_probabilities() -> np.ndarray:
    """For 1, 2, ... staff: a power law within each range, whose power gives the national mean."""

    def with_power(power: float) -> np.ndarray:
        weights = [np.array(staff, float) ** -power for staff in _WORKPLACES]
        shares = _WORKPLACES.values()
        return np.concatenate([s * w / w.sum() for s, w in zip(shares, weights, strict=True)])

    def excess(power: float) -> float:
        probabilities = with_power(power)
        return probabilities @ np.arange(1, len(probabilities) + 1) - _MEAN_STAFF

    return with_power(brentq(excess, 0, 5))
