import runpy

import pandas as pd
import pytest
import xarray as xr

import bayes_kr as kr
from bayes_kr.files import bundled


@pytest.fixture
def study():
    return runpy.run_path(str(bundled("models") / "containment.py"))


@pytest.fixture
def offline(shared, monkeypatch):
    monkeypatch.setenv("BAYES_KR_DATA", str(shared("data")))


@pytest.mark.usefixtures("offline")
def test_the_counts_add_up_to_the_official_totals(study):
    data = study["cases_and_deaths"]("계(명)")
    # Italy had 229 cases and 7 deaths on 24 February 2020, and 21,157 and 1,441 on 14 March.
    assert data["cases"].counts.sum().to_dict() == {"Italy": 21_157 - 229, "Korea": 10_765}
    assert data["deaths"].counts["Italy"].sum() == 1441 - 7


def test_the_society_has_the_papers_reproduction_numbers(study):
    found = study["table_1"](xr.Dataset(study["PAPER"]["estimates"]), 0.2)
    for setting, published in study["PAPER"]["reproduction_numbers"].items():
        assert found[f"R0, {setting}"].item() == pytest.approx(published, abs=0.01)


@pytest.mark.slow
@pytest.mark.usefixtures("offline")
def test_the_full_study_converges_and_has_a_row_for_every_figure(study, tmp_path):
    study["run"](tmp_path)
    for folder in (tmp_path, tmp_path / "asymptomatic_50", tmp_path / "local_cases"):
        assert kr.run_record(kr.load(folder))["verdict"]["trusted"]
    published = set(pd.read_csv(tmp_path / "claims.csv")["published"])
    assert published >= {*study["PAPER"]["estimates"].values(), 7.2515, 0.5603, 70, 103, 84, 0.3}
