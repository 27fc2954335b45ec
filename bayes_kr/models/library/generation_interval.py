"""The built-in models that take Rt from a generation interval, and need no population."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import sympy

from bayes_kr.core.backends import NUMPY
from bayes_kr.core.timeline import DAY
from bayes_kr.data.cases import Cases
from bayes_kr.errors import InputError
from bayes_kr.models.model import Model, declaration_of
from bayes_kr.models.observation.delays import DiscreteDelay
from bayes_kr.models.spec import builder
from bayes_kr.models.spec.declaration import Flow, Renewal
from bayes_kr.models.spec.delays import read_delay
from bayes_kr.models.spec.expressions import Expr
from bayes_kr.models.spec.validation import positivity

# For COVID-19, as in Shim et al. (2020).
GENERATION_INTERVAL = "Gamma(mu=4.41, sigma=3.17)"


def renewal(generation_interval: Any = GENERATION_INTERVAL, imported: Any = None) -> Model:
    """The renewal equation, with Rt on a random walk. Cases are new local infections.

    Each day's infections are Rt times the earlier infections, weighted by the generation interval.
    The model needs no population, so it is a quick way to estimate Rt. The walk takes a step every
    3 days, or every 14 for weekly data. This is the model that ``method="cori"`` fits.

    Parameters
    ----------
    generation_interval : str or sequence of float, default "Gamma(mu=4.41, sigma=3.17)"
        The days between a person's infection and the infections that they cause. Give probabilities
        from lag 1, or a distribution, whose arguments may be priors. The default is for COVID-19,
        as in Shim et al. (2020).
    imported : Cases or pandas.Series, optional
        Counts by date of people who were infected elsewhere, and who infect others here. Leave them
        out of the fitted cases. ``import_weight``, fixed at 1, is their relative infectiousness.

    Returns
    -------
    Model
        It estimates the walk ``reproduction_number``, ``initial_infections``, ``cases_dispersion``
        and a weekday effect. ``ascertainment`` is fixed at 1.

    Examples
    --------
    With made-up counts that are constant, Rt is 1:

    >>> import bayes_kr as kr
    >>> import pandas as pd
    >>> cases = pd.Series(200, pd.date_range("2024-01-01", periods=30))
    >>> cases = kr.read_cases(cases, cumulative=False)
    >>> model = kr.models.renewal(generation_interval=[0.2, 0.5, 0.3])
    >>> result = kr.fit(model, cases, method="cori", progress=False)
    >>> round(result["trajectories"]["rt"].isel(date=-1).median().item(), 1)
    1.0
    """
    model = Model("renewal")
    rt = model.random_walk(
        "reproduction_number",
        initial="LogNormal(log(1.2), 0.6)",
        step_sd="LogNormal(log(0.13), 0.6)",
    )
    declaration = declaration_of(model)
    declaration.walks[rt.name] = replace(declaration.walks[rt.name], usual_days=3)
    declaration.flows = (Flow(None, "infections", rt),)
    seed = model.parameter("initial_infections", "LogNormal(log(10), 4)")
    reported = model.parameter("ascertainment", 1)
    model.observe("cases", incidence=declaration.flows[0], fraction=reported, weekday=True)
    return _with_renewal(model, generation_interval, _imports(model, imported, 1) / reported, seed)


def growth(
    generation_interval: Any = GENERATION_INTERVAL, imported: Any = None, start: Any = None
) -> Model:
    """Generalized growth, C' = r C^p, as in Shim et al. (2020). Cases are new local onsets.

    C is the cumulative number of cases, ``growth_rate`` is r and ``growth_scaling`` is p. Growth is
    exponential if p is 1, and incidence is constant if p is 0. So the model suits only the rise of
    an epidemic. Rt follows from the fitted curve by the renewal equation.

    Parameters
    ----------
    generation_interval : str or sequence of float, default "Gamma(mu=4.41, sigma=3.17)"
        Probabilities from lag 1, or a distribution in days, as for `renewal`. It affects only Rt.
    imported : Cases or pandas.Series, optional
        Counts by date of people who were infected elsewhere. They affect only Rt.
        ``import_weight``, fixed at 0.15, is their infectiousness relative to local cases.
    start : str or date, optional
        The initial state holds at the end of this day. The default is the day before the data.

    Returns
    -------
    Model
        It estimates ``growth_rate``, ``growth_scaling``, ``initial_cases`` and
        ``cases_dispersion``.

    Examples
    --------
    Assume exponential growth:

    >>> import bayes_kr as kr
    >>> print(kr.models.growth().with_parameters(growth_scaling=1))
    Model growth
      flows
        outside -> C: C**growth_scaling*growth_rate
    ...
        growth_scaling = 1
    ...
    """
    model = Model("growth", start=start)
    (C,) = model.compartments("C")
    rate = model.parameter("growth_rate", "LogNormal(log(0.5), 1)")
    onset = model.flow(None, C, rate * C ** model.parameter("growth_scaling", "Uniform(0, 1)"))
    model.initial(C=model.parameter("initial_cases", "LogNormal(0, 2)"))
    model.observe("cases", incidence=onset)
    return _with_renewal(model, generation_interval, _imports(model, imported, 0.15))


def mean_delay(delay: Any) -> float:
    """The mean of a reporting delay in days, with any prior in it at its median."""
    declaration = declaration_of(renewal().with_reporting(delay=delay))
    medians, stated = declaration.medians, declaration.observations["cases"].delay
    assert stated is not None
    probabilities = DiscreteDelay(stated, medians).probabilities(medians, NUMPY)
    return float(probabilities @ np.arange(len(probabilities)))


def _with_renewal(model: Model, interval: Any, imported: Expr, seed: Expr | None = None) -> Model:
    delay, parameters = read_delay(interval, "generation_interval", "generation interval", 1)
    for name, given in parameters.items():
        builder.add_parameter(declaration_of(model), name, given)
    declaration_of(model).renewal = Renewal(delay, imported, seed)
    positivity.validate_signs(declaration_of(model))
    return model


def _imports(model: Model, given: Any, weight: float) -> Expr:
    """Imported cases a day times their weight; there are none outside the given dates."""
    if given is None:
        return sympy.S.Zero
    period, table = (given.period_days, given.counts) if isinstance(given, Cases) else (1, given)
    is_table = isinstance(table, pd.Series | pd.DataFrame)
    if isinstance(table, pd.DataFrame) and table.shape[1] > 1:
        raise InputError(
            f"The model {model.name!r} describes one population, but the imported cases have "
            f"{table.shape[1]} regions. Choose one with --region (region= in Python)."
        )
    counts = builder.covariate(
        declaration_of(model), "imported", table.dropna() if is_table else table
    )
    starts = pd.Series(counts.values[:, 0], pd.DatetimeIndex(counts.dates))
    if len(negative := starts.index[starts < 0]):
        raise InputError(
            f"The imported cases are negative on {negative[0]:%Y-%m-%d}. Repair them with "
            "--negative spread or --negative zero (negative= in Python)."
        )
    days = pd.date_range(starts.index[0] - DAY, starts.index[-1] + period * DAY)
    starts = starts.reindex(days, fill_value=0.0)
    daily = pd.Series(np.convolve(starts, np.ones(period) / period)[: len(days)], days)
    return model.parameter("import_weight", weight) * model.series("imported", daily)
