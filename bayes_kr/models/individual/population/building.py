"""From the margins of districts to a population."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayes_kr.data.districts import Districts
from bayes_kr.models.individual.population import friends, groups, households, layout, travel
from bayes_kr.models.individual.population.rounding import apportion, positions_within, starts_of
from bayes_kr.models.individual.population.synthetic import Population
from bayes_kr.progress import Progress


def build(
    districts: Districts,
    enrolment: dict[int, float],
    about: dict[str, Any],
    progress: Progress,
) -> Population:
    """``enrolment`` is a share for each school level.

    ``about`` holds the label, scale and seed, and ``large_workplace_share`` if there is one.
    """
    rng, table = np.random.default_rng(about["seed"]), districts.table
    province_of_district, _ = pd.factorize(table["province"])
    expected = about["scale"] * districts.residents
    residents = apportion(expected, round(expected.sum()), rng)
    starts = starts_of(residents.sum(axis=1))
    people = np.zeros(starts[-1], layout.PERSON)
    people["place"] = people["congregation"] = people["seat"] = layout.NONE

    with progress.bar(f"Fitting households for {len(people):,} people", len(table)) as show:
        fit = _house(people, starts, residents, districts, about["scale"], rng, show)
    commuting, outings = _destinations(districts, province_of_district)
    with progress.bar("Forming classes, workplaces, congregations and friends", len(table)) as show:
        large_share = about.get("large_workplace_share")
        all_groups, members = _gather(people, starts, commuting, enrolment, large_share, rng, show)
    arrays = layout.Arrays(
        people,
        all_groups,
        members,
        *friends.link_circles(all_groups, rng),
        starts,
        province_of_district.astype(np.int64),
        *_index_by_age(people, starts, province_of_district),
        outings,
    )
    described = table.drop(columns=["area", "jobs"]).join(fit).reset_index()
    return Population(arrays, {**about, "districts": described.to_dict("list")})


def _house(
    people: np.ndarray,
    starts: np.ndarray,
    residents: np.ndarray,
    districts: Districts,
    scale: float,
    rng: np.random.Generator,
    show: Callable[[int], None],
) -> pd.DataFrame:
    """Give everyone a district, a household and an age, and return how well the margins are met."""
    # The census's households hold fewer people than the register has. The register binds.
    factors = districts.residents.sum(axis=1) / (districts.households @ households.SIZES)
    reconciled = districts.households * factors[:, None]
    seeds = households.seed_households(rng)
    weights = households.fit_weights(seeds, reconciled, districts.residents)
    rows = []
    for district, by_size in enumerate(scale * reconciled):
        own_weights = [weight[:, district] for weight in weights]
        homes = households.draw_homes(seeds, own_weights, by_size, residents[district], rng)
        here = people[starts[district] : starts[district + 1]]
        here["district"], here["age"] = district, homes.ages
        here["household_size"] = np.repeat(homes.sizes, homes.sizes)
        here["household_position"] = positions_within(homes.sizes)
        by_band = scale * households.by_band(districts.residents[district])
        rows.append(
            {
                "residents": len(here),
                "households": len(homes.sizes),
                "household_factor": factors[district],
                "household_error": _misfit(homes.sizes - 1, by_size),
                "age_error": _misfit(households.age_band(homes.ages), by_band),
                "ipu_error": homes.moved / max(len(here), 1),
            }
        )
        show(district + 1)
    return pd.DataFrame(rows, districts.table.index)


def _misfit(categories: np.ndarray, margin: np.ndarray) -> float:
    return np.abs(np.bincount(categories, minlength=len(margin)) - margin).sum() / margin.sum()


def _destinations(districts: Districts, provinces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shares of each district's workers, and of its outings, that go to each district."""
    km, jobs = travel.distances(districts.table), districts.table["jobs"].to_numpy()
    workers, people = districts.residents @ groups.EMPLOYMENT, districts.residents.sum(axis=1)
    return (
        travel.destination_shares(km, workers, jobs, provinces, districts.work_trips),
        travel.destination_shares(km, people, people, provinces, districts.other_trips),
    )


def _gather(
    people: np.ndarray,
    starts: np.ndarray,
    commuting: np.ndarray,
    enrolment: dict[int, float],
    large_share: float | None,
    rng: np.random.Generator,
    show: Callable[[int], None],
) -> tuple[np.ndarray, np.ndarray]:
    roster = groups.Roster()
    for district, arrivals in enumerate(_commuters(people, starts, commuting, rng)):
        residents = np.arange(starts[district], starts[district + 1])
        friends.add_circles(people, residents, district, roster, rng)
        groups.add_congregations(people, residents, district, roster, rng)
        workers = rng.permutation(np.concatenate(arrivals))
        workers = groups.add_classes(people, residents, workers, enrolment, district, roster, rng)
        groups.add_workplaces(people, workers, large_share, district, roster, rng)
        show(district + 1)
    return roster.finish()


def _commuters(
    people: np.ndarray, starts: np.ndarray, commuting: np.ndarray, rng: np.random.Generator
) -> list[tuple[np.ndarray, ...]]:
    """For each district, those who work there from each district."""
    leaving = []
    for district, shares in enumerate(commuting):
        ages = people["age"][starts[district] : starts[district + 1]]
        employed = np.flatnonzero(rng.random(len(ages)) < groups.EMPLOYMENT[ages])
        workers = rng.permutation(starts[district] + employed).astype(np.int32)
        leaving.append(np.split(workers, np.cumsum(apportion(shares, len(workers), rng))[:-1]))
    return list(zip(*leaving, strict=True))


def _index_by_age(
    people: np.ndarray, starts: np.ndarray, province_of_district: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    by_age, counts = np.empty(len(people), np.int32), []
    for province in np.unique(province_of_district):
        first, end = starts[np.searchsorted(province_of_district, [province, province + 1])]
        age_groups = np.minimum(people["age"][first:end] // 10, layout.LAST_AGE_GROUP)
        by_age[first:end] = first + np.argsort(age_groups, kind="stable")
        counts.append(np.bincount(age_groups, minlength=len(layout.AGE_GROUPS)))
    return by_age, starts_of(np.concatenate(counts))
