"""Forecasts and backtests. All the counts are simulated."""

import json
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bayes_kr as kr
from bayes_kr.analysis import scores
from bayes_kr.models.latent.stochastic import stochastic_round

LITERALS = ["0.01", "0.025", *(f"{k / 100:g}" for k in range(5, 100, 5)), "0.975", "0.99"]


def dated(counts, first="2024-01-01", every="D"):
    dates = pd.date_range(first, periods=len(counts), freq=every, name="date")
    return pd.Series(np.asarray(counts, float), dates, name="new_cases")


def growing(days=42, seed=0):
    return dated(np.random.default_rng(seed).poisson(40 * np.exp(0.05 * np.arange(days))))


@pytest.fixture(scope="module")
def steady(arrivals, arrival_counts):
    return kr.fit(arrivals, arrival_counts, progress=False)


@pytest.fixture(scope="module")
def filtered():
    model = kr.models.seir(50_000_000).with_parameters(cases_dispersion=0.05)
    return kr.fit(model, growing(), method="eakf", progress=False)


def test_the_weighted_interval_score_of_a_worked_example():
    found = scores.weighted_interval_score(np.array([2, 3, 10]), 12, np.array([0.25, 0.5, 0.75]))
    assert found == pytest.approx(17 / 3)


@settings(deadline=None, derandomize=True, max_examples=30)
@given(st.integers(0, 10**6), st.floats(-50, 200))
def test_the_score_is_the_weighted_sum_of_interval_scores(seed, outcome):
    values = np.sort(np.random.default_rng(seed).gamma(2, 20, 23))
    total = abs(outcome - values[11]) / 2
    for low, high, alpha in zip(values[:11], values[:11:-1], 2 * scores.LEVELS, strict=False):
        outside = max(low - outcome, outcome - high, 0)
        total += alpha / 2 * (high - low + 2 / alpha * outside)
    assert scores.weighted_interval_score(values, outcome) == pytest.approx(total / 11.5)


def test_weekly_quantiles_match_the_closed_form(steady, arrival_counts):
    found = kr.forecast(steady, 2)
    shape, rate = 3 + arrival_counts.sum(), 0.5 + len(arrival_counts)
    exact = stats.nbinom(shape, rate / (rate + 7))
    table = found.tables["forecast"]
    levels = table["output_type_id"].to_numpy()
    # Four standard errors of a level, as if only half of the draws were independent.
    error = 4 * np.sqrt(levels * (1 - levels) / (found.record["draws"] / 2))
    assert (exact.cdf(np.ceil(table["value"])) > levels - error).all()
    assert (exact.cdf(np.floor(table["value"]) - 1) < levels + error).all()
    summed = found.draws["cases"].isel(date=slice(7, 14)).sum(["date", "region"])
    assert table.query("horizon == 2")["value"].tolist() == list(np.quantile(summed, scores.LEVELS))


def test_the_command_writes_a_hubverse_file(steady, command, tmp_path):
    kr.save(steady, tmp_path, label="Simulated data")
    assert command("forecast", tmp_path).status == 0
    table = pd.read_csv(tmp_path / "forecast/forecast.csv", dtype=str)
    assert " ".join(table) == (
        "reference_date target horizon target_end_date location output_type output_type_id value"
    )
    assert table["output_type_id"].tolist() == LITERALS * 4
    assert table.iloc[-1, :4].tolist() == ["2024-01-20", "wk inc cases", "4", "2024-02-17"]
    assert json.loads((tmp_path / "forecast/forecast.json").read_text())["format_version"] == 1
    page = (tmp_path / "forecast/report.html").read_text()
    assert "Simulated data" in page
    assert "50% band" in page
    assert "--overwrite" in command("forecast", tmp_path).err
    assert "holds a fit" in command("forecast", tmp_path, "-o", tmp_path, "--overwrite").err
    assert "random walk" in command("forecast", tmp_path, "--damping=0.5", "--overwrite").err


@pytest.mark.parametrize("method", ["least-squares", "abc", "eakf"])
def test_every_method_forecasts_a_steady_rate(arrivals, arrival_counts, method):
    more = {"simulations": 10_000} if method == "abc" else {}
    result = kr.fit(arrivals, arrival_counts, method=method, workers=1, progress=False, **more)
    daily = kr.forecast(result, 1).draws["cases"]
    assert abs(daily.mean() - arrival_counts.mean()) < 2 * np.sqrt(arrival_counts.mean() / 20)


