"""Saved fits and checkpoints open, report, forecast and resume as they did when written."""

import json
import runpy
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import bayes_kr as kr

frozen = SimpleNamespace(**runpy.run_path(str(Path(__file__).with_name("frozen.py"))))
FITS = frozen.FITS
# A report takes seconds to draw, so the quick tests draw one for each method.
QUICK_REPORTS = {"sir_abc", "renewal_nuts", "commuter_eakf", "growth_least_squares", "renewal_cori"}
RECORDS = {
    *("Declaration", "Parameter", "Flow", "Travel", "RandomWalk", "Series", "Observation"),
    *("Delay", "Renewal", "Commuting", "Serosurvey"),
}


def read_json(path):
    return json.loads(path.read_text("utf-8"))


def assert_as_saved(found, path):
    """The tolerance allows for another processor's rounding, and for no other random draw."""
    with np.load(path) as saved:
        assert saved.files
        for name in saved.files:
            np.testing.assert_allclose(found[name], saved[name], rtol=1e-6, atol=1e-8, err_msg=name)


def stored_names(data):
    """The keys of a stored model, and the operations of its expressions."""
    if isinstance(data, dict):
        return set(data).union(*map(stored_names, data.values()))
    if isinstance(data, list) and data:
        operation = {data[0]} if isinstance(data[0], str) else set()
        return operation.union(*map(stored_names, data))
    return set()


def test_the_saved_fits_hold_every_stored_record_and_method(tmp_path):
    records = [read_json(frozen.unpacked(name, tmp_path) / "run/run.json") for name in FITS]
    names = stored_names([record["model"].get("declaration") for record in records])
    assert names >= RECORDS | {"Ramp", "ByPatch", "Mix"}
    methods = {record["method"] for record in records}
    assert methods == {"nuts", "eakf", "abc", "least-squares", "cori"}


@pytest.mark.parametrize("name", FITS)
def test_a_fit_opens_whole(name, tmp_path):
    result = kr.load(frozen.unpacked(name, tmp_path) / "run")
    assert frozen.contents(result).items() >= read_json(tmp_path / "contents.json").items()
    assert kr.run_record(result).items() >= read_json(tmp_path / "run/run.json").items()


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=() if name in QUICK_REPORTS else pytest.mark.slow) for name in FITS],
)
def test_a_fit_is_saved_again_with_the_same_tables_and_a_report(name, tmp_path):
    old = frozen.unpacked(name, tmp_path) / "run"
    new = kr.save(kr.load(old), tmp_path / "again")
    assert frozen.contents(kr.load(new)).items() >= read_json(tmp_path / "contents.json").items()
    assert read_json(new / "run.json").items() >= read_json(old / "run.json").items()
    for table in old.glob("*.csv"):
        saved = pd.read_csv(table)
        found = pd.read_csv(new / table.name)[saved.columns]
        pd.testing.assert_frame_equal(found, saved, rtol=1e-4, obj=table.name)

    page = (new / "report.html").read_text("utf-8")
    assert "Simulated data" in page
    for section in ("finding", "trust", "diagnostics", "model"):
        assert f'<section id="{section}"' in page
    if name == "sir_abc":
        for text in ("A made-up rate", "A table", "Lines", "Intervals", "A map"):
            assert text in page


@pytest.mark.parametrize("name", FITS)
def test_a_fit_forecasts_as_it_did(name, tmp_path):
    """A stochastic ABC fit replays its seeds, so this fails if a random draw changes its place."""
    result = kr.load(frozen.unpacked(name, tmp_path) / "run")
    assert_as_saved(frozen.forecasts(FITS[name], result), tmp_path / "forecasts.npz")


@pytest.mark.parametrize("name", [name for name, fit in FITS.items() if fit.halved])
def test_a_fit_gives_the_scenario_that_it_did(name, tmp_path):
    result = kr.load(frozen.unpacked(name, tmp_path) / "run")
    assert_as_saved(frozen.scenario(FITS[name], result), tmp_path / "scenario.npz")


@pytest.mark.parametrize("name", [name for name, fit in FITS.items() if fit.method == "eakf"])
def test_a_filter_resumes_as_it_did(name, tmp_path):
    run = frozen.unpacked(name, tmp_path) / "run"
    assert_as_saved(frozen.resumed_filter(FITS[name], run), tmp_path / "resumed.npz")


@pytest.mark.parametrize("name", frozen.CHECKPOINTED)
def test_abc_resumes_as_it_did(name, tmp_path):
    checkpoint = frozen.unpacked(name, tmp_path) / "checkpoint.npz"
    assert_as_saved(frozen.resumed_abc(FITS[name], checkpoint), tmp_path / "resumed.npz")


@pytest.mark.parametrize("name", frozen.SBC)
def test_sbc_resumes_as_it_did(name, tmp_path):
    checkpoint = frozen.unpacked(f"sbc_{name}", tmp_path) / "checkpoint.json"
    frozen.sbc(name, 11, checkpoint)
    *kept, added = read_json(checkpoint)["trials"]
    *saved, expected = read_json(tmp_path / "resumed.json")["trials"]
    assert kept == saved  # with the seconds that each took, so none was fitted again
    pd.testing.assert_frame_equal(pd.DataFrame(added["rows"]), pd.DataFrame(expected["rows"]))


def test_the_check_command_resumes_from_its_folder(command, tmp_path):
    old = frozen.unpacked("sbc_command", tmp_path) / "check"
    new = shutil.copytree(old, tmp_path / "again")
    outcome = command(*frozen.SBC_COMMAND.split(), "--datasets", 10, "--resume", "-o", new)
    assert outcome.status in (0, 3), outcome
    saved = pd.read_csv(old / "trials.csv")
    pd.testing.assert_frame_equal(pd.read_csv(new / "trials.csv")[saved.columns], saved)
    assert (
        read_json(new / "checkpoint.json")["trials"] == read_json(old / "checkpoint.json")["trials"]
    )
    assert (new / "report.html").exists()
