"""The study of the individual model, and the example in its manual."""

import runpy

import numpy as np
import pandas as pd
import pytest

import bayes_kr as kr
from bayes_kr.files import bundled


@pytest.fixture(scope="module")
def study(shared, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BAYES_KR_DATA", str(shared("data")))
        patch.setenv("BAYES_KR_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield runpy.run_path(str(bundled("models") / "individual.py"))


def test_the_manuals_examples(run_page):
    names = run_page("individual-model")
    low, high = names["result"].posterior["transmission"].quantile([0.001, 0.999])
    assert 0.7 < low < 1 < high < 1.4
    assert not names["averted"].sel(date=slice("2020-11-19")).any()
    assert names["averted"].sel(setting="school").sum() > 0


@pytest.mark.parametrize(("wave", "official"), [("NOVEMBER", 54_664), ("JANUARY", 17_512_969)])
def test_the_counts_add_up_to_the_official_totals(study, wave, official):
    korea, paper = kr.individual.korea(0.001, progress=False), study[wave]
    found = study["WAVES"].Wave.of(korea, paper["start"], paper["days"], ())
    assert found.by_age.loc[found.dates].sum(axis=None) == official
    # The first wave was in Daegu and Gyeongbuk, so this fails if the provinces are misnamed.
    first = found.by_province.loc[:"2020-03-31"].sum().nlargest(2)
    assert first.index.tolist() == ["Daegu", "Gyeongbuk"]


def test_a_run_is_scaled_up_to_the_country_and_given_up_when_hopeless(study):
    korea, paper = kr.individual.korea(0.001, progress=False), study["JANUARY"]
    wave = study["WAVES"].Wave.of(korea, paper["start"], paper["days"], ())
    so_far = wave.by_province.loc[wave.dates].sum(axis=1).cumsum().to_numpy()
    values = {"transmission": 1.05, "infectiousness_sd": 0.5, "reported_fraction": 0.5}
    first, whole = study["WAVES"].stages(wave, so_far, values, 1)
    np.testing.assert_array_equal(first["cases"], whole["cases"][: len(first["cases"])])
    infected = wave.begun(values, 1).advance(wave.days).infections().sel(date=wave.dates)
    np.testing.assert_allclose(whole["infections"], 1000 * infected)
    assert list(study["WAVES"].stages(wave, so_far, values | {"transmission": 5}, 1)) == [None]


@pytest.mark.slow
def test_a_smoke_run_is_labelled_and_sets_every_figure_beside_the_papers(study, tmp_path):
    result = study["run"](tmp_path, quick=True, workers=1)
    assert "Smoke run" in kr.run_record(result)["presentation"]["label"]
    claims = pd.read_csv(tmp_path / "claims.csv")
    assert claims["published"].tolist() == [0.8, 0.5, 0.4, 1.05, 0.5, 40.4, 82, 98]
    assert claims[["mean", "q2.5", "q97.5", "verdict"]].notna().all(axis=None)
    assert len(pd.read_csv(tmp_path / "districts.csv")) == 250
    assert (tmp_path / "january_2022/size_check.csv").exists()
    assert not list(tmp_path.glob("unfinished*"))
    with pytest.raises(kr.InputError, match=r"already holds .*run\.json"):
        study["run"](tmp_path, quick=True)
