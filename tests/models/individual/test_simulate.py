import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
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
    Totals,
    policy_levels,
)

DELAY = "Gamma(mu=7, sigma=3)"


def run(population, **changes):
    usual = {"start": "2020-11-01", "days": 40, "exposed": 200, "tree": True}
    return individual.simulate(population, **usual | changes)


@pytest.fixture(scope="module")
def epidemic(country):
    return run(country)


def test_a_seed_gives_one_result_on_any_thread(country, epidemic):
    with ThreadPoolExecutor(3) as pool:
        *same, other = pool.map(lambda seed: run(country, seed=seed).tree(), [1, 1, 1, 2])
    assert all(tree.equals(epidemic.tree()) for tree in same)
    assert not other.equals(epidemic.tree())


def test_stages_equal_one_run_even_through_a_pickle(country, epidemic):
    staged = run(country, days=0)
    assert staged.infections("date", "province").shape == (0, 2)
    assert staged.rt().empty
    early = staged.advance(7).advance(13).confirmed(0.5, DELAY)
    staged = pickle.loads(pickle.dumps(staged)).advance(20)
    assert staged.tree().equals(epidemic.tree())
    assert early.equals(epidemic.confirmed(0.5, DELAY)[:20])


def test_a_cap_stops_a_run_on_the_day_it_is_passed(country, epidemic):
    capped = run(country, max_infections=500).advance(5)
    daily = capped.infections()
    assert capped.stopped
    assert not epidemic.stopped
    assert daily[:-1].sum() <= 500 < daily.sum()
    assert daily.equals(epidemic.infections()[: len(daily)])


def test_a_small_outbreak_allocates_little(country):
    run(country, days=1)
    tracemalloc.start()
    run(country, exposed=3, immune=3, days=10)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < len(country)


@pytest.mark.parametrize(
    "policy", [SchoolRotation(0), Telework(0.2, min_staff=2), GatheringLimit(2), Reduction(0.5)]
)
def test_a_scenario_is_its_baseline_until_the_day_a_policy_starts(country, epidemic, policy):
    dated = type(policy)(**vars(policy) | {"start": "2020-11-23"})
    baseline, scenario = epidemic.tree(), run(country, policies=[dated]).tree()
    assert scenario.query("date < '2020-11-23'").equals(baseline.query("date < '2020-11-23'"))
    assert not scenario.query("date < '2020-11-24'").equals(baseline.query("date < '2020-11-24'"))


def test_a_scenario_stays_coupled_to_its_baseline(country):
    totals = [
        [run(country, days=30, seed=seed, policies=policies).total for seed in range(30)]
        for policies in ([], [Telework(1 / 3), GatheringLimit(4)])
    ]
    assert stats.pearsonr(*totals, alternative="greater").pvalue < 1e-4


def test_a_policy_covers_its_dates_and_provinces_only(country):
    halt = Reduction(
        0, settings="household", start="2020-11-10", end="2020-11-12", provinces="north"
    )
    counts = run(country, exposed=3000, policies=[halt]).infections("setting", "province", "date")
    none = counts.sel(setting="household").to_series().loc[lambda count: count == 0]
    assert list(none.index) == [("North", day) for day in pd.date_range(halt.start, halt.end)]


def test_without_travel_or_work_an_outbreak_stays_in_its_province(country):
    off_work = {"transmission": dict.fromkeys(SETTINGS, 1) | {"work": 0, "school": 0}}
    south = [
        run(country, exposed=Totals({"North": 200}), travel=travel, **off_work)
        .infections("province")
        .sel(province="South")
        for travel in (0, 1)
    ]
    assert south[0] == 0 < south[1]


