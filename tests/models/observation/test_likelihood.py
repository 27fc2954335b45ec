"""One likelihood three ways (PyMC, NumPy and SciPy), and the noise that is drawn from it."""

import numpy as np
import pytest
from scipy import stats

from bayes_kr.core.families import FAMILY_BY_NAME

# A mean of 40, with a dispersion of 0.3 or 200 trials.
SPREAD = {"poisson": 1.0, "negative-binomial": 0.3, "log-normal": 0.3, "binomial": 200.0}


def in_scipy(noise, mean):
    return {
        "poisson": stats.poisson(mean),
        "negative-binomial": stats.nbinom(1 / 0.3**2, mean / (mean + (0.3 * mean) ** 2)),
        "log-normal": stats.lognorm(0.3, scale=mean),
        "binomial": stats.binom(200, mean / 200),
    }[noise]


@pytest.mark.parametrize("noise", FAMILY_BY_NAME)
def test_pymc_numpy_and_scipy_agree(noise, fixed_sir, survey, as_cases, one_draw, in_pymc):
    counts = np.array([9, 14, 11, 25, 31, 50, 48, 77])
    model = survey if noise == "binomial" else fixed_sir.with_reporting(noise=noise)
    if noise == "poisson":  # PyMC needs something to estimate
        model = model.with_reporting(weekday=True)
    bound = model._spec().bind(as_cases(counts))
    draw = one_draw(bound, **dict.fromkeys({"cases_dispersion"} & bound.variables.keys(), 0.3))
    (mean,), (pointwise,) = bound.expected(draw).values(), bound.log_likelihood(draw).values()
    reference = in_scipy(noise, mean[0, :, 0])
    expected = reference.logpdf(counts) if noise == "log-normal" else reference.logpmf(counts)
    # The likelihood adds 1e-9 to every mean, to stay finite where the model expects no one.
    np.testing.assert_allclose(pointwise[0], expected, rtol=1e-8)
    evaluate = in_pymc(bound)
    assert evaluate(evaluate.vector(draw)).likelihood == pytest.approx(expected.sum(), rel=1e-8)


@pytest.mark.parametrize("noise", FAMILY_BY_NAME)
def test_drawn_noise_has_the_stated_distribution(noise):
    count, reference = 20_000, in_scipy(noise, 40.0)
    mean, spread = np.full(count, 40.0), np.full(count, SPREAD[noise])
    drawn = FAMILY_BY_NAME[noise].draw(mean, spread, np.random.default_rng(3))
    points = np.arange(150)
    distance = np.abs((drawn[:, None] <= points).mean(axis=0) - reference.cdf(points)).max()
    assert distance < stats.kstwo(count).isf(0.001)


@pytest.mark.parametrize("noise", FAMILY_BY_NAME)
def test_quantiles_match_scipy(noise):
    levels = np.linspace(0.01, 0.99, 50)
    found = FAMILY_BY_NAME[noise].quantile(levels, np.full(50, 40.0), np.full(50, SPREAD[noise]))
    np.testing.assert_allclose(found, in_scipy(noise, 40.0).ppf(levels), rtol=1e-12)


def test_poisson_quantiles_of_large_means_are_within_one_count():
    levels = np.linspace(0.001, 0.999, 50)
    found = FAMILY_BY_NAME["poisson"].quantile(levels, np.full(50, 2e5), None)
    np.testing.assert_allclose(found, stats.poisson.ppf(levels, 2e5), atol=1, rtol=0)


@pytest.mark.parametrize("noise", ["poisson", "negative-binomial", "binomial"])
def test_zero_is_certain_where_no_one_is_expected(noise):
    density = FAMILY_BY_NAME[noise].log_density(np.array([0.0, 3.0]), np.zeros(2), SPREAD[noise])
    assert density[0] == pytest.approx(0, abs=1e-8)
    assert -np.inf < density[1] < -50
