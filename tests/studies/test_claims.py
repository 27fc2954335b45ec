import numpy as np
import pytest
from scipy import stats

import bayes_kr as kr

NORMAL = stats.norm.ppf(np.linspace(0.0005, 0.9995, 1000))


@pytest.mark.parametrize(
    ("published", "posterior", "prior", "verdict"),
    [
        (1.9, NORMAL, 5 * NORMAL, "supported"),
        (2.0, NORMAL, 5 * NORMAL, "differs"),
        (-2.0, NORMAL, None, "differs"),
        (0.0, 0.79 * NORMAL, NORMAL, "supported"),
        (0.0, 0.81 * NORMAL, NORMAL, "not identified"),
        (9.0, 0.81 * NORMAL, NORMAL, "not identified"),
        # The natural scale would put this posterior's spread at half of the prior's.
        (1.0, np.exp(1.7 * NORMAL), np.exp(2 * NORMAL), "not identified"),
    ],
)
def test_the_verdict_follows_from_the_draws(published, posterior, prior, verdict):
    assert kr.Claim("figure", published, posterior, prior).verdict == verdict
