"""Each observation model, against the same arithmetic done plainly on the epidemic's own paths."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_kr as kr

COUNTS = np.arange(10.0, 38.0)


@pytest.fixture(scope="module")
def expected(one_draw):
    def of(model, cases, **values):
        bound = model._spec().bind(cases)
        return bound.expected(one_draw(bound, **values))["cases"][0, :, 0]

    return of


@pytest.fixture(scope="module")
def infections(fixed_sir, as_cases, one_draw):
    """New infections on each of the first 60 days, as the fall in the susceptible."""
    bound = fixed_sir._spec().bind(as_cases(np.ones(60)))
    return -np.diff(bound.trajectories(one_draw(bound))["S"][1][0, :, 0])


@pytest.fixture(scope="module")
def same_in_pymc(in_pymc):
    def check(bound, draw):
        evaluate, total = in_pymc(bound), bound.total_log_likelihood(draw)[0]
        assert np.isfinite(total)
        assert evaluate(evaluate.vector(draw)).likelihood == pytest.approx(total, rel=1e-10)

    return check


def test_incidence_is_new_events_in_each_day(fixed_sir, as_cases, expected, infections):
    np.testing.assert_allclose(expected(fixed_sir, as_cases(COUNTS)), infections[:28], rtol=1e-10)


def test_reported_fraction_scales_the_counts(fixed_sir, as_cases, expected, infections):
    found = expected(fixed_sir.with_parameters(ascertainment=0.3), as_cases(COUNTS))
    np.testing.assert_allclose(found, 0.3 * infections[:28], rtol=1e-10)


def test_delay_starts_the_epidemic_early_enough_to_feed_the_first_report(
    fixed_sir, as_cases, expected, infections
):
    found = expected(fixed_sir.with_reporting(delay=[0.2, 0.5, 0.3]), as_cases(COUNTS))
    plain = 0.2 * infections[2:30] + 0.5 * infections[1:29] + 0.3 * infections[:28]
    np.testing.assert_allclose(found, plain, rtol=1e-10)


def test_weekday_effects_average_one(fixed_sir, as_cases, one_draw, infections):
    bound = fixed_sir.with_reporting(weekday=True)._spec().bind(as_cases(COUNTS))
    draw = one_draw(bound, cases_weekday_contrasts=[0.5, -0.3, 0.2, 0.9, -0.4, 0.1])
    effect = bound.derived(draw)["cases_weekday_effect"][1][0]
    assert effect.mean() == pytest.approx(1)
    found = bound.expected(draw)["cases"][0, :, 0]
    np.testing.assert_allclose(found, np.tile(effect, 4) * infections[:28], rtol=1e-10)


def test_weekday_prior_treats_all_days_alike(fixed_sir, as_cases):
    bound = fixed_sir.with_reporting(weekday=True)._spec().bind(as_cases(COUNTS))
    draws = bound.prior_draws(20_000, np.random.default_rng(4))
    logs = np.log(bound.derived(draws)["cases_weekday_effect"][1])
    sds = (logs - logs.mean(axis=1, keepdims=True)).std(axis=0)
    np.testing.assert_allclose(sds, 0.5 * np.sqrt(6 / 7), rtol=4 / np.sqrt(2 * 20_000))


def test_truncation_counts_from_the_newest_observed_day(fixed_sir, as_cases, expected, infections):
    model = fixed_sir.with_reporting(truncation=[0.2, 0.5, 0.3])
    for counts in (COUNTS, [*COUNTS, np.nan, np.nan]):
        arrived = expected(model, as_cases(counts))[:28] / infections[:28]
        np.testing.assert_allclose(arrived, [*[1] * 26, 0.7, 0.2], rtol=1e-10)


def test_count_that_cannot_have_arrived_is_refused(fixed_sir, as_cases):
    with pytest.raises(kr.InputError, match=r"37 on 2020-03-29.*allows no report"):
        fixed_sir.with_reporting(truncation=[0, 0.5, 0.5])._spec().bind(as_cases(COUNTS))


def test_missing_day_is_left_out_and_a_zero_is_data(fixed_sir, as_cases, infections):
    counts = np.array([8, np.nan, 0, 14, np.nan, 30, 41])
    found = (
        fixed_sir.with_reporting(noise="poisson")._spec().bind(as_cases(counts)).log_likelihood({})
    )
    seen = [0, 2, 3, 5, 6]
    plain = stats.poisson.logpmf(counts[seen], infections[seen])
    np.testing.assert_allclose(found["cases"][0], plain, rtol=1e-8)


def test_weekly_totals_are_sums_of_days(fixed_sir, as_cases, expected, infections):
    model = fixed_sir.with_reporting(weekday=True, truncation=[0.2, 0.5, 0.3])
    weeks = as_cases([100, 900, 5000, 9000, 4000], period=7)
    daily = infections[:35] * [*[1] * 33, 0.7, 0.2]
    np.testing.assert_allclose(expected(model, weeks), daily.reshape(5, 7).sum(axis=1), rtol=1e-10)
    assert list(model._spec().bind(weeks).variables) == ["cases_dispersion"]


@pytest.mark.parametrize("period", [1, 7])
def test_pymc_agrees_with_delay_weekday_truncation_and_gaps_together(
    period, fixed_sir, as_cases, same_in_pymc
):
    model = fixed_sir.with_reporting(delay=[0.2, 0.5, 0.3], weekday=True, truncation=[0.6, 0.4])
    bound = model._spec().bind(as_cases([9, 15, np.nan, 22, 0, 41, 57, 60], "2020-03-05", period))
    same_in_pymc(bound, bound.prior_draws(1, np.random.default_rng(5)))


def test_a_day_missing_in_one_region_only(as_cases, one_draw, same_in_pymc):
    counts = np.column_stack([COUNTS, COUNTS[::-1]])
    model = kr.models.two_patch({"a": 5e4, "b": 8e5})
    whole = model._spec().bind(as_cases(counts, regions=["a", "b"]))
    counts[3, 1] = np.nan
    holed, draw = model._spec().bind(as_cases(counts[:, ::-1], regions=["b", "a"])), one_draw(whole)
    rest = np.delete(whole.log_likelihood(draw)["cases"][0], 2 * 3 + 1)
    np.testing.assert_array_equal(holed.log_likelihood(draw)["cases"][0], rest)
    same_in_pymc(holed, draw)


@pytest.fixture(scope="module")
def four_series(as_cases, one_draw):
    """Daily cases, weekly deaths, beds in use, and a weekly survey of changing size."""
    model = kr.Model("four series", start="2020-03-01")
    S, I, R, D = model.compartments("S", "I", "R", "D")
    infection = model.flow(S, I, 0.5 * S * I / 1e4, infection=True)
    model.flow(I, R, 0.19 * I)
    death = model.flow(I, D, 0.01 * I)
    model.initial(S=9980, I=20)
    tested = pd.Series([300, 500, 400], pd.date_range("2020-03-08", periods=3, freq="7D"))
    model.observe("cases", incidence=infection, fraction="Beta(2, 2)", noise="poisson")
    model.observe("deaths", incidence=death, delay=[0, 0, 1], noise="poisson")
    model.observe("beds", size=I, fraction=0.05, noise="log-normal", dispersion=0.4)
    trials = model.series("tested", tested)
    model.observe("immune", size=R / 1e4, noise="binomial", trials=trials)
    data = {
        "cases": as_cases(COUNTS),
        "deaths": as_cases([1, 15, 70, 160], period=7),
        "beds": as_cases([1.5, np.nan, 2.25], "2020-03-01"),
        "immune": as_cases([4, 50, 170], "2020-03-08", period=7),
    }
    bound = model._spec().bind(data)
    draw = one_draw(bound, cases_fraction=0.4)
    paths = {name: path[0, :, 0] for name, (_, path) in bound.trajectories(draw).items()}
    return model, data, draw, paths


def test_cases_and_deaths_are_fitted_together(four_series, same_in_pymc):
    model, data, draw, paths = four_series
    found = model._spec().bind(data).log_likelihood(draw)
    cases = stats.poisson.logpmf(COUNTS, -0.4 * np.diff(paths["S"]))
    deaths = stats.poisson.logpmf([1, 15, 70, 160], np.diff(paths["D"][[0, 5, 12, 19, 26]]))
    np.testing.assert_allclose(found["cases"][0], cases, rtol=1e-7)
    np.testing.assert_allclose(found["deaths"][0], deaths, rtol=1e-7)
    same_in_pymc(model._spec().bind(data), draw)


def test_prevalence_is_the_size_at_the_end_of_its_date(four_series):
    model, data, draw, paths = four_series
    plain = stats.lognorm.logpdf([1.5, 2.25], 0.4, scale=0.05 * paths["I"][[0, 2]])
    np.testing.assert_allclose(model._spec().bind(data).log_likelihood(draw)["beds"][0], plain)


def test_survey_is_binomial_in_the_number_tested_on_each_date(four_series):
    model, data, draw, paths = four_series
    plain = stats.binom.logpmf([4, 50, 170], [300, 500, 400], paths["R"][[7, 14, 21]] / 1e4)
    np.testing.assert_allclose(model._spec().bind(data).log_likelihood(draw)["immune"][0], plain)


@pytest.mark.parametrize(
    ("name", "counts", "first", "message"),
    [
        ("immune", [301], "2020-03-08", "trials of immune .* 301 on 2020-03-08"),
        ("beds", [1, 0], "2020-03-08", r"beds has zeros \(0 on 2020-03-09\)"),
        ("deaths", [np.nan], "2020-03-08", "deaths has no observed value"),
        ("deaths", [1], "2020-03-01", "deaths begins on 2020-03-01.*--start 2020-03-02"),
    ],
)
def test_data_that_a_series_cannot_describe(four_series, as_cases, name, counts, first, message):
    model, data, *_ = four_series
    with pytest.raises(kr.InputError, match=message):
        model.to_pymc(data | {name: as_cases(counts, first)})


def test_every_series_needs_data(four_series):
    model, data, *_ = four_series
    with pytest.raises(kr.InputError, match=r"observes cases, deaths, beds, immune.*--observe"):
        model.to_pymc(data["cases"])


def test_regions_must_be_the_models_patches(fixed_sir, as_cases):
    cases = as_cases(np.ones((6, 2)), regions=["서울", "대구"])
    with pytest.raises(kr.InputError, match=r"one population.*서울, 대구"):
        fixed_sir.to_pymc(cases)
    with pytest.raises(kr.InputError, match="patches are Daegu, Busan"):
        kr.models.two_patch({"Daegu": 2e6, "Busan": 3e6}).to_pymc(cases)
    bound = kr.models.two_patch({"Daegu": 2e6, "Seoul": 9e6})._spec().bind(cases)
    assert list(bound.series[0].cases.counts) == ["대구", "서울"]
