"""A branching process that reports by place and by age, a week at a time."""

import numpy as np
import pandas as pd

import bayes_kr as kr

DAYS = 28


def simulate(parameters, seed):
    rng = np.random.default_rng(seed)
    infections, by_place, by_age = [200], [], []
    for day in range(1, DAYS + 1):
        infections.append(rng.poisson(parameters["growth"] * infections[-1]))
        reports = rng.binomial(infections[-1], parameters["reported"])
        by_place.append(rng.multinomial(reports, [parameters["north"], 1 - parameters["north"]]))
        by_age.append(rng.multinomial(reports, [0.2, 0.5, 0.3]))
        if day % 7 == 0:
            yield {
                "by_place": np.array(by_place),
                "by_age": np.array(by_age),
                "infections": np.array(infections[1:]),
                "rt": pd.Series(np.full(day, parameters["growth"] ** 4)),
            }


def summary(series):
    weekly = series["by_age"].reshape(-1, 7, 3).sum(axis=(1, 2))
    north, south = series["by_place"].sum(axis=0)
    return {"weekly": np.log1p(weekly), "north": np.log((north + 1) / (south + 1))}


priors = {"growth": "LogNormal(0, 0.1)", "reported": "Beta(4, 4)", "north": "Uniform(0, 1)"}
model = kr.Simulator(simulate, priors, summary=summary, name="outbreak")
