"""The gradient that NUTS uses, against finite differences of the log density."""

import numpy as np
import pytest
import sympy

import bayes_kr as kr


def test_compiled_gradient_of_each_built_in_model(built_in, in_pymc, check_gradient):
    evaluate = in_pymc(built_in.bound, mode="NUMBA")
    truth = evaluate.vector(built_in.draw)
    expected = built_in.bound.total_log_likelihood(built_in.draw)[0]
    assert evaluate(truth).likelihood == pytest.approx(expected, rel=1e-10)
    for k, shift in enumerate(np.random.default_rng(2).normal(0, 0.2, (3, len(truth)))):
        check_gradient(evaluate, truth + shift, f"{built_in.name} {k}")


def test_gradient_through_every_function_a_rate_may_use(
    as_cases, one_draw, in_pymc, check_gradient
):
    model = kr.Model("functions")
    S, I, R = model.compartments("S", "I", "R")
    a, b, c = (model.parameter(name, "LogNormal(log(0.5), 0.2)") for name in "abc")
    season = 2 + sympy.sin(b * model.time) * sympy.cos(c * model.time)
    caution = sympy.exp(-c * I / 1000) * sympy.tanh(1 + a) / sympy.sqrt(1 + b)
    infection = model.flow(S, I, a * season * caution * S * I / 1e4, infection=True)
    model.flow(I, R, sympy.Min(b * I, 1e4) * sympy.Max(c, 0.01) * sympy.log(2 + a**c))
    model.initial(S=1e4 - 20 * a, I=20 * a)
    model.observe("cases", incidence=infection, fraction=c / (1 + c), noise="poisson")
    model.observe("ill", size=I * b, noise="log-normal")
    bound = model._spec().bind({"cases": as_cases(range(5, 20)), "ill": as_cases(range(10, 25))})
    evaluate = in_pymc(bound)
    check_gradient(evaluate, evaluate.vector(one_draw(bound, a=0.4, c=0.6)), "functions")
