"""Delays in whole days, against integrals of SciPy's distributions."""

import numpy as np
import pytest
from scipy import integrate, stats

import bayes_kr as kr
from bayes_kr.core.backends import NUMPY
from bayes_kr.core.priors import prior_or_value
from bayes_kr.models.observation.delays import DiscreteDelay
from bayes_kr.models.spec.delays import read_delay


def discretised(text, **draws):
    delay, given = read_delay(text, "delay")
    parameters = {name: prior_or_value(value) for name, value in given.items()}
    values = {f"delay_{name}": np.array(value) for name, value in draws.items()}
    return DiscreteDelay(delay, parameters).probabilities(values, NUMPY)


def double_censored(distribution, lags):
    """The chance of each lag, averaged over the time of day of the first event."""

    def at(time):
        return np.diff(distribution.cdf(np.arange(lags + 1) - time))

    return integrate.quad_vec(at, 0, 1, epsabs=1e-10)[0]


def test_gamma_with_mean_5_and_sd_2_5():
    expected = [0.00202, 0.03517, 0.10808, 0.16322, 0.17536, 0.15523]
    np.testing.assert_allclose(discretised("Gamma(mu=5, sigma=2.5)")[:6], expected, atol=7e-6)


def test_discretisation_keeps_the_mean_and_the_r_that_a_growth_rate_implies():
    found = discretised("Gamma(mu=5, sigma=2.5)")
    lags = np.arange(len(found))
    assert found.sum() == pytest.approx(1)
    assert found @ lags == pytest.approx(5, abs=1e-3)
    # Whole days add a variance of 1/6, which changes R by 0.2**2 / 12.
    assert 1 / (found @ np.exp(-0.2 * lags)) == pytest.approx(1.25**4, rel=0.004)


@pytest.mark.parametrize(
    ("text", "distribution"),
    [
        ("Gamma(2, 0.5)", stats.gamma(2, scale=2)),
        ("Gamma(mu=2, sigma=3)", stats.gamma(4 / 9, scale=4.5)),
        ("Gamma(mu=7, sigma=0.1)", stats.gamma(4900, scale=1 / 700)),
        ("LogNormal(1.6, 0.5)", stats.lognorm(0.5, scale=np.exp(1.6))),
        ("Weibull(1.5, 6)", stats.weibull_min(1.5, scale=6)),
        ("Exponential(0.5)", stats.expon(scale=2)),
        ("Exponential(scale=3)", stats.expon(scale=3)),
    ],
)
def test_each_family_is_double_censored(text, distribution):
    found = discretised(text)
    # A tail of at most 1e-5 is cut off.
    np.testing.assert_allclose(found, double_censored(distribution, len(found)), atol=1e-5)


def test_uncertain_delay_has_its_own_probabilities_in_each_draw():
    text = "Gamma(mu=LogNormal(log(5), 0.3), sigma=LogNormal(log(2.5), 0.3))"
    means, sds = np.array([3.0, 5.0, 8.0]), np.array([4.0, 2.5, 1.5])
    for found, mean, sd in zip(discretised(text, mu=means, sigma=sds), means, sds, strict=True):
        distribution = stats.gamma((mean / sd) ** 2, scale=sd**2 / mean)
        np.testing.assert_allclose(found, double_censored(distribution, len(found)), atol=1e-5)


UNCERTAIN = [
    "Gamma(mu=LogNormal(log(5), 0.2), sigma=LogNormal(log(2), 0.2))",
    "LogNormal(Normal(1.2, 0.2), LogNormal(log(0.4), 0.2))",
    "Weibull(LogNormal(log(2), 0.2), LogNormal(log(5), 0.2))",
]


@pytest.mark.parametrize(
    ("part", "text"),
    [
        ("delay", UNCERTAIN[0]),
        *(pytest.param("delay", text, marks=pytest.mark.slow) for text in UNCERTAIN[1:]),
        *(("truncation", text) for text in UNCERTAIN),
    ],
)
def test_gradient_by_the_parameters_of_a_delay(
    part, text, fixed_sir, as_cases, one_draw, in_pymc, check_gradient
):
    bound = fixed_sir.with_reporting(**{part: text})._spec().bind(as_cases(np.arange(20, 140, 10)))
    evaluate, draw = in_pymc(bound), one_draw(bound)
    vector = evaluate.vector(draw)
    assert len(vector) == 3
    assert evaluate(vector).likelihood == pytest.approx(bound.total_log_likelihood(draw)[0])
    check_gradient(evaluate, vector + 0.1, f"{part} {text.partition('(')[0]}")


@pytest.mark.parametrize("given", ["0.2,0.5,0.3", [0.2, 0.5, 0.3], np.array([0.2, 0.5, 0.3])])
def test_listed_probabilities_start_at_lag_0(given):
    np.testing.assert_allclose(discretised(given), [0.2, 0.5, 0.3])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("5", "Cannot read the delay"),
        (5, "Cannot read the delay"),
        ("0.2,0.2", "sum to 0.4"),
        ([1.5, -0.5], "non-negative"),
        ("Normal(5, 1)", "not Normal"),
        ("Gamma(mu=5)", r"Gamma\(mu=..., sigma=...\)"),
        ("Gamma(mu=-5, sigma=1)", "delay's mu in cases is not positive"),
        ("Gamma(mu=Normal(5, 1), sigma=1)", "prior of 'cases_delay_mu'"),
        ("LogNormal(5, 2.5)", "mean and sd of the logarithm"),
    ],
)
def test_unusable_delay_is_refused(fixed_sir, given, message):
    with pytest.raises(kr.InputError, match=message):
        fixed_sir.with_reporting(delay=given)
