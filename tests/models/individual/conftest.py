import runpy
from pathlib import Path

import pytest

from bayes_kr.models import individual


@pytest.fixture(scope="session")
def town():
    return individual.made_up(4000)


@pytest.fixture(scope="session")
def country():
    return individual.made_up(100_000)


@pytest.fixture(scope="session")
def plain():
    return runpy.run_path(str(Path(__file__).with_name("plain.py")))["Plain"]
