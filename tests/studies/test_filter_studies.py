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

MEANS_AND_SDS = [(-0.05, 0.1), (0.1, 0.2)]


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


def test_two_estimates_are_compared_by_their_medians():
    normal = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)
    reference = Estimate.of(as_draws(np.exp(-0.05 + 0.1 * normal)))
    other = Estimate.of(as_draws(np.exp(0.1 + 0.2 * normal)))
    widths = [np.ptp(stats.lognorm(s, scale=np.exp(m)).interval(0.95)) for m, s in MEANS_AND_SDS]
    expected = [np.expm1(0.15), 1.5, widths[1] / widths[0], False]
    assert list(other.against(reference).values()) == pytest.approx(expected, abs=0.003)
    assert reference.against(other)["gap"] == pytest.approx(np.expm1(0.15))
    scored = other.against_truth([0.7, 0.8, 1.6, 1.7])
    assert scored["held"].tolist() == [False, True, True, False]
    assert scored["right_side"].tolist() == [False, False, True, True]


def test_the_days_before_a_sudden_rise_are_found():
    from crosscheck_tables import before_a_surge

    counts = pd.DataFrame({"jump": [1] * 20 + [5] * 20, "few": [0] * 20 + [2] * 20})
    found = before_a_surge(counts)
    # From day 18 the next week holds 31 cases, and from day 21 the last week holds over 11.
    assert np.flatnonzero(found[:, 0]).tolist() == [18, 19]
    assert not found[:, 1].any()


def test_an_outbreaks_step_size_is_that_of_the_commuter_models_walk():
    from outbreaks import Outbreak

    model = kr.models.commuter(dict.fromkeys("AB", 1e12), np.zeros((2, 2)))
    # So few are infected that the susceptible stay constant, and Re is the walk itself.
    fixed = {"initial_cases": 1e-9, "imported_cases": 0, "reproduction_number_initial": 1}
    model = model.with_reporting(weekday=False).with_parameters(
        fixed, ascertainment=0.5, reproduction_number_step_sd=0.2, cases_dispersion=0.1
    )
    steps = np.random.default_rng(1).normal(0, 0.2, (20, 2))
    weeks = pd.date_range("2024-01-08", periods=20, freq="7D")
    coords = {"reproduction_number_date": weeks, "region": list("AB")}
    draws = xr.Dataset({"reproduction_number_steps": xr.DataArray(steps, coords)})
    paths = model.simulate(7 * 20 + 1, first_date="2024-01-01", draws=draws)["rt"].to_pandas()
    assert Outbreak(paths, paths, paths, {}).step_size == pytest.approx(np.sqrt(np.mean(steps**2)))


def test_the_published_setting_reproduces_the_paper():
    import korea
    import provinces

    result = kr.fit(korea.model("published"), korea.cases(), method="eakf", progress=False)
    paths = result["filtered"].to_dataset()[["rt", "ever_infected"]].mean(["chain", "draw"])
    assert result["posterior"]["ascertainment"].mean() == pytest.approx(0.62, abs=0.05)
    assert paths["ever_infected"][-1].sum() == pytest.approx(180_788, rel=0.1)
    peaks = paths["rt"].sel(date="2020-08", region=["Seoul", "Gyeonggi"]).max("date")
    assert peaks.values == pytest.approx([2.14, 1.75], abs=0.3)
    # If negative rates took another member's value and not zero, the mean error would be +0.11.
    errors = provinces.errors_in_re(result)
    assert abs(errors.mean()) < 0.04
    lowest = result["filtered"]["rt"].sel(date="2020-05-05", region="Seoul").quantile(0.025)
    assert lowest == pytest.approx(korea.PAPER["rt"]["Seoul"][0][1], abs=0.005)


def test_the_published_run_of_the_papers_filter_is_near_its_sixteen_values_of_re():
    claims = pd.read_csv(bundled("data").parent / "reports/provinces/claims.csv")
    own = claims[claims["claim"].str.startswith("Re, ")]
    assert len(own) == 16
    assert (own["replicated"] - own["published"]).abs().mean() <= 0.07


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
    ("name", "title"), [("crosscheck", "Seoul in May 2020"), ("identifiability", "coverage of Re")]
)
def test_a_smoke_run_is_labelled(name, title, tmp_path):
    result = study(name)(tmp_path, quick=True)
    assert "Smoke run" in kr.run_record(result)["presentation"]["label"]
    assert title in (tmp_path / "report.html").read_text()
