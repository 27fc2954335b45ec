import os
import re
import runpy
import shlex
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import bayes_kr as kr
from bayes_kr.cli import main

TESTS = Path(__file__).parent
SHARED = Path(os.environ.get("BAYES_KR_SHARED", Path(__file__).parents[2] / "shared"))
# Begun last, one of these would keep a worker busy for minutes while the other idles.
SLOWEST_FIRST = ["studies", "reporting", "inference", "cli", "analysis", "manual", "saved"]


def pytest_collection_modifyitems(items):
    order = {folder: position for position, folder in enumerate(SLOWEST_FIRST)}
    items.sort(key=lambda item: order.get(item.path.relative_to(TESTS).parts[0], len(order)))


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


@pytest.fixture(scope="session")
def arrivals_fit(arrivals, arrival_counts):
    return kr.fit(arrivals, arrival_counts, workers=1, progress=False)


@pytest.fixture(scope="session")
def towns():
    """Made up: the residents of five towns, and ``commuters[home][work]``."""
    population = dict(zip("ABCDE", (60_000, 25_000, 40_000, 9_000, 15_000), strict=True))
    rng = np.random.default_rng(0)
    commuters = rng.integers(200, 1500, (5, 5)) * (rng.random((5, 5)) < 0.7)
    return population, commuters


@pytest.fixture(scope="session")
def mobility():
    weeks = pd.date_range("2023-12-25", periods=12, freq="7D")
    return pd.DataFrame(np.random.default_rng(1).uniform(0.5, 1.4, (12, 5)), weeks, list("ABCDE"))


@pytest.fixture(scope="session")
def town_cases(towns):
    """Simulated: 50 days of growth, with a few counts missing."""
    model = kr.models.commuter(*towns).with_process("stochastic")
    model = model.with_parameters(initial_cases=12, reproduction_number_initial=1.6)
    counts = model.simulate(50, first_date="2024-01-01", seed=3)["cases"].to_pandas().astype(float)
    counts.iloc[[10, 11, 30], [1, 1, 3]] = np.nan
    return counts


@pytest.fixture
def command(capsys):
    """Run ``bayes-kr`` in this process, and return its status and what it printed."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        return SimpleNamespace(status=stopped.value.code, out=printed.out, err=printed.err)

    return run


@pytest.fixture
def run_page(command, tmp_path, monkeypatch):
    """Run a page of the manual in ``tmp_path``: its commands but those to ``skip``, then Python.

    ``budgets`` adds options to the commands that begin so. A run may then fail its checks.
    """
    monkeypatch.chdir(tmp_path)

    def run(page, skip=(), budgets=None):
        text, names = (Path(__file__).parents[1] / "docs" / f"{page}.md").read_text("utf-8"), {}
        for line in re.findall(r"^\$ bayes-kr (.*)", text, re.MULTILINE):
            if (arguments := shlex.split(line, comments=True))[0] not in skip:
                less = (budgets or {}).get(" ".join(arguments[:2]), "").split()
                outcome = command(*arguments, *less)
                assert outcome.status in ((0, 3) if budgets else (0,)), outcome
        for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
            exec(block, names)
        return names

    return run
