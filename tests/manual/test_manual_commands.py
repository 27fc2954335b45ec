"""The README's examples, and the commands that no page's own test runs."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest
import typer

import bayes_kr as kr
from bayes_kr.cli import app

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SAMPLE = "data/samples/simulated_constant_rates.csv"


def commands(page):
    text = page.read_text("utf-8").replace("\\\n", "")
    lines = re.findall(r"^(?:\$ )?(?:\w+=\S+ )?bayes-kr (\w.*)", _code(text, "sh|console"), re.M)
    return [shlex.split(line, comments=True) for line in lines]


def _code(text, languages):
    return "".join(re.findall(rf"```(?:{languages})\n(.*?)```", text, re.DOTALL))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "data/samples", tmp_path / "data/samples")
    shutil.copy(ROOT / SAMPLE, tmp_path / "cases.csv")
    monkeypatch.chdir(tmp_path)


def test_every_command_in_the_manual_parses():
    known = typer.main.get_command(app).commands
    listed = [arguments for page in PAGES for arguments in commands(page)]
    assert len(listed) > 25
    for name, *arguments in listed:
        known[name].make_context(name, arguments)


def test_the_readme_model_recovers_the_simulated_truth():
    exec(_code(PAGES[0].read_text("utf-8"), "python"), names := {})
    rate = names["result"].posterior["transmission_rate"]
    assert rate.quantile(0.001) < 0.45 < rate.quantile(0.999)
    assert Path("runs/sir/report.html").exists()


def test_the_readme_commands_on_daegus_counts(command, shared, monkeypatch):
    """The page on comparing runs ``compare``, and the check of the wheel ``reanalyse``."""
    monkeypatch.setenv("BAYES_KR_DATA", str(shared("data")))
    real = runpy.run_path(str(ROOT / "filters/korea.py"))["cases"]()
    real.counts.to_excel("cases.xlsx")
    for arguments in commands(PAGES[0]):
        if arguments[0] not in ("compare", "reanalyse"):
            assert (outcome := command(*arguments)).status == 0, outcome
    effect = pd.read_csv("runs/daegu/scenario/scenario.csv").set_index(["scenario", "outcome"])
    assert effect.loc[("scenario", "cases_total"), "difference_q97.5"] < 0
    assert set(pd.read_csv("runs/daegu/forecast/forecast.csv")["horizon"]) == {1, 2}


def test_the_commands_of_abc_on_a_small_budget(command):
    page = ROOT / "docs/abc.md"
    Path("my_simulator.py").write_text(_code(page.read_text("utf-8"), "python"))
    pd.read_csv(SAMPLE).head(56).to_csv("cases.csv", index=False)
    for arguments in commands(page):
        outcome = command(*arguments, "--simulations=600", "--ess=30", "--predictions=20")
        assert outcome.status == 3, outcome  # so small a sample is not trusted
        assert kr.run_record(kr.load(arguments[-1]))["abc"]["simulations"] == 600
