"""Change points, random walks, supplied series and mixing, against closed forms."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import linalg, stats

import bayes_kr as kr

PATCHES = ["a", "b"]
CONTACT = np.array([[0.9, 0.3], [0.1, 0.6]])
CLOSED = pd.DataFrame(
    {"b": [5, 6, 7], "a": [1, 2, 3]}, pd.date_range("2020-01-01", periods=3, freq="7D")
)


@pytest.fixture(scope="module")
def arrivals():
    """Each compartment adds up one kind of varying rate, so its size is that rate's integral."""
    model = kr.Model("arrivals", patches=PATCHES)
    stepped, walked, covariates, mixed = model.compartments(
        "stepped", "walked", "supplied", "mixed"
    )
    levels, days = [2, "LogNormal(log(10), 1)", 4], ["Uniform(2, 8)", 12]
    model.flow(None, stepped, model.change_points("level", levels=levels, days=days, width=4))
    walk = model.random_walk(
        "walk", initial="LogNormal(log(3), 1)", step_sd="HalfNormal(0.3)", every=5, per_patch=True
    )
    model.flow(None, walked, walk)
    model.flow(None, covariates, model.series("closed", CLOSED))
    model.flow(None, mixed, 0.1 * model.mix(CONTACT, mixed))
    model.initial(mixed=model.by_patch(10, 0))
    model.observe("total", size=stepped + walked + covariates + mixed, noise="poisson")
    return model


@pytest.fixture(scope="module")
def bound(arrivals, as_cases):
    counts = np.outer(np.arange(1, 22), [12, 14])
    return arrivals._spec().bind(as_cases(counts, "2020-01-01", regions=PATCHES))


def test_change_is_a_ramp_centred_on_its_day(arrivals):
    paths = arrivals.simulate(21).sel(region="a")
    level = paths["level"].values
    np.testing.assert_allclose(level[[0, 2, 4, 6, 9, 11, 13, 20]], [2, 2, 6, 10, 10, 7, 4, 4])
    assert (np.diff(level[2:7]) > 0).all()
    # A symmetric ramp has the integral of a hard switch on its day.
    assert paths["stepped"][-1].item() == pytest.approx(2 * 5 + 10 * 7 + 4 * 9, rel=1e-9)


def test_random_walk_spreads_each_step_over_its_days(bound, one_draw):
    steps = np.array([[0.5, -0.2], [-0.1, 0.3], [0.2, 0.0], [0.4, -0.6]])
    paths = bound.trajectories(one_draw(bound, walk_initial=[3, 7], walk_steps=steps))
    for patch, first in enumerate([3, 7]):
        logs = np.interp(np.arange(21), 5 * np.arange(5), [0, *steps[:, patch].cumsum()])
        np.testing.assert_allclose(paths["walk"][1][0, 1:, patch], first * np.exp(logs))
        np.testing.assert_allclose(np.diff(paths["walked"][1][0, :, patch]), first * np.exp(logs))
    assert bound.coords["walk_date"].day.tolist() == [6, 11, 16, 21]


def test_random_walk_steps_are_normal_with_the_step_size(bound):
    draws = bound.prior_draws(2000, np.random.default_rng(6))
    scale = draws["walk_step_sd"][:, None, None]
    assert stats.kstest((draws["walk_steps"] / scale).ravel(), "norm").pvalue > 0.001
    plain = stats.norm.logpdf(draws["walk_steps"], 0, scale)
    np.testing.assert_allclose(bound.log_prior(draws)["walk_steps"], plain)


@pytest.mark.parametrize(("period", "days_apart"), [(1, 7), (7, 14)])
def test_random_walk_has_no_step_for_every_observation(as_cases, period, days_apart):
    dates = kr.models.seir(1e5)._spec().bind(as_cases([1] * 20, period=period)).coords
    assert set(np.diff(dates["transmission_rate_date"])) == {np.timedelta64(days_apart, "D")}


def test_supplied_value_holds_until_the_next_date(arrivals):
    daily = np.repeat([[1, 5], [2, 6], [3, 7]], 7, axis=0)
    np.testing.assert_allclose(arrivals.simulate(21)["supplied"], daily.cumsum(axis=0))


@pytest.mark.parametrize(("first", "days"), [("2020-01-01", 22), ("2019-12-31", 5)])
def test_supplied_series_must_cover_the_days(arrivals, first, days):
    with pytest.raises(kr.InputError, match="'closed' runs from 2020-01-01 to 2020-01-15"):
        arrivals.simulate(days, first_date=first)


def test_mixing_applies_rows_of_the_matrix(arrivals):
    exact = [linalg.expm(0.1 * CONTACT * day) @ [10, 0] for day in range(1, 22)]
    np.testing.assert_allclose(arrivals.simulate(21)["mixed"], exact, rtol=1e-8)


def test_gradient_by_change_days_levels_and_steps(bound, one_draw, in_pymc, check_gradient):
    evaluate, draw = in_pymc(bound), one_draw(bound, level_day_1=4.3, walk_steps=0.1)
    vector = evaluate.vector(draw)
    assert evaluate(vector).likelihood == pytest.approx(bound.total_log_likelihood(draw)[0])
    check_gradient(evaluate, vector, "time variation")


def test_r0_under_mixing_is_the_largest_eigenvalue(as_cases):
    model = kr.Model("mixing", patches=PATCHES)
    S, I, R = model.compartments("S", "I", "R")
    N = model.parameter("N", [1000, 5000])
    infection = model.flow(S, I, S * model.mix(CONTACT, I / N), infection=True)
    model.flow(I, R, I / 4)
    model.initial(S=N - 10, I=10)
    model.observe("cases", incidence=infection, noise="poisson")
    found = model._spec().bind(as_cases(np.ones((5, 2)), regions=PATCHES)).derived({})
    assert found["R0"][1].item() == pytest.approx(4 * max(np.linalg.eigvals(CONTACT)))
    np.testing.assert_allclose(found["R0_local"][1][0], 4 * np.diag(CONTACT))


def test_fixing_a_varying_quantity_drops_its_parameters_from_the_copy_only(as_cases):
    model, cases = kr.models.seir(1e5), as_cases([1] * 20)
    constant = model.with_parameters(transmission_rate=0.5).with_reporting(weekday=False)
    assert set(constant._spec().bind(cases).variables) == {"initial_infections", "cases_dispersion"}
    assert model._spec().stored() == kr.models.seir(1e5)._spec().stored()


def test_simulating_draws_equals_simulating_each(fixed_sir):
    draws = {"transmission_rate": ("draw", [0.3, 0.9]), "recovery_rate": 0.2}
    draws = xr.Dataset(draws | {"initial_infections": 20, "cases_dispersion": 0.1})
    together = kr.models.sir(100_000).simulate(30, draws=draws)["I"]
    for k, rate in enumerate([0.3, 0.9]):
        alone = fixed_sir.with_parameters(transmission_rate=rate).simulate(30)["I"]
        np.testing.assert_allclose(together.sel(draw=k), alone, rtol=1e-12)
    with pytest.raises(kr.InputError, match="draws have no 'recovery_rate'"):
        kr.models.sir(100_000).simulate(30, draws=draws.drop_vars("recovery_rate"))
    with pytest.raises(kr.InputError, match=r"with_parameters\(cases_dispersion="):
        kr.models.sir(100_000).simulate(30, draws=draws.drop_vars("cases_dispersion"))
