import pandas as pd
import pytest


@pytest.mark.slow
def test_a_smoke_run_is_labelled_and_has_every_part(command, shared, monkeypatch, tmp_path):
    monkeypatch.setenv("BAYES_KR_DATA", str(shared("data")))
    assert "Smoke run" in command("reanalyse", "methods", "--quick", "-o", tmp_path).out
    folder = tmp_path / "methods"
    assert pd.read_csv(folder / "two_patch/comparison.csv")["method"].nunique() == 4
    assert pd.read_csv(folder / "calibration.csv")["Method"].nunique() == 7
    assert len(pd.read_csv(folder / "forecast_scores.csv")) == 2 * 2 * 4
