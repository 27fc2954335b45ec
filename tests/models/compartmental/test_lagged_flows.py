"""Stays of fixed length, and the containment model that needs one."""

import tomllib

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import bayes_kr as kr
from bayes_kr.files import bundled

COMPARTMENTS = ["S", "S_Q", "E", "E_Q", "I_A", "Q_A", "I_S", "Q_S", "R_A", "R_S", "D"]
# Tracing so strong that a third of the people are in quarantine at once.
VALUES = {
    "contact_rate": 4.0,
    "quarantine_probability": 0.3,
    "symptomatic_testing_rate": 0.05,
    "asymptomatic_testing_rate": 0.02,
    "symptomatic_infection_probability": 0.26,
    "asymptomatic_infection_probability": 0.2,
    "death_fraction": 0.03,
}


def method_of_steps(stretches, N=1e5):
    """The paper's equations, 14 days at a time, each stretch reading the one before."""
    k, q, d_S, d_A, b_S, b_A, delta = VALUES.values()
    psi, onset, removal, seed = 0.8, 1 / 5.2, 1 / 18, 2000

    def spared(y):
        return q * k * y[0] * ((1 - b_A) * y[4] + (1 - b_S) * y[6]) / N

    def slopes(t, y, before):
        S, _, E, E_Q, I_A, Q_A, I_S, Q_S = y[:8]
        infected = k * S * (b_A * I_A + b_S * I_S) / N
        held = spared(y) - (spared(before(t - 14)) if before else 0)
        return [
            -infected - held,
            held,
            (1 - q) * infected - onset * E,
            q * infected - onset * E_Q,
            (1 - psi) * onset * E - (removal + d_A) * I_A,
            (1 - psi) * onset * E_Q + d_A * I_A - removal * Q_A,
            psi * onset * E - (removal + d_S) * I_S,
            psi * onset * E_Q + d_S * I_S - removal * Q_S,
            removal * (I_A + Q_A),
            (1 - delta) * removal * (I_S + Q_S),
            delta * removal * (I_S + Q_S),
        ]

    state, before, days = np.array([N - seed, 0, 0, 0, 0, 0, seed, 0, 0, 0, 0]), None, []
    for first in 14 * np.arange(stretches):
        tight = {"method": "DOP853", "rtol": 1e-12, "atol": 1e-9, "dense_output": True}
        before = solve_ivp(slopes, (first, first + 14), state, args=(before,), **tight).sol
        days += list(before(first + np.arange(1, 15)).T)
        state = days[-1]
    return np.array(days)


@pytest.fixture(scope="module")
def bound(as_cases):
    counts = {"cases": as_cases(np.arange(56) * 20 + 50), "deaths": as_cases(np.arange(56))}
    start = {"initial_symptomatic": 2000, "initial_asymptomatic": 0, "initial_exposed": 0}
    model = kr.models.containment(1e5).with_parameters(start, contact_rate="LogNormal(0, 1)")
    return model._spec().bind(counts)


def test_the_solver_matches_the_method_of_steps_to_fourth_order(bound, one_draw):
    exact, errors = method_of_steps(4), {}
    assert exact[:, 1].max() > 1e4
    for steps in (4, 8, 64):
        paths = bound.with_steps(steps).trajectories(one_draw(bound, **VALUES))
        found = np.stack([paths[name][1][0, 1:, 0] for name in COMPARTMENTS], axis=1)
        errors[steps] = (np.abs(found - exact) / exact.max(axis=0)).max()
        np.testing.assert_allclose(found.sum(axis=1), 1e5, rtol=1e-12)
    assert errors[64] < 1e-9
    assert np.log2(errors[4] / errors[8]) == pytest.approx(4, abs=0.2)


def test_the_gradient_through_the_lag(bound, one_draw, in_pymc, check_gradient):
    evaluate = in_pymc(bound)
    check_gradient(evaluate, evaluate.vector(one_draw(bound, **VALUES)), "containment")


