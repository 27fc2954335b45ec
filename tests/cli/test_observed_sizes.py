"""A size, such as beds in use, is never differenced unasked. All counts are simulated."""

import runpy

import numpy as np
import pandas as pd
import pytest

import bayes_kr as kr
from bayes_kr.cli.model_options import model_and_cases

MODEL = """
import bayes_kr as kr

def ward():
    model = kr.Model("ward")
    (H,) = model.compartments("H")
    admission = model.flow(None, H, model.parameter("rate", "Gamma(alpha=3, beta=0.5)"))
    model.initial(H=100)
    model.observe("admitted", incidence=admission)
    model.observe("beds", size=H)
    return model
"""
COLUMNS = {"observe": ["admitted=so_far", "beds=occupied"]}


@pytest.fixture
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rises = np.random.default_rng(1).poisson(6, (50, 2)).cumsum(axis=0)
    dates = pd.date_range("2024-01-01", periods=50, name="date")
    table = pd.DataFrame(100 + rises, dates, ["so_far", "occupied"])
    table.to_csv("ward.csv")
    (tmp_path / "declared.py").write_text(MODEL + "model = ward()")
    (tmp_path / "function.py").write_text(MODEL + "model = ward")
    return table


@pytest.mark.parametrize("file", ["declared.py", "function.py"])
@pytest.mark.parametrize("reading", [{}, {"cumulative": True}])
def test_the_commands_difference_the_events_alone(table, file, reading):
    _, series = model_and_cases(file, "ward.csv", COLUMNS, reading)
    assert series["beds"].counts["all"].tolist() == table["occupied"].tolist()
    assert series["admitted"].counts["all"].tolist() == table["so_far"].diff()[1:].tolist()
    assert series["beds"].notes[-1].endswith("in 1 region.")


def test_in_python_a_series_is_kept_and_a_guess_of_the_reader_refused(table):
    model, data = runpy.run_path("declared.py")["model"], {"admitted": table["so_far"]}
    bound = model._spec().bind(data | {"beds": table["occupied"]})
    assert bound.series[1].counts.ravel().tolist() == table["occupied"].tolist()
    with pytest.raises(kr.InputError, match=r"beds observes a size.*cumulative=False"):
        model._spec().bind(data | {"beds": kr.read_cases(table["occupied"])})
    model._spec().bind(data | {"beds": kr.read_cases(table["occupied"], cumulative=True)})


def test_a_mistyped_column_is_laid_to_the_option_given(table):
    with pytest.raises(kr.InputError, match=r"--observe beds='ocupied'.*mean 'occupied'\?"):
        model_and_cases("declared.py", "ward.csv", {"observe": ["beds=ocupied"]}, {})
