"""ABC covers known parameters of the individual model. All the data are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_kr as kr
from bayes_kr.models import individual

START, WEEKS, TRIALS = "2020-11-01", 6, 40
PRIORS = {
    "transmission": ("LogNormal(0.2, 0.2)", stats.lognorm(0.2, scale=np.exp(0.2))),
    "infectiousness_sd": ("Uniform(0, 2)", stats.uniform(0, 2)),
    "gathering_scale": ("Uniform(0, 1)", stats.uniform(0, 1)),
    "reported_fraction": ("Beta(4, 3)", stats.beta(4, 3)),
}
# For the whole test, over four parameters, two kinds of posterior and four comparisons.
FALSE_ALARM = 0.01 / 32


def weekly_cases(population, values, seed):
    epidemic = individual.simulate(
        population,
        start=START,
        days=7 * WEEKS,
        exposed=300,
        transmission=values["transmission"],
        infectiousness_sd=values["infectiousness_sd"],
        policies=[
            individual.GatheringLimit(4, scale=values["gathering_scale"], start="2020-11-15")
        ],
        seed=seed,
    )
    stream = np.random.default_rng([seed, 1])
    cases = epidemic.confirmed(values["reported_fraction"], "Gamma(mu=7, sigma=3)", seed=stream)
    return cases.to_numpy().reshape(WEEKS, -1).sum(axis=1)


def summary(series):
    sizes = np.log1p(series["cases"][:, 0])
    return {"size": sizes, "growth": np.diff(sizes)}


def smallest_p_value(draws, truths):
    """The truth's rank among the draws is uniform, and so central intervals cover as they say."""
    ranks = (draws < truths[:, None]).mean(axis=1)
    covering = [
        stats.binomtest(int((abs(ranks - 0.5) < level / 2).sum()), len(ranks), level).pvalue
        for level in (0.5, 0.8, 0.95)
    ]
    return min(stats.kstest(ranks, "uniform").pvalue, *covering)


@pytest.mark.slow
def test_intervals_cover_parameters_drawn_from_the_prior():
    population, rng = individual.made_up(20_000), np.random.default_rng(1)
    model = kr.Simulator(
        lambda values, seed: weekly_cases(population, values, seed),
        {name: text for name, (text, _) in PRIORS.items()},
        summary=summary,
    )
    truths = pd.DataFrame({name: prior.rvs(TRIALS, rng) for name, (_, prior) in PRIORS.items()})
    weeks, fits = pd.date_range(START, periods=WEEKS, freq="7D"), []
    settings = {"simulations": 700, "ess": 60, "predictions": 20, "workers": 1, "progress": False}
    for trial, truth in truths.iterrows():
        cases = pd.Series(weekly_cases(population, truth, trial), weeks)
        fits.append(kr.fit(model, cases, method="abc", seed=trial, **settings))

    for group in ("posterior", "posterior_adjusted"):
        for name, (_, prior) in PRIORS.items():
            # Where the adjustment is withheld, a user gets the plain draws.
            draws = np.array([fit.get(group, fit["posterior"])[name].values[0] for fit in fits])
            truth, (low, high) = truths[name].to_numpy(), np.quantile(draws, [0.025, 0.975], axis=1)
            # With -s, these are the figures in the manual.
            covered, kept = np.sum((low < truth) & (truth < high)), draws.std(axis=1) / prior.std()
            print(f"{group} {name}: {covered} of {TRIALS}, {kept.mean():.0%} of the prior's sd")
            assert smallest_p_value(draws, truth) > FALSE_ALARM, (group, name)
            means = draws.mean(axis=1, keepdims=True)
            assert smallest_p_value(means + (draws - means) / 3, truth) < FALSE_ALARM
            # A method that returned the prior would cover as well, but not follow the truth.
            if name in ("transmission", "reported_fraction"):
                assert stats.pearsonr(means[:, 0], truth, alternative="greater").pvalue < 1e-4
