import os
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

SHARED = Path(os.environ.get("BAYES_KR_SHARED", Path(__file__).parents[2] / "shared"))


@pytest.fixture(scope="session")
def shared():
    """Find a file in the folder of outside material: skip without it, but fail under CI."""

    def find(relative):
        path = SHARED / relative
        if not path.exists():
            reason = f"needs {relative} from the shared folder (set BAYES_KR_SHARED)"
            (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
        return path

    return find


@pytest.fixture(scope="session")
def arrivals_file():
    """A model file whose posterior has a closed form: Poisson counts with a gamma prior."""
    return Path(__file__).with_name("arrivals.py")


@pytest.fixture(scope="session")
def arrivals(arrivals_file):
    return runpy.run_path(str(arrivals_file))["model"]


@pytest.fixture(scope="session")
def arrival_counts():
    """Simulated. Tests share these, because each new series is compiled anew."""
    counts = np.random.default_rng(1).poisson(9, 20)
    return pd.Series(counts, pd.date_range("2024-01-01", periods=20, name="date"), name="new_cases")
