"""nutpie's private route is used only with the pinned version, and its public route otherwise."""

import re
import tomllib
import warnings
from pathlib import Path

import numpy as np
import nutpie
import pytest
from scipy import stats

import bayes_kr as kr
from bayes_kr.inference.nuts import nutpie_adapter

ROOT = Path(__file__).parents[3]


def test_the_project_pins_the_version_that_the_adapter_knows():
    required = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert f"nutpie=={nutpie_adapter.PINNED_VERSION}" in required


def test_only_the_adapter_imports_nutpie():
    statement = re.compile(rb"^\s*(from|import) nutpie\b", re.MULTILINE)
    files = Path(kr.__file__).parent.rglob("*.py")
    assert [f.name for f in files if statement.search(f.read_bytes())] == ["nutpie_adapter.py"]


def test_the_pinned_version_needs_no_fallback(arrivals, arrival_counts):
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "NUTS is using")
        result = kr.fit(arrivals, arrival_counts, draws=20, retries=0, workers=1, progress=False)
    assert result.posterior.sizes["draw"] == 20


def test_another_version_gives_the_closed_form_by_the_public_route(
    arrivals, arrival_counts, arrivals_fit, assert_moments, monkeypatch
):
    monkeypatch.setattr(nutpie, "__version__", "99.0")
    monkeypatch.setattr(nutpie_adapter, "_private_model", lambda *_: pytest.fail("private route"))
    with pytest.warns(UserWarning, match=r"public interface, because nutpie 99\.0 is installed"):
        result = kr.fit(arrivals, arrival_counts, workers=2, progress=False)
    exact = stats.gamma(3 + arrival_counts.sum(), scale=1 / (0.5 + len(arrival_counts)))
    rate = result.posterior["rate"].values
    assert_moments(rate, exact.mean(), exact.std())
    assert kr.run_record(result)["verdict"]["trusted"]
    assert result.sample_stats.dataset.dtypes == arrivals_fit.sample_stats.dataset.dtypes
    # The log density of log(rate) is the exact one, apart from a constant.
    assert np.ptp(result.sample_stats["lp"].values - exact.logpdf(rate) - np.log(rate)) < 1e-5


def test_a_private_route_that_fails_falls_back(arrivals, arrival_counts, monkeypatch):
    monkeypatch.setattr("nutpie.compile_pymc.CompiledPyMCModel", lambda other_field: None)
    with pytest.warns(UserWarning, match="its private interface failed"):
        result = kr.fit(arrivals, arrival_counts, draws=20, retries=0, workers=1, progress=False)
    assert result.posterior.sizes["draw"] == 20


def test_the_public_route_rejects_points_that_have_no_density(assert_moments):
    """A standard normal whose C function reports a failure below zero is a half-normal."""

    class HalfNormal:
        @staticmethod
        def ctypes(size, z, gradient, value, packed):
            value[0], gradient[0] = -(z[0] ** 2) / 2, -z[0]
            return 3 if z[0] < 0 else 0

    model = nutpie_adapter._public_model(HalfNormal, np.zeros(1), 1)
    trace = nutpie.sample(model, chains=1, draws=4000, seed=1, progress_bar=False)
    draws = trace["posterior"]["z"].values[..., 0]
    assert draws.min() > 0
    assert_moments(draws, stats.halfnorm.mean(), stats.halfnorm.std())
