"""Which exposures cause an infection.

The array ``removed`` has one bit for each person, which is set if they are immune or infected.
"""

import numpy as np

from bayes_kr.models.individual.epidemic import streams
from bayes_kr.models.individual.epidemic.compiling import inlined, kernel
from bayes_kr.models.individual.epidemic.exposures import (
    exposure_key,
    infector_of,
    lag_of,
    setting_of,
)
from bayes_kr.models.individual.epidemic.streams import Key
from bayes_kr.models.individual.population import layout

_ROW_BITS = 32


def all_susceptible(people: int) -> np.ndarray:
    return np.zeros(people // 8 + 1, np.uint8)


@inlined
def is_susceptible(removed: np.ndarray, person: int) -> bool:
    return (removed[person >> 3] >> (person & 7)) & 1 == 0


@inlined
def remove(removed: np.ndarray, person: int) -> None:
    removed[person >> 3] |= 1 << (person & 7)


@kernel
def list_infectors(exposures: np.ndarray, infectors: np.ndarray) -> None:
    for row in range(len(exposures)):
        infectors[row] = infector_of(exposures[row])


@kernel
def keep_susceptible(removed: np.ndarray, targets: np.ndarray) -> int:
    """Move the susceptible targets to the front, each with its row in its low bits. Count them."""
    kept = 0
    for row in range(len(targets)):
        target = targets[row]
        targets[kept] = target << _ROW_BITS | row
        kept += (target != layout.NONE) & is_susceptible(removed, max(target, 0))
    return kept


@kernel
def infect(
    seed: Key,
    day: int,
    oversampling: int,
    removed: np.ndarray,
    sorted_hits: np.ndarray,
    exposures: np.ndarray,
    infected: np.ndarray,
    causes: np.ndarray,
) -> int:
    """Write each person infected, with the exposure that came first in the day, and count them.

    Each exposure adds ``1 / oversampling`` to the probability that its target is infected.
    """
    count = reached = 0
    for row in range(len(sorted_hits)):
        hit = sorted_hits[row]
        person, exposure = hit >> _ROW_BITS, exposures[hit & (2**_ROW_BITS - 1)]
        if reached == 0 or _time_of_day(seed, exposure) < _time_of_day(seed, causes[count]):
            causes[count] = exposure
        reached += 1
        if row + 1 < len(sorted_hits) and sorted_hits[row + 1] >> _ROW_BITS == person:
            continue
        if reached >= oversampling or _threshold(seed, day, person) * oversampling < reached:
            remove(removed, person)
            infected[count] = person
            count += 1
        reached = 0
    return count


@inlined
def _threshold(seed: Key, day: int, person: int) -> float:
    return streams.uniform(streams.key_of(seed, streams.INFECTED, day, person))


@inlined
def _time_of_day(seed: Key, exposure: int) -> Key:
    return exposure_key(seed, streams.TIME_OF_DAY, exposure)


@kernel
def tally(records: np.ndarray, causes: np.ndarray, counts: np.ndarray, by_lag: np.ndarray) -> None:
    """Count infections by [district, age group, setting], and by the lag of their exposure."""
    for row in range(len(records)):
        age_group = min(records[row]["age"] // 10, layout.LAST_AGE_GROUP)
        counts[records[row]["district"], age_group, setting_of(causes[row])] += 1
        by_lag[lag_of(causes[row])] += 1


@kernel
def describe(causes: np.ndarray, infectors: np.ndarray, settings: np.ndarray) -> None:
    """Unpack the infector and the setting of each exposure in ``causes``."""
    for row in range(len(causes)):
        infectors[row], settings[row] = infector_of(causes[row]), setting_of(causes[row])
