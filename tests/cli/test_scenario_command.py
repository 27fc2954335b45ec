"""``bayes-kr scenario`` on arrivals at a constant rate, where every difference is known."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import bayes_kr as kr
from bayes_kr.reporting import saving
from bayes_kr.results.metadata import with_record
from bayes_kr.results.store import write_run

HALVED = ("--scale", "rate=1/2", "--from", "2024-01-11", "--until", "2024-01-20")


@pytest.fixture(scope="module")
def fit(arrivals, arrival_counts):
    result = kr.fit(arrivals, arrival_counts, workers=1, progress=False)
    return with_record(result, kr.run_record(result) | {"presentation": {"label": "Simulated"}})


@pytest.fixture(scope="module")
def saved(fit, tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    write_run(fit, folder, {"report.html": "the fit's page"}, overwrite=False)
    return folder


@pytest.fixture
def run(saved, tmp_path):
    return shutil.copytree(saved, tmp_path / "run")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_halving_the_rate_for_ten_days_saves_five_days_of_cases(command, run, fit):
    ran = command("scenario", run, *HALVED)
    low, middle, high = 5 * np.quantile(fit["posterior"]["rate"], [0.025, 0.5, 0.975])
    assert ran.status == 0
    assert ran.out.startswith("Simulated\nWith rate times 0.5 from 2024-01-11:")
    assert f"{middle:.1f} fewer ({low:.1f} to {high:.1f})" in ran.out
    assert "The probability of a smaller total is over 99%" in ran.out
    assert "Peak cases a day: " in ran.out

    folder = run / "scenario"
    summary = pd.read_csv(folder / "scenario.csv").set_index(["scenario", "outcome"])
    total = summary.loc["scenario", "cases_total"]
    found = total[["difference_q2.5", "difference_q50", "difference_q97.5"]].tolist()
    assert found == pytest.approx([-high, -middle, -low], rel=1e-5)
    daily = pd.read_csv(folder / "scenario_series.csv").pivot(
        index="date", columns="scenario", values="q50"
    )
    assert daily.index[[0, -1]].tolist() == ["2024-01-01", "2024-01-20"]
    ratios = daily["scenario"] / daily["baseline"]
    assert ratios.tolist() == pytest.approx([1] * 10 + [0.5] * 10, rel=1e-5)
    record = json.loads((folder / "scenario.json").read_text())
    assert (record["format_version"], record["label"], record["trusted"]) == (1, "Simulated", True)
    assert '<p id="label">Simulated</p>' in (folder / "report.html").read_text()


def test_a_peak_is_told_as_a_date(command, run):
    ran = command("scenario", run, "--set", "rate=50", "--from=2024-01-15", "--to=2024-01-15")
    assert "Day of the peak in cases: 15 Jan 2024, against " in ran.out


def test_a_change_of_nothing_is_no_difference(command, run):
    ran = command("scenario", run, "--scale", "rate=1")
    assert ran.out.count("no difference") == 3
    assert "probability" not in ran.out


def test_an_untrusted_fit_gives_status_3(command, fit, tmp_path):
    record = kr.run_record(fit)
    record["verdict"]["trusted"] = False
    write_run(with_record(fit, record), tmp_path, {}, overwrite=False)
    ran = command("scenario", tmp_path / "posterior.nc", *HALVED)
    assert ran.status == 3
    assert "failed its checks" in ran.out
    assert "Do not trust these scenarios" in (tmp_path / "scenario/report.html").read_text()


def test_a_scenario_is_replaced_only_when_asked_and_only_whole(command, run, monkeypatch):
    command("scenario", run, *HALVED)
    before = contents(run / "scenario")
    again = ("scenario", run, "--scale", "rate=2")
    refused = command(*again)
    assert (refused.status, "--overwrite" in refused.err) == (2, True)

    class FullDisk(str):
        def encode(self, **_):
            raise OSError("No space left on device")

    with monkeypatch.context() as patched:
        patched.setattr(saving, "html", lambda _: FullDisk())
        assert command(*again, "--overwrite").status == 1
    assert contents(run / "scenario") == before
    assert " more (" in command(*again, "--overwrite").out
    assert b"times 2" in contents(run / "scenario")["scenario.json"]


def test_the_folder_of_a_fit_is_never_written_to(command, run):
    before = contents(run)
    ran = command("scenario", run, *HALVED, "-o", run, "--overwrite")
    assert (ran.status, "holds a fit" in ran.err) == (2, True)
    assert contents(run) == before


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "Say what changes"),
        (["--scale", "rat=2"], "Did you mean 'rate'"),
        (["--scale", "rate"], "a name and a value"),
        (["--scale", "rate=-1"], "negative"),
        (["--scale", "rate=Uniform(0, 1)"], "not a distribution"),
        (["--scale", "rate=2", "--set", "rate=1"], "both --set and --scale"),
        (["--scale", "rate=2", "--from", "01/02/2024"], "--from takes a date"),
        (["--scale", "rate=2", "--from", "2024-01-10", "--to", "2024-01-05"], "ends before"),
        (["--scale", "rate=2", "--from", "2024-03-01", "--until", "2024-02-01"], "outside"),
        (["--scale", "rate=2", "--region", "Atlantis"], "Atlantis"),
    ],
)
def test_bad_input_is_refused_and_writes_nothing(command, run, arguments, cause):
    ran = command("scenario", run, *arguments)
    assert (ran.status, cause in ran.err) == (2, True), ran.err
    assert not (run / "scenario").exists()
