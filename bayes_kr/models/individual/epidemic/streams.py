"""Counter-based random numbers, which do not depend on the order in which they are drawn.

A key identifies one random decision, such as (seed, SEES_FRIENDS, date, person), and its hash is
the random number. Scenarios with one seed therefore share every decision that they have in common,
and where a person is on any day can be computed instead of stored. The hash is that of SplitMix64
(Steele, Lea and Flood 2014).
"""

import math
from typing import Any

import numpy as np

from bayes_kr.arguments import whole_number
from bayes_kr.models.individual.epidemic.compiling import inlined

Key = np.uint64
# The purposes of random numbers, whose codes fix every seeded result. Those on the first line are
# drawn once for each person or exposure, and those on the second once for each person and day.
SEEDING, INFECTIOUSNESS, INCUBATION, EXPOSURE_COUNT, EXPOSURE, TARGET, TIME_OF_DAY = range(7)
AT_OFFICE, WORSHIPS, SEES_FRIENDS, MEETING, MEETS_STRANGERS, ENCOUNTER, INFECTED = range(7, 14)

# A larger mean is drawn in parts, because exp(-mean) would come near to underflowing.
_LARGEST_POISSON_MEAN = 200.0


def generator(seed: Any) -> np.random.Generator:
    """A generator from a user's seed: a whole number, a ``SeedSequence`` or a ``Generator``."""
    is_stream = isinstance(seed, np.random.SeedSequence | np.random.Generator)
    return np.random.default_rng(seed if is_stream else whole_number("seed", seed))


@inlined
def branch(key: Key, label: int) -> Key:
    """A key that is independent of ``key``, and of its branches with other labels."""
    mixed = np.uint64(key) + np.uint64(label + 1) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return mixed ^ (mixed >> np.uint64(31))


@inlined
def key_of(seed: Key, purpose: int, first: int, second: int) -> Key:
    return branch(branch(branch(seed, purpose), first), second)


@inlined
def uniform(key: Key) -> float:
    """A uniform variate, strictly between 0 and 1."""
    return (float(np.int64(key >> np.uint64(12))) + 0.5) * 2.0**-52


@inlined
def below(key: Key, count: int) -> int:
    """A uniform integer from 0 to ``count - 1``."""
    return int(uniform(key) * count)


@inlined
def category(key: Key, cumulative: np.ndarray) -> int:
    """Draw an index from a few cumulative weights. Counting avoids the branches of a search."""
    level, index = uniform(key) * cumulative[-1], 0
    for edge in range(len(cumulative) - 1):
        index += cumulative[edge] < level
    return index


@inlined
def poisson(key: Key, mean: float) -> int:
    """A Poisson variate, by inversion, so that a slightly larger mean seldom changes the count."""
    count = part = 0
    while mean > 0:
        rate = min(mean, _LARGEST_POISSON_MEAN)
        level, mass, drawn = uniform(branch(key, part)), math.exp(-rate), 0
        while level > mass > 0:
            level -= mass
            drawn += 1
            mass *= rate / drawn
        count, mean, part = count + drawn, mean - rate, part + 1
    return count


@inlined
def unit_mean_gamma(key: Key, sd: float) -> float:
    """A gamma variate with mean 1, by the method of Marsaglia and Tsang (2000)."""
    if sd < 1e-6:
        return 1.0
    shape = 1 / (sd * sd)
    # The method needs a shape of at least 1. A smaller shape is raised by 1, and the variate is
    # then corrected by a power of a uniform variate.
    boost = uniform(branch(key, 0)) ** (1 / shape) if shape < 1 else 1.0
    centre = shape + (shape < 1) - 1 / 3
    attempt = 0
    while True:
        attempt += 1
        trial = branch(key, attempt)
        normal, level = _normal(branch(trial, 0)), uniform(branch(trial, 1))
        cube = (1 + normal / math.sqrt(9 * centre)) ** 3
        if cube > 0 and (
            level < 1 - 0.0331 * normal**4
            or math.log(level) < normal**2 / 2 + centre * (1 - cube + math.log(cube))
        ):
            return boost * centre * cube / shape


@inlined
def _normal(key: Key) -> float:
    """A standard normal variate, by Marsaglia's polar method."""
    draws, x, square = 0, 0.0, 1.0
    while square >= 1:
        x = 2 * uniform(branch(key, draws)) - 1
        y = 2 * uniform(branch(key, draws + 1)) - 1
        draws, square = draws + 2, x * x + y * y
    return x * math.sqrt(-2 * math.log(square) / square)
