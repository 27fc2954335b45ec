import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import bayes_kr as kr

HERE = Path(__file__).parent


@pytest.fixture(scope="session")
def abc():
    def fit(model, cases, **settings):
        return kr.fit(model, cases, method="abc", **{"workers": 1, "progress": False} | settings)

    return fit


@pytest.fixture(scope="session")
def known():
    return SimpleNamespace(**runpy.run_path(str(HERE / "problems.py")))


@pytest.fixture(scope="session")
def outbreak():
    """A simulator in stages, of two series with different columns, and data simulated by it."""
    found = SimpleNamespace(**runpy.run_path(str(HERE / "outbreak.py")))
    *_, last = found.simulate({"growth": 1.06, "reported": 0.5, "north": 0.3}, 3)
    dates = pd.date_range("2024-03-01", periods=found.DAYS)
    found.data = {
        "by_place": pd.DataFrame(last["by_place"], dates, ["North", "South"]),
        "by_age": pd.DataFrame(last["by_age"], dates, ["young", "adult", "old"]),
    }
    return found


@pytest.fixture(scope="session")
def assert_same():
    def check(first, second):
        assert first.children.keys() == second.children.keys()
        for name in first.children:
            assert first[name].to_dataset().identical(second[name].to_dataset()), name
        assert kr.run_record(first)["abc"] == kr.run_record(second)["abc"]

    return check


@pytest.fixture(scope="session")
def assert_moments():
    """Within four Monte Carlo errors, for a posterior that is about normal."""

    def check(result, name, mean, sd, group="posterior", reference_size=np.inf):
        draws = result[group][name].values
        error = np.sqrt(1 / kr.run_record(result)["abc"]["ess"] + 1 / reference_size)
        assert draws.mean() == pytest.approx(mean, abs=4 * sd * error)
        assert draws.std() == pytest.approx(sd, rel=4 * error / np.sqrt(2))

    return check
