"""The examples and figures in the pages on models."""

import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import bayes_kr as kr
from bayes_kr.cli import app
from bayes_kr.core.priors import prior_or_value

ROOT = Path(__file__).parents[2]
PAGES = ["your-model", "observations", "built-in-models"]


def blocks(page, language):
    text = (ROOT / "docs" / f"{page}.md").read_text(encoding="utf-8")
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A working folder with the files that the pages name."""
    shutil.copy(ROOT / "data/samples/simulated_constant_rates.csv", tmp_path / "cases.csv")
    shutil.copy(ROOT / "data/samples/simulated_two_regions.csv", tmp_path / "regions.csv")
    declaration = blocks("your-model", "python")[0].partition("cases = kr.read_cases")[0]
    (tmp_path / "my_model.py").write_text(declaration)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def run(page):
    names = {}
    for block in blocks(page, "python"):
        exec(block, names)
    return names


def test_your_model_as_written(folder):
    names = run("your-model")
    assert kr.run_record(names["result"])["verdict"]["trusted"]
    saved = names["result"]["trajectories"]["R"]
    again = names["fitted"]["R"].sel(draw=saved["draw"], date=saved["date"])
    np.testing.assert_allclose(again, saved, rtol=1e-3)  # the fit's step is the coarser one
    assert (names["averted"] > 0).all()
    assert "infectious_days" in names["trace"].posterior
    assert "shedding_study" in names["trace"].observed_data


def test_observations(folder):
    model = run("observations")["pymc_model"]
    assert [series.name for series in model.observed_RVs] == ["cases", "deaths", "beds", "positive"]
    assert model.compile_logp(mode="FAST_COMPILE")(model.initial_point()) > -1e6


def test_built_in_models(folder):
    local = run("built-in-models")["paths"]["R0_local"]
    assert local.values == pytest.approx([0.333 * beta / (0.15 + 1 / 14) for beta in (1.5, 0.5)])


@pytest.mark.parametrize("name", ["sir", "seir", "seiqr", "two-patch"])
def test_listed_priors_and_values_are_the_models_own(name):
    text = (ROOT / "docs/built-in-models.md").read_text(encoding="utf-8")
    section = text.partition(f"\n## {name}\n")[2].partition("\n## ")[0]
    rows = re.findall(r"^\| `(\w+)` \|.*\| `?([^`|]+)`? \|$", section, re.MULTILINE)
    population = {"a": 1e6, "b": 1e6} if name == "two-patch" else 1e6
    parameters = getattr(kr.models, name.replace("-", "_"))(population)._declaration.parameters
    assert len(rows) >= 3
    for parameter, listed in rows:
        assert parameters[parameter].given == prior_or_value(listed)


@pytest.mark.parametrize("page", PAGES)
def test_commands(folder, page):
    for line in "".join(blocks(page, "console")).replace("\\\n", "").splitlines():
        arguments = shlex.split(line)[2:]
        quick = ["--method", "least-squares"] * (arguments[0] == "fit")
        outcome = CliRunner().invoke(app, arguments + quick)
        assert outcome.exit_code in (0, 3), outcome.output
    assert (folder / "run/report.html").exists()
