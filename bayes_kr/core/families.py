"""How observations scatter around their expected value, in NumPy and in PyMC."""

from typing import Any, Protocol

import numpy as np
from scipy import special, stats

# Keeps the likelihood finite where a model expects exactly no one.
_LEAST_MEAN = 1e-9
# NumPy cannot draw Poisson counts near 2**63, and a wide prior can ask for them.
GREATEST_MEAN = 1e15
# Beyond this SciPy's Poisson quantile is slow, and an expansion is right to 0.001 of a count.
_GREATEST_EXACT_MEAN = 1e5
# A negative binomial with this shape is Poisson, and a larger one drowns the mean in rounding.
_GREATEST_SHAPE = 1e10


class Family(Protocol):
    """``spread`` is the family's second argument: a dispersion, a number of trials, or unused."""

    is_count: bool
    has_dispersion: bool

    def log_density(self, observed: Any, mean: Any, spread: Any) -> np.ndarray: ...

    def draw(self, mean: Any, spread: Any, rng: np.random.Generator) -> np.ndarray: ...

    def quantile(self, level: Any, mean: Any, spread: Any) -> np.ndarray: ...

    def in_pymc(self, mean: Any, spread: Any, size: Any = None) -> Any: ...


class Poisson:
    is_count, has_dispersion = True, False

    def log_density(self, observed: Any, mean: Any, spread: Any) -> np.ndarray:
        return stats.poisson.logpmf(observed, mean + _LEAST_MEAN)

    def draw(self, mean: Any, spread: Any, rng: np.random.Generator) -> np.ndarray:
        return rng.poisson(np.minimum(mean + _LEAST_MEAN, GREATEST_MEAN))

    def quantile(self, level: Any, mean: Any, spread: Any) -> np.ndarray:
        is_large, z = mean > _GREATEST_EXACT_MEAN, special.ndtri(level)
        cornish_fisher = np.ceil(mean + np.sqrt(mean) * z + (z**2 - 1) / 6 - 0.5)
        exact = stats.poisson.ppf(level, np.where(is_large, 0, mean) + _LEAST_MEAN)
        return np.where(is_large, cornish_fisher, exact)

    def in_pymc(self, mean: Any, spread: Any, size: Any = None) -> Any:
        import pymc as pm

        return pm.Poisson.dist(mean + _LEAST_MEAN, size=size)


class NegativeBinomial:
    """Variance ``mean + (dispersion * mean)**2``: the dispersion is a coefficient of variation."""

    is_count, has_dispersion = True, True

    def log_density(self, observed: Any, mean: Any, spread: Any) -> np.ndarray:
        shape, mean = spread**-2.0, mean + _LEAST_MEAN
        ways = special.gammaln(observed + shape) - special.gammaln(shape)
        ways -= special.gammaln(observed + 1)
        return ways + observed * np.log(mean / (mean + shape)) - shape * np.log1p(mean / shape)

    def draw(self, mean: Any, spread: Any, rng: np.random.Generator) -> np.ndarray:
        return Poisson().draw(rng.gamma(spread**-2.0, mean * spread**2), None, rng)

    def quantile(self, level: Any, mean: Any, spread: Any) -> np.ndarray:
        shape = np.minimum(spread**-2.0, _GREATEST_SHAPE)
        return stats.nbinom.ppf(level, shape, shape / (shape + np.minimum(mean, GREATEST_MEAN)))

    def in_pymc(self, mean: Any, spread: Any, size: Any = None) -> Any:
        import pymc as pm

        return pm.NegativeBinomial.dist(mu=mean + _LEAST_MEAN, alpha=spread**-2.0, size=size)


class Binomial:
    """A survey of ``spread`` people, each positive with probability ``mean / spread``."""

    is_count, has_dispersion = True, False

    def log_density(self, observed: Any, mean: Any, spread: Any) -> np.ndarray:
        return stats.binom.logpmf(observed, spread, _share(mean, spread))

    def draw(self, mean: Any, spread: Any, rng: np.random.Generator) -> np.ndarray:
        return rng.binomial(np.asarray(spread, dtype=int), np.minimum(_share(mean, spread), 1))

    def quantile(self, level: Any, mean: Any, spread: Any) -> np.ndarray:
        return stats.binom.ppf(level, np.floor(spread), np.minimum(_share(mean, spread), 1))

    def in_pymc(self, mean: Any, spread: Any, size: Any = None) -> Any:
        import pymc as pm

        return pm.Binomial.dist(n=spread.astype("int64"), p=_share(mean, spread), size=size)


def _share(mean: Any, trials: Any) -> Any:
    return (mean + _LEAST_MEAN) / (trials + 2 * _LEAST_MEAN)


class LogNormal:
    """The model gives the median; the dispersion is the standard deviation of the logarithm."""

    is_count, has_dispersion = False, True

    def log_density(self, observed: Any, mean: Any, spread: Any) -> np.ndarray:
        return stats.lognorm.logpdf(observed, spread, scale=mean)

    def draw(self, mean: Any, spread: Any, rng: np.random.Generator) -> np.ndarray:
        return mean * np.exp(spread * rng.standard_normal(mean.shape))

    def quantile(self, level: Any, mean: Any, spread: Any) -> np.ndarray:
        return mean * np.exp(spread * special.ndtri(level))

    def in_pymc(self, mean: Any, spread: Any, size: Any = None) -> Any:
        import pymc as pm

        return pm.LogNormal.dist(pm.math.log(mean), spread, size=size)


FAMILY_BY_NAME: dict[str, Family] = {
    "negative-binomial": NegativeBinomial(),
    "poisson": Poisson(),
    "binomial": Binomial(),
    "log-normal": LogNormal(),
}
