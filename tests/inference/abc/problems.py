"""Simulators whose posteriors are known, for the tests and the benchmark."""

import numba
import numpy as np
import pandas as pd

import bayes_kr as kr

# The SIR task of sbibm (Lueckmann et al. 2021), with its first observation and reference posterior.
SIR_COUNTS = pd.Series(
    [0, 1, 352, 40, 3, 0, 0, 0, 0, 0], pd.date_range("2024-01-01", periods=10, freq="17D")
)
SIR_PRIORS = {"beta": "LogNormal(log(0.4), 0.5)", "gamma": "LogNormal(log(0.125), 0.2)"}
SIR_POSTERIOR = {"beta": (0.6325, 0.0126), "gamma": (0.1695, 0.0122)}
SIR_CORRELATION = -0.51


@numba.njit
def infected_shares(beta, gamma):
    """Every 17 days from day 0, by Runge-Kutta steps of a quarter of a day."""
    s, i, shares = 1 - 1e-6, 1e-6, np.empty(10)
    for k in range(10):
        shares[k] = i
        for _ in range(4 * 17):
            ds = di = sum_s = sum_i = 0.0
            for ahead, weight in ((0.0, 1), (0.125, 2), (0.125, 2), (0.25, 1)):
                now_s, now_i = s + ahead * ds, i + ahead * di
                ds, di = -beta * now_s * now_i, (beta * now_s - gamma) * now_i
                sum_s, sum_i = sum_s + weight * ds, sum_i + weight * di
            s, i = s + sum_s / 24, i + sum_i / 24
    return shares


def survey(parameters, seed):
    shares = infected_shares(parameters["beta"], parameters["gamma"])
    return np.random.default_rng(seed).binomial(1000, np.clip(shares, 0, 1))


sir = kr.Simulator(survey, SIR_PRIORS, name="sir")
