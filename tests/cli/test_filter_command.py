import numpy as np
import pandas as pd
import pytest

import bayes_kr as kr

TOWNS = ["North", "South", "East"]
SMALL = ["--method", "eakf", "--members", 50, "--runs", 2]


@pytest.fixture
def fit(command, tmp_path, monkeypatch):
    """Made-up files, each with the towns in an order of its own."""
    monkeypatch.chdir(tmp_path)
    dates = pd.date_range("2024-01-01", periods=30, name="date")
    counts = pd.DataFrame(np.random.default_rng(0).poisson(8, (30, 3)), dates, TOWNS)
    counts.to_csv("cases.csv")
    counts[:25].to_csv("earlier.csv")
    (tmp_path / "people.csv").write_text('town,people\nEast,"30,000"\nNorth,90000\nSouth,5e4\n')
    (tmp_path / "trips.csv").write_text(
        ",East,South,North\nNorth,10,2000,\nSouth,0,,700\nEast,,5,90"
    )
    (tmp_path / "weeks.csv").write_text(
        "week,South,North,East\n2023-12-25,1,1,1\n2024-01-15,.5,.6,1"
    )
    model = ["--population", "people.csv", "--commuters", "trips.csv", "--mobility", "weeks.csv"]
    return lambda file, *more: command("fit", "commuter", file, *model, *SMALL, *more)


def test_a_filter_on_the_users_own_files_goes_on_with_newer_counts(fit):
    assert fit("earlier.csv", "-o", "daily").status == 0
    assert "--overwrite" in fit("cases.csv", "-o", "daily").err
    assert fit("cases.csv", "-o", "daily", "--resume").status == 0
    model = kr.models.commuter(
        {"East": 3e4, "North": 9e4, "South": 5e4},
        [[0, 90, 5], [10, 0, 2000], [0, 700, 0]],
        mobility=pd.DataFrame(
            {"East": [1, 1], "North": [1, 0.6], "South": [1, 0.5]},
            pd.to_datetime(["2023-12-25", "2024-01-15"]),
        ),
    )
    whole = kr.fit(model, "cases.csv", method="eakf", members=50, runs=2)
    assert kr.load("daily")["trajectories"]["rt"].equals(whole["trajectories"]["rt"])


@pytest.mark.parametrize(
    ("file", "content", "complaint"),
    [
        ("people.csv", "North,9\nSouth,5\nEast,3", "first row must be a header"),
        ("people.csv", "a,b\nNorth,9\nNorth,5\nEast,3", "Row 3 needs a label of its own"),
        (
            "trips.csv",
            ",North,South\nNorth,0,many\nSouth,1,0",
            "Row 2 needs a number under 'South'",
        ),
        ("trips.csv", ",North,South\nNorth,0,3\nSouth,1,0", "must be the regions"),
        ("weeks.csv", "week,all\nspring,1", "Row 2 needs a date"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(fit, tmp_path, file, content, complaint):
    (tmp_path / file).write_text(content)
    assert complaint in fit("cases.csv", "-o", "run").err


def test_a_missing_or_misplaced_flag_is_named(fit, command):
    shared = ["cases.csv", "--population", "people.csv", "-o", "run"]
    assert "needs --commuters" in command("fit", "commuter", *shared).err
    assert "for the model commuter" in command("fit", "seir", *shared, "--setting", "published").err
