"""Who spends the day where: a cell for each home and daytime place that anyone shares."""

from typing import NamedTuple

import numpy as np

from bayes_kr.errors import InputError

# Columns of the rates that all regions share.
SHARED = (
    *("unreported_infectivity", "latent_days", "ascertainment"),
    *("reported_days", "unreported_days", "quarantine_days"),
)
INFECTIVITY, LATENT_DAYS, ASCERTAINMENT, REPORTED_DAYS, UNREPORTED_DAYS, QUARANTINE_DAYS = range(6)
COMPARTMENTS = ("S", "E", "Ir", "Iu", "Q", "R")
S, E, IR, IU, Q, R = range(6)
# The lengths of the day and of the night, in days.
SHIFTS = (1 / 3, 2 / 3)
# When a route grows, its newcomers are like those on it up to this factor, and susceptible beyond.
MOST_GROWTH = 2.0


class Network(NamedTuple):
    """The first cells are those who stay at home, in the order of the regions."""

    work: np.ndarray
    home: np.ndarray
    usual: np.ndarray
    population: np.ndarray

    @classmethod
    def of(cls, journeys: np.ndarray, population: np.ndarray) -> "Network":
        regions = np.arange(len(population))
        work, home, people = journeys.reshape(-1, 3).T
        # Neighbouring cells then differ in both places, so sums by place do not wait on each other.
        order = np.lexsort((home, (work - home) % len(regions)))
        work, home = (np.append(regions, ends[order]).astype(np.uint32) for ends in (work, home))
        return cls(work, home, people[order], population)

    def sizes(self, mobility: np.ndarray) -> np.ndarray:
        """The people in each cell, ``[..., cell]``, given mobility as ``[..., home]``."""
        regions = len(self.population)
        homes = self.home[regions:].astype(int)
        away = np.rint(self.usual * mobility[..., homes])
        rows = away.reshape(int(np.prod(away.shape[:-1])), len(homes))
        gone = np.array([np.bincount(homes, row, regions) for row in rows])
        staying = self.population - gone.reshape(mobility.shape)
        if (staying < 0).any() or (away < 0).any():
            raise InputError(
                "With this mobility, a region has more commuters than people, or fewer than none."
            )
        return np.concatenate([staying, away], axis=-1)
