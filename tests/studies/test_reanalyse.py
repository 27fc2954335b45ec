"""``bayes-kr reanalyse`` on three made-up studies, whose scripts save one small fit."""

import errno
import json
import re
import runpy

import matplotlib.image
import pandas as pd
import pytest

import bayes_kr as kr
from bayes_kr.analysis.studies import catalogue, running
from bayes_kr.files import bundled
from bayes_kr.reporting.studies import pages

SCRIPT = """
import pandas as pd
import bayes_kr as kr

def run(folder, *, quick, seed, workers, overwrite):
    home = folder.parents[1]
    with open(home / "calls", "a") as calls:
        print(folder.name, file=calls)
    fit = kr.load(home / "fit")
    kr.save(fit, folder / "side", overwrite=overwrite)
    if (trouble := home / f"{folder.name}.trouble").exists():
        exec(trouble.read_text())
    rate = fit.posterior["rate"]
    table = pd.DataFrame({"label": ["a|b"], "q2.5": 1, "q50": 2, "q97.5": 3, "x": 0})
    kr.save(
        fit,
        folder,
        overwrite=overwrite,
        title="<b>Arrivals</b>",
        findings=[f"The seed was {seed}."],
        claims=[kr.Claim("Near", float(rate.mean()), rate), kr.Claim("Far", 99, rate, None, 98)],
        exhibits=[
            *(kr.Exhibit(k, k.title(), table, plot=k) for k in ("intervals", "lines", "table")),
            kr.Exhibit("conclusions", "", pd.DataFrame({"Concluded": [f"It is {folder.name}."]})),
        ],
    )
"""
ENTRY = """
[{0}]
folder = "models"
paper = "Paper {0}"
minutes = 2
quick_minutes = 1
figures = ["intervals", "lines"]
tables = ["table"]
files = ["lines"]
"""


@pytest.fixture(scope="module")
def fit(arrivals, arrival_counts):
    return kr.fit(arrivals, arrival_counts, method="abc", simulations=6000, workers=1, seed=1)


@pytest.fixture
def reanalyse(command, fit, tmp_path, monkeypatch):
    """Runs the command, and adds the studies that it started to what it returns."""
    for folder in ("models", "data/notes"):
        (tmp_path / folder).mkdir(parents=True)
    (tmp_path / "data/studies.toml").write_text("".join(map(ENTRY.format, "abc")))
    for name in "abc":
        (tmp_path / f"models/{name}.py").write_text(SCRIPT)
        (tmp_path / f"data/notes/{name}.md").write_text("Opening.\n\n## Limits\n\nNone.\n")
    for module in (catalogue, pages):
        monkeypatch.setattr(module, "bundled", lambda folder: tmp_path / folder)
    # Drawing the reports would take most of the time.
    monkeypatch.setattr("bayes_kr.reporting.saving.html", lambda _: "A report")
    kr.save(fit, tmp_path / "fit")

    def run(*arguments):
        (tmp_path / "calls").write_text("")
        outcome = command("reanalyse", "-o", tmp_path / "runs", "--workers", 1, *arguments)
        outcome.started = (tmp_path / "calls").read_text().split()
        return outcome

    return run


def test_finished_studies_are_skipped_after_an_estimate_for_the_rest(reanalyse):
    assert reanalyse("b").started == ["b"]
    second = reanalyse()
    assert (second.status, second.started) == (0, ["a", "c"])
    assert second.err.startswith("Expect about 4 min")
    assert reanalyse().started == []
    assert reanalyse("b", "--overwrite").started == ["b"]


@pytest.mark.parametrize("change", [["--seed", "2"], ["--quick"], []])
def test_a_run_from_other_inputs_is_neither_taken_nor_replaced(reanalyse, tmp_path, change):
    reanalyse("c")
    if not change:
        (tmp_path / "models/c.py").write_text(SCRIPT + "# edited\n")
    refused = reanalyse(*change)
    assert (refused.status, refused.started) == (2, [])
    assert "--overwrite" in refused.err


@pytest.mark.parametrize(
    ("trouble", "status", "started"),
    [
        ("1 / 0", 1, "abc"),
        ("raise kr.InputError('No data')", 2, "abc"),
        (f"raise OSError({errno.ENOSPC}, 'No space left on device')", 1, "abc"),
        ("raise KeyboardInterrupt", 130, "ab"),
    ],
)
def test_after_trouble_in_one_study_the_same_command_goes_on(
    reanalyse, tmp_path, trouble, status, started
):
    (tmp_path / "b.trouble").write_text(trouble)
    first = reanalyse()
    assert (first.status, first.started) == (status, list(started))
    assert "To go on, repeat the command" in first.err.splitlines()[-1 - (status == 130)]
    earlier = (tmp_path / "runs/a/posterior.nc").stat().st_mtime_ns
    (tmp_path / "b.trouble").unlink()
    second = reanalyse()
    assert (second.status, second.started) == (0, ["b", *(set("abc") - set(started))])
    assert (tmp_path / "runs/a/posterior.nc").stat().st_mtime_ns == earlier


def test_studies_go_side_by_side_and_outlive_a_failure(reanalyse, tmp_path):
    entries = tmp_path / "data/studies.toml"  # other processes need the scripts' full path
    entries.write_text(entries.read_text().replace('"models"', f"'{tmp_path / 'models'}'"))
    # This study ends only once another has been saved.
    (tmp_path / "a.trouble").write_text(
        "import time\n"
        "for _ in range(3000):\n"
        "    time.sleep(0.1 * (not (home / 'runs/b/run.json').exists()))\n"
        "raise kr.InputError(f\"b is saved: {(home / 'runs/b/run.json').exists()}\")"
    )
    ran = reanalyse("a", "b", "--workers", 2)
    assert ran.err.startswith("Expect about 2 min")
    assert "a failed: b is saved: True" in ran.err
    assert "The seed was 1." in ran.out
    assert ran.status == 2


