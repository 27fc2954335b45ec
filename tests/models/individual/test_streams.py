import numba
import numpy as np
import pytest
from scipy import stats

from bayes_kr.models.individual.epidemic import exposures, streams

DRAWS, FALSE_ALARM = 100_000, 1e-4


@numba.njit
def draws(sd, mean):
    keys = [streams.key_of(np.uint64(1), 0, 0, person) for person in range(DRAWS)]
    gammas = [streams.unit_mean_gamma(key, sd) for key in keys]
    return np.array(gammas), np.array([streams.poisson(key, mean) for key in keys])


@pytest.mark.parametrize(("sd", "mean"), [(0.1, 0.3), (0.5, 3.0), (1.0, 40.0), (3.0, 900.0)])
def test_gamma_and_poisson_variates(sd, mean):
    gammas, counts = draws(sd, mean)
    assert stats.kstest(gammas, stats.gamma(sd**-2, scale=sd**2).cdf).pvalue > FALSE_ALARM
    jitter = np.random.default_rng(1).random(DRAWS)
    levels = stats.poisson.cdf(counts, mean) - jitter * stats.poisson.pmf(counts, mean)
    assert stats.kstest(levels, "uniform").pvalue > FALSE_ALARM


def test_shedding_follows_the_examples_of_the_paper():
    after_four_days, after_two_days = exposures.SHEDDING[[3, 1]]
    assert np.flatnonzero(after_four_days).tolist() == list(range(2, 12))
    assert np.flatnonzero(after_two_days).tolist() == list(range(1, 10))
    assert (after_four_days.argmax(), after_two_days.argmax()) == (3, 1)
    ratios = after_four_days[2:5] / [0.130, 0.236, 0.213]
    assert ratios == pytest.approx(1 / stats.gamma.cdf(10, 2.1148, scale=1.4502), rel=0.005)
