"""Simulation-based calibration, mostly of a closed form and of ways to break it."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayes_kr as kr
from bayes_kr.analysis.sbc import uniformity

SHAPE, RATE = 3, 0.5
QUIETLY = {"days": 10, "workers": 1, "progress": False}


def as_result(draws):
    posterior = xr.Dataset({"rate": (("chain", "draw"), draws[None])})
    return xr.DataTree.from_dict({"posterior": posterior})


def exact(model, cases, seed, narrowing=1):
    counts = cases["cases"].counts.dropna()
    posterior = stats.gamma(SHAPE + counts.sum().item(), scale=1 / (RATE + len(counts)))
    draws = posterior.rvs(500, random_state=seed)
    return as_result(posterior.mean() + narrowing * (draws - posterior.mean()))


def the_prior(model, cases, seed):
    return as_result(stats.gamma(SHAPE, scale=1 / RATE).rvs(500, random_state=seed))


def fragile(model, cases, seed):
    if seed % 3 == 0:
        raise FloatingPointError("overflow")
    return exact(model, cases, seed)


def by_quantity(found):
    return found.tables["check"].set_index("variable")


def test_the_test_of_ranks_errs_as_often_as_it_says():
    samples = np.random.default_rng(1).integers(100, size=(2000, 80))
    rejected = np.array([uniformity.p_value(ranks) <= 0.05 for ranks in samples])
    assert stats.binomtest(int(rejected.sum()), len(samples), 0.05).pvalue > 0.001
    low, high = uniformity.band(80, 0.05)
    counts = np.array([uniformity.counts_below(ranks) for ranks in samples])
    assert np.mean(((counts < low) | (counts > high)).any(axis=1) == rejected) > 0.995


def test_an_exact_method_passes_with_its_known_coverage_and_contraction(arrivals):
    found = kr.check(arrivals, exact, **QUIETLY)
    row = by_quantity(found).loc["rate"]
    assert found.trusted
    assert abs(row["coverage_95"] - 0.95) < 3 * np.sqrt(0.95 * 0.05 / 200)
    assert abs(row["bias"]) < 3 * 1.25 / np.sqrt(200)
    # A gamma's variance on the log scale is about one over its shape; the prior's is known to 15%.
    assert 1 - row["contraction"] == pytest.approx(RATE / (RATE + 10), rel=0.45)


def test_narrowed_intervals_are_caught(arrivals):
    found = kr.check(arrivals, exact, narrowing=0.6, **QUIETLY)
    assert not found.trusted
    assert "too narrow" in found.doubts[0]


def test_returning_the_prior_is_caught_by_the_likelihood_alone(arrivals):
    found = kr.check(arrivals, the_prior, **QUIETLY)
    assert by_quantity(found)["passed"].to_dict() == {"rate": True, "fit to the data": False}
    assert "ignoring the data" in found.doubts[0]


def simulate(parameters, seed):
    return np.random.default_rng(seed).poisson(parameters["rate"], 20)


def test_a_simulator_is_checked_on_the_calendar_of_a_file(arrival_counts):
    model = kr.Simulator(simulate, {"rate": f"Gamma({SHAPE}, {RATE})"})
    like = arrival_counts.where(arrival_counts.index.day > 5)
    found = [kr.check(model, one, like=like, datasets=50, **QUIETLY) for one in (exact, the_prior)]
    assert [one.trusted for one in found] == [True, False]
    with pytest.raises(kr.InputError, match="no dates"):
        kr.check(model, "abc")
    with pytest.raises(kr.InputError, match="no likelihood"):
        kr.check(model, "nuts", like=like)


def test_failed_fits_are_counted(arrivals):
    found = kr.check(arrivals, fragile, datasets=30, **QUIETLY)
    assert 0 < found.record["fits_lost"] == 30 - by_quantity(found)["fits"].max()
    assert "FloatingPointError: overflow" in found.doubts[-1]


def test_a_stopped_check_goes_on_to_the_same_result(arrivals, tmp_path):
    calls = []

    def interrupted(model, cases, seed):
        calls.append(seed)
        if len(calls) == 8:
            raise KeyboardInterrupt
        return exact(model, cases, seed)

    settings = QUIETLY | {"datasets": 12, "checkpoint": tmp_path / "fits.json"}
    with pytest.raises(KeyboardInterrupt):
        kr.check(arrivals, interrupted, **settings)
    resumed = kr.check(arrivals, interrupted, **settings)
    whole = kr.check(arrivals, exact, datasets=12, **QUIETLY)
    assert len(calls) == 13
    pd.testing.assert_frame_equal(resumed.tables["trials"], whole.tables["trials"])
    with pytest.raises(kr.InputError, match="differs in its seed"):
        kr.check(arrivals, interrupted, seed=2, **settings)
    settings["checkpoint"].write_text("{")
    with pytest.raises(kr.InputError, match="damaged"):
        kr.check(arrivals, interrupted, **settings)


def test_cores_and_a_cluster_give_the_same_trials(arrivals):
    distributed = pytest.importorskip("distributed")

    def trials(**where):
        found = kr.check(arrivals, "eakf", datasets=10, runs=1, **QUIETLY | where)
        return found.tables["trials"]

    alone = trials()
    pd.testing.assert_frame_equal(trials(workers=2), alone)
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        pd.testing.assert_frame_equal(trials(scheduler=cluster.scheduler_address), alone)


def test_the_command_checks_nuts_and_adds_to_its_fits(arrivals_file, command, tmp_path):
    given = "check", arrivals_file, "-o", tmp_path, "--days=20", "--workers=1", "--chains=1"
    first = command(*given, "--datasets=10")
    assert (first.status, first.out.splitlines()[0]) == (0, "Simulated data")
    assert "--resume" in command(*given).err
    assert "10 fits are in" in command(*given, "--datasets=12", "--resume").err
    assert pd.read_csv(tmp_path / "check.csv")["fits"].tolist() == [12, 12]
    assert "Ranks of the truth" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [kr.models.seiqr(1_000_000), kr.models.renewal()], ids=["seiqr", "renewal"]
)
def test_nuts_is_calibrated(model):
    found = kr.check(model, days=42, chains=2, draws=500, retries=0)
    assert found.trusted, found
