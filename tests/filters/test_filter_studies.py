"""The scripts in ``filters/``."""

import runpy

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from agreement import Estimate
from scipy import stats

import bayes_kr as kr
from bayes_kr.files import bundled


@pytest.fixture(autouse=True)
def _data(shared, monkeypatch):
    monkeypatch.setenv("BAYES_KR_DATA", str(shared("data")))


def study(name):
    return runpy.run_path(str(bundled("filters") / f"{name}.py"))["run"]


def as_draws(values, **more):
    return xr.DataArray(values[None], dims=["chain", "draw", *more], coords=more)


def test_the_inputs_are_the_papers():
    import korea

    assert korea.cases().counts.shape == (384, 17)
    assert korea.population().sum() == 51_829_136  # the 2020 census
    # More people go from Gyeonggi to work in Seoul than the other way.
    seoul, gyeonggi = map(korea.PROVINCES.index, ("Seoul", "Gyeonggi"))
    assert korea.commuters()[gyeonggi, seoul] > korea.commuters()[seoul, gyeonggi]


def test_two_estimates_are_compared_on_the_log_scale():
    normal = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)
    reference = Estimate.of(as_draws(np.exp(-0.05 + 0.1 * normal)))
    found = Estimate.of(as_draws(np.exp(0.1 + 0.2 * normal))).against(reference, is_re=True)
    assert list(found.values()) == pytest.approx([1.5, 1.5, 2, 0], abs=0.002)


def test_weighing_in_a_survey_gives_the_conjugate_posterior():
    import korea
    import trials

    shares = (np.arange(20_000) + 0.5) / 20_000
    ever = shares[:, None, None] * korea.population().sum()
    paths = as_draws(ever, date=pd.to_datetime(["2020-06-01"]), region=["all"])
    found = trials.weighted(shares, paths, korea.SEROSURVEY | {"tested": 30, "positive": 7})
    exact = stats.beta(8, 24).ppf([0.025, 0.5, 0.975])
    assert [found[k] for k in ("q2.5", "q50", "q97.5")] == pytest.approx(exact, abs=1e-4)


def test_the_published_setting_reproduces_the_paper():
    import korea

    result = kr.fit(korea.model("published"), korea.cases(), method="eakf", progress=False)
    paths = result["filtered"].to_dataset()[["rt", "ever_infected"]].mean(["chain", "draw"])
    assert result["posterior"]["ascertainment"].mean() == pytest.approx(0.62, abs=0.05)
    assert paths["ever_infected"][-1].sum() == pytest.approx(180_788, rel=0.1)
    peaks = paths["rt"].sel(date="2020-08", region=["Seoul", "Gyeonggi"]).max("date")
    assert peaks.values == pytest.approx([2.14, 1.75], abs=0.3)


@pytest.mark.slow
def test_a_smoke_run_of_the_provinces_has_both_tables_and_three_maps(tmp_path):
    result = study("provinces")(tmp_path, quick=True)
    assert "Smoke run" in kr.run_record(result)["presentation"]["label"]
    assert pd.read_csv(tmp_path / "claims.csv").notna()[["replicated", "mean"]].all(axis=None)
    page = (tmp_path / "report.html").read_text()
    for title in ("Table 2", "Table 3", "first wave", "second wave", "third wave"):
        assert title in page
    assert kr.run_record(kr.load(tmp_path / "published"))["filter"]["setting"] == "published"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "title"), [("crosscheck", "Why the two part"), ("identifiability", "coverage of Re")]
)
def test_a_smoke_run_is_labelled(name, title, tmp_path):
    result = study(name)(tmp_path, quick=True)
    assert "Smoke run" in kr.run_record(result)["presentation"]["label"]
    assert title in (tmp_path / "report.html").read_text()
