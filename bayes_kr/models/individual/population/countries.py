"""The populations that can be built: Korea, and a made-up country that needs no data."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from filelock import FileLock

from bayes_kr.arguments import number, whole_number
from bayes_kr.data.districts import Districts, korean_districts
from bayes_kr.files import cache_folder
from bayes_kr.models.individual.population import storage
from bayes_kr.models.individual.population.building import build
from bayes_kr.models.individual.population.groups import SCHOOLS
from bayes_kr.models.individual.population.synthetic import Population, open_population
from bayes_kr.progress import Progress

# Raise the last number whenever a change makes a seed give different people, so that cached
# populations are built again.
_CACHE_VERSION = f"{storage.FORMAT_VERSION}.1"


def korea(
    scale: float = 1.0,
    *,
    seed: int = 1,
    large_workplace_share: float | None = None,
    merge_districts: bool = False,
    progress: bool = True,
) -> Population:
    """Return a synthetic population of Korea in November 2020.

    The first call fetches the public data, builds the population and saves it in the cache. Later
    calls with the same arguments open the saved copy. The full size needs about 4.3 GB of memory
    to build, and 1.6 GB on disk.

    Parameters
    ----------
    scale : float, default 1
        The size, as a share of the 51.8 million residents, from 0.0001 to 1.
    seed : int, default 1
        The random seed.
    large_workplace_share : float, optional
        The share of workers, from 0 to 1, who are in workplaces of 13 or more. If it is given,
        workplace sizes have two modes, as in Chae et al. (2023). By default they follow Korean
        statistics.
    merge_districts : bool, default False
        Make each of the 17 provinces one district. Use this below a ``scale`` of about 0.02, where
        the 250 districts are too small for classes and circles of friends of their usual size.
    progress : bool, default True
        Whether to print the progress of a build to standard error.

    Returns
    -------
    Population
        The population, mapped into memory from its file in the cache.

    Examples
    --------
    Build a Korea of one person for every 10,000 residents.

    >>> import bayes_kr as kr
    >>> korea = kr.individual.korea(0.0001, merge_districts=True, progress=False)
    >>> len(korea), len(korea.provinces), korea.provinces[0]
    (5183, 17, 'Seoul')
    """
    recipe = KoreaRecipe(scale, seed, large_workplace_share, merge_districts)
    folder = recipe.cache_folder
    if not storage.file_in(folder).exists():
        storage.check_folder(folder, overwrite=True)
        folder.mkdir(parents=True, exist_ok=True)
        # The lock lets one worker build the population while the others wait for it.
        with FileLock(folder / "building.lock"):
            if not storage.file_in(folder).exists():
                recipe.build(Progress(progress)).save(folder)
    return open_population(folder)


class KoreaRecipe:
    """The validated options of a synthetic Korea, and its folder in the cache."""

    def __init__(
        self, scale: float, seed: int, large_share: float | None = None, is_merged: bool = False
    ) -> None:
        about = _about("Synthetic Korea, November 2020", scale, seed, large_share)
        self._about, self._is_merged = about, is_merged
        name = f"korea-v{_CACHE_VERSION}-scale{about['scale']!r}-seed{about['seed']}"
        if large_share is not None:
            name += f"-large{about['large_workplace_share']!r}"
        self.cache_folder = cache_folder("populations") / (f"{name}-merged" if is_merged else name)

    def build(self, progress: Progress) -> Population:
        districts = _by_province(korean_districts()) if self._is_merged else korean_districts()
        by_age = districts.residents.sum(axis=0)
        enrolment = {level: n / by_age[ages].sum() for level, (ages, _, n) in SCHOOLS.items()}
        return build(districts, enrolment, self._about, progress)


def _about(label: str, scale: float, seed: int, large_share: float | None) -> dict[str, Any]:
    """Validate a population's options, and return them as its stored description."""
    scale, seed = number("scale", scale, 1e-4, 1), whole_number("seed", seed)
    about = {"label": label, "scale": scale, "seed": seed}
    if large_share is not None:
        about["large_workplace_share"] = number("large_workplace_share", large_share, 0, 1)
    return about


def _by_province(districts: Districts) -> Districts:
    """Merge the districts of each province into one."""
    provinces = districts.table["province"].to_numpy()
    ways = {"longitude": "mean", "latitude": "mean", "area": "sum", "jobs": "sum"}
    table = districts.table.groupby(provinces, sort=False).agg(ways).rename_axis("district")
    table.insert(0, "name", table.index)
    table.insert(1, "province", table.index)
    residents, households = (
        pd.DataFrame(counts).groupby(provinces, sort=False).sum().to_numpy()
        for counts in (districts.residents, districts.households)
    )
    return replace(districts, table=table, residents=residents, households=households)


def made_up(
    size: int = 20_000,
    *,
    seed: int = 1,
    large_workplace_share: float | None = None,
    progress: bool = False,
) -> Population:
    """Return the population of an invented country, for trying the model without any data.

    The country has the provinces "North" and "South", each with three districts.

    Parameters
    ----------
    size : int, default 20000
        The number of people, from 100 to 100 million.
    seed : int, default 1
        The random seed.
    large_workplace_share : float, optional
        The share of workers, from 0 to 1, who are in workplaces of 13 or more. If it is given,
        workplace sizes have two modes, as in Chae et al. (2023). By default they follow Korean
        statistics.
    progress : bool, default False
        Whether to print the progress of the build to standard error.

    Returns
    -------
    Population
        The population, held in memory.

    Examples
    --------
    >>> import bayes_kr as kr
    >>> people = kr.individual.made_up(1000)
    >>> len(people), people.provinces
    (1000, ('North', 'South'))
    """
    size = whole_number("size", size, 100, 10**8)
    about = _about("A made-up country", 1.0, seed, large_workplace_share)
    shares = np.array([0.3, 0.2, 0.1, 0.2, 0.15, 0.05])
    codes = pd.Index(["N1", "N2", "N3", "S1", "S2", "S3"], name="district")
    table = pd.DataFrame(
        {
            "name": codes,
            "province": np.repeat(["North", "South"], 3),
            "longitude": [0.0, 0.1, 0.3, 0.0, 0.2, 0.3],
            "latitude": [1.0, 1.1, 0.9, 0.0, 0.1, -0.2],
            "area": 100.0,
            "jobs": shares**2,
        },
        codes,
    )
    pyramid = np.interp(np.arange(101), [0, 25, 55, 85, 100], [0.5, 0.9, 1, 0.25, 0])
    districts = Districts(
        table,
        residents=size * np.outer(shares, pyramid / pyramid.sum()),
        households=np.outer(shares, [30, 28, 20, 16, 4, 1.5, 0.5]),
        work_trips=np.array([[0.95, 0.05], [0.1, 0.9]]),
        other_trips=np.array([[0.9, 0.1], [0.15, 0.85]]),
    )
    return build(districts, dict.fromkeys(SCHOOLS, 0.9), about, Progress(progress))
