"""Choosing who is immune or exposed at the start."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_kr.arguments import number
from bayes_kr.errors import InputError
from bayes_kr.models.individual.epidemic import streams
from bayes_kr.models.individual.epidemic.compiling import kernel
from bayes_kr.models.individual.epidemic.infection import is_susceptible, remove
from bayes_kr.models.individual.epidemic.streams import Key, below, key_of
from bayes_kr.models.individual.population.layout import AGE_GROUPS
from bayes_kr.models.individual.population.rounding import apportion
from bayes_kr.models.individual.population.synthetic import CONTENTS, Population, province_index


@dataclass(frozen=True, eq=False)
class Totals:
    """A number of people for each province, and optionally how all of them divide by age.

    ``by_age`` has nine values, for 0-9, 10-19, ... and 80+. Only its proportions are used, so its
    sum may differ from the provinces'. Fractions of a person are rounded at random.
    """

    by_province: Mapping[str, float] | pd.Series
    by_age: Sequence[float] | pd.Series | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.by_province, Mapping | pd.Series):
            raise InputError("by_province must give a number for each name, as in {'Seoul': 10}.")
        for name, count in self.by_province.items():
            number(f"The count for {name}", count)
        if self.by_age is None:
            return
        if np.shape(self.by_age) != (len(AGE_GROUPS),):
            raise InputError(f"by_age must list a count for each of {', '.join(AGE_GROUPS)}.")
        total = sum(number("A count by age", count) for count in self.by_age)
        if total == 0 and any(count for _, count in self.by_province.items()):
            raise InputError("by_age is all zeros, but by_province is not.")


def choose(
    population: Population, wanted: Any, what: str, removed: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draw susceptible people, who stop being so. ``wanted`` is a number or ``Totals``."""
    by_age = CONTENTS[population].arrays.by_age
    starts, counts, names = _cells(population, wanted, what, rng)
    chosen = np.empty(counts.sum(), np.int64)
    seed = rng.integers(2**64, dtype=np.uint64)
    full = np.flatnonzero(counts > np.diff(starts))
    short = full[0] if len(full) else _draw(seed, by_age, starts, counts, removed, chosen)
    if short < len(counts):
        raise InputError(
            f"Too few people are susceptible in {names[short]} for {counts[short]:,} to be {what}."
        )
    return chosen


def _cells(
    population: Population, wanted: Any, what: str, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, Sequence[str]]:
    """Stretches of the index by age: their bounds, how many to draw in each, and their names."""
    starts, provinces = CONTENTS[population].arrays.by_age_starts, population.provinces
    if not isinstance(wanted, Totals):
        total = number(f"{what}, unless it is Totals,", wanted, 0, len(population))
        return starts[[0, -1]], apportion(np.ones(1), total, rng), ["the population"]
    amounts = np.zeros(len(provinces))
    for name, count in wanted.by_province.items():
        amounts[province_index(name, provinces)] += count
    total = number(f"The total {what}", float(amounts.sum()), 0, len(population))
    by_province = apportion(amounts, total, rng)
    if wanted.by_age is None:
        return starts[:: len(AGE_GROUPS)].copy(), by_province, provinces
    # Dealing shuffled ages out to the provinces meets both sets of totals exactly.
    left = apportion(np.asarray(wanted.by_age, float), by_province.sum(), rng)
    dealt = []
    for count in by_province:
        dealt.append(rng.multivariate_hypergeometric(left, count))
        left -= dealt[-1]
    names = [f"{province} at ages {ages}" for province in provinces for ages in AGE_GROUPS]
    return starts.copy(), np.concatenate(dealt), names


@kernel
def _draw(
    seed: Key,
    by_age: np.ndarray,
    starts: np.ndarray,
    counts: np.ndarray,
    removed: np.ndarray,
    chosen: np.ndarray,
) -> int:
    """Returns the first cell that runs out of susceptible people, or else the number of cells."""
    filled = 0
    for cell in range(len(counts)):
        size, end, tries = starts[cell + 1] - starts[cell], filled + counts[cell], 0
        while filled < end:
            # After this many, the chance that anyone has never come up is size * exp(-50).
            if tries > 50 * size:
                return cell
            person = by_age[starts[cell] + below(key_of(seed, streams.SEEDING, cell, tries), size)]
            tries += 1
            if is_susceptible(removed, person):
                remove(removed, person)
                chosen[filled] = person
                filled += 1
    return len(counts)
