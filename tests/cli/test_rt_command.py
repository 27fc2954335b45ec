"""``bayes-kr fit renewal`` and ``growth``."""

import numpy as np
import pandas as pd
import pytest

import bayes_kr as kr

LOCAL = ("--count-column", "local")
IMPORTED = (*LOCAL, "--imported-column", "imported")


@pytest.fixture
def simulated(tmp_path):
    rng, dates = np.random.default_rng(1), pd.date_range("2024-01-01", periods=21, name="date")
    counts = {"local": rng.poisson(20 * 1.05 ** np.arange(21)), "imported": rng.poisson(4, 21)}
    table = pd.DataFrame(counts, dates)
    table.to_csv(tmp_path / "simulated.csv")
    return tmp_path / "simulated.csv", table


def test_cori_with_imports_a_listed_interval_and_a_needless_population(
    command, simulated, tmp_path
):
    file, table = simulated
    ran = command(
        *("fit", "renewal", file, *IMPORTED, "-o", tmp_path / "run", "--population", "5000"),
        *("--method", "cori", "--generation-interval", "1,0", "--window", "3"),
        *("--prior-mean", "1", "--prior-sd", "1"),
    )
    assert ran.status == 0
    assert "needs no --population" in ran.err
    assert "On 21 Jan 2024, Rt was" in ran.out
    expected = (1 + table["local"][-3:].sum()) / (1 + table[-4:-1].sum(axis=None))
    series = pd.read_csv(tmp_path / "run/series.csv").query("quantity == 'rt'")
    assert series["mean"].iloc[-1] == pytest.approx(expected, rel=1e-5)


def test_a_delay_moves_the_imports_back_by_its_mean(command, simulated, tmp_path):
    file, table = simulated
    ran = command(
        *("fit", "growth", file, *IMPORTED, "-o", tmp_path / "run", "--method", "least-squares"),
        *("--delay", "Gamma(mu=3, sigma=1)", "--generation-interval", "Gamma(mu=3, sigma=2)"),
        *("--set", "growth_scaling=1"),
    )
    assert ran.status == 0
    assert "Moved 3 days earlier" in ran.err
    result = kr.load(tmp_path / "run")
    assert result["trajectories"]["imported"].values.ravel().tolist() == [
        *table["imported"][3:],
        *[0] * 3,
    ]
    assert "generation_interval_sigma = 2" in kr.run_record(result)["model"]["description"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["sir", *LOCAL, "--population=1e6", "--generation-interval=0.5,0.5"], "is for the models"),
        (["sir", *IMPORTED, "--population=1e6"], "--imported-column is for"),
        (["sir", *LOCAL, "--population=1e6", "--method=cori"], "not the renewal model"),
        (["renewal", *LOCAL, "--generation-interval=5"], "from lag 1"),
        (["renewal", *LOCAL, "--imported-column=abroad"], "abroad"),
        (["renewal", *LOCAL, "--imported-column=local"], "same as the local"),
        (["renewal", *LOCAL, "--window=7"], "no setting 'window'"),
        (["containment", *LOCAL], "add --population N"),
    ],
)
def test_bad_input_gives_status_2(command, simulated, tmp_path, arguments, message):
    ran = command("fit", arguments[0], simulated[0], *arguments[1:], "-o", tmp_path / "run")
    assert ran.status == 2
    assert message in ran.err.split("Error: ")[1]


def test_models_lists_them(command):
    ran = command("models", "containment", "growth", "renewal")
    for line in ("containment: ", "growth_scaling ~ Uniform", "infections = reproduction_number"):
        assert line in ran.out


DELAY = ("--delay", "Gamma(mu=5, sigma=2.5)")
REAL_SERIES = {
    "truncated": (
        *("uk_dashboard_2020.csv", "--region", "London", *DELAY),
        *("--truncation", "Gamma(mu=2.5, sigma=1.5)"),
    ),
    "imports": (
        *("kdca_multisheet.xlsx", "--count-column", "국내발생(명)", *DELAY),
        *("--imported-column", "해외유입(명)", "--start", "2020-07-01", "--end", "2020-10-31"),
    ),
    "weekly": (
        *("rki_flu_isoweek.tsv", "--region", "Bayern", "--start", "2022-08-01"),
        *("--end", "2024-07-01", "--generation-interval", "Gamma(mu=3, sigma=1.5)"),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", REAL_SERIES)
def test_renewal_converges_on_real_series(command, shared, tmp_path, kind):
    file, *options = REAL_SERIES[kind]
    ran = command("fit", "renewal", shared(f"case-files/{file}"), *options, "-o", tmp_path)
    assert ran.status == 0, ran.out + ran.err
