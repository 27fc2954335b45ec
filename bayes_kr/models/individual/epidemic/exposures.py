"""A newly infected person's course of disease, and the exposures that they will cause.

With infection probability 1 - exp(-λ), Equation 1 of Chae et al. (2023) is a Poisson process:
infector j exposes each of the N people at a place at the rate β φ_j(t) / N^a. So all of j's
exposures can be drawn when j is infected, and ``contacts`` later finds whom each one reaches.

The paper takes λ itself as the probability. For that, exposures are drawn c times as often, and a
person with k of them in a day is infected with probability min(k / c, 1). The mean of k / c is λ.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats

from bayes_kr.models.individual.epidemic import routine, streams
from bayes_kr.models.individual.epidemic.compiling import AHEAD, inlined, kernel, prefetch
from bayes_kr.models.individual.epidemic.streams import Key, branch, key_of
from bayes_kr.models.individual.population import layout

_LONGEST_INCUBATION, _DAYS_SHED_BEFORE_ONSET, _DAYS_SHED = 10, 2, 10
LAGS = _LONGEST_INCUBATION - _DAYS_SHED_BEFORE_ONSET + _DAYS_SHED
_HOUSEHOLD_POWER = 0.8


def _gamma_cdf(days: np.ndarray, mean: float, sd: float) -> np.ndarray:
    return stats.gamma.cdf(days, (mean / sd) ** 2, scale=sd**2 / mean)


def _shedding() -> np.ndarray:
    """ξ by [incubation - 1, days since infection]. Nobody sheds on the day of their infection."""
    profile = np.diff(_gamma_cdf(np.arange(_DAYS_SHED + 1), 3.067, 2.109))
    table = np.zeros((_LONGEST_INCUBATION, LAGS))
    for incubation, row in enumerate(table, 1):
        lags = incubation - _DAYS_SHED_BEFORE_ONSET + np.arange(_DAYS_SHED)
        row[lags[lags >= 1]] = profile[lags >= 1]
    return table / table.sum(axis=1, keepdims=True)


SHEDDING = _shedding()
_SHEDDING_CDF = SHEDDING.cumsum(axis=1)
_INCUBATION_CDF = np.append(_gamma_cdf(np.arange(1.5, _LONGEST_INCUBATION), 3.5, 2.3), 1)
# By household size: the rate at which a case exposes the other members, relative to β.
_HOUSEHOLD_RATE = np.array([0, *((size - 1) / size**_HOUSEHOLD_POWER for size in range(1, 256))])

# An exposure is packed into one integer: from the highest bits, its lag (the days since the
# infector's infection), setting, infector and serial number. Sorting therefore groups exposures by
# day and setting, and puts their infectors in the order in which they lie in memory.
LAG_SHIFT, _SETTING_SHIFT, _INFECTOR_SHIFT = 58, 55, 24


@inlined
def lag_of(exposure: int) -> int:
    return exposure >> LAG_SHIFT


@inlined
def setting_of(exposure: int) -> int:
    return (exposure >> _SETTING_SHIFT) & 7


@inlined
def infector_of(exposure: int) -> int:
    return (exposure >> _INFECTOR_SHIFT) & (2**31 - 1)


@inlined
def exposure_key(seed: Key, purpose: int, exposure: int) -> Key:
    return key_of(seed, purpose, infector_of(exposure), exposure & (2**_INFECTOR_SHIFT - 1))


# The factor c of the module's docstring. With 8, the probability of infection is within 1% of λ up
# to λ = 0.5, and is 0.86 at λ = 1.
OVERSAMPLING = {"exponential": 1, "linear": 8}


class Disease(NamedTuple):
    transmission: np.ndarray  # β by setting, times the oversampling
    infectiousness_sd: float
    oversampling: int


COURSE = np.dtype(
    [("cumulative_rates", "f8", len(layout.SETTINGS)), ("incubation", "i4"), ("exposures", "i4")],
    align=True,
)


@kernel
def draw_courses(
    seed: Key,
    disease: Disease,
    groups: np.ndarray,
    infected: np.ndarray,
    records: np.ndarray,
    courses: np.ndarray,
    infectiousness: np.ndarray,
) -> int:
    """Draw each case's course of disease, and return their total number of exposures.

    Their relative infectiousness is added to ``infectiousness``, by incubation period.
    """
    total = 0
    for row in range(len(infected)):
        prefetch(groups, records[min(row + AHEAD, len(infected) - 1)]["place"])
        person, course = infected[row], courses[row]
        relative = streams.unit_mean_gamma(
            key_of(seed, streams.INFECTIOUSNESS, 0, person), disease.infectiousness_sd
        )
        incubation = streams.category(key_of(seed, streams.INCUBATION, 0, person), _INCUBATION_CDF)
        rate = _fill_rates(course["cumulative_rates"], records[row], groups, disease.transmission)
        count = streams.poisson(key_of(seed, streams.EXPOSURE_COUNT, 0, person), relative * rate)
        course["incubation"], course["exposures"] = incubation, count
        infectiousness[incubation] += relative
        total += count
    return total


@inlined
def _fill_rates(rates: np.ndarray, record: np.void, groups: np.ndarray, beta: np.ndarray) -> float:
    """Write the cumulative rate of exposures over the settings, and return the total rate.

    These are the rates of a person who attends each of their settings every day.
    """
    has_place = record["place"] != layout.NONE
    in_class = has_place & (groups[max(record["place"], 0)]["kind"] < layout.WORKPLACE)
    contact = (
        _HOUSEHOLD_RATE[record["household_size"]],
        np.float64(in_class),
        np.float64(has_place & ~in_class),
        np.float64(record["congregation"] != layout.NONE),
        np.float64(record["seat"] != layout.NONE),
        1.0,
    )
    rate = 0.0
    for setting in range(len(contact)):
        rate += beta[setting] * contact[setting]
        rates[setting] = rate
    return rate


@kernel
def draw_exposures(
    seed: Key, day: int, infected: np.ndarray, courses: np.ndarray, exposures: np.ndarray
) -> int:
    """Write the exposures at which the infector attends the setting, and return their number."""
    kept = 0
    for row in range(len(infected)):
        person, course = infected[row], courses[row]
        for serial in range(course["exposures"]):
            key = key_of(seed, streams.EXPOSURE, person, serial)
            setting = streams.category(branch(key, 0), course["cumulative_rates"])
            lag = streams.category(branch(key, 1), _SHEDDING_CDF[course["incubation"]])
            exposures[kept] = (
                lag << LAG_SHIFT | setting << _SETTING_SHIFT | person << _INFECTOR_SHIFT | serial
            )
            kept += _takes_place(seed, person, day + lag, setting)
    return kept


@inlined
def _takes_place(seed: Key, person: int, day: int, setting: int) -> bool:
    """Whether the person attends the setting on this day, if there is no policy.

    ``|`` and ``&`` avoid the branches of ``or`` and ``and``, which the processor cannot predict.
    """
    return (
        (setting == layout.HOUSEHOLD)
        | ((setting == layout.SCHOOL) | (setting == layout.WORK)) & routine.is_weekday(day)
        | (setting == layout.RELIGION) & routine.is_sunday(day)
        | (setting == layout.FRIENDS) & routine.sees_friends(seed, person, day)
        | (setting == layout.ENCOUNTERS) & routine.meets_strangers(seed, person, day)
    )
