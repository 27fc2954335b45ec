"""The built-in model of testing, tracing and quarantine.

Counts determine an epidemic's growth rate and level far more tightly than any rate behind them. So
those two have the priors, and the contact rate and the initial state are computed from them. With
priors on the paper's own parameters, the posterior is too narrow and curved for NUTS to sample.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
import sympy

from bayes_kr.errors import InputError
from bayes_kr.models.library.basic import population_parameter
from bayes_kr.models.model import Model
from bayes_kr.models.spec.builder import as_date
from bayes_kr.models.spec.expressions import Expr

_GROWTH = "LogNormal(log(0.15), 0.75)"
_TESTING = "Beta(1, 5)"
_INFECTION = "Beta(2, 5)"
_QUARANTINE_DAYS = 14
# No one is tested within two hours on average. Faster rates would look the same in daily counts.
_FASTEST_TESTING = 12

# One for the symptomatic, then one for the asymptomatic.
_Pair = Sequence[Any]


@dataclass(frozen=True)
class _Virus:
    """``shares`` divides the infections, and ``risks`` are probabilities of infecting a contact."""

    shares: _Pair
    risks: _Pair
    onset: Expr
    removal: Expr

    def infectious_per_exposed(self, growth: Expr, testing: _Pair) -> list[Expr]:
        """I_S and I_A for each person in E, while the epidemic grows exponentially."""
        pairs = zip(self.shares, testing, strict=True)
        return [share * self.onset / (growth + self.removal + rate) for share, rate in pairs]

    def untraced_contacts(self, growth: Expr, testing: _Pair) -> Expr:
        """The (1 - q) k that gives this growth rate."""
        infectious = self.infectious_per_exposed(growth, testing)
        return (growth + self.onset) / _dot(self.risks, infectious)


def containment(
    population: float | Mapping[str, float], start: Any = None, change_date: Any = None
) -> Model:
    """Testing, tracing and a 14-day quarantine: Kim, Kim and Park (2022). Fits cases and deaths.

    The priors are on the initial growth rate and daily cases, and the contact rate and the initial
    state are computed from them. So the data must begin while the epidemic grows.

    In the paper's symbols, ``contact_rate`` is k, ``quarantine_probability`` q, the testing rates
    d_S and d_A, the infection probabilities b_S and b_A, ``asymptomatic_fraction`` 1 - psi and
    ``death_fraction`` delta_S.

    Parameters
    ----------
    population : float or mapping of str to float
        The number of people, or that number in each of two regions. The first of two regions is a
        reference. It has the same virus, but neither traces contacts nor tests the asymptomatic.
    start : str or date, optional
        The initial state holds at the end of this day. The default is the day before the data.
    change_date : str or date, optional
        From this date, the testing rates take new values, which are estimated. Those of the
        reference region do not change.

    Returns
    -------
    Model
        It observes two series, so fit it to ``{"cases": ..., "deaths": ...}``.

    Examples
    --------
    >>> import bayes_kr as kr
    >>> model = kr.models.containment(population=51_000_000)
    >>> print(model)
    Model containment
    ...
      observed
        cases: incidence of (E_Q -> Q_S) + (I_S -> Q_S) + (E_Q -> Q_A) + (I_A -> Q_A), ...
        deaths: incidence of (I_S -> D) + (Q_S -> D), ...
    """
    regions = list(population) if isinstance(population, Mapping) else []
    if isinstance(population, Mapping) and len(regions) != 2:
        raise InputError("containment takes one population, or two regions, the reference first.")
    model = Model("containment", patches=regions, start=start)
    sizes = list(population.values()) if isinstance(population, Mapping) else population
    N, virus = population_parameter(model, sizes), _virus(model)

    growth = model.parameter("growth_rate", _GROWTH)
    traced = model.parameter("quarantine_probability", "Beta(1.5, 3)")
    first = testing = _pair(model, "{}symptomatic_testing_rate", _TESTING, _TESTING)
    untraced = virus.untraced_contacts(growth, first)
    contacts = model.parameter("contact_rate", untraced / (1 - traced))
    if change_date is not None:
        after = model.series("after_change", _from_date(as_date(change_date, "change_date")))
        later = _later_testing(model, virus, (1 - traced) * contacts)
        testing = [(1 - after) * old + after * new for old, new in zip(first, later, strict=True)]
    if regions:
        its_growth = model.parameter("reference_growth_rate", _GROWTH)
        its_testing = model.parameter("reference_symptomatic_testing_rate", _TESTING), 0
        its_contacts = virus.untraced_contacts(its_growth, its_testing)
        contacts = model.by_patch(model.parameter("reference_contact_rate", its_contacts), contacts)
        growth, traced = model.by_patch(its_growth, growth), model.by_patch(0, traced)
        first = model.by_patch(its_testing[0], first[0]), model.by_patch(0, first[1])
        testing = model.by_patch(its_testing[0], testing[0]), model.by_patch(0, testing[1])
    _add_flows(model, virus, contacts / N, traced, testing)
    _start_growing(model, virus, N, growth, traced, first)
    return model


def _pair(model: Model, name: str, first: Any, second: Any) -> _Pair:
    """A parameter for the symptomatic and one for the asymptomatic. ``{}`` marks the "a"."""
    return model.parameter(name.format(""), first), model.parameter(name.format("a"), second)


def _dot(first: _Pair, second: _Pair) -> Expr:
    return first[0] * second[0] + first[1] * second[1]


def _virus(model: Model) -> _Virus:
    asymptomatic = model.parameter("asymptomatic_fraction", 0.2)
    risks = _pair(model, "{}symptomatic_infection_probability", _INFECTION, _INFECTION)
    rates = model.parameter("onset_rate", 1 / 5.2), model.parameter("removal_rate", 1 / 18)
    return _Virus((1 - asymptomatic, asymptomatic), risks, *rates)


def _later_testing(model: Model, virus: _Virus, untraced: Expr) -> _Pair:
    """The testing rates after the change.

    They follow from their ratio, and from how many people a case would infect if only a test ended
    its infectious period.
    """
    infections = model.parameter("later_infections_before_test", "LogNormal(0, 1.5)")
    ratio = model.parameter("later_asymptomatic_testing_ratio", "LogNormal(0, 1)")
    rate = untraced * _dot(virus.shares, (virus.risks[0], virus.risks[1] / ratio)) / infections
    capped = [_FASTEST_TESTING * sympy.tanh(one / _FASTEST_TESTING) for one in (rate, rate * ratio)]
    return _pair(model, "later_{}symptomatic_testing_rate", *capped)


def _add_flows(model: Model, virus: _Virus, contacts: Expr, traced: Expr, testing: _Pair) -> None:
    S, S_Q, E, E_Q, I_A, Q_A, I_S, Q_S, R_A, R_S, D = model.compartments(
        "S", "S_Q", "E", "E_Q", "I_A", "Q_A", "I_S", "Q_S", "R_A", "R_S", "D"
    )
    infected = contacts * S * _dot(virus.risks, (I_S, I_A))
    uninfected = contacts * S * _dot([1 - risk for risk in virus.risks], (I_S, I_A))
    model.flow(S, S_Q, traced * uninfected)
    model.flow(S_Q, S, traced * uninfected, lag=_QUARANTINE_DAYS)
    model.flow(S, E, (1 - traced) * infected, infection=True)
    model.flow(S, E_Q, traced * infected, infection=True)

    confirmed = []
    for I, Q, share, tested in zip((I_S, I_A), (Q_S, Q_A), virus.shares, testing, strict=True):
        model.flow(E, I, share * virus.onset * E)
        confirmed += [model.flow(E_Q, Q, share * virus.onset * E_Q), model.flow(I, Q, tested * I)]
    fatal, deaths = model.parameter("death_fraction", "Beta(1.5, 30)", per_patch=True), []
    for asymptomatic, symptomatic in ((I_A, I_S), (Q_A, Q_S)):
        model.flow(asymptomatic, R_A, virus.removal * asymptomatic)
        model.flow(symptomatic, R_S, (1 - fatal) * virus.removal * symptomatic)
        deaths.append(model.flow(symptomatic, D, fatal * virus.removal * symptomatic))
    model.observe("cases", incidence=confirmed)
    model.observe("deaths", incidence=deaths)


def _start_growing(
    model: Model, virus: _Virus, N: Expr, growth: Expr, traced: Expr, testing: _Pair
) -> None:
    """Start with the infected in the proportions of steady growth."""
    daily = model.parameter("initial_daily_cases", "LogNormal(0, 3)", per_patch=True)
    infectious, in_quarantine = virus.infectious_per_exposed(growth, testing), traced / (1 - traced)
    E = model.parameter(
        "initial_exposed", daily / (virus.onset * in_quarantine + _dot(testing, infectious))
    )
    I_S = model.parameter("initial_symptomatic", E * infectious[0])
    I_A = model.parameter("initial_asymptomatic", E * infectious[1])
    model.initial(
        S=N - E * (1 + in_quarantine) - I_S - I_A, E=E, E_Q=E * in_quarantine, I_S=I_S, I_A=I_A
    )


def _from_date(date: pd.Timestamp) -> pd.Series:
    """0 before ``date`` and 1 from it on, for as far either way as anyone simulates."""
    return pd.Series([0, 1], pd.DatetimeIndex([date - pd.DateOffset(years=100), date]))
