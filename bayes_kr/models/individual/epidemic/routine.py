"""Where each person goes on a day. A day is a date's ordinal, so day 1 is a Monday."""

import numpy as np

from bayes_kr.models.individual.epidemic import streams
from bayes_kr.models.individual.epidemic.compiling import inlined
from bayes_kr.models.individual.epidemic.streams import Key, key_of, uniform
from bayes_kr.models.individual.population import layout

# The probabilities of worshipping on a Sunday, and of going out on any day (Chae et al. 2023).
_PROTESTANT_ATTENDANCE, _OTHER_ATTENDANCE = 0.8, 0.1
_GOING_OUT = 0.3


@inlined
def is_weekday(day: int) -> bool:
    return (day - 1) % 7 < 5


@inlined
def is_sunday(day: int) -> bool:
    return day % 7 == 0


@inlined
def class_attends(group: int, day: int, share: float) -> bool:
    """Classes take turns: at a share of 1/3, each comes on every third school day."""
    turn = group + 5 * ((day - 1) // 7) + (day - 1) % 7
    # Without the added 1e-7, 3 times 1/3 could round to just under 1.
    return np.floor((turn + 1) * share + 1e-7) > np.floor(turn * share + 1e-7)


@inlined
def at_office(seed: Key, person: int, day: int, share: float) -> bool:
    return uniform(key_of(seed, streams.AT_OFFICE, day, person)) < share


@inlined
def worships(seed: Key, person: int, day: int, religion: int) -> bool:
    share = _PROTESTANT_ATTENDANCE if religion == layout.PROTESTANT else _OTHER_ATTENDANCE
    return uniform(key_of(seed, streams.WORSHIPS, day, person)) < share


@inlined
def sees_friends(seed: Key, person: int, day: int) -> bool:
    return uniform(key_of(seed, streams.SEES_FRIENDS, day, person)) < _GOING_OUT


@inlined
def meets_strangers(seed: Key, person: int, day: int) -> bool:
    return uniform(key_of(seed, streams.MEETS_STRANGERS, day, person)) < _GOING_OUT
