"""Priors mean the same in text, SciPy, PreliZ and PyMC."""

import numpy as np
import preliz as pz
import pymc as pm
import pytest

import bayes_kr as kr
from bayes_kr.core.priors import prior_or_value

PRIORS = [
    "Normal(1, 2)",
    "HalfNormal(2)",
    "TruncatedNormal(1, 2, 0, 3)",
    "TruncatedNormal(1, 2, lower=0.5)",
    "TruncatedNormal(1, 2, upper=3)",
    "LogNormal(log(0.4), 1/2)",
    "Gamma(3, 2)",
    "Gamma(mu=3, sigma=2)",
    "InverseGamma(3, 2)",
    "Exponential(2)",
    "Exponential(scale=2)",
    "Weibull(3, 2)",
    "Beta(3, 2)",
    "Beta(mu=0.3, sigma=0.1)",
    "Uniform(-1, 2**2)",
]


@pytest.mark.parametrize("text", PRIORS)
def test_density_and_transform_are_pymcs(text):
    prior, free = prior_or_value(text), np.array([-1.5, 0.2, 1.0])
    with pm.Model() as model:
        arguments = {name: np.float64(value) for name, value in prior.arguments.items()}
        variable = getattr(pm, prior.family)("x", **arguments, shape=3)
    density = model.compile_logp(jacobian=False, sum=False, mode="FAST_COMPILE")
    (found,) = density({model.rvs_to_values[variable].name: free})
    np.testing.assert_allclose(found, prior.scipy.logpdf(prior.constrain(free)), rtol=1e-7)
    np.testing.assert_allclose(prior.unconstrain(prior.constrain(free)), free)


@pytest.mark.parametrize("text", PRIORS)
def test_preliz_distribution_is_the_same_prior(text):
    prior, levels = prior_or_value(text), [0.1, 0.5, 0.9]
    found = prior_or_value(getattr(pz, prior.family)(**prior.arguments))
    np.testing.assert_allclose(found.scipy.ppf(levels), prior.scipy.ppf(levels))


@pytest.mark.parametrize(
    "text",
    [
        *("Uniform(2, 1)", "Uniform(1, 1)", "Beta(mu=0.5, sigma=0.6)", "Gamma(0, 1)"),
        *("Exponential(0)", "Normal(0, 1, 2)", "Normal(0, mu=1)", "Normal(Normal(0, 1), 1)"),
        *("1/0", "9**9**9", "log(-1)", "1e999", ""),
    ],
)
def test_invalid_prior_is_refused_with_its_parameter(text):
    with pytest.raises(kr.InputError, match="Parameter 'rate'"):
        kr.Model("mine").parameter("rate", text)
