"""The two populations on offer: Korea's, and a made-up one that needs no data."""

from pathlib import Path

import numpy as np
import pandas as pd
from filelock import FileLock

from bayes_kr.data.districts import Districts, korean_districts
from bayes_kr.files import cache_folder
from bayes_kr.models.individual import storage
from bayes_kr.models.individual.arguments import number, whole_number
from bayes_kr.models.individual.building import build
from bayes_kr.models.individual.groups import SCHOOLS
from bayes_kr.models.individual.population import Population, open_population
from bayes_kr.progress import Progress

# Raise this whenever a seed would give other people than before, so that caches are built anew.
_RECIPE = 1


def korea(scale: float = 1.0, *, seed: int = 1, progress: bool = True) -> Population:
    """A synthetic Korea of November 2020, with ``scale`` times its 51.8 million residents.

    It is built on first use, and kept in the cache.
    """
    folder = cached_korea(scale, seed)
    if not storage.file_in(folder).exists():
        storage.check_folder(folder, overwrite=True)
        folder.mkdir(parents=True, exist_ok=True)
        # Workers that start together wait for one build.
        with FileLock(folder / "building.lock"):
            if not storage.file_in(folder).exists():
                build_korea(scale, seed, Progress(progress)).save(folder)
    return open_population(folder)


def cached_korea(scale: float, seed: int) -> Path:
    scale, seed = number(scale, "scale", 1e-4, 1), whole_number(seed, "seed")
    version = f"{storage.FORMAT_VERSION}.{_RECIPE}"
    return cache_folder("populations") / f"korea-v{version}-scale{scale!r}-seed{seed}"


def build_korea(scale: float, seed: int, progress: Progress) -> Population:
    districts = korean_districts()
    by_age = districts.residents.sum(axis=0)
    enrolment = {level: pupils / by_age[ages].sum() for level, (ages, _, pupils) in SCHOOLS.items()}
    about = {"label": "Synthetic Korea, November 2020", "scale": float(scale), "seed": int(seed)}
    return build(districts, enrolment, about, progress)


def made_up(size: int = 20_000, *, seed: int = 1, progress: bool = False) -> Population:
    """An invented country of ``size`` people, in two provinces of three districts each."""
    size, seed = whole_number(size, "size", 100, 10**8), whole_number(seed, "seed")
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
    about = {"label": "A made-up country", "scale": 1.0, "seed": seed}
    return build(districts, dict.fromkeys(SCHOOLS, 0.9), about, Progress(progress))
