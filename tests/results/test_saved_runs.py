import json
import shutil

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_kr as kr
from bayes_kr.results.metadata import with_record
from bayes_kr.results.store import write_run


@pytest.fixture(scope="module")
def saved(arrivals_fit, tmp_path_factory):
    claim = kr.Claim("=rate", 100, arrivals_fit.posterior["rate"], replicated=9)
    return kr.save(arrivals_fit, tmp_path_factory.mktemp("run"), claims=[claim])


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_run_opens_whole(saved, arrivals_fit):
    loaded = kr.load(saved)
    assert set(loaded.children) == set(arrivals_fit.children)
    for group in loaded.children:
        xr.testing.assert_identical(loaded[group].to_dataset(), arrivals_fit[group].to_dataset())
    record = json.loads((saved / "run.json").read_text())
    assert record == kr.run_record(loaded)
    assert record["format_version"] == 1


def test_the_tables_summarise_the_draws(saved, arrivals_fit):
    summary, series, claims = (
        pd.read_csv(saved / f"{name}.csv") for name in ("summary", "series", "claims")
    )
    assert ",".join(summary) == "variable,mean,sd,q2.5,q50,q97.5,ess_bulk,r_hat"
    assert ",".join(series) == "date,region,quantity,mean,q2.5,q50,q97.5"
    draws = arrivals_fit.posterior["rate"].values
    expected = [draws.mean(), draws.std(ddof=1), *np.quantile(draws, [0.025, 0.5, 0.975])]
    np.testing.assert_allclose(summary.iloc[0, 1:6].astype(float), expected, rtol=1e-5)
    predicted = arrivals_fit.predictions["cases"].mean(["chain", "draw"])[:, 0]
    np.testing.assert_allclose(series.query("quantity == 'cases'")["mean"], predicted, rtol=1e-5)
    assert claims.loc[0, ["claim", "replicated", "verdict"]].tolist() == ["'=rate", 9, "differs"]


def test_a_run_is_not_overwritten_unasked(saved, arrivals_fit):
    before = contents(saved)
    with pytest.raises(kr.InputError, match="--overwrite"):
        kr.save(arrivals_fit, saved)
    assert contents(saved) == before


def test_a_failed_save_leaves_the_earlier_run_whole(saved, arrivals_fit, monkeypatch):
    def full_disk(*_, **__):
        raise OSError("No space left on device")

    before = contents(saved)
    monkeypatch.setattr(xr.DataTree, "to_netcdf", full_disk)
    with pytest.raises(OSError, match="No space"):
        kr.save(arrivals_fit, saved, overwrite=True)
    assert contents(saved) == before


def test_a_report_that_cannot_be_written_leaves_the_run(arrivals_fit, tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("bayes_kr.reporting.saving.html", full_disk)
    with pytest.raises(OSError, match=r"run is saved .*No space.* bayes-kr report"):
        kr.save(arrivals_fit, tmp_path)
    assert kr.load(tmp_path).posterior.equals(arrivals_fit.posterior)


def test_arviz_finds_every_statistic_that_it_diagnoses(saved):
    _, found = az.diagnose(kr.load(saved), show_diagnostics=False, return_diagnostics=True)
    assert {"divergent", "treedepth", "bfmi"} <= set(found)


def test_overwriting_leaves_no_file_of_the_earlier_run(saved, arrivals_fit, tmp_path):
    folder = shutil.copytree(saved, tmp_path / "run")
    write_run(arrivals_fit, folder, {}, overwrite=True)
    assert sorted(contents(folder)) == ["posterior.nc", "run.json", "series.csv", "summary.csv"]


def test_what_cannot_be_opened_is_named(saved, arrivals_fit, tmp_path):
    with pytest.raises(kr.InputError, match="not a saved run"):
        kr.load(tmp_path)
    (tmp_path / "posterior.nc").write_bytes((saved / "posterior.nc").read_bytes()[:5000])
    with pytest.raises(kr.InputError, match="damaged"):
        kr.load(tmp_path)
    later = with_record(arrivals_fit, kr.run_record(arrivals_fit) | {"format_version": 99})
    write_run(later, tmp_path, {}, overwrite=True)
    with pytest.raises(kr.InputError, match="format version 99"):
        kr.load(tmp_path)
