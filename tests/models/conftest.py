"""Models and data that several files share, because each distinct model costs a compilation."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import bayes_kr as kr
from bayes_kr.core.variables import ParameterVector

REGIONS = {"north": 200_000, "south": 900_000}

# Each built-in model, and values of its unknowns that give a whole wave in six weeks.
BUILT_IN = {
    "sir": (
        lambda: kr.models.sir(100_000),
        {"transmission_rate": 0.6, "recovery_rate": 0.2, "initial_infections": 20},
    ),
    "seir": (
        lambda: kr.models.seir(100_000),
        {
            "transmission_rate_initial": 0.8,
            "transmission_rate_step_sd": 0.2,
            "transmission_rate_steps": [0.2, -0.1, 0.15, -0.4, -0.3, 0.1],
            "initial_infections": 70,
            "cases_weekday_contrasts": [0.3, -0.2, 0.1, 0.2, -0.3, 0.1],
        },
    ),
    "seiqr": (
        lambda: kr.models.seiqr(100_000),
        {"transmission_rate": 2.0, "detection_rate": 0.1, "initial_infections": 300},
    ),
    "two-patch": (
        lambda: kr.models.two_patch(REGIONS, mobility=[[0, 3000], [2000, 0]]),
        {
            "peak_transmission_rate": 2.0,
            "early_to_peak_ratio": 0.4,
            "late_to_early_ratio": 0.25,
            "second_change_day": 15,
            "first_to_second_day_ratio": 0.4,
            "other_transmission_rate": 0.7,
            "detection_rate": [0.05, 0.2],
            "initial_infections": [400, 50],
        },
    ),
}


@pytest.fixture(scope="session")
def as_cases():
    """Counts, a column for each region, as ``kr.Cases`` with nothing left to the reader."""

    def build(counts, first="2020-03-02", period=1, regions=("all",)):
        dates = pd.date_range(first, periods=len(counts), freq=f"{period}D", name="date")
        columns = pd.Index(regions, name="region")
        return kr.Cases(pd.DataFrame(np.array(counts, float), dates, columns), period)

    return build


@pytest.fixture(scope="session")
def one_draw():
    """Values by name as a single draw. Unknowns that are not named take their prior medians."""

    def build(bound, **values):
        assert values.keys() <= bound.variables.keys()
        return {
            name: np.full((1, *variable.shape), values.get(name, variable.prior.median), float)
            for name, variable in bound.variables.items()
        }

    return build


@pytest.fixture(scope="session", params=BUILT_IN)
def built_in(request, as_cases, one_draw):
    """A built-in model, a draw of its unknowns, and 42 days of counts simulated at that draw."""
    make, values = BUILT_IN[request.param]
    model = make()
    regions = list(REGIONS) if request.param == "two-patch" else ["all"]
    blank = model._spec().bind(as_cases(np.ones((42, len(regions))), regions=regions))
    draw = one_draw(blank, **values)
    cases = as_cases(blank.predict(draw, np.random.default_rng(1))["cases"][0], regions=regions)
    return SimpleNamespace(
        name=request.param, model=model, cases=cases, bound=model._spec().bind(cases), draw=draw
    )


@pytest.fixture(scope="session")
def fixed_sir():
    """An SIR epidemic with known rates. Its variants in reporting share one kernel."""
    return kr.models.sir(100_000).with_parameters(
        transmission_rate=0.5, recovery_rate=0.2, initial_infections=20
    )


@pytest.fixture(scope="session")
def in_pymc():
    """A problem's PyMC densities as functions of the unconstrained vector.

    By default the graph is interpreted, which takes a fraction of the time to build.
    """

    def build(bound, mode="FAST_COMPILE"):
        model, layout = bound.to_pymc(), ParameterVector(bound.variables)
        terms = [model.logp(), model.dlogp(model.free_RVs), model.datalogp]
        variables = [model.rvs_to_values[model[name]] for name in bound.variables]
        compiled = model.compile_fn(terms, inputs=variables, mode=mode, point_fn=False)

        def evaluate(vector):
            parts = [vector[layout.slices[k]].reshape(u.shape) for k, u in bound.variables.items()]
            density, gradient, likelihood = map(np.array, compiled(*parts))
            return SimpleNamespace(density=density, gradient=gradient, likelihood=likelihood)

        evaluate.vector = lambda draw: layout.unconstrain(draw)[0]
        return evaluate

    return build


@pytest.fixture(scope="session")
def check_gradient(record_testsuite_property):
    """Assert that the gradient at ``vector`` is what finite differences of the density give."""

    def check(evaluate, vector, label):
        # The five-point rule errs by step**4 = 1e-16 times a fifth derivative, and by the density's
        # rounding over the step: 1e-11 / 1e-4, as it sums log-gamma terms of up to 1e5.
        step, weights = 1e-4, {-2: 1 / 12, -1: -8 / 12, 1: 8 / 12, 2: -1 / 12}
        differences = [
            sum(w * evaluate(vector + k * step * axis).density for k, w in weights.items()) / step
            for axis in np.eye(len(vector))
        ]
        gradient = evaluate(vector).gradient
        error = np.max(np.abs(gradient - differences) / (1 + np.abs(gradient)))
        record_testsuite_property(f"gradient error, {label}", error)
        assert error < 1e-6

    return check


@pytest.fixture(scope="session")
def survey():
    """An epidemic seen only by testing ``tested`` people at random."""
    model = kr.Model("survey")
    S, I, R = model.compartments("S", "I", "R")
    beta = model.parameter("beta", "LogNormal(log(0.5), 0.2)")
    model.flow(S, I, beta * S * I / 1000, infection=True)
    model.flow(I, R, 0.2 * I)
    model.initial(S=950, I=50)
    tested = model.parameter("tested", 200)
    model.observe("positive", size=I / 1000, noise="binomial", trials=tested)
    return model
