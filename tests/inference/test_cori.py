"""Cori's closed form against EpiEstim's own output, and against sums done by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_kr as kr

DATES = pd.date_range("2024-01-01", periods=10, name="date")
SIMULATED = pd.Series([4, 6, 5, 9, 12, 10, 17, 21, 19, 30], DATES, name="new_cases")
EPIESTIM = {
    "mean": "Mean(R)",
    "sd": "Std(R)",
    "q2.5": "Quantile.0.025(R)",
    "q50": "Median(R)",
    "q97.5": "Quantile.0.975(R)",
}


def test_it_matches_epiestim_in_the_result_and_in_the_run_folder(shared, tmp_path):
    folder = shared("reference/epiestim_flu2009")
    interval = pd.read_csv(folder / "serial_interval.csv")["prob"][1:]
    cases = kr.read_cases(folder / "incidence.csv")
    result = kr.fit(kr.models.renewal(interval), cases, method="cori")
    expected = pd.read_csv(folder / "expected_R_nonparametric.csv", index_col="date_end")
    expected = expected[list(EPIESTIM.values())].set_axis(list(EPIESTIM), axis=1)

    exact = kr.load(kr.save(result, tmp_path))["exact"]["rt"].isel(region=0).to_pandas().T
    assert list(exact.index.strftime("%Y-%m-%d")) == list(expected.index)
    assert exact.to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-6)
    # The tables hold six digits.
    series = pd.read_csv(tmp_path / "series.csv", index_col="date").query("quantity == 'rt'")
    for column in ("mean", "q2.5", "q50", "q97.5"):
        assert series[column].to_dict() == pytest.approx(expected[column].to_dict(), abs=6e-6)
    latest = pd.read_csv(tmp_path / "summary.csv").iloc[0][list(EPIESTIM)]
    assert latest.to_dict() == pytest.approx(expected.iloc[-1].to_dict(), abs=6e-6)


def test_imports_infect_but_are_not_counted_as_infected():
    imported = pd.Series([10, 6], DATES[[6, 9]])
    model = kr.models.renewal([0.75, 0.25], imported)
    model = model.with_parameters(import_weight=0.5, ascertainment="Beta(2, 2)")
    result = kr.fit(model, SIMULATED, method="cori", window=2, prior_mean=2, prior_sd=1)
    infectiousness = 0.75 * 21 + 0.25 * (17 + 0.5 * 10) + 0.75 * 19 + 0.25 * 21
    expected = stats.gamma(4 + 19 + 30, scale=1 / (2 + infectiousness))
    latest = result["exact"]["reproduction_number"].sel(statistic=["mean", "sd"])
    assert latest.values == pytest.approx([expected.mean(), expected.std()])
    draws = result["trajectories"]["rt"].isel(date=-1)
    assert np.quantile(draws, [0.025, 0.975]) == pytest.approx(expected.interval(0.95))
    assert kr.run_record(result)["priors"] == {"reproduction_number": "Gamma(mu=2, sigma=1)"}


def test_an_outbreak_that_has_ended_is_not_trusted():
    cases = SIMULATED.where(DATES < "2024-01-04", 0)
    result = kr.fit(kr.models.renewal([1.0]), cases, method="cori", window=3)
    verdict = kr.run_record(result)["verdict"]
    assert not verdict["trusted"]
    assert "6 of 7 windows" in verdict["cautions"][-1]


RENEWAL = kr.models.renewal()


@pytest.mark.parametrize(
    ("model", "cases", "settings", "message"),
    [
        (kr.models.sir(1000), SIMULATED, {}, "not the renewal model"),
        (kr.models.growth(), SIMULATED, {}, "not the renewal model"),
        (RENEWAL.with_reporting(delay=[0.5, 0.5]), SIMULATED, {}, "delay or truncation"),
        (RENEWAL.with_parameters(generation_interval_mu="Uniform(4, 5)"), SIMULATED, {}, "_mu has"),
        (RENEWAL, SIMULATED.drop(DATES[3]), {}, "first on 2024-01-04"),
        (RENEWAL, SIMULATED.set_axis(pd.date_range(DATES[0], None, 10, "7D")), {}, "daily"),
        (RENEWAL, SIMULATED, {"window": 10}, "needs 11 days"),
        (RENEWAL, SIMULATED, {"window": 2.5}, "window must be a whole number"),
        (RENEWAL, SIMULATED, {"prior_sd": 0}, "prior_sd must be a positive"),
    ],
)
def test_what_it_cannot_do_is_refused_with_the_reason(model, cases, settings, message):
    with pytest.raises(kr.InputError, match=message):
        kr.fit(model, cases, method="cori", **settings)
