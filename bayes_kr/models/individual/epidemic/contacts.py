"""Which person, the target, each of a day's exposures reaches.

Outside the household, the target is drawn from the N people present, and the exposure has no effect
if that is the infector. This gives everyone the rate β φ / N of Equation 1 of Chae et al. (2023),
often without counting N.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats

from bayes_kr.models.individual.epidemic import routine, streams
from bayes_kr.models.individual.epidemic.compiling import AHEAD, inlined, kernel, prefetch
from bayes_kr.models.individual.epidemic.exposures import exposure_key, infector_of, setting_of
from bayes_kr.models.individual.epidemic.streams import Key, below, branch, key_of, uniform
from bayes_kr.models.individual.population import layout
from bayes_kr.models.individual.population.layout import NONE, Arrays

_STRANGERS_CDF = stats.poisson.cdf(np.arange(33), 6)  # a larger count has probability 1e-14
_CLASSMATES_BEFRIENDED = 0.9
# Room for a whole circle and a whole class.
MAX_FRIENDS = 2 * layout.SEATS
# This many draws all fail only in a district so small that nobody in it has gone out.
_MAX_STRANGER_TRIES = 64
_MEMBERS_PER_CACHE_LINE = 16


class Rules(NamedTuple):
    """The combined effect of the policies in force on a day. The first index is the province."""

    scales: np.ndarray  # of transmission, by setting
    classes: np.ndarray  # the share attending, by school level
    offices: np.ndarray  # the share attending, by staff; the last column covers larger workplaces
    gatherings: np.ndarray  # the most people at a meeting of friends


class Travel(NamedTuple):
    """The probabilities of trips between districts, cumulative along each row."""

    destinations: np.ndarray  # [home district, district visited]
    origins: np.ndarray  # [district visited, home district of someone met there]


def travel_tables(population: Arrays, travel: float) -> Travel:
    outings = travel * population.outings + (1 - travel) * np.eye(len(population.outings))
    visitors = outings.T * np.diff(population.district_starts)
    destinations, origins = outings.cumsum(axis=1), np.ascontiguousarray(visitors.cumsum(axis=1))
    return Travel(*(table / np.maximum(table[:, -1:], 1e-300) for table in (destinations, origins)))


@kernel
def find_targets(
    seed: Key,
    day: int,
    population: Arrays,
    travel: Travel,
    rules: Rules,
    exposures: np.ndarray,
    infectors: np.ndarray,
    scratch: np.ndarray,
    targets: np.ndarray,
) -> None:
    """Write each exposure's target, or NONE if it has none.

    ``infectors`` holds the PERSON record of each exposure's infector.
    """
    last = len(exposures) - 1
    for row in range(len(exposures)):
        # A group's record is prefetched earlier than its members, because it gives their address.
        later, sooner = min(row + 2 * AHEAD, last), min(row + AHEAD, last)
        prefetch(population.groups, _group_of(exposures[later], infectors[later]))
        _prefetch_members(population, exposures[sooner], infectors[sooner])
        person, setting = infector_of(exposures[row]), setting_of(exposures[row])
        key, record = exposure_key(seed, streams.TARGET, exposures[row]), infectors[row]
        choice, district = branch(key, 0), record["district"]
        if setting == layout.HOUSEHOLD:
            target = _housemate(choice, person, record)
        elif setting == layout.SCHOOL:
            target = _classmate(choice, day, population, rules, record["place"])
        elif setting == layout.WORK:
            district = population.groups[record["place"]]["district"]
            target = _colleague(seed, choice, day, population, rules, person, record["place"])
        elif setting == layout.RELIGION:
            target = _worshipper(seed, choice, day, population, person, record["congregation"])
        elif setting == layout.FRIENDS:
            target = _friend(seed, choice, day, population, rules, person, record, scratch)
        else:
            target = _stranger(seed, choice, day, population, travel, person, district)
        scale = rules.scales[population.province_of_district[district], setting]
        targets[row] = target if uniform(branch(key, 1)) < scale else NONE


@inlined
def _group_of(exposure: int, record: np.void) -> int:
    setting = setting_of(exposure)
    if setting == layout.HOUSEHOLD or setting == layout.ENCOUNTERS:
        return NONE
    if setting == layout.FRIENDS:
        return record["seat"] // layout.SEATS
    return record["congregation"] if setting == layout.RELIGION else record["place"]


@inlined
def _prefetch_members(population: Arrays, exposure: int, record: np.void) -> None:
    number = _group_of(exposure, record)
    if number == NONE:
        return
    group = population.groups[number]
    end = group["start"] + min(group["headcount"], layout.SEATS)
    for member in range(group["start"], end, _MEMBERS_PER_CACHE_LINE):
        prefetch(population.members, member)
    prefetch(population.members, end - 1)
    if group["kind"] == layout.CIRCLE:
        node = group["first_node"] + record["seat"] % layout.SEATS
        prefetch(population.links, population.link_starts[node])


@inlined
def _housemate(choice: Key, person: int, record: np.void) -> int:
    other, own = below(choice, record["household_size"] - 1), np.int64(record["household_position"])
    return person - own + other + (other >= own)


@inlined
def _any_member(choice: Key, population: Arrays, group: np.void) -> int:
    return population.members[group["start"] + below(choice, group["headcount"])]


@inlined
def _classmate(choice: Key, day: int, population: Arrays, rules: Rules, place: int) -> int:
    group = population.groups[place]
    share = rules.classes[population.province_of_district[group["district"]], group["kind"]]
    attends = routine.class_attends(place, day, share)
    return _any_member(choice, population, group) if attends else NONE


@inlined
def _colleague(
    seed: Key, choice: Key, day: int, population: Arrays, rules: Rules, person: int, place: int
) -> int:
    """Draw a colleague. N is the whole staff, even if some of them stay at home."""
    group = population.groups[place]
    by_staff = rules.offices[population.province_of_district[group["district"]]]
    share = by_staff[min(group["headcount"], len(by_staff) - 1)]
    other = _any_member(choice, population, group)
    if share == 1:
        return other
    meet = routine.at_office(seed, person, day, share) & routine.at_office(seed, other, day, share)
    return other if meet else NONE


@inlined
def _worshipper(
    seed: Key, choice: Key, day: int, population: Arrays, person: int, congregation: int
) -> int:
    group = population.groups[congregation]
    if not routine.worships(seed, person, day, group["kind"]):
        return NONE
    # The loop ends, because the infector is among those present.
    tries = 0
    while True:
        other = _any_member(branch(choice, tries), population, group)
        if routine.worships(seed, other, day, group["kind"]):
            return other
        tries += 1


@inlined
def _friend(
    seed: Key,
    choice: Key,
    day: int,
    population: Arrays,
    rules: Rules,
    person: int,
    record: np.void,
    friends: np.ndarray,
) -> int:
    """Draw a friend. All exposures by one infector on one day take place at the same meeting."""
    available = _circle_friends_out(seed, day, population, record["seat"], friends)
    if record["age"] < layout.FIRST_ADULT_AGE and record["place"] != NONE:
        group = population.groups[record["place"]]
        available = _add_classmates_out(seed, day, population, person, group, friends, available)
    meeting = key_of(seed, streams.MEETING, day, person)
    most = rules.gatherings[population.province_of_district[record["district"]]] - 1
    met = min(1 + below(branch(meeting, 0), most), most, available)
    position = below(choice, met + 1)
    if position == met:
        return NONE
    for taken in range(position + 1):
        other = taken + below(branch(meeting, taken + 1), available - taken)
        friends[taken], friends[other] = friends[other], friends[taken]
    return friends[position]


@inlined
def _circle_friends_out(
    seed: Key, day: int, population: Arrays, seat: int, friends: np.ndarray
) -> int:
    circle = population.groups[seat // layout.SEATS]
    node, count = circle["first_node"] + seat % layout.SEATS, 0
    for link in range(population.link_starts[node], population.link_starts[node + 1]):
        friend = population.members[circle["start"] + population.links[link]]
        friends[count] = friend
        count += routine.sees_friends(seed, friend, day)
    return count


@inlined
def _add_classmates_out(
    seed: Key,
    day: int,
    population: Arrays,
    person: int,
    group: np.void,
    friends: np.ndarray,
    from_circle: int,
) -> int:
    count = from_circle
    for member in range(group["start"], group["start"] + group["pupils"]):
        other = population.members[member]
        if not routine.sees_friends(seed, other, day):
            continue
        # Friendships belong to the population, so they do not depend on the run's seed.
        pair = branch(branch(np.uint64(0), min(person, other)), max(person, other))
        is_new = other != person and uniform(pair) < _CLASSMATES_BEFRIENDED
        for listed in range(from_circle):
            is_new &= friends[listed] != other
        friends[count] = other
        count += is_new
    return count


@inlined
def _stranger(
    seed: Key, choice: Key, day: int, population: Arrays, travel: Travel, person: int, home: int
) -> int:
    """Someone who has gone out, drawn from the residents and visitors of the infector's outing."""
    outing = key_of(seed, streams.ENCOUNTER, day, person)
    met = streams.category(branch(outing, 0), _STRANGERS_CDF)
    which = below(choice, met + 1)
    if which == met:
        return NONE
    stranger = branch(outing, which + 2)
    visited = _district(branch(outing, 1), travel.destinations[home])
    origin = _district(branch(stranger, 0), travel.origins[visited])
    first, end = population.district_starts[origin], population.district_starts[origin + 1]
    for tries in range(1, _MAX_STRANGER_TRIES + 1):
        other = first + below(branch(stranger, tries), end - first)
        if routine.meets_strangers(seed, other, day):
            return other
    return NONE


@inlined
def _district(key: Key, cumulative: np.ndarray) -> int:
    """Draw a district, by a binary search whose steps compile without branches."""
    level, first, length = uniform(key), 0, len(cumulative)
    while length > 1:
        half = length // 2
        first += half * (cumulative[first + half - 1] < level)
        length -= half
    return first