@pytest.mark.parametrize(
    ("minutes", "quick", "workers", "lanes"),
    [([20, 3], False, 2, 1), ([20, 3], True, 2, 2), ([20, 15, 6], False, 8, 2), ([], False, 2, 1)],
)
def test_a_long_study_beside_short_ones_keeps_every_core(minutes, quick, workers, lanes, tmp_path):
    jobs = [catalogue.Job(catalogue.Study("a", "", "", m, 1), tmp_path, 1, quick) for m in minutes]
    assert running.lanes_for(jobs, workers) == lanes


@pytest.mark.parametrize("lost", ["report.html", "side/run.json"])
def test_a_study_that_lost_a_file_is_run_again(reanalyse, tmp_path, lost):
    reanalyse("a")
    (tmp_path / "runs/a" / lost).unlink()
    assert reanalyse("a").started == ["a"]


def test_pages_hold_the_runs_figures_and_the_index_keeps_earlier_pages(reanalyse, tmp_path):
    folder = tmp_path / "pages"
    for name in "ca":
        assert reanalyse(name, "--seed", 7, "--pages", folder).status == 0
    page = (folder / "a/README.md").read_text()
    for part in (r"# \<b\>Arrivals\</b\>", "The seed was 7.", r"| a\|b | 1 | 2 |", "a --seed 7"):
        assert part in page
    order = ["Opening.", "The seed was", "intervals.png", "It is a.", "lines.png", "## Limits"]
    places = [page.index(part) for part in (*order, "| Far | differs |", "(lines.csv)")]
    assert places == sorted(places)
    assert "Do not quote" not in page
    assert pd.read_csv(folder / "a/lines.csv")["q50"].tolist() == [2]
    for image in re.findall(r"\]\((.*\.png)\)", page):
        assert matplotlib.image.imread(folder / "a" / image).std() > 0
    saved = pd.read_csv(tmp_path / "runs/a/claims.csv")
    pd.testing.assert_frame_equal(pd.read_csv(folder / "a/claims.csv"), saved)
    index = (folder / "README.md").read_text()
    found = re.findall(r"## Paper (.)|It is (.)\.|(supported 1, compatible 0, differs 1)", index)
    assert ["".join(groups)[0] for groups in found] == list("aasccs")


def test_a_page_opens_with_a_warning_if_any_of_its_fits_failed(reanalyse, tmp_path):
    reanalyse("a")
    record = json.loads((path := tmp_path / "runs/a/side/run.json").read_bytes())
    record["verdict"]["trusted"] = False
    path.write_text(json.dumps(record))
    assert reanalyse("a", "--pages", tmp_path / "pages").status == 3
    opening = (tmp_path / "pages/a/README.md").read_text().partition("Opening.")[0]
    assert "Do not quote this page.** These fits failed their checks: `a/side`" in opening


def test_a_failed_fit_that_an_earlier_run_left_is_kept_and_ignored(reanalyse, tmp_path):
    (left := tmp_path / "runs/a/old/run.json").parent.mkdir(parents=True)
    left.write_text(json.dumps({"verdict": {"trusted": False}}))
    assert reanalyse("a", "--pages", tmp_path / "pages").status == 0
    assert left.exists()
    assert re.findall(r"The fit (\S+),", (tmp_path / "pages/a/README.md").read_text()) == [
        "a",
        "a/side",
    ]


def test_pages_do_not_replace_a_readme_that_someone_wrote(reanalyse, tmp_path):
    (tmp_path / "README.md").write_text("Mine")
    refused = reanalyse("--pages", tmp_path)
    assert (refused.status, refused.started) == (2, [])
    assert (tmp_path / "README.md").read_text() == "Mine"


def test_every_study_has_its_script_its_notes_and_a_mention_in_the_help(command):
    shown = command("reanalyse", "--help").out
    for study in catalogue.studies():
        assert (bundled(study.folder) / f"{study.name}.py").is_file()
        assert "\n## Limits" in (bundled("data") / f"notes/{study.name}.md").read_text("utf-8")
        assert study.name in shown


@pytest.mark.parametrize("study", catalogue.studies(), ids=lambda study: study.name)
def test_the_published_page_is_a_full_run_whose_fits_passed(study):
    folder = bundled("data").parent / "reports" / study.name
    summary = json.loads((folder / "summary.json").read_bytes())
    assert "Smoke run" not in summary["label"]
    assert "failed a check</b>" not in (folder / "README.md").read_text("utf-8")
    if summary["claims"]:
        assert 3 <= len(summary["conclusions"]) <= 6
        assert None not in [claim["mean"] for claim in summary["claims"]]


@pytest.mark.parametrize("study", catalogue.studies(), ids=lambda study: study.name)
def test_a_script_run_alone_refuses_an_earlier_run_before_it_fits(study, tmp_path, monkeypatch):
    (tmp_path / "runs" / study.name).mkdir(parents=True)
    (tmp_path / "runs" / study.name / "posterior.nc").write_text("earlier")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(bundled(study.folder))
    for name in ("fetch", "fit", "compare"):
        monkeypatch.setattr(kr, name, lambda *_, **__: pytest.fail("The study began."))
    with pytest.raises(kr.InputError, match=r"already holds posterior\.nc"):
        runpy.run_path(str(bundled(study.folder) / f"{study.name}.py"), run_name="__main__")
