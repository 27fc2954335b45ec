"""Circles of about 200 people of one district and stage of life, linked by Barabási-Albert graphs.

Circles of one size share a few graphs, with their people seated at random. Each circle is still a
Barabási-Albert graph, and the links fit in a processor's cache instead of taking a gigabyte.
"""

import math

import numpy as np

from bayes_kr import jit
from bayes_kr.models.individual.population import layout
from bayes_kr.models.individual.population.groups import SCHOOLS, GroupBuilder
from bayes_kr.models.individual.population.rounding import even_sizes, positions_within, starts_of

_STAGE_STARTS = (
    *(years.start for years, _, _ in SCHOOLS.values()),
    layout.FIRST_ADULT_AGE,
    *range(30, 90, 10),
)
_USUAL_SIZE, _LARGEST_SIZE = 200, 250
_LINKS_A_NODE = 10
_GRAPHS_A_SIZE = 16


def add_circles(builder: GroupBuilder, district: int) -> None:
    people, residents = builder.people, builder.residents(district)
    stages = np.digitize(people["age"][residents], _STAGE_STARTS)
    for stage in np.unique(stages[stages > 0]):
        members = builder.rng.permutation(residents[stages == stage])
        count = max(round(len(members) / _USUAL_SIZE), math.ceil(len(members) / _LARGEST_SIZE))
        sizes = even_sizes(len(members), count)
        circles = builder.add(members, sizes, layout.CIRCLE, district)
        people["seat"][members] = circles * layout.SEATS + positions_within(sizes)


def link_circles(groups: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Give each circle its graph, and return the graphs' ``link_starts`` and ``links``."""
    circles = np.flatnonzero(groups["kind"] == layout.CIRCLE)
    variants = rng.integers(_GRAPHS_A_SIZE, size=len(circles))
    wanted = groups["headcount"][circles] * _GRAPHS_A_SIZE + variants
    distinct, graph_of_circle = np.unique(wanted, return_inverse=True)
    sizes = distinct // _GRAPHS_A_SIZE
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
    ends = np.empty(2 * _LINKS_A_NODE * size, np.int64)
    filled = 0
    for node in range(size):
        earlier_ends = filled
        for link in range(min(node, _LINKS_A_NODE)):
            other = link if node <= _LINKS_A_NODE else node
            while other == node or linked[node, other]:
                other = ends[int(rng.random() * earlier_ends)]
            linked[node, other] = linked[other, node] = True
            ends[filled], ends[filled + 1] = node, other
            filled += 2
    return linked
