"""The examples in the pages on comparing methods and on forecasts."""

import shutil

import pandas as pd
import pytest

from bayes_kr.files import bundled

SAMPLES = bundled("data") / "samples"
SMALL = {
    "compare sir": "--simulations 4000 --predictions 100 --workers 1",
    "check sir": "--datasets 10 --chains 2 --draws 150 --tune 150 --retries 0 --workers 1",
}


@pytest.mark.parametrize(
    "budgets", [SMALL, pytest.param(None, marks=pytest.mark.slow)], ids=["small", "as written"]
)
def test_comparing(tmp_path, run_page, budgets):
    shutil.copy(SAMPLES / "simulated_constant_rates.csv", tmp_path / "cases.csv")
    run_page("comparing", budgets=budgets)
    rates = pd.read_csv("compared/comparison.csv").query("variable == 'transmission_rate'")
    assert rates["mean"].tolist() == pytest.approx([0.45] * 4, abs=0.02)


def test_forecasts(tmp_path, run_page):
    shutil.copy(SAMPLES / "simulated_outbreak.csv", tmp_path / "cases.csv")
    assert len(run_page("forecasts")["quantiles"]) == 2 * 23
    assert set(pd.read_csv("tested/forecasts.csv")["damping"]) == {0, 0.5}
