"""A synthetic population, in memory or mapped from its file."""

import os
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_kr.data.regions import region_key
from bayes_kr.errors import InputError
from bayes_kr.models.individual.population import storage
from bayes_kr.models.individual.population.layout import AGE_GROUPS


class Population:
    """A synthetic population, with households, classes, workplaces, congregations and friends.

    Get one from `korea`, `made_up` or `open_population`. ``len(population)`` is the number of
    people. A population never changes, so any number of threads can simulate on it. A saved
    population is sent to other processes as its path, so they share one copy in memory.

    Attributes
    ----------
    provinces : tuple of str
        The names of the provinces.
    scale : float
        Its size as a share of the real population. Divide simulated counts by it to get national
        counts. It is 1 for a made-up country.

    Examples
    --------
    >>> import bayes_kr as kr
    >>> people = kr.individual.made_up(2000)
    >>> people
    <A made-up country: 2,000 people, seed 1>
    >>> int(people.residents.sum(axis=None))
    2000
    """

    def __init__(self, contents: storage.Contents, folder: Path | None = None) -> None:
        for array in contents.arrays:
            # Mapped arrays are read-only, and numba would compile again for writable ones.
            array.flags.writeable = False
        self._contents = contents
        self._arrays, self._about, self._folder = contents.arrays, contents.about, folder
        self.scale: float = self._about["scale"]
        self.provinces: tuple[str, ...] = tuple(dict.fromkeys(self._about["districts"]["province"]))

    def __len__(self) -> int:
        return len(self._arrays.people)

    def __repr__(self) -> str:
        text = f"{self._about['label']}: {len(self):,} people, seed {self._about['seed']}"
        if (share := self._about.get("large_workplace_share")) is not None:
            text += f", {share:.0%} of workers in large workplaces"
        return f"<{text}>"

    def __reduce__(self) -> tuple[Any, ...]:
        if self._folder is None:
            return Population, (self._contents,)
        return _reopen, (self._folder, self._contents.checksum)

    @property
    def districts(self) -> pd.DataFrame:
        """A table of the districts, indexed by their codes.

        It has each district's ``name``, ``province``, ``longitude`` and ``latitude``, and its
        numbers of ``residents`` and ``households``. ``household_factor`` is the factor by which the
        census's households were scaled to hold the residents. ``household_error`` and ``age_error``
        are the relative errors in households by size and in people by five-year age group.
        ``ipu_error`` is the share of people whose exact age is outside the five-year group that
        iterative proportional updating gave them.

        Examples
        --------
        >>> import bayes_kr as kr
        >>> kr.individual.made_up(2000).districts.loc["S1", "province"]
        'South'
        """
        return pd.DataFrame(self._about["districts"]).set_index("district")

    @property
    def residents(self) -> pd.DataFrame:
        """A table of the number of people, by province (rows) and ten-year age group (columns).

        Examples
        --------
        >>> import bayes_kr as kr
        >>> kr.individual.made_up(2000).residents.columns[-2:].tolist()
        ['70-79', '80+']
        """
        return pd.DataFrame(
            np.diff(self._arrays.by_age_starts).reshape(len(self.provinces), -1),
            pd.Index(self.provinces, name="province"),
            pd.Index(AGE_GROUPS, name="age_group"),
        )

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> "Population":
        """Save the population as the file ``population.h5`` in a folder.

        Parameters
        ----------
        folder : str or path-like
            The folder. It is created if it does not exist.
        overwrite : bool, default False
            Whether to replace a population that is already in the folder.

        Returns
        -------
        Population
            The same population, mapped into memory from the new file.

        Examples
        --------
        >>> import bayes_kr as kr
        >>> saved = kr.individual.made_up(1000).save("town")
        >>> len(saved)
        1000
        """
        folder = Path(folder).expanduser()
        storage.check_folder(folder, overwrite)
        storage.write(folder, self._arrays, self._about)
        return open_population(folder)


def contents_of(population: Population) -> storage.Contents:
    """The arrays, for the simulator. A public attribute would fix their layout for ever."""
    return population._contents


def open_population(folder: str | os.PathLike[str]) -> Population:
    """Open a saved population.

    The file is mapped into memory, so all processes share one copy. Each process verifies the
    file's checksum once, and then reuses the population.

    Parameters
    ----------
    folder : str or path-like
        A folder that `Population.save` or the command ``bayes-kr population`` wrote.

    Returns
    -------
    Population
        The population, mapped from its file.

    Raises
    ------
    InputError
        If the file is missing or damaged, or has a format that this release cannot read.

    Examples
    --------
    >>> import bayes_kr as kr
    >>> saved = kr.individual.made_up(1000).save("town")
    >>> kr.individual.open_population("town")
    <A made-up country: 1,000 people, seed 1>
    """
    folder = Path(folder).expanduser().resolve()
    if not storage.file_in(folder).is_file():
        raise InputError(
            f"There is no {storage.file_in(folder)}. `bayes-kr population -o DIR` builds one."
        )
    status = storage.file_in(folder).stat()
    return _open(folder, (status.st_ino, status.st_size, status.st_mtime_ns))


@lru_cache(maxsize=4)
def _open(folder: Path, file_identity: tuple[int, ...]) -> Population:
    """``file_identity`` is part of the cache's key, so a replaced file is opened again."""
    return Population(storage.read(folder), folder)


def _reopen(folder: Path, checksum: int) -> Population:
    """Open a saved population in the process that unpickles it."""
    population = open_population(folder)
    if contents_of(population).checksum != checksum:
        raise InputError(f"The population in {folder} was replaced while in use. Start again.")
    return population


def province_index(name: Any, provinces: tuple[str, ...]) -> int:
    """The position of a province among a population's provinces, however it is spelled."""
    keys = [region_key(province) for province in provinces]
    if (key := region_key(str(name))) not in keys:
        raise InputError(
            f"This population has no province {name!r}. Its provinces are {', '.join(provinces)}."
        )
    return keys.index(key)
