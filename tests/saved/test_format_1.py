"""What was saved in format version 1 must open in every later release. Never rewrite these files.

The runs and the checkpoint fit ``MODEL`` to the first 14 days of a simulated sample, with seed 1.
The runs keep 40 draws. The population is ``made_up(300)``.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_kr as kr
from bayes_kr.files import bundled

SAVED = Path(__file__).with_name("format_1")
MODEL = kr.models.sir(50_000).with_parameters(recovery_rate=0.2, cases_dispersion=0.15)
QUIETLY = {"workers": 1, "progress": False}


def cases(end):
    return kr.read_cases(bundled("data") / "samples/simulated_constant_rates.csv", end=end)


@pytest.mark.parametrize("method", ["nuts", "eakf"])
def test_a_run_opens_whole_and_forecasts(method, tmp_path):
    result = kr.load(SAVED / method)
    assert kr.run_record(result) == json.loads((SAVED / method / "run.json").read_text("utf-8"))
    kr.save(result, tmp_path)
    now, then = (pd.read_csv(f / "summary.csv", index_col=0) for f in (tmp_path, SAVED / method))
    pd.testing.assert_frame_equal(now.loc[then.index, :"q97.5"], then.loc[:, :"q97.5"])
    assert pd.read_csv(tmp_path / "claims.csv")["published"].tolist() == [0.45]
    assert pd.read_csv(tmp_path / "note.csv")["a"].tolist() == [1, 2]
    week = kr.forecast(result, weeks=1).draws["cases"].sum("date")
    happened = cases("2024-01-21").counts[-7:].sum(axis=None)
    assert week.min() < happened < week.max()


def test_the_stored_model_runs_a_scenario():
    result = kr.load(SAVED / "nuts")
    halted = kr.scenarios(result, {"halted": kr.Change("transmission_rate", scale=0)})
    infections = halted["outcomes"]["infections_total"]
    saved = result["trajectories"]["infections"].sum("date")
    np.testing.assert_allclose(infections.sel(scenario="baseline").mean(), saved.mean(), rtol=0.01)
    assert not infections.sel(scenario="halted").any()


def test_a_filter_goes_on():
    earlier, settings = kr.load(SAVED / "eakf"), {"members": 30, "runs": 1, "lag": 3} | QUIETLY
    later = kr.fit(MODEL, cases("2024-01-16"), method="eakf", resume=earlier, **settings)
    np.testing.assert_array_equal(later["filtered"]["rt"][:, :, :-2], earlier["filtered"]["rt"])


def test_abc_goes_on_from_its_checkpoint(tmp_path, capsys):
    checkpoint = shutil.copy(SAVED / "checkpoint.npz", tmp_path)
    settings = {"simulations": 700, "ess": 30, "predictions": 20, "checkpoint": checkpoint}
    result = kr.fit(MODEL, cases("2024-01-14"), method="abc", workers=1, **settings)
    assert kr.run_record(result)["abc"]["simulations"] == 700
    assert "Generation 1:" not in capsys.readouterr().err


def test_a_population_opens_and_simulates():
    people = kr.individual.open_population(SAVED / "population")
    assert len(people) == people.residents.sum(axis=None) == 300
    epidemic = kr.individual.simulate(people, start="2020-11-01", days=40, exposed=20)
    assert 0 < epidemic.total <= 280
