"""A synthetic population, in memory or mapped from its file."""

import os
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_kr.errors import InputError
from bayes_kr.models.individual.population import storage
from bayes_kr.models.individual.population.layout import AGE_GROUPS, Arrays


class Population:
    """People with their households, classes, workplaces, congregations and friends.

    Get one from ``korea``, ``made_up`` or ``open_population``. It never changes, so any number of
    threads can simulate on it. A saved one is sent to other processes as its path.
    """

    def __init__(
        self, arrays: Arrays, about: dict[str, Any], folder: Path | None = None, checksum: int = 0
    ) -> None:
        for array in arrays:
            # Mapped arrays are read-only, and numba would compile again for writable ones.
            array.flags.writeable = False
        self._arrays, self._about, self._checksum = arrays, about, checksum
        self._folder = folder
        self.scale: float = about["scale"]
        self.provinces: tuple[str, ...] = tuple(dict.fromkeys(about["districts"]["province"]))

    def __len__(self) -> int:
        return len(self._arrays.people)

    def __repr__(self) -> str:
        text = f"{self._about['label']}: {len(self):,} people, seed {self._about['seed']}"
        if (share := self._about.get("large_workplace_share")) is not None:
            text += f", {share:.0%} of workers in large workplaces"
        return f"<{text}>"

    def __reduce__(self) -> tuple[Any, ...]:
        if self._folder is None:
            return Population, (self._arrays, self._about)
        return _reopen, (self._folder, self._checksum)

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
    arrays, about, checksum = storage.read(folder)
    return Population(arrays, about, folder, checksum)


def _reopen(folder: Path, checksum: int) -> Population:
    population = open_population(folder)
    if population._checksum != checksum:
        raise InputError(f"The population in {folder} is not the one that this work began with.")
    return population
