"""The built-in model of testing, tracing and quarantine."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from bayes_kr.errors import InputError
from bayes_kr.models.builtin import population_parameter
from bayes_kr.models.editing import as_date
from bayes_kr.models.expressions import Expr
from bayes_kr.models.model import Model

_CONTACTS = "LogNormal(log(2), 1)"
_TESTING = "LogNormal(log(0.1), 1.5)"
_CHANCE = "Beta(2, 5)"
_QUARANTINE_DAYS = 14


def containment(
    population: float | Mapping[str, float], start: Any = None, change_date: Any = None
) -> Model:
    """Testing, tracing and a 14-day quarantine: Kim, Kim and Park (2022). Fits cases and deaths.

    ``population`` is a number, or maps two regions to their sizes. The first of two is a reference
    that shares the virus, but neither traces contacts nor tests the asymptomatic. Testing rates in
    the other region, or the only one, take new values from ``change_date`` on.

    The paper's symbols: contact_rate is k, quarantine_probability q, the testing rates d_S and d_A,
    the infection probabilities b_S and b_A, asymptomatic_fraction 1 - psi, death_fraction delta_S.
    """
    regions = list(population) if isinstance(population, Mapping) else []
    if isinstance(population, Mapping) and len(regions) != 2:
        raise InputError(
            "containment takes one population, or two regions with the reference first."
        )
    model = Model("containment", patches=regions, start=start)
    sizes = list(population.values()) if isinstance(population, Mapping) else population
    N = population_parameter(model, sizes)
    contacts = model.parameter("contact_rate", _CONTACTS)
    traced = model.parameter("quarantine_probability", "Beta(1.5, 3)")
    testing = [model.parameter(f"{kind}symptomatic_testing_rate", _TESTING) for kind in ("", "a")]
    if change_date is not None:
        later = model.series("after_change", _from_date(as_date(change_date, "change_date")))
        testing = [
            (1 - later) * rate + later * model.parameter(f"later_{rate}", _TESTING)
            for rate in testing
        ]
    if regions:
        contacts = model.by_patch(model.parameter("reference_contact_rate", _CONTACTS), contacts)
        traced = model.by_patch(0, traced)
        reference_testing = model.parameter("reference_symptomatic_testing_rate", _TESTING)
        testing = [model.by_patch(reference_testing, testing[0]), model.by_patch(0, testing[1])]
    _add_flows(model, N, contacts, traced, *testing)
    return model


def _add_flows(
    model: Model, N: Expr, contacts: Expr, traced: Expr, test_sick: Expr, test_well: Expr
) -> None:
    S, S_Q, E, E_Q, I_A, Q_A, I_S, Q_S, R_A, R_S, D = model.compartments(
        "S", "S_Q", "E", "E_Q", "I_A", "Q_A", "I_S", "Q_S", "R_A", "R_S", "D"
    )
    by_sick = model.parameter("symptomatic_infection_probability", _CHANCE)
    by_well = model.parameter("asymptomatic_infection_probability", _CHANCE)
    well = model.parameter("asymptomatic_fraction", 0.2)
    onset, removal = model.parameter("onset_rate", 1 / 5.2), model.parameter("removal_rate", 1 / 18)
    fatal = model.parameter("death_fraction", "Beta(1.5, 30)", per_patch=True)
    seed = model.parameter("initial_infections", "LogNormal(0, 3)", per_patch=True)

    infected = contacts * S * (by_well * I_A + by_sick * I_S) / N
    spared = contacts * S * ((1 - by_well) * I_A + (1 - by_sick) * I_S) / N
    model.flow(S, S_Q, traced * spared)
    model.flow(S_Q, S, traced * spared, lag=_QUARANTINE_DAYS)
    model.flow(S, E, (1 - traced) * infected, infection=True)
    model.flow(S, E_Q, traced * infected, infection=True)
    model.flow(E, I_A, well * onset * E)
    model.flow(E, I_S, (1 - well) * onset * E)
    confirmed = [
        model.flow(E_Q, Q_A, well * onset * E_Q),
        model.flow(E_Q, Q_S, (1 - well) * onset * E_Q),
        model.flow(I_A, Q_A, test_well * I_A),
        model.flow(I_S, Q_S, test_sick * I_S),
    ]
    for asymptomatic, symptomatic in ((I_A, I_S), (Q_A, Q_S)):
        model.flow(asymptomatic, R_A, removal * asymptomatic)
        model.flow(symptomatic, R_S, (1 - fatal) * removal * symptomatic)
    deaths = [
        model.flow(symptomatic, D, fatal * removal * symptomatic) for symptomatic in (I_S, Q_S)
    ]
    model.initial(S=N - seed, I_S=seed)
    model.observe("cases", incidence=confirmed)
    model.observe("deaths", incidence=deaths)


def _from_date(date: pd.Timestamp) -> pd.Series:
    """0 before ``date`` and 1 from it on, for as far either way as anyone simulates."""
    century = pd.DateOffset(years=100)
    return pd.Series([0, 1], pd.DatetimeIndex([date - century, date]))
