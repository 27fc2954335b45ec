"""The examples in the pages on comparing methods and on forecasts."""

import shutil

import pandas as pd
import pytest

from bayes_kr.files import bundled

SAMPLES = bundled("data") / "samples"


def test_comparing(tmp_path, run_page):
    shutil.copy(SAMPLES / "simulated_constant_rates.csv", tmp_path / "cases.csv")
    run_page("comparing")
    rates = pd.read_csv("compared/comparison.csv").query("variable == 'transmission_rate'")
    assert rates["mean"].tolist() == pytest.approx([0.45] * 4, abs=0.02)


def test_forecasts(tmp_path, run_page):
    shutil.copy(SAMPLES / "simulated_outbreak.csv", tmp_path / "cases.csv")
    assert len(run_page("forecasts")["quantiles"]) == 2 * 23
    assert set(pd.read_csv("tested/forecasts.csv")["damping"]) == {0, 0.5}