@pytest.mark.slow
def test_the_gradient_of_two_regions_with_computed_parameters(
    as_cases, one_draw, in_pymc, check_gradient
):
    model = kr.models.containment({"a": 1e4, "b": 2e4}, change_date="2020-03-22")
    counts = as_cases(np.arange(60).reshape(30, 2), regions=["a", "b"])
    bound = model._spec().bind({"cases": counts, "deaths": counts})
    evaluate = in_pymc(bound, mode="NUMBA")
    check_gradient(evaluate, evaluate.vector(one_draw(bound)), "containment, two regions")


def test_cases_start_at_the_given_level_and_grow_at_the_given_rate():
    model = kr.models.containment({"a": 1e15, "b": 1e15}).with_parameters(
        reference_growth_rate=0.2, growth_rate=0.1, initial_daily_cases=[3, 5]
    )
    growth, days = np.array([0.2, 0.1]), np.arange(21)[:, None]
    expected = np.diff([3, 5] * np.exp(growth * days) / growth, axis=0)
    np.testing.assert_allclose(model.simulate(20)["cases_expected"], expected, rtol=1e-6)


def test_the_gradient_through_two_lags_in_two_patches(as_cases, one_draw, in_pymc, check_gradient):
    model = kr.Model("waiting", patches=["a", "b"])
    X, Y = model.compartments("X", "Y")
    arrivals = model.random_walk("arrivals", initial="LogNormal(3, 1)", step_sd=0.2)
    moving = model.parameter("rate", "LogNormal(-2, 1)", per_patch=True) * X
    model.flow(None, X, arrivals, lag=2)
    model.flow(X, Y, moving)
    model.observe("left", incidence=model.flow(Y, None, moving, lag=3), noise="poisson")
    model.initial(X=100)
    bound = model._spec().bind(as_cases([[0, 0]] * 3 + [[9, 14]] * 12, regions=["a", "b"]))
    draw = one_draw(bound, rate=[0.1, 0.2])
    left = bound.with_steps(32).expected(draw)["left"][0]
    np.testing.assert_allclose(left[:4], [[0, 0]] * 3 + [-100 * np.expm1([-0.1, -0.2])], atol=1e-7)
    evaluate = in_pymc(bound)
    check_gradient(evaluate, evaluate.vector(draw), "two lags")


def test_table_1_gives_the_papers_reproduction_numbers():
    paper = tomllib.loads((bundled("data") / "published/containment.toml").read_text())
    model = kr.models.containment({"Italy": 6e7, "Korea": 5e7}, "2020-01-19", "2020-02-27")
    paths = model.with_parameters(paper["estimates"], initial_daily_cases=1e-9).simulate(45)
    korea = paths["rt"].sel(region="Korea")
    found = [*paths["R0_local"].values, korea.sel(date="2020-02-27")]
    np.testing.assert_allclose(found, [7.25, 4.83, 0.56], atol=0.01)
    assert korea.sel(date="2020-02-26") == pytest.approx(found[1], rel=1e-6)


@pytest.mark.parametrize(
    ("lag", "message"), [(1.5, "whole number"), (-1, "whole number"), (5, "R0")]
)
def test_a_lag_that_cannot_be_used_is_refused(lag, message):
    model = kr.Model("fixed stay")
    S, I, R = model.compartments("S", "I", "R")
    model.flow(S, I, S * I / 1000, infection=True)
    model.initial(S=990, I=10)

    def declare_and_run():
        model.flow(I, R, S * I / 1000, lag=lag)
        model.simulate(5)

    with pytest.raises(kr.InputError, match=message):
        declare_and_run()


def test_immunity_can_last_a_fixed_time():
    model = kr.Model("fixed immunity")
    S, I, R = model.compartments("S", "I", "R")
    model.flow(S, I, 0.6 * S * I / (S + I + R), infection=True)
    model.flow(I, R, I / 5)
    model.flow(R, S, I / 5, lag=60)
    model.initial(S=990, I=10)
    paths = model.simulate(1500).isel(date=slice(-1000, None))
    assert paths["R0"] == pytest.approx(3)
    assert paths["R"].min() >= 0
    assert paths["infections"].sum() > 2000