def test_the_tree_is_consistent_with_the_population_and_the_counts(country, epidemic):
    tree, people = epidemic.tree(), country._arrays.people
    cases = tree[tree["infector"] >= 0]
    assert tree.index.is_unique
    assert (len(tree) - len(cases), len(cases)) == (200, epidemic.total)
    intervals = cases["date"].to_numpy() - tree["date"][cases["infector"]].to_numpy()
    assert pd.Series(intervals).dt.days.between(1, 17).all()
    household = np.arange(len(people)) - people["household_position"]
    for setting, group in {
        "household": household,
        "school": people["place"],
        "work": people["place"],
        "religion": people["congregation"],
        "friends": people["district"],
    }.items():
        pairs = cases[cases["setting"] == setting]
        assert len(pairs) > 0
        assert (group[pairs.index] == group[pairs["infector"]]).all()
    counted = cases.groupby(["date", "district", "setting"], observed=False).size()
    assert (epidemic.infections("date", "district", "setting").values.ravel() == counted).all()
    by_age = np.bincount(np.minimum(cases["age"] // 10, 8))
    assert (epidemic.infections("age_group") == by_age).all()


@pytest.mark.parametrize("delay", [0, 2])
def test_case_rt_counts_the_offspring_in_the_tree(country, delay):
    epidemic = run(country, exposed=1000, exposed_over=4, shedding_delay=delay)
    tree = epidemic.tree()
    offspring = tree["infector"].value_counts().reindex(tree.index, fill_value=0)
    expected = offspring.groupby(tree["date"]).mean()[epidemic.rt().index]
    end = -17 - delay
    assert epidemic.rt()["case"][:end].to_numpy() == pytest.approx(expected[:end])
    assert epidemic.rt()["case"][end:].isna().all()


@pytest.mark.parametrize("delay", [0, 2])
def test_instantaneous_rt_of_encounters_alone_has_a_closed_form(country, delay):
    only = dict.fromkeys(SETTINGS, 0) | {"encounters": 4}
    epidemic = run(
        country, exposed=5000, exposed_over=5, days=8, transmission=only, shedding_delay=delay
    )
    # Out on 30% of days, where K others, who are Poisson around 6, take K / (K + 1) of the rate.
    among_susceptibles = 4 * 0.3 * (1 - (1 - np.exp(-6)) / 6)
    daily = epidemic.infections().to_numpy()
    expected = among_susceptibles * (1 - (5000 + daily.cumsum() - daily / 2) / len(country))
    # The exposures of one outing come together, which at most triples the variance.
    errors = (epidemic.rt()["instantaneous"] / expected - 1) * np.sqrt(daily / 3)
    assert stats.chi2.sf((errors**2).sum(), len(daily)) > 1e-4


def test_initial_cases_meet_both_sets_of_totals(country):
    by_age = [0, 10, 20, 0, 30, 0, 0, 0, 40]
    totals = Totals(pd.Series({"North": 150, "South": 50}), by_age)
    tree = run(country, exposed=totals, exposed_over=5, days=0).tree()
    assert tree["district"].str[0].value_counts().to_dict() == {"N": 150, "S": 50}
    assert np.bincount(np.minimum(tree["age"] // 10, 8)).tolist() == [2 * n for n in by_age]
    assert tree["date"].value_counts().to_dict() == dict.fromkeys(
        pd.date_range("2020-10-27", "2020-10-31"), 40
    )


def test_the_immune_are_never_infected(town):
    north = town.residents.sum(axis=1)["North"]
    epidemic = run(town, immune=Totals({"North": north}), transmission=3)
    assert epidemic.total > 0
    assert epidemic.tree()["district"].str.startswith("S").all()


def test_confirmed_cases_are_thinned_and_delayed(epidemic):
    infections = epidemic.infections("date", "province", "age_group")
    shifted = epidemic.confirmed(1, [0, 0, 0, 1])
    assert (shifted[3:].values == infections[:-3].values).all()
    assert shifted[:3].sum(["province", "age_group"]).values.tolist() == [0, 0, 200]
    thinned = epidemic.confirmed(0.3, [1], seed=2)
    assert (thinned <= infections).all()
    assert stats.binomtest(int(thinned.sum()), epidemic.total, 0.3).pvalue > 1e-4
    assert not thinned.equals(epidemic.confirmed(0.3, [1], seed=3))


def test_a_confirmation_delay_has_its_mean(country):
    cases = run(country, exposed=50_000, transmission=0).confirmed(1, DELAY).sum(axis=(1, 2))
    mean = np.average(np.arange(1, 41), weights=cases)
    assert mean == pytest.approx(7, abs=4 * 3.1 / np.sqrt(50_000))


def test_the_levels_follow_one_another():
    *_, capital, nation = policy_levels(gathering_scale=0.4, capital_scale=0.5)
    assert (capital.scale, nation.scale, nation.provinces) == (0.5, 0.4, None)
    assert (capital.end, nation.start) == (pd.Timestamp("2021-01-03"), pd.Timestamp("2021-01-04"))
    assert policy_levels(["2020-12-08", "2020-12-24"])[-1].end is None
    assert policy_levels([]) == []


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda p: run(p, transmission=-1), "transmission must be a number from 0"),
        (lambda p: run(p, transmission={"work": 1}), "no value for household"),
        (lambda p: run(p, transmission={"pub": 1}), "no setting 'pub'"),
        (lambda p: run(p, infectiousness_sd=np.nan), "infectiousness_sd"),
        (lambda p: run(p, shedding_delay=-1), "shedding_delay"),
        (lambda p: run(p, days=2.5), "days must be a whole number"),
        (lambda p: run(p, start="soon"), "start must be a date"),
        (lambda p: run(p, seed=None), "seed"),
        (lambda p: run(p, exposed={"North": 3}), "unless it is Totals"),
        (lambda p: run(p, exposed=300, immune=3900), "Too few people are susceptible"),
        (lambda p: run(p, exposed=Totals({"South": 900}, [0] * 8 + [1])), "South at ages 80"),
        (lambda p: run(p, policies=policy_levels()), "no province 'Seoul'"),
        (lambda p: run(p, policies=[policy_levels()]), "flat list"),
        (lambda p: run(p, tree=False).tree(), "tree=True"),
        (lambda p: run(p).infections("district", "province"), "district or province"),
        (lambda p: run(p).confirmed(1.5, DELAY), "fraction"),
        (lambda p: run(p).confirmed(1, "Gamma(mu=-7, sigma=3)"), "not a valid distribution"),
        (lambda p: run(p).confirmed(1, "Gamma(mu=Normal(7, 1), sigma=3)"), "delay_mu"),
        (lambda p: run("korea"), "The population must"),
        (lambda p: Totals({"North": 1}, [1, 2]), "by_age must list"),
        (lambda p: Telework(1.5), "attending"),
        (lambda p: Reduction(0.5, settings=iter(["work"])), "no setting"),
        (lambda p: Reduction(0.5, start="2021-02-01", end="2021-01-01"), "ends before"),
        (lambda p: policy_levels(["2021-02-01", "2021-01-01"]), "after the one before"),
    ],
)
def test_bad_input_is_named(town, mistake, cause):
    with pytest.raises(InputError, match=cause):
        mistake(town)
