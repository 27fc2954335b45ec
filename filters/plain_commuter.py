"""Equations 1 to 22 of Suh et al. (2024) in vectorised NumPy, sharing no code with the package.

It makes the simulated outbreaks, and is the reference in tests and the peer in the benchmark.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

S, E, IR, IU, Q, R = range(6)
# The initial ranges in Table 1.
RANGES = {
    "transmission_rate": (0.3, 1.6),
    "ascertainment": (0.1, 0.75),
    "unreported_infectivity": (0.1, 0.7),
    "latent_days": (2, 5),
    "reported_days": (1, 3),
    "unreported_days": (2, 6),
    "quarantine_days": (12, 15),
}
Rates = Mapping[str, np.ndarray]


def from_ranges(members: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    return {name: rng.uniform(*ends, members) for name, ends in RANGES.items()}


def contagious_days(rates: Rates) -> np.ndarray:
    """R0 over the transmission rate."""
    unreported = rates["unreported_infectivity"] * rates["unreported_days"]
    return rates["ascertainment"] * (rates["reported_days"] - unreported) + unreported


def susceptible(population: Any, commuters: Any, members: int) -> np.ndarray:
    """People as ``[compartment, member, work, home]``, from ``commuters[home][work]``."""
    cells = np.rint(np.transpose(commuters)).astype(float)
    np.fill_diagonal(cells, 0)
    np.fill_diagonal(cells, np.asarray(population) - cells.sum(axis=0))
    people = np.zeros((6, members, *cells.shape))
    people[S] = cells
    return people


def day(
    people: np.ndarray,
    transmission: np.ndarray,
    rates: Rates,
    law: str,
    rng: np.random.Generator,
    imports: Any = 0.0,
) -> dict[str, np.ndarray]:
    """Step ``people`` in place, and return the day's events, ``[member, home]``.

    ``law`` is ``poisson``, as in the paper, ``binomial`` or ``expected``. ``transmission`` is
    ``[member, region]``, and ``imports`` each member's nightly chance of infection from abroad.
    """

    def draw(among: np.ndarray, chance: np.ndarray) -> np.ndarray:
        if law == "binomial":
            return rng.binomial(among.astype(int), np.minimum(chance, 1))
        return rng.poisson(among * chance) if law == "poisson" else among * chance

    rate = {name: values[:, None, None] for name, values in rates.items()}
    sizes = people.sum(axis=0)
    events = {name: np.zeros(transmission.shape) for name in ("cases", "infections", "unreported")}
    for is_night, length in enumerate((1 / 3, 2 / 3)):
        contagious = people[IR] + rate["unreported_infectivity"] * people[IU]
        if is_night:
            force = transmission * length * contagious.sum(axis=1) / sizes.sum(axis=1)
            force = (force + np.reshape(imports, (-1, 1)))[:, None, :]
        else:
            present = sizes.sum(axis=2) - people[Q].sum(axis=2) + people[Q].sum(axis=1)
            force = (transmission * length * contagious.sum(axis=2) / present)[:, :, None]
        infected = np.minimum(draw(people[S], force), people[S])
        onset = length / rate["latent_days"]
        seen = rate["ascertainment"] * onset
        reported = draw(people[E], seen)
        if law == "binomial":
            unreported = draw(people[E] - reported, (onset - seen) / (1 - seen))
        else:
            unreported = draw(people[E], onset - seen)
        isolated = draw(people[IR], length / rate["reported_days"])
        people[S] -= infected
        people[E] += infected - reported - unreported
        people[IR] += reported - isolated
        people[IU] += unreported - draw(people[IU], length / rate["unreported_days"])
        people[Q] += isolated - draw(people[Q], length / rate["quarantine_days"])
        np.maximum(people, 0, out=people)
        people[R] = sizes - people[:R].sum(axis=0)
        for name, counts in zip(events, (isolated, infected, unreported), strict=True):
            events[name] += counts.sum(axis=1)
    return events
