"""Inputs that users of similar tools report as having gone wrong, from the file to the model."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_kr as kr
from bayes_kr.results.groups import data_groups


@pytest.fixture
def read(tmp_path):
    def write_and_read(counts, first="2020-03-02", every=1, column="cases", **options):
        dates = pd.date_range(first, periods=len(counts), freq=f"{every}D")
        pd.DataFrame({"date": dates, column: counts}).to_csv(tmp_path / "file.csv", index=False)
        return kr.read_cases(tmp_path / "file.csv", **options)

    return write_and_read


@pytest.fixture(scope="module")
def wave(fixed_sir):
    return fixed_sir.simulate(70)["cases_expected"].values[:, 0]


def test_rows_seven_days_apart_are_weekly_totals(read, fixed_sir, wave, one_draw):
    totals = wave.reshape(10, 7).sum(axis=1)
    cases = read(totals.round(), every=7)
    assert "weekly" in " ".join(cases.notes).lower()
    bound = fixed_sir._spec().bind(cases).with_steps(16)
    np.testing.assert_allclose(bound.expected(one_draw(bound))["cases"][0, :, 0], totals)


@pytest.mark.parametrize("noise", ["poisson", "negative-binomial"])
def test_rates_per_100_000_are_refused_under_a_count_likelihood(read, fixed_sir, noise):
    rates = read([1.2, 3.4, 2.9, 5.1, 4.4, 2.0, 1.1])
    with pytest.raises(kr.InputError, match=r"1\.2 on 2020-03-02.*looks like rates"):
        fixed_sir.with_reporting(noise=noise).to_pymc(rates)
    assert fixed_sir.with_reporting(noise="log-normal").to_pymc(rates).observed_RVs


@pytest.mark.parametrize(
    ("counts", "message"),
    [([0] * 20, "cases .* all zeros.*at least 1 case"), ([3, 1, 4], "cases .* 3 .*at least 5")],
)
def test_all_zero_or_very_short_series_is_named_with_the_minimum(read, fixed_sir, counts, message):
    with pytest.raises(kr.InputError, match=message):
        kr.fit(fixed_sir, read(counts))


def test_negative_correction_is_listed_with_named_repairs(read, fixed_sir):
    counts = [5, 9, 7, -3, 12, 8, -1, 6]
    with pytest.raises(kr.InputError, match="-3 on 2020-03-05, -1 on 2020-03-08") as refusal:
        kr.fit(fixed_sir, read(counts))
    for repair, total in [("spread", 43), ("zero", 47)]:
        assert f"--negative {repair}" in str(refusal.value)
        assert fixed_sir._spec().bind(read(counts, negative=repair)).series[0].counts.sum() == total


def test_cumulative_column_is_recognised_and_can_be_overridden(read, fixed_sir, wave):
    totals = wave.round().cumsum()
    cases = read(totals)
    assert "cumulative" in " ".join(cases.notes).lower()
    np.testing.assert_array_equal(
        fixed_sir._spec().bind(cases).series[0].counts[:, 0], wave.round()[1:]
    )
    forced = read(totals, cumulative=False)
    np.testing.assert_array_equal(forced.counts["all"], totals)
    with pytest.raises(kr.InputError, match="new and not cumulative"):
        kr.fit(fixed_sir, forced)


@pytest.mark.parametrize("first", pd.date_range("2020-03-02", periods=7), ids=pd.Timestamp.day_name)
def test_weekday_effect_follows_the_calendar_from_any_first_day(read, fixed_sir, one_draw, first):
    cases = read([4, 9, 2, 7, 5, 8, 3, 6, 1], first)
    bound = fixed_sir.with_reporting(weekday=True, delay=[0.5, 0.3, 0.2])._spec().bind(cases)
    draw = one_draw(bound, cases_weekday_contrasts=[0.5, -0.3, 0.2, 0.9, -0.4, 0.1])
    effects = bound.derived(draw)["cases_weekday_effect"][1][0]
    by_name = dict(zip(bound.coords["weekday"], effects, strict=True))
    ratio = bound.expected(draw)["cases"] / bound.expected(one_draw(bound))["cases"]
    np.testing.assert_allclose(
        ratio[0, :, 0], [by_name[d.day_name()[:3]] for d in cases.counts.index]
    )


def test_delay_longer_than_the_series_is_aligned_on_the_newest_day(read, fixed_sir, one_draw):
    cases, lags = read([4, 9, 2, 7, 5, 8]), np.arange(1, 21) / 210

    def expected(model, cases):
        bound = model._spec().bind(cases)
        return bound.expected(one_draw(bound))["cases"][0, :, 0]

    events = expected(fixed_sir, read([4, 3] * 13))
    delayed = [sum(lags[k] * events[19 + day - k] for k in range(20)) for day in range(6)]
    np.testing.assert_allclose(expected(fixed_sir.with_reporting(delay=lags), cases), delayed)
    truncated = expected(fixed_sir.with_reporting(truncation=lags), cases)
    np.testing.assert_allclose(truncated / events[:6], lags.cumsum()[5::-1])


def test_incomplete_recent_days_are_flagged_and_do_not_lower_rt(read, one_draw):
    model = kr.models.sir(100_000)
    bound = model._spec().bind(read([4, 3] * 8))
    truth = one_draw(bound, transmission_rate=0.5, initial_infections=200, cases_dispersion=0.05)
    seen = bound.expected(truth)["cases"][0, :, 0] * [*[1] * 13, 0.8, 0.5, 0.2]
    cases = read(seen.round(), cumulative=False)
    grid = {name: np.repeat(value, 201) for name, value in truth.items()}
    grid["transmission_rate"] = np.linspace(0.4, 0.6, 201)

    truncated = model.with_reporting(truncation=[0.2, 0.3, 0.3, 0.2])._spec().bind(cases)
    ignoring, modelling = (
        p.total_log_likelihood(grid) for p in (model._spec().bind(cases), truncated)
    )
    r0 = grid["transmission_rate"] / 0.2
    inside_95 = 2 * (ignoring.max() - ignoring) < stats.chi2(1).ppf(0.95)
    assert r0[inside_95].max() < 2.5
    assert r0[modelling.argmax()] == pytest.approx(2.5)
    flags = data_groups(truncated, truth)["constant_data"]["cases_incomplete"]
    assert flags.values.tolist() == [False] * 13 + [True] * 3


def test_two_scenarios_with_one_seed_agree_until_the_intervention():
    model = kr.models.two_patch({"a": 5e5, "b": 8e5}, mobility=1000).with_parameters(
        peak_transmission_rate="Uniform(1, 3)", second_change_day="Uniform(10, 30)"
    )
    mild, strict = (
        model.with_parameters(late_to_early_ratio=prior) for prior in ("Beta(9, 1)", "Beta(1, 9)")
    )
    first, second, reseeded = (
        scenario.simulate(50, seed=seed)["cases"].values
        for scenario, seed in [(mild, 5), (strict, 5), (mild, 6)]
    )
    np.testing.assert_array_equal(first[:19], second[:19])  # the ramp begins a day before day 20
    assert (first[35:, 0] > second[35:, 0]).all()
    assert (first[:19] != reseeded[:19]).any()
