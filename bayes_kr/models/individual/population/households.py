"""Households fitted to each district's sizes and ages by iterative proportional updating (IPU).

The method is that of Ye et al. (2009), as Chae et al. (2023) use it. IPU reweights a sample of
"seed" households. The paper's seeds are a census sample that is not public, so ours are generated
from assumed family structures.
"""

import numpy as np

from bayes_kr.models.individual.population.layout import FIRST_ADULT_AGE
from bayes_kr.models.individual.population.rounding import apportion

SIZES = np.arange(1, 8)
_OLDEST = 100
_BANDS = 18  # age bands of five years; the last is 85 and over
_SEEDS_OF_SIZE = (500, 1500, 1500, 1500, 1000, 500, 500)
_ITERATIONS, _TOLERANCE = 300, 1e-3


def age_band(ages: np.ndarray) -> np.ndarray:
    return np.minimum(ages // 5, _BANDS - 1)


def by_band(by_age: np.ndarray) -> np.ndarray:
    return np.add.reduceat(by_age, 5 * np.arange(_BANDS), axis=-1)


def seed_households(rng: np.random.Generator) -> list[np.ndarray]:
    """For each size, the ages of some plausible households: [household, member]."""
    seeds = []
    for size, wanted in enumerate(_SEEDS_OF_SIZE, 1):
        ages = np.floor(_family_ages(size, 4 * wanted, rng)).astype(np.int64)
        possible = ((ages >= 0) & (ages <= _OLDEST)).all(axis=1) & (ages[:, 0] >= FIRST_ADULT_AGE)
        ages = ages[possible][:wanted]
        # Sorting puts similar households together, so systematic sampling fits the ages better.
        seeds.append(ages[np.lexsort(age_band(ages).T[::-1])])
    return seeds


def _family_ages(size: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draw the ages of a head, usually a partner, and then children or the head's parents."""
    if size == 1:
        return rng.uniform(FIRST_ADULT_AGE, 92, (count, 1))
    head = rng.normal(*((58, 17) if size == 2 else (48, 11)), (count, 1))
    others = (count, size - 1)
    is_parent = rng.random(others) < (0.05 if size <= 4 else 0.15)
    ages = head + np.where(is_parent, rng.normal(28, 4, others), -rng.normal(32, 4, others))
    has_partner = rng.random(count) < (0.7 if size == 2 else 0.9)
    ages[has_partner, 0] = (head[:, 0] - rng.normal(2.5, 3, count))[has_partner]
    return np.hstack([head, ages])


def fit_weights(
    seeds: list[np.ndarray], households: np.ndarray, residents: np.ndarray
) -> list[np.ndarray]:
    """For each size, the weight of each seed household in each district: [household, district]."""
    frequency = np.vstack([_contributions(ages) for ages in seeds])
    targets = np.hstack([by_band(residents), households]).T
    contributors = [np.flatnonzero(column) for column in frequency.T]
    weights = np.ones((len(frequency), len(residents)))
    for _ in range(_ITERATIONS):
        for rows, column, target in zip(contributors, frequency.T, targets, strict=True):
            part = weights[rows]
            part *= target / np.maximum(column[rows] @ part, 1e-300)
            weights[rows] = part
        misfit = np.abs(frequency.T @ weights - targets).sum(axis=0) / targets.sum(axis=0)
        if misfit.max() < _TOLERANCE:
            break
    return np.split(weights, np.cumsum([len(ages) for ages in seeds])[:-1])


def _contributions(ages: np.ndarray) -> np.ndarray:
    """What each household adds to each constraint: its people by age band, then its own size."""
    bands = (age_band(ages)[..., None] == np.arange(_BANDS)).sum(axis=1)
    return np.hstack([bands, np.tile(ages.shape[1] == SIZES, (len(ages), 1))]).astype(float)


def draw_homes(
    seeds: list[np.ndarray],
    weights: list[np.ndarray],
    households: np.ndarray,
    residents: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, int]:
    """Draw one district's households, with exactly ``residents`` people of each year of age.

    Return the size of each household, the age of each person (household by household), and the
    number of people whose exact age lies outside the five-year band that IPU gave them.
    """
    counts = _rounded_counts(households, residents.sum(), rng)
    drawn = np.concatenate(
        [
            np.repeat(ages, apportion(weight, count, rng), axis=0).ravel()
            for ages, weight, count in zip(seeds, weights, counts, strict=True)
        ]
    )
    # IPU fits five-year bands, but classes need single years. These are assigned in order of age.
    ages = np.empty_like(drawn)
    ages[np.argsort(drawn + rng.random(len(drawn)))] = np.repeat(np.arange(_OLDEST + 1), residents)
    return np.repeat(SIZES, counts), ages, int((age_band(ages) != age_band(drawn)).sum())


def _rounded_counts(households: np.ndarray, people: int, rng: np.random.Generator) -> np.ndarray:
    """Round the households of each size. One-person households make the total of people exact."""
    counts = np.floor(households + rng.random(len(SIZES))).astype(np.int64)
    counts[0] = 0
    while counts @ SIZES > people:
        counts[np.flatnonzero(counts)[-1]] -= 1
    counts[0] = people - counts @ SIZES
    return counts
