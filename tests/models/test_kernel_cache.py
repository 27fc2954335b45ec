"""Kernels are compiled once, shared between processes, and rebuilt when their files are damaged."""

import importlib.util
import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

SCRIPT = """
import json
import bayes_kr as kr
from bayes_kr.models.equations import Equations
from bayes_kr.models.kernel.compiled import Kernel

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


@pytest.mark.parametrize("pattern", ["*.nbc", "*.nbi"])
def test_the_packages_own_kernels_are_rebuilt_too(tmp_path, monkeypatch, pattern):
    from bayes_kr import jit

    (script := tmp_path / "doubling.py").write_text("def double(x):\n    return 2 * x\n")

    def was_read_from_disk():
        spec = importlib.util.spec_from_file_location("doubling", script)
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
        monkeypatch.setitem(sys.modules, "doubling", module)
        double = jit.cached()(module.double)
        assert double(21) == 42
        return bool(double.stats.cache_hits)

    assert [was_read_from_disk(), was_read_from_disk()] == [False, True]
    (path,) = tmp_path.rglob(pattern)
    path.write_bytes(path.read_bytes()[:100])
    assert [was_read_from_disk(), was_read_from_disk()] == [False, True]
