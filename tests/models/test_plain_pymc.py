"""``model.to_pymc`` gives a model that PyMC's own functions take as it is."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bayes_kr as kr

INTERPRETED = {"mode": "FAST_COMPILE"}


@pytest.fixture(scope="module")
def fitted(survey, as_cases):
    cases = as_cases([15, 14, 25, 24, 35, 37, 48, 50])
    with survey.to_pymc(cases) as model:
        result = pm.sample(500, tune=300, chains=2, cores=1, random_seed=1, progressbar=False)
    return cases, model, result


def test_plain_sample_finds_the_posterior_that_quadrature_gives(fitted, survey):
    cases, _, result = fitted
    grid = np.linspace(0.3, 0.7, 801)
    likelihood = np.exp(survey._spec().bind(cases).total_log_likelihood({"beta": grid}))
    weights = likelihood * stats.lognorm.pdf(grid, 0.2, scale=0.5)
    mean = np.average(grid, weights=weights)
    sd = np.sqrt(np.average((grid - mean) ** 2, weights=weights))
    draws = result.posterior["beta"]
    for found, exact, method in [(draws.mean(), mean, "mean"), (draws.std(), sd, "sd")]:
        error = az.mcse(result, var_names=["beta"], method=method)["beta"].item()
        assert found.item() == pytest.approx(exact, abs=4 * error)


def test_posterior_predictive_scatters_binomially_around_the_expected_counts(fitted):
    cases, model, result = fitted
    predicted = pm.sample_posterior_predictive(
        result, model, random_seed=2, progressbar=False, compile_kwargs=INTERPRETED
    ).posterior_predictive["positive"]
    assert predicted.dims == ("chain", "draw", "date", "region")
    np.testing.assert_array_equal(predicted["date"], cases.counts.index)
    mean = result.posterior["positive_expected"]
    standard = ((predicted - mean) / np.sqrt(mean * (1 - mean / 200))).values
    assert standard.mean() == pytest.approx(0, abs=4 / np.sqrt(standard.size))
    assert standard.var() == pytest.approx(1, abs=4 * np.sqrt(2 / standard.size))


def test_prior_predictive_of_each_built_in_model(built_in):
    with built_in.model.to_pymc(built_in.cases):
        drawn = pm.sample_prior_predictive(500, random_seed=3, compile_kwargs=INTERPRETED)
    draws = {name: drawn.prior[name].values[0] for name in built_in.bound.variables}
    expected = built_in.bound.expected(draws)["cases"]
    predicted = drawn.prior_predictive["cases"].values[0]
    assert predicted.shape == expected.shape == (500, *built_in.cases.counts.shape)
    solved = (np.isfinite(expected) & (expected >= 0)).all(axis=(1, 2))
    assert solved.mean() > 0.9
    np.testing.assert_allclose(drawn.prior["cases_expected"].values[0][solved], expected[solved])
    assert (predicted[solved] >= 0).all()
    assert (predicted[np.isnan(expected)] == -1).all()


@pytest.mark.parametrize("mode", ["FAST_COMPILE", pytest.param("NUMBA", marks=pytest.mark.slow)])
@pytest.mark.parametrize("noise", ["negative-binomial", "poisson", "log-normal"])
def test_prior_draws_that_cannot_be_solved_are_marked(noise, mode, as_cases):
    model = kr.models.sir(1000).with_parameters(
        transmission_rate="Uniform(0.2, 0.6)", initial_infections="LogNormal(log(800), 0.5)"
    )
    with model.with_reporting(noise=noise).to_pymc(as_cases([1] * 5)):
        drawn = pm.sample_prior_predictive(40, random_seed=4, compile_kwargs={"mode": mode})
    impossible = drawn.prior["initial_infections"].values > 1000
    predicted = drawn.prior_predictive["cases"].values
    assert 0 < impossible.sum() < 40
    np.testing.assert_array_equal(predicted[impossible], np.nan if noise == "log-normal" else -1)
    assert (predicted[~impossible] >= 0).all()


def test_the_pymc_model_can_be_extended(survey, as_cases):
    with survey.to_pymc(as_cases([15, 14, 25, 24, 35])) as model:
        before = model.compile_logp(**INTERPRETED)({"beta_log__": np.log(0.4)})
        pm.Normal("contact_study", model["beta"], 0.1, observed=0.45)
        after = model.compile_logp(**INTERPRETED)({"beta_log__": np.log(0.4)})
    assert after - before == pytest.approx(stats.norm.logpdf(0.45, 0.4, 0.1))


@pytest.mark.parametrize("steps", [0, 1.5])
def test_steps_per_day_must_be_a_positive_whole_number(survey, as_cases, steps):
    with pytest.raises(kr.InputError, match="steps_per_day"):
        survey.to_pymc(as_cases([1] * 5), steps_per_day=steps)


def test_counts_beyond_32_bits_reach_the_likelihood_whole(arrivals, arrival_counts):
    counts = arrival_counts * 10**9
    model = arrivals.to_pymc(counts)
    observed = model.rvs_to_values[model["cases"]].data
    assert observed.dtype == np.int64
    np.testing.assert_array_equal(observed.ravel(), counts)
