import runpy

import pandas as pd
import pytest

import bayes_kr as kr
from bayes_kr.files import bundled


@pytest.fixture
def study(shared, monkeypatch):
    monkeypatch.setenv("BAYES_KR_DATA", str(shared("data")))
    return runpy.run_path(str(bundled("models") / "two_patch.py"))


def test_the_counts_add_up_to_the_official_totals(study):
    _, cases = study["model_and_cases"]()
    assert len(cases.counts) == 35
    # From 1 and 31 cases on 18 February 2020 to 7,699 and 1,338 on 24 March.
    assert cases.counts.sum().tolist() == [7699 - 1, 1338 - 31]


def test_a_smoke_run_is_labelled_and_sets_every_estimate_beside_the_table(study, tmp_path):
    result = study["run"](tmp_path, quick=True)
    assert "Smoke run" in kr.run_record(result)["presentation"]["label"]
    claims = pd.read_csv(tmp_path / "claims.csv").set_index("claim")
    table_2 = [1442, 330, 4, 10, 0.338, 0.99, 0.01, 0.3575, 0.0312, 0.3575]
    assert claims["published"][:10].tolist() == table_2
    results = claims[~claims.index.str.endswith("(assumed)")]
    assert results[["replicated", "mean", "q2.5", "q97.5", "verdict"]].notna().all(axis=None)
    assert {519, 67, 7821, 3497, 12000, 16000} <= set(results["published"])
    # Alone, a patch's R0 is the undetected fraction times transmission over removal.
    peak = claims["published"].filter(like="Local R0, Daegu and Gyeongbuk, peak").item()
    assert peak == pytest.approx(0.333 * 0.99 / (0.0312 + 1 / 14), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_full_study_converges_and_finds_the_minor_mode(study, tmp_path, seed):
    record = kr.run_record(study["run"](tmp_path, seed=seed))
    assert record["verdict"]["trusted"]
    assert len(record["visited_modes"]) > 1
