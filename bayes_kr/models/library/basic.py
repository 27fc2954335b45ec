"""The built-in SIR, SEIR and SEIQR models, and the two-patch model."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

from bayes_kr.errors import InputError
from bayes_kr.models.model import Model
from bayes_kr.models.spec.expressions import Expr

# Nine in ten draws lie within a factor of 5 of the median.
_TRANSMISSION = "LogNormal(log(0.5), 1)"
_DETECTION = "LogNormal(log(0.15), 1)"


def sir(population: float) -> Model:
    """Susceptible, infectious, recovered, at constant rates. Cases are new infections.

    Only a shortage of susceptible people ends this epidemic. For a wave that a change in behaviour
    ended, use `seir`. Print a model to see its priors, and change them with ``with_parameters``.

    Parameters
    ----------
    population : float
        The number of people. All but the initial infections start susceptible.

    Returns
    -------
    Model
        It estimates ``transmission_rate``, ``recovery_rate``, ``initial_infections`` and
        ``cases_dispersion``. ``ascertainment``, the share of infections reported, is fixed at 1.

    Examples
    --------
    >>> import bayes_kr as kr
    >>> model = kr.models.sir(population=50_000)
    >>> paths = model.with_parameters(transmission_rate=0.6, recovery_rate=0.2).simulate(60)
    >>> round(paths["R0"].item(), 2)
    3.0
    """
    model = Model("sir")
    S, I, R = model.compartments("S", "I", "R")
    N = population_parameter(model, population)
    transmission = model.parameter("transmission_rate", _TRANSMISSION)
    recovery = model.parameter("recovery_rate", "LogNormal(log(0.2), 0.5)")
    infected = model.parameter("initial_infections", _initial_infections(population))

    infection = model.flow(S, I, transmission * S * I / N, infection=True)
    model.flow(I, R, recovery * I)
    model.initial(S=N - infected, I=infected)
    model.observe("cases", incidence=infection, fraction=model.parameter("ascertainment", 1))
    return model


def seir(population: float) -> Model:
    """SEIR whose transmission rate follows a weekly random walk. Cases are new onsets (E to I).

    One series cannot separate the latent and infectious periods from transmission, so they are
    fixed at 3 and 4 days. Their sum is the mean generation interval, on which Rt depends, so set
    them for your disease.

    Parameters
    ----------
    population : float
        The number of people. All but the initial infections start susceptible.

    Returns
    -------
    Model
        It estimates the walk ``transmission_rate``, ``initial_infections``, ``cases_dispersion``
        and a weekday effect. ``latent_days``, ``infectious_days`` and ``ascertainment`` are fixed.

    Examples
    --------
    A faster disease, with a constant transmission rate in place of the walk:

    >>> import bayes_kr as kr
    >>> model = kr.models.seir(population=50_000)
    >>> model = model.with_parameters(latent_days=1, infectious_days=2, transmission_rate=0.75)
    >>> print(model)
    Model seir
    ...
        latent_days = 1
        infectious_days = 2
    ...
        transmission_rate = 0.75
    ...
    """
    model = Model("seir")
    S, E, I, R = model.compartments("S", "E", "I", "R")
    N = population_parameter(model, population)
    transmission = model.random_walk(
        "transmission_rate",
        initial="LogNormal(log(0.35), 0.75)",
        step_sd="LogNormal(log(0.2), 0.6)",
    )
    latent = model.parameter("latent_days", 3)
    infectious = model.parameter("infectious_days", 4)
    infected = model.parameter("initial_infections", _initial_infections(population))

    model.flow(S, E, transmission * S * I / N, infection=True)
    onset = model.flow(E, I, E / latent)
    model.flow(I, R, I / infectious)
    exposed = infected * latent / (latent + infectious)
    model.initial(S=N - infected, E=exposed, I=infected * infectious / (latent + infectious))
    reported = model.parameter("ascertainment", 1)
    model.observe("cases", incidence=onset, fraction=reported, weekday=True)
    return model


def seiqr(population: float) -> Model:
    """One patch of Kim et al. (2020), Equation 1. Cases are new entries to quarantine.

    A share p of the exposed become infectious, until they are detected or recover. The others are
    quarantined before they infect anyone. In the paper's symbols, ``transmission_rate`` is beta,
    ``detection_rate`` alpha, ``progression_rate`` kappa, ``recovery_rate`` gamma and
    ``undetected_fraction`` p. R0 is p beta / (alpha + gamma).

    Parameters
    ----------
    population : float
        The number of people. All but the initial infections start susceptible.

    Returns
    -------
    Model
        It estimates ``transmission_rate``, ``detection_rate``, ``initial_infections`` and
        ``cases_dispersion``. The other parameters are fixed, with kappa = 1/7, gamma = 1/14 and
        p = 0.333.

    Examples
    --------
    Estimate the share that tracing misses:

    >>> import bayes_kr as kr
    >>> model = kr.models.seiqr(population=2_400_000)
    >>> print(model.with_parameters(undetected_fraction="Beta(2, 4)"))
    Model seiqr
    ...
        undetected_fraction ~ Beta(...)
    ...
    """
    model = Model("seiqr")
    N = population_parameter(model, population)
    transmission = model.parameter("transmission_rate", _TRANSMISSION)
    detection = model.parameter("detection_rate", _DETECTION)
    infected = model.parameter("initial_infections", _initial_infections(population))
    _add_seiqr(model, N, transmission, detection, infected)
    return model


def two_patch(
    population: Mapping[str, float],
    mobility: float | Sequence[Sequence[float]] = 0,
    start: Any = None,
) -> Model:
    """Two SEIQR patches joined by travel: Kim et al. (2020), Equation 3.

    Each patch is a `seiqr` model. In the epicentre, the transmission rate has an early, a peak and
    a late level, and the two days on which it changes are estimated. In the other patch it is
    constant. The priors impose late < early < peak, so a fit is no evidence for that order.

    Parameters
    ----------
    population : mapping of str to float
        The number of people in each of two regions, with the epicentre first.
    mobility : float or array-like, default 0
        The number of people who travel each way in a day, or a matrix ``[from][to]``. People in
        quarantine do not travel.
    start : str or date, optional
        The initial state holds at the end of this day. The default is the day before the data.
        The days of change are counted from it.

    Returns
    -------
    Model
        It estimates the transmission rates and the days of change. In each region it also estimates
        ``detection_rate``, ``initial_infections`` and ``cases_dispersion``.

    Examples
    --------
    >>> import bayes_kr as kr
    >>> model = kr.models.two_patch({"Daegu": 2_400_000, "Seoul": 9_700_000}, mobility=10_000)
    >>> print(model)
    Model two-patch
      patches
        Daegu, Seoul
    ...
        travel of S, E, I, R: mobility
    ...
    """
    if not isinstance(population, Mapping) or len(population) != 2:
        raise InputError("two-patch needs two regions with their populations, the epicentre first.")
    model = Model("two-patch", patches=list(population), start=start)
    N = population_parameter(model, list(population.values()))
    # Ratios between 0 and 1 keep the days in order, and the levels in the order that defines the
    # paper's three phases: late < early < peak.
    peak = model.parameter("peak_transmission_rate", "LogNormal(log(0.5), 1.5)")
    early = peak * model.parameter("early_to_peak_ratio", "Uniform(0, 1)")
    late = early * model.parameter("late_to_early_ratio", "Uniform(0, 1)")
    second_change = model.parameter("second_change_day", "Gamma(mu=14, sigma=6)")
    first_change = second_change * model.parameter("first_to_second_day_ratio", "Beta(3, 3)")
    epicentre = model.change_points(
        "epicentre_transmission_rate",
        levels=[
            model.parameter("early_transmission_rate", early),
            peak,
            model.parameter("late_transmission_rate", late),
        ],
        days=[model.parameter("first_change_day", first_change), second_change],
    )
    elsewhere = model.parameter("other_transmission_rate", "LogNormal(log(0.5), 1.5)")
    detection = model.parameter("detection_rate", _DETECTION, per_patch=True)
    infected = model.parameter("initial_infections", "LogNormal(log(100), 2)", per_patch=True)

    mobile = _add_seiqr(model, N, model.by_patch(epicentre, elsewhere), detection, infected)
    matrix = [[0, mobility], [mobility, 0]] if isinstance(mobility, Real) else mobility
    model.travel(mobile, model.parameter("mobility", matrix))
    return model


def _add_seiqr(
    model: Model, population: Expr, transmission: Expr, detection: Expr, infected: Expr
) -> list[Expr]:
    """Add the compartments, flows and observation; return the compartments free to travel."""
    S, E, I, Q, R = model.compartments("S", "E", "I", "Q", "R")
    progression = model.parameter("progression_rate", 1 / 7)
    recovery = model.parameter("recovery_rate", 1 / 14)
    undetected = model.parameter("undetected_fraction", 0.333)
    quarantined = model.parameter("initial_quarantined", 0, per_patch=True)

    model.flow(S, E, transmission * S * I / (S + E + I + Q + R), infection=True)
    model.flow(E, I, progression * undetected * E)
    traced = model.flow(E, Q, progression * (1 - undetected) * E)
    detected = model.flow(I, Q, detection * I)
    model.flow(I, R, recovery * I)
    model.flow(Q, R, recovery * Q)
    model.initial(S=population - infected - quarantined, I=infected, Q=quarantined)
    model.observe("cases", incidence=[traced, detected])
    return [S, E, I, R]


def population_parameter(model: Model, size: Any) -> Expr:
    sizes = size if isinstance(size, list) else [size]
    if not all(hasattr(one, "__float__") and 2 <= one < math.inf for one in sizes):
        raise InputError(f"The population must be a number of people, at least 2, not {size!r}.")
    return model.parameter("population", size)


def _initial_infections(population: float) -> str:
    """A prior wide enough for data that start at the first case, or in the middle of a wave."""
    return f"LogNormal(log({max(1.0, float(population) / 1e5)}), 3)"
