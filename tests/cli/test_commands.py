import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import bayes_kr as kr
from bayes_kr.cli.assignments import parameter_changes, populations
from bayes_kr.files import bundled

SAMPLE = bundled("data") / "samples/simulated_outbreak.csv"
TWO_REGIONS = SAMPLE.with_name("simulated_two_regions.csv")


@pytest.fixture
def counts_file(arrival_counts, tmp_path):
    arrival_counts.to_csv(tmp_path / "counts.csv")
    return tmp_path / "counts.csv"


def test_help_imports_no_numerical_library():
    script = "import sys, bayes_kr.cli as c\ntry: c.main(['--help'])\nfinally: print(*sys.modules)"
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert "reanalyse" in printed
    assert not {"numpy", "pandas", "pymc", "numba", "sympy"} & set(printed.split())


def test_the_demo_recovers_the_simulated_truth_and_serves_the_manual(command, run_page, tmp_path):
    ran = command("demo", "-o", folder := tmp_path / "demo")
    assert ran.status == 0
    assert ran.out.startswith("Simulated data.")
    assert "With a reporting delay (--delay), that date would be earlier." in ran.out
    assert "Simulated data." in (folder / "report.html").read_text()
    rt = pd.read_csv(folder / "series.csv").query("quantity == 'rt'").set_index("date")
    for date, truth in (("2024-01-15", 2.2), ("2024-03-01", 0.7)):
        assert rt.loc[date, "q2.5"] < truth < rt.loc[date, "q97.5"]
    assert "both" in run_page("scenarios", skip=["demo"])["compared"]["summary"]["scenario"]
    run_page("reports", skip=["demo", "report"])
    assert "Case fatality" in (tmp_path / "run/report.html").read_text()


def test_fit_takes_a_model_file_and_report_works_from_the_folder(
    command, arrivals_file, counts_file, tmp_path
):
    run = tmp_path / "run"
    assert command("fit", arrivals_file, counts_file, "-o", run).status == 0
    again = command("fit", arrivals_file, counts_file, "-o", run)
    assert (again.status, "--overwrite" in again.err) == (2, True)
    (run / "report.html").unlink()
    assert command("report", run).status == 0
    assert "arrivals" in (run / "report.html").read_text()


def test_an_untrusted_fit_is_saved_with_status_3(command, arrivals_file, counts_file, tmp_path):
    ran = command("fit", arrivals_file, counts_file, "-o", tmp_path, "--draws=20", "--retries=0")
    assert ran.status == 3
    assert "Do not trust" in ran.out
    assert "--draws" in ran.out
    assert kr.load(tmp_path).posterior.sizes["draw"] == 20


def test_least_squares_with_a_changed_prior_and_value(command, tmp_path):
    ran = command(
        *("fit", "sir", SAMPLE.with_name("simulated_constant_rates.csv"), "-o", tmp_path),
        *("--population", "50,000", "--method", "least-squares", "--set", "recovery_rate=1/5"),
        *("--prior", "transmission_rate=Uniform(0, 2)"),
    )
    assert ran.status == 0
    record = kr.run_record(kr.load(tmp_path))
    assert record["priors"]["transmission_rate"].startswith("Uniform")
    summary = pd.read_csv(tmp_path / "summary.csv").set_index("variable")
    assert summary.loc["R0", "mean"] == pytest.approx(
        5 * summary.loc["transmission_rate", "mean"], 1e-4
    )
    assert summary["r_hat"].isna().all()


@pytest.mark.parametrize("name", ["<script>alert(1)</script>", "=1+1", 'a"; import os'])
def test_a_hostile_name_stays_text(command, arrivals_file, arrival_counts, tmp_path, name):
    table = arrival_counts.rename(f"{name} n").to_frame().assign(region=name)
    table.to_csv(tmp_path / "counts.csv")
    ran = command(
        *("fit", arrivals_file, tmp_path / "counts.csv", "-o", tmp_path / "run"),
        *("--count-column", f"{name} n", "--incident", "--method", "least-squares"),
    )
    assert ran.status == 0
    assert kr.load(tmp_path / "run").predictions["region"].item() == name
    written = set(pd.read_csv(tmp_path / "run/series.csv")["region"])
    assert written == {f"'{name}" if name.startswith("=") else name}
    assert "<script>alert" not in (tmp_path / "run/report.html").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["seirs", SAMPLE], "Unknown model 'seirs'"),
        (["mine.py", SAMPLE], "no model file mine.py"),
        (["seir", "absent.csv", "--population=1e6"], "absent.csv"),
        (["seir", SAMPLE], "add --population N"),
        (["seir", SAMPLE, "--population=many"], "--population takes a number"),
        (["seir", SAMPLE, "--population=-5"], "population must be"),
        (["seir", SAMPLE, "--population=1e6", "--set=latent=3"], "latent_days"),
        (["seir", SAMPLE, "--population=1e6", "--prior=latent_days=Normal(3, 1)"], "latent_days"),
        (["seir", SAMPLE, "--population=1e6", "--prior=x=__import__('os')"], "__import__"),
        (["seir", SAMPLE, "--population=1e6", "--delay=soon"], "soon"),
        (["seir", SAMPLE, "--population=1e6", "--delay=Gamma(mean=5, sd=2)"], "mu=..., sigma=..."),
        (["seir", SAMPLE, "--population=1e6", "--set=ascertainment=30"], "30% as 0.3"),
        (["seir", SAMPLE, "--population=1e6", "--method=gibbs"], "Unknown method"),
        (["seir", TWO_REGIONS, "--population=1e6"], "--region"),
        (["two-patch", TWO_REGIONS, "--population=1e6"], "two regions"),
    ],
)
def test_bad_input_gives_status_2_and_writes_nothing(command, tmp_path, arguments, message):
    ran = command("fit", *arguments, "-o", tmp_path / "run")
    assert ran.status == 2
    assert message in ran.err.split("Error: ")[1]
    assert not (tmp_path / "run").exists()


def test_a_mistake_in_a_model_file_is_given_by_its_line(command, tmp_path):
    path = tmp_path / "mine.py"
    path.write_text("import bayes_kr as kr\nmodel = kr.Model('m')\nmodel.initial(Z=1)\n")
    ran = command("fit", path, SAMPLE, "-o", tmp_path / "run")
    assert ran.status == 2
    assert "mine.py, line 3" in ran.err
    assert "'Z'" in ran.err


def test_models_lists_each_with_its_priors(command):
    ran = command("models")
    for name in ("sir:", "seir:", "seiqr:", "two-patch:", "detection_rate ~ LogNormal"):
        assert name in ran.out
    assert ran.err == ""


def test_an_unknown_study_is_refused(command, tmp_path):
    ran = command("reanalyse", "three_patch", "-o", tmp_path)
    assert (ran.status, "two_patch" in ran.err) == (2, True)


def test_option_values_are_parsed():
    assert populations(["2,410,700", "Daegu = 2.4e6"]) == [("", 2410700), ("Daegu", 2.4e6)]
    changes = parameter_changes(["a=HalfNormal(1)"], ["b=log(2)", "c=[1, 2]"])
    assert changes == {"a": "HalfNormal(1)", "b": np.log(2), "c": [1, 2]}
