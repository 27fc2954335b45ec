"""Classes, workplaces, congregations and circles of friends.

docs/individual-model.md says which of the figures here are data and which are assumptions.

A circle is about 200 people of one district and stage of life, who are linked by a Barabási-Albert
graph. Circles of one size share a few graphs, and their people are assigned to the nodes at random.
The links then fit in a processor's cache, where separate graphs would take a gigabyte.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.optimize import brentq

from bayes_kr import jit
from bayes_kr.models.individual.population import layout
from bayes_kr.models.individual.population.rounding import even_sizes, positions_within, starts_of

# Each level's ages, mean class size, and Korea's pupils in 2020.
SCHOOLS = {
    layout.KINDERGARTEN: (range(3, 7), 16.7, 612_538),
    layout.ELEMENTARY: (range(7, 13), 21.8, 2_693_716),
    layout.MIDDLE: (range(13, 16), 25.2, 1_315_846),
    layout.HIGH: (range(16, 19), 23.4, 1_337_312),
}
# The share of people who work, by year of age. The paper's workers are aged 19 to 84.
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
# The paper's workplace sizes are a mixture of two normal distributions, and the second begins at
# 13 staff. The paper gives neither, so each one's mean and standard deviation are assumed.
_SIZE_MODES = {range(1, 13): (5, 2), range(13, 41): (20, 3)}
# The first age of each stage of life. The friends in a circle are all at one stage.
_STAGE_STARTS = (
    *(years.start for years, _, _ in SCHOOLS.values()),
    layout.FIRST_ADULT_AGE,
    *range(30, 90, 10),
)
_USUAL_SIZE, _LARGEST_SIZE = 200, 250
_LINKS_PER_NODE = 10
_GRAPHS_PER_SIZE = 16


@dataclass
class GroupBuilder:
    """Forms groups of every kind, and numbers them in the order in which they are added."""

    people: np.ndarray
    district_starts: np.ndarray
    enrolment: dict[int, float]  # the share of children who are enrolled, by school level
    large_share: float | None  # of workers in large workplaces; None follows Korea's statistics
    rng: np.random.Generator

    def __post_init__(self) -> None:
        self._groups: list[np.ndarray] = []
        self._members: list[np.ndarray] = []
        self._count = 0

    def residents(self, district: int) -> np.ndarray:
        return np.arange(self.district_starts[district], self.district_starts[district + 1])

    def add(
        self, members: np.ndarray, sizes: np.ndarray, kind: int, district: int, pupils: Any = 0
    ) -> np.ndarray:
        """Divide ``members`` into groups of ``sizes``, and return each member's group."""
        groups = np.zeros(len(sizes), layout.GROUP)
        groups["headcount"], groups["pupils"] = sizes, pupils
        groups["kind"], groups["district"] = kind, district
        self._groups.append(groups)
        self._members.append(members.astype(np.int32))
        self._count += len(sizes)
        return np.repeat(np.arange(self._count - len(sizes), self._count), sizes)

    def add_classes(self, district: int, workers: np.ndarray) -> np.ndarray:
        """Add classes of one year of age, each taught by one of ``workers``. Return the others."""
        residents = self.residents(district)
        ages = self.people["age"][residents]
        for level, (years, class_size, _) in SCHOOLS.items():
            for year in years:
                children = residents[ages == year]
                is_enrolled = self.rng.random(len(children)) < self.enrolment[level]
                if len(pupils := self.rng.permutation(children[is_enrolled])) == 0:
                    continue
                sizes = even_sizes(len(pupils), max(1, round(len(pupils) / class_size)))
                teachers, workers = workers[: len(sizes)], workers[len(sizes) :]
                members = np.insert(pupils, np.cumsum(sizes)[: len(teachers)], teachers)
                headcounts = sizes + (np.arange(len(sizes)) < len(teachers))
                classes = self.add(members, headcounts, level, district, sizes)
                self.people["place"][members] = classes
        return workers

    def add_workplaces(self, district: int, workers: np.ndarray) -> None:
        share = self.large_share
        probabilities = _staff_probabilities() if share is None else _bimodal_sizes(share)
        drawn = 1 + self.rng.choice(len(probabilities), len(workers) // 2 + 1, p=probabilities)
        sizes = _summing_to(drawn, len(workers))
        self.people["place"][workers] = self.add(workers, sizes, layout.WORKPLACE, district)

    def add_congregations(self, district: int) -> None:
        residents, shares = self.residents(district), [share for share, _ in RELIGIONS.values()]
        counts = self.rng.multinomial(len(residents), [*shares, 1 - sum(shares)])
        believers = np.split(self.rng.permutation(residents), np.cumsum(counts)[:-1])[:-1]
        for (religion, (_, mean)), members in zip(RELIGIONS.items(), believers, strict=True):
            sizes = _summing_to(self.rng.geometric(1 / mean, len(members) // 10 + 1), len(members))
            self.people["congregation"][members] = self.add(members, sizes, religion, district)

    def add_circles(self, district: int) -> None:
        residents = self.residents(district)
        stages = np.digitize(self.people["age"][residents], _STAGE_STARTS)
        for stage in np.unique(stages[stages > 0]):
            members = self.rng.permutation(residents[stages == stage])
            count = max(round(len(members) / _USUAL_SIZE), math.ceil(len(members) / _LARGEST_SIZE))
            sizes = even_sizes(len(members), count)
            circles = self.add(members, sizes, layout.CIRCLE, district)
            self.people["seat"][members] = circles * layout.SEATS + positions_within(sizes)

    def finish(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the population's arrays ``groups`` and ``members``."""
        groups = np.concatenate(self._groups, dtype=layout.GROUP)
        groups["start"] = starts_of(groups["headcount"])[:-1]
        return groups, np.concatenate(self._members)


def _summing_to(sizes: np.ndarray, total: int) -> np.ndarray:
    """Take the first of ``sizes``, and alter the last one taken so that they sum to ``total``."""
    ends = np.cumsum(sizes)
    filled = np.diff(ends[ends < total], prepend=0, append=total)
    return filled[filled > 0]


def _bimodal_sizes(large_share: float) -> np.ndarray:
    """The probability of 1, 2, ... staff, if ``large_share`` of workers are in the second mode."""
    modes = []
    for (staff, (mean, sd)), workers in zip(
        _SIZE_MODES.items(), (1 - large_share, large_share), strict=True
    ):
        sizes = np.array(staff)
        density = np.exp(-(((sizes - mean) / sd) ** 2) / 2)
        modes.append(workers * density / (density @ sizes))
    workplaces = np.concatenate(modes)
    return workplaces / workplaces.sum()


@cache
def _staff_probabilities() -> np.ndarray:
    """The probability of 1, 2, ... staff in Korea.

    Sizes follow a power law within each range. The power is chosen to give the national mean.
    """

    def with_power(power: float) -> np.ndarray:
        weights = [np.array(staff, float) ** -power for staff in _WORKPLACES]
        shares = _WORKPLACES.values()
        return np.concatenate([s * w / w.sum() for s, w in zip(shares, weights, strict=True)])

    def excess(power: float) -> float:
        probabilities = with_power(power)
        return probabilities @ np.arange(1, len(probabilities) + 1) - _MEAN_STAFF

    return with_power(brentq(excess, 0, 5))


def link_circles(groups: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Give each circle its graph, and return the graphs' ``link_starts`` and ``links``."""
    circles = np.flatnonzero(groups["kind"] == layout.CIRCLE)
    variants = rng.integers(_GRAPHS_PER_SIZE, size=len(circles))
    wanted = groups["headcount"][circles] * _GRAPHS_PER_SIZE + variants
    distinct, graph_of_circle = np.unique(wanted, return_inverse=True)
    sizes = distinct // _GRAPHS_PER_SIZE
    groups["first_node"][circles] = starts_of(sizes)[graph_of_circle]
    degrees, links = [], []
    for size in sizes:
        linked = barabasi_albert(size, rng)
        degrees.append(linked.sum(axis=1))
        links.append(np.nonzero(linked)[1].astype(np.uint8))
    return starts_of(np.concatenate(degrees)).astype(np.int32), np.concatenate(links)


@jit.cached()
def barabasi_albert(size: int, rng: np.random.Generator) -> np.ndarray:
    """An adjacency matrix. Each node links to ten earlier ones, in proportion to their degrees."""
    linked = np.zeros((size, size), np.bool_)
    ends = np.empty(2 * _LINKS_PER_NODE * size, np.int64)
    filled = 0
    for node in range(size):
        earlier_ends = filled
        for link in range(min(node, _LINKS_PER_NODE)):
            other = link if node <= _LINKS_PER_NODE else node
            while other == node or linked[node, other]:
                other = ends[int(rng.random() * earlier_ends)]
            linked[node, other] = linked[other, node] = True
            ends[filled], ends[filled + 1] = node, other
            filled += 2
    return linked
