"""A user's simulator: its stages, its outputs, its saved run and its mistakes."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_kr as kr

QUICK = {"simulations": 1500, "ess": 100, "predictions": 40}


@pytest.fixture(scope="module")
def fitted(abc, outbreak):
    return abc(outbreak.model, outbreak.data, **QUICK)


def test_stopping_early_changes_nothing(abc, outbreak, fitted):
    def at_once(parameters, seed):
        return list(outbreak.simulate(parameters, seed))[-1]

    model = kr.Simulator(at_once, outbreak.priors, summary=outbreak.summary)
    whole = abc(model, outbreak.data, **QUICK)
    assert whole["particles"].to_dataset().identical(fitted["particles"].to_dataset())
    staged, unstaged = (kr.run_record(one)["abc"] for one in (fitted, whole))
    assert staged["scales"] == unstaged["scales"]
    assert sum(one["stopped_early"] for one in staged["generations"]) > 0
    assert sum(one["stopped_early"] for one in unstaged["generations"]) == 0


def test_trajectories_are_the_accepted_runs_and_predictions_are_not(outbreak, fitted):
    draw = fitted["posterior"].to_dataset().sel(chain=0, draw=7)
    values = {name: float(draw[name]) for name in outbreak.priors}
    *_, again = outbreak.simulate(values, int(draw["process_seed"]))
    path = fitted["trajectories"]["infections"].sel(chain=0, draw=7, region="all")
    assert path.values.tolist() == again["infections"].tolist()
    predicted = fitted["predictions"]["by_place"].sel(chain=0, draw=7, region=["North", "South"])
    assert not np.array_equal(predicted, again["by_place"])


def test_a_saved_run_opens_and_reports(fitted, tmp_path):
    kr.save(fitted, tmp_path, label="Simulated data")
    series, summary = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("series", "summary"))
    assert series.groupby("quantity")["region"].unique().map(list).to_dict() == {
        "by_age": ["young", "adult", "old"],
        "by_place": ["North", "South"],
        "infections": ["all"],
        "rt": ["all"],
    }
    opened = kr.load(tmp_path)
    weights = opened["particles"]["weight"].values
    assert summary["ess_bulk"].tolist() == pytest.approx([1 / (weights @ weights)] * 3, 1e-5)
    growth = summary.set_index("variable").loc["growth"]
    weighted = weights @ opened["particles"]["growth"].values
    assert growth["mean"] == pytest.approx(weighted, abs=0.02 * growth["sd"])
    page = (tmp_path / "report.html").read_text()
    for text in ("fitted by ABC", "Generations of ABC", "Regression adjustment", "<b>adult</b>"):
        assert text in page
    assert "missing value" not in page
    assert "rng" not in (tmp_path / "run.json").read_text()


def test_labelled_output_is_aligned_and_missing_data_are_ignored(abc):
    dates = pd.date_range("2024-01-01", periods=8)

    def simulate(parameters, seed):
        counts = np.random.default_rng(seed).poisson([parameters["a"], 50], (8, 2))
        return pd.DataFrame(counts, dates, ["a", "b"])

    def shuffled(parameters, seed):
        return simulate(parameters, seed)[["b", "a"]].assign(c=0)

    data = simulate({"a": 10}, 0).iloc[2:].astype(float)
    data.iloc[3, 0] = np.nan
    settings = QUICK | {"simulations": 500}
    first, second = (
        abc(kr.Simulator(function, {"a": "Uniform(0, 100)"}), data, **settings)
        for function in (lambda p, s: simulate(p, s).to_numpy()[2:], shuffled)
    )
    assert first["posterior"].to_dataset().identical(second["posterior"].to_dataset())
    assert first["observed_data"]["cases"].size == 11


def test_a_run_that_gives_up_is_rejected(abc, arrival_counts):
    def simulate(parameters, seed):
        return np.full(20, 9.0) if parameters["x"] < 0.3 else None

    result = abc(kr.Simulator(simulate, {"x": "Uniform(0, 1)"}), arrival_counts, **QUICK)
    assert 0.29 < result.posterior["x"].max() < 0.3


def test_a_simulator_that_ignores_its_seed_is_cautioned(abc, arrival_counts):
    rng = np.random.default_rng(0)
    model = kr.Simulator(lambda p, _: rng.poisson(p["rate"], 20), {"rate": "HalfNormal(10)"})
    cautions = kr.run_record(abc(model, arrival_counts, **QUICK))["verdict"]["cautions"]
    assert any("randomness from the seed" in caution for caution in cautions)


def test_a_time_budget_ends_the_run(abc, outbreak, monkeypatch):
    clock = iter(range(10**9))
    fake = type("Clock", (), {"monotonic": staticmethod(lambda: next(clock) / 100)})
    monkeypatch.setattr("bayes_kr.inference.abc.sampler.time", fake)
    result = abc(outbreak.model, outbreak.data, minutes=0.05, predictions=20)
    assert 10 < kr.run_record(result)["abc"]["simulations"] < 200  # within the first generation


def growing(parameters, seed):
    yield np.ones(10)
    yield np.ones(20)


@pytest.mark.parametrize(
    ("simulate", "summary", "message"),
    [
        (growing, lambda s: np.nansum(s["cases"]), "changed from one stage"),
        (lambda p, s: np.ones(21), None, "21 periods by 1 columns, but the data have 20 by 1"),
        (lambda p, s: np.ones(19), None, "ended before the data do"),
        (lambda p, s: {"deaths": np.ones(20)}, None, "but the simulator returned deaths"),
        (lambda p, s: "many", None, "must be numbers by date"),
        (lambda p, s: p["typo"], None, r"failed at x=.*seed \d+: KeyError.*test_simulator.py"),
        (growing, lambda s: {"ratio": s["cases"][0] / 0}, r"finite .* ratio\[0\]"),
        (growing, lambda s: s["deaths"], "The summary failed: KeyError"),
    ],
)
def test_mistakes_are_named(abc, arrival_counts, simulate, summary, message):
    with pytest.raises(kr.InputError, match=message):
        abc(kr.Simulator(simulate, {"x": "Normal(0, 1)"}, summary=summary), arrival_counts)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"method": "nuts"}, "Use --method abc"),
        ({"method": "abc", "minutes": -1}, "positive number"),
        ({"method": "abc", "ess": 0.5}, "whole number"),
        ({"method": "abc", "steps_per_day": 2}, "declared models"),
    ],
)
def test_settings_that_cannot_apply_are_refused(outbreak, settings, message):
    with pytest.raises(kr.InputError, match=message):
        kr.fit(outbreak.model, outbreak.data, **settings)


def test_the_example_in_the_manual_runs(abc):
    manual = (Path(__file__).parents[3] / "docs" / "abc.md").read_text()
    names = {}
    exec(re.search(r"```python\n(.*?)```", manual, re.DOTALL)[1], names)
    *_, last = names["simulate"]({"growth": 1.1, "reported": 0.5}, 1)
    cases = pd.Series(last["cases"], pd.date_range("2024-01-01", periods=56))
    growth = abc(names["model"], cases, **QUICK).posterior["growth"]
    assert growth.quantile(0.001) < 1.1 < growth.quantile(0.999)
    assert growth.std() < 0.05
