"""``kr.models.commuter``: from regions, populations and a commuter matrix to a model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayes_kr.data.regions import region_key
from bayes_kr.errors import InputError
from bayes_kr.models.commuting.network import COMPARTMENTS, Network
from bayes_kr.models.library.basic import population_parameter
from bayes_kr.models.model import Model, declaration_of
from bayes_kr.models.spec import builder
from bayes_kr.models.spec.declaration import INITIALLY_IMMUNE, MOBILITY, Commuting, Serosurvey
from bayes_kr.models.spec.expressions import Expr
from bayes_kr.models.spec.validation import positivity

# The initial ranges in Table 1 of Suh et al. (2024).
_RANGES = {
    "unreported_infectivity": (0.1, 0.7),
    "latent_days": (2, 5),
    "reported_days": (1, 3),
    "unreported_days": (2, 6),
    "quarantine_days": (12, 15),
}
_WEEKLY_REVERSION = 0.25


def commuter(
    population: Mapping[str, float],
    commuters: Any,
    *,
    mobility: pd.DataFrame | pd.Series | None = None,
    serosurvey: Mapping[str, Any] | None = None,
    setting: str = "default",
) -> Model:
    """SEIQR in regions joined by commuters, as in Suh et al. (2024). Cases are entries to Q.

    People mix where they work for a third of each day, and at home for the rest. An infection is
    either reported or unreported, and an unreported one is less infectious.

    Parameters
    ----------
    population : mapping of str to float, or pandas.Series
        The number of residents in each of two or more regions.
    commuters : pandas.DataFrame, array-like or sparse matrix
        The number of people who live in the row's region and spend the day in the column's. A frame
        is labelled by region, and anything else is in the order of ``population``. The diagonal is
        ignored.
    mobility : pandas.DataFrame or pandas.Series, optional
        A factor on the number of commuters, indexed by date. A frame has a column for each home
        region. Each value holds until the next date.
    serosurvey : mapping, optional
        ``{"start": ..., "end": ..., "tested": ..., "positive": ...}``. It is taken to be a random
        sample of all the regions, spread evenly over those dates, which detects everyone infected
        since the model began. Without one, the data usually say little about ``ascertainment``.
    setting : {"default", "published"}, default "default"
        By default each region's reproduction number follows a random walk, and the durations are
        fixed. "published" uses the paper's priors, time steps and filter.

    Returns
    -------
    Model
        Its patches are the regions. Fit it to cases that have the same regions.

    Examples
    --------
    Each day 30,000 people go from the suburb to the city, and 5,000 go the other way:

    >>> import bayes_kr as kr
    >>> population = {"city": 900_000, "suburb": 200_000}
    >>> print(kr.models.commuter(population, [[0, 5_000], [30_000, 0]]))
    Model commuter
    ...
      commuting
        35,000 people on 2 routes, ...
    """
    if setting not in ("default", "published"):
        raise InputError(f"The setting must be default or published, not {setting!r}.")
    if not isinstance(population, Mapping | pd.Series) or len(population) < 2:
        raise InputError("The commuter model needs the population of each of two or more regions.")
    sizes, is_published = dict(population), setting == "published"
    model = Model("commuter", patches=list(sizes))
    S, E, Ir, Iu, Q, R = model.compartments(*COMPARTMENTS)
    N = population_parameter(model, list(sizes.values()))
    reported = model.parameter("ascertainment", "Uniform(0.1, 0.75)")
    # Counts cannot separate these from transmission, so by default each is fixed at its midpoint.
    infectivity, latent, reported_days, unreported_days, quarantine = (
        model.parameter(name, f"Uniform({low}, {high})" if is_published else (low + high) / 2)
        for name, (low, high) in _RANGES.items()
    )
    # The mean days that an infection spends in each compartment.
    stays = {E: latent, Ir: reported * reported_days, Iu: (1 - reported) * unreported_days}
    if is_published:
        transmission, seeded = _published_parts(model, E, Iu)
    else:
        contagious_days = stays[Ir] + infectivity * stays[Iu]
        transmission, seeded = _default_parts(model, reported, contagious_days, stays)
    imported = model.parameter("imported_cases", 0 if is_published else "LogNormal(log(0.1), 1)")
    model.parameter(INITIALLY_IMMUNE, 0.1 if is_published else 0)

    force = transmission * (Ir + infectivity * Iu) / N + imported / (1e6 * reported)
    model.flow(S, E, force * S, infection=True)
    model.flow(E, Ir, reported * E / latent)
    model.flow(E, Iu, (1 - reported) * E / latent)
    isolation = model.flow(Ir, Q, Ir / reported_days)
    model.flow(Iu, R, Iu / unreported_days)
    model.flow(Q, R, Q / quarantine)
    model.initial(S=N - sum(seeded.values()), **{str(k): size for k, size in seeded.items()})
    model.observe("cases", incidence=isolation, dispersion="LogNormal(log(0.35), 0.5)")
    model = model.with_reporting(weekday=not is_published)

    regions, residents = declaration_of(model).patches, np.rint(list(sizes.values())).astype(float)
    journeys = _journeys(commuters, regions, residents)
    _add_mobility(model, mobility, Network.of(journeys, residents))
    survey = None if serosurvey is None else _survey(serosurvey)
    declaration_of(model).commuting = Commuting(journeys, is_published, survey)
    return model


def _published_parts(model: Model, E: Expr, Iu: Expr) -> tuple[Expr, dict[Expr, Expr]]:
    transmission = model.parameter("transmission_rate", "Uniform(0.3, 1.6)", per_patch=True)
    exposed, unreported = (
        model.parameter(f"initial_{stage}", "Uniform(0, 5)", per_patch=True)
        for stage in ("exposed", "unreported")
    )
    return transmission, {E: exposed, Iu: unreported}


def _default_parts(
    model: Model, reported: Expr, contagious_days: Expr, stays: dict[Expr, Expr]
) -> tuple[Expr, dict[Expr, Expr]]:
    # The data determine R. A walk in the transmission rate would depend on the ascertainment too.
    number = model.random_walk(
        "reproduction_number",
        initial="LogNormal(0, 0.7)",
        step_sd="LogNormal(log(0.7), 0.5)",
        per_patch=True,
    )
    # Where no one is infected, a walk without reversion would fall too low ever to recover.
    walks = declaration_of(model).walks
    walks[number.name] = replace(walks[number.name], reversion=_WEEKLY_REVERSION)
    # This prior is on the infections that will be reported. A prior on all infections would inform
    # the ascertainment, and would do so again for every region.
    infected = model.parameter("initial_cases", "LogNormal(log(2), 2)", per_patch=True) / reported
    seeded = {stage: infected * stay / sum(stays.values()) for stage, stay in stays.items()}
    return model.derive("transmission_rate", number / contagious_days), seeded


def _in_order(labels: Any, regions: tuple[str, ...], what: str) -> list[int]:
    keys = [region_key(str(label)) for label in labels]
    if sorted(keys) != sorted(map(region_key, regions)):
        raise InputError(
            f"The {what} must be the regions {', '.join(regions[:20])}, each once, but they are "
            f"{', '.join(map(str, list(labels)[:20]))}."
        )
    return [keys.index(region_key(region)) for region in regions]


def _journeys(commuters: Any, regions: tuple[str, ...], residents: np.ndarray) -> np.ndarray:
    if isinstance(commuters, pd.DataFrame):
        rows = _in_order(commuters.index, regions, "rows of the commuter matrix")
        commuters = commuters.iloc[rows, _in_order(commuters.columns, regions, "matrix's columns")]
    try:
        matrix = commuters if sparse.issparse(commuters) else np.array(commuters, float, ndmin=2)
        matrix = sparse.coo_array(matrix, dtype=float)
        matrix.sum_duplicates()
    except (TypeError, ValueError):
        raise InputError("The commuter matrix must hold numbers only.") from None
    if matrix.shape != (len(regions),) * 2:
        raise InputError(
            f"The commuter matrix is {matrix.shape}, but there are {len(regions)} regions."
        )
    (home, work), is_away = matrix.coords, np.not_equal(*matrix.coords)
    if len(wrong := np.flatnonzero(is_away & ~((matrix.data >= 0) & np.isfinite(matrix.data)))):
        k = wrong[0]
        raise InputError(
            f"The commuters from {regions[home[k]]} to {regions[work[k]]} must be a number of "
            f"people, not {matrix.data[k]}."
        )
    counts = np.rint(np.where(is_away, matrix.data, 0))
    if matrix.data[is_away].any() and not counts.any():
        raise InputError("The commuter matrix must count people, but it looks like shares.")
    leaving = np.bincount(home, counts, len(regions))
    if (leaving > residents).any():
        k = int(np.argmax(leaving > residents))
        raise InputError(
            f"{regions[k]} has {residents[k]:,.0f} people, but {leaving[k]:,.0f} commuters. A row "
            "of the matrix is a home, and a column is where its people spend the day."
        )
    return np.column_stack([work, home, counts])[counts > 0]


def _add_mobility(model: Model, mobility: Any, network: Network) -> None:
    if mobility is None:
        model.parameter(MOBILITY, 1, per_patch=True)
        return
    regions = declaration_of(model).patches
    if isinstance(mobility, pd.DataFrame) and mobility.shape[1] > 1:
        order = _in_order(mobility.columns, regions, "columns of mobility")
        mobility = mobility.iloc[:, order].set_axis(regions, axis=1)
    positivity.validate_sign(declaration_of(model), model.series(MOBILITY, mobility), "Mobility")
    factors = declaration_of(model).covariates[MOBILITY].values
    network.sizes(factors.max(axis=0) * np.ones(len(regions)))


def _survey(given: Mapping[str, Any]) -> Serosurvey:
    try:
        survey = Serosurvey(**given)
    except TypeError:
        raise InputError("A serosurvey needs exactly start, end, tested and positive.") from None
    dates = [builder.as_date(given[part], "A date of the serosurvey") for part in ("start", "end")]
    start, end = (f"{date:%Y-%m-%d}" for date in dates)
    are_whole = all(isinstance(n, int | np.integer) for n in (survey.tested, survey.positive))
    if not (are_whole and 0 <= survey.positive <= survey.tested > 0 and start <= end):
        raise InputError(
            "A serosurvey needs whole numbers with no more positive than tested, and a start no "
            "later than its end."
        )
    return Serosurvey(start, end, int(survey.tested), int(survey.positive))
