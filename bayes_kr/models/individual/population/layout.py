"""The arrays that hold a population.

The codes and the two record types below, with the names of their fields, are stored in files. A
change to them needs a new ``storage.FORMAT_VERSION``.
"""

from typing import Any, NamedTuple

import numpy as np

from bayes_kr.errors import InputError

SETTINGS = ("household", "school", "work", "religion", "friends", "encounters")
HOUSEHOLD, SCHOOL, WORK, RELIGION, FRIENDS, ENCOUNTERS = range(len(SETTINGS))

# The age groups of KDCA's case counts.
AGE_GROUPS = (*(f"{age}-{age + 9}" for age in range(0, 80, 10)), "80+")
LAST_AGE_GROUP = len(AGE_GROUPS) - 1

# The kinds of group. The first four are classes.
KINDERGARTEN, ELEMENTARY, MIDDLE, HIGH, WORKPLACE, PROTESTANT, CATHOLIC, BUDDHIST, CIRCLE = range(9)
FIRST_ADULT_AGE = 19
NONE = -1
SEATS = 256  # the positions in a circle of friends; no circle has this many members

# A record takes a quarter of a cache line, so reading a person takes one memory access.
PERSON = np.dtype(
    [
        ("place", "<i4"),  # a class or a workplace
        ("congregation", "<i4"),
        ("seat", "<i4"),  # circle * SEATS + position in the circle
        ("age", "u1"),
        ("district", "u1"),
        ("household_size", "u1"),
        ("household_position", "u1"),
    ],
    align=True,
)
GROUP = np.dtype(
    [
        ("start", "<i4"),  # the position of its first member in Arrays.members
        ("headcount", "<i4"),
        ("first_node", "<i4"),  # where a circle's graph begins in Arrays.link_starts
        ("pupils", "<u2"),  # the number of pupils in a class; they are listed before the teacher
        ("district", "u1"),
        ("kind", "u1"),
    ],
    align=True,
)


class Arrays(NamedTuple):
    """A population. People are numbered in order of province, then district, then household."""

    people: np.ndarray  # PERSON records
    groups: np.ndarray  # GROUP records
    members: np.ndarray  # the people in each group, group by group
    link_starts: np.ndarray  # where each node's neighbours begin in links
    links: np.ndarray  # each node's neighbours, as positions in the circle
    district_starts: np.ndarray  # the first person of each district
    province_of_district: np.ndarray
    by_age: np.ndarray  # everyone, ordered by province and then age group
    by_age_starts: np.ndarray  # where each province's age groups begin in by_age
    outings: np.ndarray  # shares of non-work trips, [home district, district visited]


def setting_index(name: Any) -> int:
    if name not in SETTINGS:
        raise InputError(f"There is no setting {name!r}. The settings are {', '.join(SETTINGS)}.")
    return SETTINGS.index(name)
