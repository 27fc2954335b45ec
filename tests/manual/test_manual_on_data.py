"""The examples in the pages on data, Rt and the likelihood. Others run with their topic."""

import numpy as np
import pandas as pd
from scipy import stats

import bayes_kr as kr

DATES = pd.date_range("2020-03-25", periods=40, name="date")


def test_your_data(run_page):
    table = pd.DataFrame(np.random.default_rng(1).poisson(20, (40, 3)), DATES)
    table.columns = ["Seoul", "Daegu", "Gyeongbuk"]
    table.to_csv("cases.csv")
    table.to_excel("cases.xlsx")
    counts = run_page("your-data")["cases"].counts
    np.testing.assert_array_equal(counts, table.loc[:"2020-04-30", ["Daegu", "Gyeongbuk"]])


def test_a_likelihood_ratio_test_does_not_reject_the_simulated_rate(run_page):
    slices = run_page("likelihood")["slices"]
    best = max(found.estimate for found in slices.values())
    assert 2 * (best - slices[0.5].estimate) < stats.chi2.ppf(0.999, 1)


def test_public_data(run_page, shared, monkeypatch):
    monkeypatch.setenv("BAYES_KR_DATA", str(shared("data")))
    assert run_page("public-data")["path"].is_file()


def test_rt_of_steady_counts_is_below_one_by_the_share_imported(run_page):
    counts = np.random.default_rng(1).poisson([60, 20], (40, 2))
    pd.DataFrame(counts, DATES, ["local", "imported"]).to_csv("cases.csv")
    result = run_page("rt")["result"]
    assert kr.run_record(result)["verdict"]["trusted"]
    low, high = result["trajectories"]["rt"].sel(date=DATES[25]).quantile([0.001, 0.999])
    assert low < 60 / 80 < high < 1
