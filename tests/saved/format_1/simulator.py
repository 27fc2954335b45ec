"""The simulator of the saved runs. They hold a checksum of its code, so never edit it."""

import numpy as np
import pandas as pd

import bayes_kr as kr


def simulate(parameters, seed):
    rng, cases = np.random.default_rng(seed), [parameters["first"]]
    for _ in range(35):
        cases.append(rng.poisson(parameters["growth"] * cases[-1] + parameters["imports"]))
    return pd.Series(cases[1:], pd.date_range("2024-01-01", periods=35))


model = kr.Simulator(
    simulate,
    {"growth": "Uniform(0.8, 1.2)", "imports": "Gamma(mu=3, sigma=1)", "first": 10},
    name="branching",
)
