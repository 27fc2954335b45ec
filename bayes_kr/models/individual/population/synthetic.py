"""A synthetic population, in memory or mapped from its file."""

import os
from functools import lru_cache
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from bayes_kr.data.regions import region_key
from bayes_kr.errors import InputError
from bayes_kr.models.individual.population import storage
from bayes_kr.models.individual.population.layout import AGE_GROUPS

# The simulator looks up a population's arrays here. An attribute that it could read would be
# public, and the layout of the arrays could then never change.
CONTENTS: WeakKeyDictionary["Population", storage.Contents] = WeakKeyDictionary()


class Population:
    """People with their households, classes, workplaces, congregations and friends.

    Get one from ``korea``, ``made_up`` or ``open_population``. It never changes, so any number of
    threads can simulate on it. A saved one is sent to other processes as its path.
    """

    def __init__(self, contents: storage.Contents, folder: Path | None = None) -> None:
        for array in contents.arrays:
            # Mapped arrays are read-only, and numba would compile again for writable ones.
            array.flags.writeable = False
        CONTENTS[self] = contents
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
            return Population, (CONTENTS[self],)
        return _reopen, (self._folder, CONTENTS[self].checksum)

    @property
    def districts(self) -> pd.DataFrame:
        """By code: each district's name, province, centre and size, and the fit to its margins."""
        return pd.DataFrame(self._about["districts"]).set_index("district")

    @property
    def residents(self) -> pd.DataFrame:
        """People by province and age group."""
        return pd.DataFrame(
            np.diff(self._arrays.by_age_starts).reshape(len(self.provinces), -1),
            pd.Index(self.provinces, name="province"),
            pd.Index(AGE_GROUPS, name="age_group"),
        )

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> "Population":
        """Write ``folder/population.h5``, and return the population as mapped from there."""
        folder = Path(folder).expanduser()
        storage.check_folder(folder, overwrite)
        storage.write(folder, self._arrays, self._about)
        return open_population(folder)


def open_population(folder: str | os.PathLike[str]) -> Population:
    """Map a saved population into memory. A process checks the file once, and then reuses it."""
    folder = Path(folder).expanduser().resolve()
    if not storage.file_in(folder).is_file():
        raise InputError(
            f"There is no {storage.file_in(folder)}. `bayes-kr population -o DIR` builds one."
        )
    status = storage.file_in(folder).stat()
    return _open(folder, (status.st_ino, status.st_size, status.st_mtime_ns))


@lru_cache(maxsize=4)
def _open(folder: Path, file_identity: tuple[int, ...]) -> Population:
    return Population(storage.read(folder), folder)


def _reopen(folder: Path, checksum: int) -> Population:
    population = open_population(folder)
    if CONTENTS[population].checksum != checksum:
        raise InputError(f"The population in {folder} is not the one that this work began with.")
    return population


def province_index(name: Any, provinces: tuple[str, ...]) -> int:
    """The position of a province among a population's provinces, however it is spelled."""
    keys = [region_key(province) for province in provinces]
    if (key := region_key(str(name))) not in keys:
        raise InputError(
            f"This population has no province {name!r}. Its provinces are {', '.join(provinces)}."
        )
    return keys.index(key)