def test_weekly_totals_are_forecast_by_period(arrivals):
    weekly = kr.read_cases(dated([60, 66, 58, 70, 61, 64], every="7D"))
    result = kr.fit(arrivals, weekly, method="least-squares", progress=False)
    table = kr.forecast(result, 2).tables["forecast"].query("output_type_id == 0.5")
    assert table["target_end_date"].astype(str).tolist() == ["2024-02-18", "2024-02-25"]
    assert table["value"].between(58, 70).all()


def test_a_forecast_is_of_complete_counts(arrivals):
    model = arrivals.with_reporting(truncation=[0.1, 0.4, 0.5])
    result = kr.fit(model, dated([20] * 18 + [10, 2]), method="least-squares", progress=False)
    assert float(kr.forecast(result, 1).draws["cases"].mean()) == pytest.approx(20, abs=0.2)


def test_a_filter_forecasts_as_it_would_predict_blank_days(filtered):
    model = kr.models.seir(50_000_000).with_parameters(cases_dispersion=0.05)
    blank = growing().reindex(pd.date_range("2024-01-01", periods=49, name="date"))
    later = kr.fit(model, kr.Cases(blank.to_frame("all")), method="eakf", resume=filtered)
    theirs = later["predictions"]["cases"].isel(date=-1).values.ravel()
    ours = kr.forecast(filtered, 1).draws["cases"].isel(date=-1).values.ravel()
    assert stats.ks_2samp(ours, theirs).pvalue > 0.001


@pytest.mark.parametrize("method", ["eakf", pytest.param("nuts", marks=pytest.mark.slow), "cori"])
def test_damping_ends_growth_and_wandering_widens(method, filtered):
    brief = {"chains": 2, "draws": 200, "tune": 200, "retries": 0} if method == "nuts" else {}
    result = (
        filtered
        if method == "eakf"
        else kr.fit(kr.models.renewal(), growing(), method=method, progress=False, **brief)
    )

    def logs(**options):
        daily = kr.forecast(result, 4, **options).draws["cases"].values
        return np.log(daily.reshape(-1, 4, 7).sum(axis=2))

    still = {} if method == "cori" else {"wander": 0}
    assert np.median(np.diff(logs(**still))[:, -1]) == pytest.approx(0.35, abs=0.15)
    assert np.median(np.diff(logs(damping=1, **still))[:, -1]) == pytest.approx(0, abs=0.03)
    if still:
        assert logs()[:, -1].std() > 1.2 * logs(**still)[:, -1].std()


def test_coris_forecast_follows_the_renewal_equation():
    counts = growing()
    result = kr.fit(kr.models.renewal([0.5, 0.5]), counts, method="cori", progress=False)
    rt = result["posterior"]["reproduction_number"].values.ravel()
    path = list(counts.iloc[-2:])
    for _ in range(7):
        path.append(rt * (path[-1] + path[-2]) / 2)
    last = kr.forecast(result, 1).draws["cases"].values[:, -1, 0]
    assert abs(last.mean() - path[-1].mean()) < 4 * last.std() / np.sqrt(len(last))


@pytest.mark.parametrize("name", ["seir_abc_stochastic", "commuter_abc_stochastic"])
def test_a_saved_stochastic_fit_is_refused_if_the_random_draws_change(name, tmp_path, monkeypatch):
    with zipfile.ZipFile(Path(__file__).parents[1] / "saved/format_1" / f"{name}.zip") as archive:
        archive.extractall(tmp_path)
    result = kr.load(tmp_path / "run")
    assert kr.forecast(result, 1).draws["cases"].notnull().all()
    without_paths = result.drop_nodes("trajectories")
    assert "could not be verified" in kr.forecast(without_paths, 1).cautions[-1]

    def with_one_more_draw(sizes, rng):
        rng.random()
        return stochastic_round(sizes, rng)

    for key, module in list(sys.modules.items()):
        if key.startswith("bayes_kr.") and "stochastic_round" in vars(module):
            monkeypatch.setattr(module, "stochastic_round", with_one_more_draw)
    with pytest.raises(kr.InputError, match="saved epidemics came out differently"):
        kr.forecast(result, 1)


def simulate(parameters, seed):
    return dated(np.random.default_rng(seed).poisson(parameters["rate"], 27))


