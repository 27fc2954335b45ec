import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayes_kr as kr
from bayes_kr.results.convergence import Convergence, separate_modes


def failed_checks(result):
    return [c["name"] for c in kr.run_record(result)["verdict"]["checks"] if not c["passed"]]


def test_posterior_and_predictions_match_the_closed_form(
    arrivals_fit, arrival_counts, assert_moments
):
    shape, rate = 3 + arrival_counts.sum(), 0.5 + len(arrival_counts)
    exact, predictive = stats.gamma(shape, scale=1 / rate), stats.nbinom(shape, rate / (rate + 1))
    assert failed_checks(arrivals_fit) == []
    assert_moments(arrivals_fit.posterior["rate"], exact.mean(), exact.std())
    first_day = arrivals_fit.posterior_predictive["cases"].isel(date=0, region=0)
    assert_moments(first_day, predictive.mean(), predictive.std())
    assert_moments(arrivals_fit.prior["rate"], 6, np.sqrt(12))


def test_pointwise_log_likelihood_is_scipys(arrivals_fit, arrival_counts):
    rate = arrivals_fit.posterior["rate"].values
    expected = stats.poisson.logpmf(arrival_counts.to_numpy(), rate[..., None])
    np.testing.assert_allclose(arrivals_fit.log_likelihood["cases"][..., 0], expected, rtol=1e-7)
    with_prior = expected.sum(axis=2) + stats.gamma.logpdf(rate, 3, scale=2) + np.log(rate)
    np.testing.assert_allclose(arrivals_fit.sample_stats["lp"], with_prior, rtol=1e-7)


def test_arviz_takes_the_result_as_it_is(arrivals_fit):
    recorded = kr.run_record(arrivals_fit)["diagnostics"]
    assert float(az.rhat(arrivals_fit)["rate"]) == pytest.approx(recorded["r_hat"])
    assert float(az.ess(arrivals_fit)["rate"]) == pytest.approx(recorded["ess_bulk"])
    assert 0.3 < az.loo(arrivals_fit).p < 3


def test_the_same_seed_on_more_threads_gives_the_same_result(
    arrivals, arrival_counts, arrivals_fit
):
    again = kr.fit(arrivals, arrival_counts, workers=3, progress=False)
    for group in arrivals_fit.children:
        xr.testing.assert_equal(again[group].to_dataset(), arrivals_fit[group].to_dataset())
    other = kr.fit(arrivals, arrival_counts, seed=2, progress=False)
    assert not np.isin(other.posterior["rate"], arrivals_fit.posterior["rate"]).any()


def test_a_short_run_is_untrusted_and_a_retry_draws_more(arrivals, arrival_counts):
    result = kr.fit(arrivals, arrival_counts, draws=40, retries=1, progress=False)
    record = kr.run_record(result)
    assert "Effective sample size" in failed_checks(result)
    assert not record["verdict"]["trusted"]
    assert [attempt["draws"] for attempt in record["earlier_attempts"]] == [40]
    assert result.posterior.sizes["draw"] == 80


def test_separate_modes_are_weighed_and_reported(arrival_counts, assert_moments):
    model = kr.Model("two roots")
    (X,) = model.compartments("X")
    arrival = model.flow(None, X, model.parameter("root", "Normal(1, 2)") ** 2)
    model.initial(X=1)
    model.observe("cases", incidence=arrival, noise="poisson")
    result = kr.fit(model, arrival_counts, workers=2, progress=False)

    grid = np.linspace(-5, 5, 20_000)
    likelihood = stats.poisson.pmf(arrival_counts.to_numpy()[:, None], grid**2).prod(axis=0)
    weights = likelihood * stats.norm.pdf(grid, 1, 2)
    mean = np.average(grid, weights=weights)
    sd = np.sqrt(np.average((grid - mean) ** 2, weights=weights))
    assert_moments(result.posterior["root"], mean, sd)

    record = kr.run_record(result)
    major, minor = record["visited_modes"]
    exact_share = np.average(grid < 0, weights=weights)
    assert minor["share"] == pytest.approx(exact_share, abs=4 * minor["share_error"])
    assert minor["quantiles"]["root"][2] < 0 < major["quantiles"]["root"][0]
    assert min(minor["share_by_chain"]) > 0
    assert "2 separate modes" in " ".join(record["verdict"]["cautions"])
    assert ((result.sample_stats["mode"] == 1) == (result.posterior["root"] < 0)).all()
    serial = kr.fit(model, arrival_counts, workers=1, progress=False)
    xr.testing.assert_equal(serial.posterior["root"], result.posterior["root"])


def test_chains_that_stay_apart_are_grouped_and_fail():
    draws = np.random.default_rng(1).standard_normal((4, 500)) + np.array([[0], [9], [0], [9]])
    assert separate_modes({"x": draws}) == [[0, 2], [1, 3]]
    r_hat = Convergence.of({"x": draws}, np.zeros((4, 500))).checks(mode_count=2)[0]
    assert not r_hat.passed
    assert "2 separate modes" in r_hat.advice


@pytest.mark.slow
def test_a_coarse_step_is_refined_or_else_reported(assert_moments):
    model = kr.Model("fast decay")
    (X,) = model.compartments("X")
    model.flow(X, None, model.parameter("rate", "Uniform(0, 2.5)") * X)
    model.initial(X=1000)
    model.observe("left", size=X, noise="log-normal", dispersion=0.05)
    days = np.arange(1, 9)
    exact = pd.DataFrame(
        {"all": 1000 * np.exp(-1.2 * days)}, pd.date_range("2024-01-01", periods=8)
    )

    refined = kr.fit(model, kr.Cases(exact), progress=False)
    assert failed_checks(refined) == []
    assert kr.run_record(refined)["diagnostics"]["steps_per_day"] > 2
    assert_moments(refined.posterior["rate"], 1.2, 0.05 / np.linalg.norm(days))
    coarse = kr.fit(model, kr.Cases(exact), steps_per_day=1, progress=False)
    assert failed_checks(coarse) == ["Solver step"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"method": "gibbs"}, "Unknown method 'gibbs'"),
        ({"draw": 10}, "no setting 'draw'"),
        ({"chains": 0}, "chains must be"),
        ({"target_accept": 1.5}, "target_accept must be"),
        ({"seed": -1}, "seed must be"),
        ({"workers": 0}, "workers must be"),
    ],
)
def test_a_bad_setting_is_named(arrivals, arrival_counts, settings, message):
    with pytest.raises(kr.InputError, match=message):
        kr.fit(arrivals, arrival_counts, **settings)
