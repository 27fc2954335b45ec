"""The simulator agrees in distribution with a person-by-person version of the paper's equation."""

import numpy as np
import pytest
from scipy import stats

from bayes_kr.errors import InputError
from bayes_kr.models import individual
from bayes_kr.models.individual import (
    SETTINGS,
    GatheringLimit,
    Reduction,
    SchoolRotation,
    Telework,
    policy_levels,
)

START, DAYS, EXPOSED = "2020-11-04", 14, 250
# For each case, over all of its comparisons.
FALSE_ALARM = 1e-3
EVERYWHERE = dict.fromkeys(SETTINGS, 0.8)
LEVELS = ("2020-11-05", "2020-11-08", "2020-11-11")
CASES = {
    **{setting: {"transmission": {setting: 3.0}} for setting in SETTINGS if setting != "religion"},
    # One day in seven needs more transmission to give as many cases.
    "religion": {"transmission": {"religion": 15.0}},
    "no travel": {"transmission": {"encounters": 3.0}, "travel": 0},
    "every setting": {"transmission": EVERYWHERE},
    "superspreading": {"transmission": EVERYWHERE, "infectiousness_sd": 2.5},
    "later shedding": {"transmission": EVERYWHERE, "shedding_delay": 2},
    "linear probability": {"transmission": EVERYWHERE, "infection_probability": "linear"},
    "school rotation": {
        "transmission": {"school": 5.0},
        "policies": [SchoolRotation(1 / 3, high_school=2 / 3, start="2020-11-06")],
    },
    "telework": {
        "transmission": {"work": 3.0},
        "policies": [Telework(1 / 3, start="2020-11-06", provinces=["North"])],
    },
    "gathering limit": {
        "transmission": {"friends": 5.0},
        "policies": [GatheringLimit(4, scale=0.6, end="2020-11-12", provinces=["North"])],
    },
    "reduction": {
        "transmission": EVERYWHERE,
        "policies": [Reduction(0.3, settings=SETTINGS[::2], provinces=["South"]), Reduction(0.8)],
    },
    "three levels": {
        "transmission": dict.fromkeys(SETTINGS, 1.05),
        "policies": policy_levels(LEVELS, capital=["North"]),
    },
}


def margins_of_fast(town, case, runs):
    arguments = case | {"transmission": dict.fromkeys(SETTINGS, 0) | case["transmission"]}
    for seed in range(runs):
        run = individual.simulate(
            town, start=START, days=DAYS, exposed=EXPOSED, seed=seed, **arguments
        )
        counts = run.infections("date", "setting", "district", "age_group").to_numpy()
        yield [np.einsum(f"dsra->{axis}", counts) for axis in "dsra"]


def margins_of_plain(model, runs):
    rng = np.random.default_rng(1)
    for _ in range(runs):
        columns = zip(model.run(START, DAYS, EXPOSED, rng), (DAYS, 6, 6, 9), strict=True)
        yield [np.bincount(column, minlength=length) for column, length in columns]


def smallest_adjusted_p_value(fast, slow):
    """Bonferroni's, over the mean of every margin, and the total's mean, spread and shape."""
    fast, slow = (np.array([np.concatenate([[m[0].sum()], *m]) for m in x]) for x in (fast, slow))
    pooled = np.vstack([fast, slow])
    # A pooled variance stays right for rare cells, in which one sample may be all zeros.
    varies = pooled.std(axis=0) > 0
    assert fast[:, 0].mean() > 30
    p_values = [
        *stats.ttest_ind(fast[:, varies], slow[:, varies]).pvalue,
        stats.levene(fast[:, 0], slow[:, 0]).pvalue,
        stats.ks_2samp(fast[:, 0], slow[:, 0], method="asymp").pvalue,
    ]
    return min(p_values) * len(p_values)


@pytest.mark.parametrize("runs", [20, pytest.param(300, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", CASES)
def test_agreement(town, plain, name, runs):
    fast = margins_of_fast(town, CASES[name], 3 * runs)
    slow = margins_of_plain(plain(town, **CASES[name]), runs)
    assert smallest_adjusted_p_value(fast, slow) > FALSE_ALARM


@pytest.mark.parametrize(
    ("runs", "factor"), [(20, 1.2), pytest.param(300, 1.05, marks=pytest.mark.slow)]
)
def test_the_comparison_notices_a_wrong_transmission(town, plain, runs, factor):
    fast = margins_of_fast(town, {"transmission": EVERYWHERE}, 3 * runs)
    slow = margins_of_plain(plain(town, dict.fromkeys(SETTINGS, 0.8 * factor)), runs)
    assert smallest_adjusted_p_value(fast, slow) < FALSE_ALARM


@pytest.mark.parametrize("kind", ["exponential", "linear"])
def test_the_secondary_attack_rate_in_couples_has_its_closed_form(country, plain, kind):
    """The two kinds of probability differ here by about nine standard errors."""
    settings = {"transmission": dict.fromkeys(SETTINGS, 0) | {"household": 2.0}, "tree": True}
    settings |= {"infectiousness_sd": 0, "infection_probability": kind}
    tree = individual.simulate(country, start=START, days=20, exposed=50_000, **settings).tree()
    model = plain(country, {})
    couples = tree[model.people["household_size"][tree.index] == 2]
    seeded = np.bincount(model.household[couples.index[couples["infector"] < 0]])

    daily = 2.0 * model.shedding[1:] / 2**0.8
    escapes = (1 - daily if kind == "linear" else np.exp(-daily)).prod(axis=1)
    incubations = np.diff([0, *model.incubation.cdf(np.arange(1.5, 10)), 1])
    infected, at_risk = int((couples["infector"] >= 0).sum()), int((seeded == 1).sum())
    assert stats.binomtest(infected, at_risk, 1 - incubations @ escapes).pvalue > FALSE_ALARM


def test_an_unknown_probability_of_infection_is_refused(town):
    with pytest.raises(InputError, match="Use 'exponential'"):
        individual.simulate(town, start=START, days=1, exposed=1, infection_probability="paper")
