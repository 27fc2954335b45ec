"""A filter warns when it lags behind the data or its runs disagree, and not otherwise."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_kr as kr
from bayes_kr.inference.eakf import diagnostics

DATES = pd.date_range("2024-01-01", periods=80)


def cautions_on(model, counts):
    result = kr.fit(model, counts, method="eakf", progress=False)
    return " ".join(kr.run_record(result)["verdict"]["cautions"])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("swing", [0, 0.5])
def test_a_constant_rate_is_cautioned_only_if_the_true_one_swings(arrivals, swing, seed):
    """The swing has 3.75 times the variance of the noise, so errors correlate by about 0.77."""
    rates = 30 * (1 + swing * np.sin(np.arange(80) / 5))
    counts = pd.Series(np.random.default_rng(seed).poisson(rates), DATES, name="new_cases")
    said = cautions_on(arrivals.with_parameters(rate="LogNormal(log(30), 0.3)"), counts)
    assert ("on the same side" in said) == bool(swing)
    assert swing or not said


def test_zeros_that_were_predicted_are_no_misfit(arrivals):
    counts = pd.Series([1] + [0] * 79, DATES, name="new_cases")
    model = arrivals.with_parameters(rate="LogNormal(log(0.02), 0.3)")
    assert "on the same side" not in cautions_on(model, counts)


def test_runs_that_end_apart_are_named():
    draws, dims = np.random.default_rng(0).normal(size=(4, 300)), ("chain", "draw")
    apart = draws + np.array([[-1], [0], [1], [0]])  # their sd is 0.82
    posterior = xr.Dataset({"a": (dims, draws), "b": (dims, apart), "c": (dims, 0 * draws + 3)})
    (said,) = diagnostics.disagreement_cautions(posterior)
    assert said.startswith("The runs disagree on b: their medians scatter by up to 0.")
    assert not list(diagnostics.disagreement_cautions(posterior.isel(chain=[0])))
