"""The examples in the pages on the EAKF and the commuter model."""

import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import bayes_kr as kr
from bayes_kr.cli import app

ROOT = Path(__file__).parents[2]


def run(page, folder, monkeypatch):
    monkeypatch.chdir(folder)
    text, names = (ROOT / "docs" / f"{page}.md").read_text(encoding="utf-8"), {}
    for line in re.findall(r"^\$ bayes-kr (.*)", text, re.MULTILINE):
        outcome = CliRunner().invoke(app, shlex.split(line))
        assert outcome.exit_code == 0, outcome.output
    for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(block, names)
    return names


def test_the_eakf(tmp_path, monkeypatch):
    shutil.copy(ROOT / "data/samples/simulated_constant_rates.csv", tmp_path / "cases.csv")
    names = run("eakf", tmp_path, monkeypatch)
    assert kr.load("run")["filtered"]["rt"].equals(names["known_then"])
    assert names["two_days_ago"][1].mean() == pytest.approx(0.5, abs=0.15)


def test_the_commuter_model(tmp_path, monkeypatch):
    towns, dates = ["City", "Suburb", "Coast"], pd.date_range("2024-01-01", periods=60, name="date")
    counts = np.random.default_rng(0).poisson([40, 12, 3], (60, 3))
    pd.DataFrame(counts, dates, towns).to_csv(tmp_path / "towns.csv")
    pd.DataFrame({"people": [9e5, 3e5, 8e4]}, towns).to_csv(tmp_path / "people.csv")
    pd.DataFrame(5000, towns, towns).to_csv(tmp_path / "trips.csv")
    surveyed = run("commuter", tmp_path, monkeypatch)["result"]
    for result, is_cautioned in ((kr.load("run"), True), (surveyed, False)):
        cautions = " ".join(kr.run_record(result)["verdict"]["cautions"])
        assert ("nothing of the ascertainment" in cautions) == is_cautioned
