"""Kernels are compiled once, shared between processes, and rebuilt when their files are damaged."""

import errno
import importlib.util
import json
import os
import shutil
import subprocess
import sys

import numba
import numpy as np
import pytest
from numba.core.caching import IndexDataCacheFile

from bayes_kr import jit

SCRIPT = """
import json
import bayes_kr as kr
from bayes_kr.models.compartmental.lowering import Equations
from bayes_kr.models.compartmental.kernel.compiled import Kernel

model = kr.Model("decay")
(I,) = model.compartments("I")
model.flow(I, None, I / 4)
model.initial(I=100)
model.observe("ill", size=I, noise="poisson")
left = model.simulate(4)["I"][-1].item()
hits = Kernel.of(Equations(model._declaration)).module.solve.cache_hits
print(json.dumps({"left": left, "compiled": not hits}))
"""


def start(cache):
    environment = os.environ | {"BAYES_KR_CACHE": str(cache)}
    environment.pop("NUMBA_CACHE_DIR", None)
    command = [sys.executable, "-c", SCRIPT]
    return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)


def compiled(process):
    """Whether the process compiled its kernel, having checked its answer."""
    output, _ = process.communicate()
    assert process.returncode == 0
    found = json.loads(output)
    assert found["left"] == pytest.approx(100 / np.e, rel=1e-8)
    return found["compiled"]


@pytest.fixture(scope="module")
def raced(tmp_path_factory):
    """A cache that two processes filled at once, and whether each of them compiled."""
    cache = tmp_path_factory.mktemp("cache")
    processes = [start(cache), start(cache)]
    return cache, [compiled(process) for process in processes]


def test_of_two_processes_at_once_one_compiles_and_the_other_reads(raced):
    cache, outcomes = raced
    assert sorted(outcomes) == [False, True]
    assert len(list(cache.glob("kernels/*/*.py"))) == 1


@pytest.mark.parametrize(
    "pattern", ["*.nbc", *(pytest.param(p, marks=pytest.mark.slow) for p in ("*.nbi", "*.py"))]
)
def test_damaged_cache_is_rebuilt(raced, tmp_path, pattern):
    cache = shutil.copytree(raced[0], tmp_path / "cache")
    damaged = {path: path.read_bytes()[:100] for path in cache.rglob(pattern)}
    assert damaged
    for path, content in damaged.items():
        path.write_bytes(content)
    assert compiled(start(cache)) or pattern == "*.py"  # restored source fits the old machine code
    assert all(path.read_bytes() != content for path, content in damaged.items())


@pytest.fixture
def scaled(tmp_path, monkeypatch):
    """Imports a kernel afresh; gives its answer for 21, and whether it was read from disk."""
    (tmp_path / "factors.py").write_text("FACTOR = 2")
    (tmp_path / "scaling.py").write_text(
        "from factors import FACTOR\ndef scale(x):\n    return FACTOR * x"
    )
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")

    def run():
        for name in ("factors", "scaling"):
            spec = importlib.util.spec_from_file_location(name, tmp_path / f"{name}.py")
            spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
            monkeypatch.setitem(sys.modules, name, module)
        scale = jit.cached()(module.scale)
        return scale(21), bool(scale.stats.cache_hits)

    assert [run(), run()] == [(42, False), (42, True)]
    return run


@pytest.mark.parametrize("pattern", ["*.nbc", "*.nbi"])
def test_the_packages_own_kernels_are_rebuilt_too(scaled, tmp_path, pattern):
    (path,) = tmp_path.rglob(pattern)
    path.write_bytes(path.read_bytes()[:100])
    assert [scaled(), scaled()] == [(42, False), (42, True)]


def test_a_kernel_is_rebuilt_when_a_file_that_it_uses_changes(scaled, tmp_path):
    (tmp_path / "factors.py").write_text("FACTOR = 10")
    assert [scaled(), scaled()] == [(210, False), (210, True)]


def test_a_cache_key_follows_imports_into_other_folders(tmp_path):
    package = tmp_path / "bayes_kr"
    sources = {
        "first/kernel.py": "from bayes_kr.second import helper",
        "second/helper.py": "from bayes_kr.constants import FACTOR",
        "constants.py": "FACTOR = 2",
        "first/unrelated.py": "",
    }
    for name, source in sources.items():
        (package / name).parent.mkdir(parents=True, exist_ok=True)
        (package / name).write_text(source)
    before = jit.source_digest(package / "first/kernel.py")
    (package / "first/unrelated.py").write_text("FACTOR = 10")
    assert jit.source_digest(package / "first/kernel.py") == before
    (package / "constants.py").write_text("FACTOR = 10")
    assert jit.source_digest(package / "first/kernel.py") != before


def test_a_damaged_index_on_a_full_disk_stops_nothing(scaled, tmp_path, monkeypatch):
    def refuse(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    (path,) = tmp_path.rglob("*.nbi")
    path.write_bytes(path.read_bytes()[:100])
    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", refuse)
    assert scaled() == (42, False)


FIT = """
import runpy, sys
import pandas as pd
import bayes_kr as kr

counts = pd.Series([9, 7, 12, 8, 10, 9, 6, 11], pd.date_range("2024-01-01", periods=8))
result = kr.fit(runpy.run_path(sys.argv[1])["model"], counts, seed=1, draws=100, tune=100)
print(result.posterior["rate"].mean().item())
"""


def test_a_fit_outlives_damage_to_pytensors_cache(arrivals_file, tmp_path):
    environment = os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={tmp_path}"}

    def fitted_rate():
        command = [sys.executable, "-c", FIT, arrivals_file]
        return float(subprocess.check_output(command, env=environment))

    before = fitted_rate()
    files = sorted((tmp_path / "numba").glob("*.nb[ic]"))
    assert len(files) > 10
    for path in files[::3]:  # indexes and machine code alike
        path.write_bytes(path.read_bytes()[:100])
    for path in (tmp_path / "numba").glob("*transformed_density*.nbc"):
        path.write_bytes(b"")
    assert fitted_rate() == pytest.approx(before, abs=0.5)  # the posterior's sd is about 1