def test_a_simulator_is_given_again_and_must_reach_the_horizon(arrival_counts):
    model = kr.Simulator(simulate, {"rate": "Gamma(mu=10, sigma=4)"})
    result = kr.fit(
        model,
        arrival_counts,
        method="abc",
        simulations=1500,
        ess=100,
        predictions=20,
        workers=1,
        progress=False,
    )
    daily = kr.forecast(result, 1, model=model).draws["cases"]
    assert abs(daily.mean() - arrival_counts.mean()) < 1.5
    with pytest.raises(kr.InputError, match="--model FILE"):
        kr.forecast(result)
    with pytest.raises(kr.InputError, match="dates reach"):
        kr.forecast(result, 2, model=model)


@pytest.mark.parametrize("method", ["cori", "eakf", "nuts"])
def test_corrupting_the_future_leaves_a_forecast_unchanged(method):
    origin = "2024-02-11"

    def backtested(counts, imports):
        model = (
            kr.models.seir(50_000_000) if method == "eakf" else kr.models.renewal(imported=imports)
        )
        brief = {"chains": 1, "draws": 100, "tune": 100, "retries": 0} if method == "nuts" else {}
        return kr.backtest(
            model, counts, [origin], method=method, weeks=2, progress=False, **brief
        ).tables

    counts, imports = growing(56), dated(np.full(56, 3))
    honest = backtested(counts, imports)
    corrupt = backtested(*(one.where(one.index <= origin, 9999) for one in (counts, imports)))
    pd.testing.assert_frame_equal(honest["forecasts"], corrupt["forecasts"])
    assert honest["scores"]["observed"].tolist() == [
        counts.iloc[42:49].sum(),
        counts.iloc[49:].sum(),
    ]
    assert (corrupt["scores"]["wis"] > 10 * honest["scores"]["wis"]).all()
    counts[origin] += 50
    assert not backtested(counts, imports)["forecasts"].equals(honest["forecasts"])


def test_the_baseline_is_flat_with_the_spread_of_past_changes():
    # Each week has 7 more than the last, so the baseline is the last total, less or plus 7.
    counts = kr.Cases(dated(np.repeat(np.arange(10, 18), 7)).to_frame("all"))
    found = kr.backtest(kr.models.renewal(), counts, ["2024-02-18"], method="cori", weeks=1)
    (row,) = found.tables["scores"].to_dict("records")
    expected = 16 * 7 + 7 * np.sign(scores.LEVELS - 0.5)
    assert row["baseline_wis"] == pytest.approx(scores.weighted_interval_score(expected, 17 * 7))
    assert found.tables["backtest"]["relative_wis"].item() == row["wis"] / row["baseline_wis"]


def test_a_backtest_keeps_the_origins_that_work_on_any_number_of_workers():
    origins = ["2024-01-03", "2024-01-28", "2024-02-04"]
    alone, shared = (
        kr.backtest(
            kr.models.renewal(), growing(), origins, method="cori", damping=[0, 1], workers=n
        )
        for n in (1, 2)
    )
    pd.testing.assert_frame_equal(alone.tables["scores"], shared.tables["scores"])
    assert "No forecast was made on 2024-01-03" in alone.cautions[0]
    assert alone.tables["backtest"]["forecasts"].tolist() == [2, 1, 2, 1]


def test_the_backtest_command(command, tmp_path):
    growing(70).to_csv(file := tmp_path / "cases.csv")
    given = "backtest", "renewal", file, "--method=cori", "-o", tmp_path / "out"
    assert "origins end on 2024-03-03" in command(*given, "--from=2024-03-08").err
    assert "must not see" in command(*given, "--from=2024-02-04", "--negative=spread").err
    assert command(*given, "--from=2024-02-04", "--last-days=28").status == 0
    assert pd.read_csv(tmp_path / "out/backtest.csv")["forecasts"].tolist() == [3, 2, 2, 1]


@pytest.mark.parametrize(
    ("origin", "left"), [("2023-12-01", "nothing to fit"), ("2024-01-14", "no week to score")]
)
def test_an_origin_outside_the_data_is_refused_with_their_span(
    arrivals, arrival_counts, origin, left
):
    with pytest.raises(kr.InputError, match=f"{left}.*2024-01-01 to 2024-01-20.*end on 2024-01-13"):
        kr.backtest(arrivals, arrival_counts, [origin])
