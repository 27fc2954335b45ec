"""The study of the individual model, and the example in its manual."""

import runpy
from functools import partial

import individual_waves as waves
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_kr as kr
from bayes_kr.files import bundled
from bayes_kr.models.individual.population import groups, layout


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
    found = waves.Wave.of(korea, paper, ())
    assert found.by_age.loc[found.dates].sum(axis=None) == official
    # The first wave was in Daegu and Gyeongbuk, so this fails if the provinces are misnamed.
    first = found.by_province.loc[:"2020-03-31"].sum().nlargest(2)
    assert first.index.tolist() == ["Daegu", "Gyeongbuk"]


def test_a_run_is_scaled_up_to_the_country_and_given_up_when_hopeless(study):
    wave = waves.Wave.of(study["small_korea"](0.001), study["JANUARY"], ())
    stages = partial(waves.stages, wave, waves.JANUARY_DESIGN, wave.confirmed.cumsum().to_numpy())
    values = {"transmission": 1.05, "infectiousness_sd": 0.5, "reported_fraction": 0.5}
    first, *_, whole = stages(values, 1)
    np.testing.assert_array_equal(first["cases"], whole["cases"][: len(first["cases"])])
    infected = wave.begun(values, 1).advance(wave.days).infections().sel(date=wave.dates)
    np.testing.assert_allclose(whole["infections"], 1000 * infected)
    assert list(stages(values | {"transmission": 5}, 1)) == [None]


def test_the_expected_cases_agree_with_cases_confirmed_one_by_one(study):
    wave = waves.Wave.of(study["small_korea"](0.001), study["JANUARY"], ())
    values = {"transmission": 1.1, "infectiousness_sd": 0.5, "reported_fraction": 0.5}
    epidemic = wave.begun(values, 1).advance(wave.days)
    expected = waves.expected_cases(wave, values, 1000 * epidemic.infections().values) / 1000
    daily = epidemic.confirmed(0.5, waves.DELAY).sum(["province", "age_group"]).sel(date=wave.dates)
    chi_squared = ((waves.weekly(daily.values) - expected) ** 2 / expected).sum()
    assert stats.chi2.sf(chi_squared, len(expected)) > 1e-3


def test_the_model_errors_have_their_stated_spread_and_correlation():
    design, runs = waves.JANUARY_DESIGN, 2000
    errors = np.array([waves.model_errors(design, seed) for seed in range(runs)])
    assert errors.std(axis=0) == pytest.approx(design.error_sd, rel=4 / np.sqrt(2 * runs))
    found = np.corrcoef(errors[:, 3], errors[:, 4])[0, 1]
    assert found == pytest.approx(waves.ERROR_CORRELATION, abs=4 / np.sqrt(runs))


def test_the_papers_set_up_has_the_default_populations_share_of_large_workplaces(study):
    probabilities = groups._staff_probabilities()
    workers = probabilities * np.arange(1, len(probabilities) + 1)
    assert workers[12:].sum() / workers.sum() == pytest.approx(study["KOREAN_SHARE"], abs=0.005)


def test_the_variants_of_korea_are_cached_apart(study):
    default, merged = kr.individual.korea(0.001, progress=False), study["small_korea"](0.001)
    humped = study["small_korea"](0.001, 0.0)
    assert [len(one.districts) for one in (default, merged, humped)] == [250, 17, 17]
    assert merged.provinces == default.provinces
    # Each of a province's districts and ages is rounded up or down.
    np.testing.assert_allclose(merged.residents.sum(axis=1), default.residents.sum(axis=1), atol=2)
    for population, has_large in ((merged, True), (humped, False)):
        found = population._arrays.groups
        assert (found["headcount"][found["kind"] == layout.WORKPLACE].max() >= 13) == has_large


@pytest.mark.slow
def test_a_smoke_run_is_labelled_and_sets_every_figure_beside_the_papers(study, tmp_path):
    result = study["run"](tmp_path, quick=True, workers=1)
    assert "Smoke run" in kr.run_record(result)["presentation"]["label"]
    claims = pd.read_csv(tmp_path / "claims.csv")
    assert claims["published"].tolist() == [0.8, 0.5, 0.4, 1.05, 0.5, 40.4, 82, 16]
    assert claims[["mean", "q2.5", "q97.5", "verdict"]].notna().all(axis=None)
    assert len(pd.read_csv(tmp_path / "districts.csv")) == 250
    assert (tmp_path / "size_check.csv").exists()
    assert len(pd.read_csv(tmp_path / "conclusions.csv")) == 5
    assert not list(tmp_path.glob("unfinished*"))
    with pytest.raises(kr.InputError, match=r"already holds .*run\.json"):
        study["run"](tmp_path, quick=True)
