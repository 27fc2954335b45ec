"""Building a population from each district's totals by age and by household size."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_kr.data.districts import Districts
from bayes_kr.models.individual.population import households, layout, travel
from bayes_kr.models.individual.population.groups import EMPLOYMENT, GroupBuilder, link_circles
from bayes_kr.models.individual.population.rounding import apportion, positions_within, starts_of
from bayes_kr.models.individual.population.storage import Contents
from bayes_kr.models.individual.population.synthetic import Population
from bayes_kr.progress import Progress


def build(
    districts: Districts, enrolment: dict[int, float], about: dict[str, Any], progress: Progress
) -> Population:
    """Build a population. ``enrolment`` is the share of children enrolled at each school level.

    ``about`` holds the label, scale and seed, and ``large_workplace_share`` if there is one.
    """
    rng, large_share = np.random.default_rng(about["seed"]), about.get("large_workplace_share")
    provinces = pd.factorize(districts.table["province"])[0].astype(np.int64)
    people, starts, fit = _form_households(districts, about["scale"], rng, progress)
    commuting, outings = _destinations(districts, provinces)
    groups, members = _form_groups(
        GroupBuilder(people, starts, enrolment, large_share, rng), commuting, progress
    )
    links, by_age = link_circles(groups, rng), _index_by_age(people, starts, provinces)
    arrays = layout.Arrays(people, groups, members, *links, starts, provinces, *by_age, outings)
    table = districts.table.drop(columns=["area", "jobs"]).join(fit).reset_index()
    return Population(Contents(arrays, about | {"districts": table.to_dict("list")}))


def _form_households(
    districts: Districts, scale: float, rng: np.random.Generator, progress: Progress
) -> tuple[np.ndarray, np.ndarray, pd.DataFrame]:
    """Give everyone a district, a household and an age.

    Return the people, the first person of each district, and each district's fit to its margins.
    """
    expected = scale * districts.residents
    residents = apportion(expected, round(expected.sum()), rng)
    starts = starts_of(residents.sum(axis=1))
    people = np.zeros(starts[-1], layout.PERSON)
    people["place"] = people["congregation"] = people["seat"] = layout.NONE
    # The census's households hold fewer people than the register of residents lists, so the
    # numbers of households are scaled up to agree with the register.
    factors = districts.residents.sum(axis=1) / (districts.households @ households.SIZES)
    reconciled = districts.households * factors[:, None]
    with progress.bar(f"Fitting households for {len(people):,} people", len(residents)) as show:
        seeds = households.seed_households(rng)
        weights = households.fit_weights(seeds, reconciled, districts.residents)
        rows = {}
        for district, by_size in enumerate(scale * reconciled):
            own_weights = [weight[:, district] for weight in weights]
            by_age = residents[district]
            sizes, ages, moved = households.draw_homes(seeds, own_weights, by_size, by_age, rng)
            here = people[starts[district] : starts[district + 1]]
            here["district"], here["age"] = district, ages
            here["household_size"] = np.repeat(sizes, sizes)
            here["household_position"] = positions_within(sizes)
            by_band = scale * households.by_band(districts.residents[district])
            rows[district] = {
                "residents": len(here),
                "households": len(sizes),
                "household_factor": factors[district],
                "household_error": _relative_error(sizes - 1, by_size),
                "age_error": _relative_error(households.age_band(ages), by_band),
                "ipu_error": moved / max(len(here), 1),
            }
            show(district + 1)
    return people, starts, pd.DataFrame(rows.values(), districts.table.index)


def _relative_error(categories: np.ndarray, margin: np.ndarray) -> float:
    """The summed absolute error of the counts by category, as a share of the target total."""
    return np.abs(np.bincount(categories, minlength=len(margin)) - margin).sum() / margin.sum()


def _destinations(districts: Districts, provinces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shares of each district's workers, and of its outings, that go to each district."""
    km, jobs = travel.distances(districts.table), districts.table["jobs"].to_numpy()
    workers, people = districts.residents @ EMPLOYMENT, districts.residents.sum(axis=1)
    return (
        travel.destination_shares(km, workers, jobs, provinces, districts.work_trips),
        travel.destination_shares(km, people, people, provinces, districts.other_trips),
    )


def _form_groups(
    builder: GroupBuilder, commuting: np.ndarray, progress: Progress
) -> tuple[np.ndarray, np.ndarray]:
    title = "Forming classes, workplaces, congregations and friends"
    with progress.bar(title, len(commuting)) as show:
        for district, arrivals in enumerate(_commuters(builder, commuting)):
            builder.add_circles(district)
            builder.add_congregations(district)
            workers = builder.rng.permutation(np.concatenate(arrivals))
            not_teachers = builder.add_classes(district, workers)
            builder.add_workplaces(district, not_teachers)
            show(district + 1)
    return builder.finish()


def _commuters(builder: GroupBuilder, commuting: np.ndarray) -> list[tuple[np.ndarray, ...]]:
    """Draw the workers, indexed by [district of work][home district]."""
    leaving, rng = [], builder.rng
    for district, shares in enumerate(commuting):
        residents = builder.residents(district)
        is_employed = rng.random(len(residents)) < EMPLOYMENT[builder.people["age"][residents]]
        workers = rng.permutation(residents[is_employed]).astype(np.int32)
        leaving.append(np.split(workers, np.cumsum(apportion(shares, len(workers), rng))[:-1]))
    return list(zip(*leaving, strict=True))


def _index_by_age(
    people: np.ndarray, starts: np.ndarray, province_of_district: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the population's arrays ``by_age`` and ``by_age_starts``."""
    by_age, counts = np.empty(len(people), np.int32), []
    for province in np.unique(province_of_district):
        first, end = starts[np.searchsorted(province_of_district, [province, province + 1])]
        age_groups = np.minimum(people["age"][first:end] // 10, layout.LAST_AGE_GROUP)
        by_age[first:end] = first + np.argsort(age_groups, kind="stable")
        counts.append(np.bincount(age_groups, minlength=len(layout.AGE_GROUPS)))
    return by_age, starts_of(np.concatenate(counts))
