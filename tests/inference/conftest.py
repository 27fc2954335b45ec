import numpy as np
import pytest
from arviz_stats.base import array_stats


@pytest.fixture(scope="session")
def assert_moments():
    """The mean and sd of ``draws[chain, draw]`` lie within four Monte Carlo errors of the given."""

    def check(draws, mean, sd, reference_draws=np.inf):
        draws = np.asarray(draws, float)
        for method, found, expected in (("mean", draws.mean(), mean), ("sd", draws.std(), sd)):
            error = np.hypot(array_stats.mcse(draws, method=method), sd / np.sqrt(reference_draws))
            assert found == pytest.approx(expected, abs=4 * error), method

    return check
