"""The examples in the pages on the EAKF and the commuter model."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_kr as kr

ROOT = Path(__file__).parents[2]


def test_the_eakf(tmp_path, run_page):
    shutil.copy(ROOT / "data/samples/simulated_constant_rates.csv", tmp_path / "cases.csv")
    names = run_page("eakf")
    assert kr.load("run")["filtered"]["rt"].equals(names["known_then"])
    assert names["two_days_ago"][1].mean() == pytest.approx(0.5, abs=0.15)


def test_the_commuter_model(tmp_path, run_page):
    towns, dates = ["City", "Suburb", "Coast"], pd.date_range("2024-01-01", periods=60, name="date")
    counts = np.random.default_rng(0).poisson([40, 12, 3], (60, 3))
    pd.DataFrame(counts, dates, towns).to_csv(tmp_path / "towns.csv")
    pd.DataFrame({"people": [9e5, 3e5, 8e4]}, towns).to_csv(tmp_path / "people.csv")
    pd.DataFrame(5000, towns, towns).to_csv(tmp_path / "trips.csv")
    surveyed = run_page("commuter")["result"]
    for result, is_cautioned in ((kr.load("run"), True), (surveyed, False)):
        cautions = " ".join(kr.run_record(result)["verdict"]["cautions"])
        assert ("nothing of the ascertainment" in cautions) == is_cautioned
