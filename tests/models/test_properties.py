"""What must hold for any parameter values, on generated examples that are the same in every run."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayes_kr as kr
from bayes_kr.core.backends import NUMPY
from bayes_kr.core.priors import Prior, prior_or_value

quick = settings(derandomize=True, database=None, deadline=None, max_examples=25)
rates = st.floats(0.02, 3)


@quick
@given(transmission=rates, recovery=rates, infected=st.floats(0.1, 5000))
def test_sir_keeps_its_first_integral(fixed_sir, transmission, recovery, infected):
    paths = fixed_sir.with_parameters(
        transmission_rate=transmission, recovery_rate=recovery, initial_infections=infected
    ).simulate(15)
    exact = (100_000 - infected) * np.exp(-transmission / recovery * paths["R"] / 100_000)
    np.testing.assert_allclose(paths["S"], exact, rtol=1e-4, atol=1e-3)
    np.testing.assert_allclose(paths["S"] + paths["I"] + paths["R"], 100_000, rtol=1e-12)


@quick
@given(out=st.floats(0, 2000), back=st.floats(0, 2000), seed=st.integers(0, 1000))
def test_travel_conserves_people_at_any_draw_of_the_priors(as_cases, out, back, seed):
    model = kr.models.two_patch({"a": 5e6, "b": 8e6}, mobility=[[0, out], [back, 0]])
    bound = model._spec().bind(as_cases(np.ones((10, 2)), regions=["a", "b"])).with_steps(64)
    paths = bound.trajectories(bound.prior_draws(1, np.random.default_rng(seed)))
    people = sum(paths[name][1][0] for name in "SEIQR")
    exact = np.array([5e6, 8e6]) + np.outer(np.arange(11), [back - out, out - back])
    np.testing.assert_allclose(people, exact, rtol=1e-11)


@quick
@given(weights=st.lists(st.floats(0.01, 1), min_size=1, max_size=12))
def test_a_delay_moves_cases_and_makes_none(weights):
    events = np.concatenate([np.arange(20.0), np.zeros(12)])[None, :, None]
    reports = NUMPY.convolve(events, np.array(weights) / sum(weights))
    assert reports.sum() == pytest.approx(events.sum())
    assert (reports.cumsum() <= events.cumsum() + 1e-9).all()


@quick
@given(days=st.integers(1, 30), seed=st.integers(0, 2**32))
def test_a_longer_simulation_begins_like_a_shorter_one(fixed_sir, days, seed):
    short, long = (fixed_sir.simulate(length, seed=seed)["cases"] for length in (days, 31))
    np.testing.assert_array_equal(short, long[:days])


@quick
@given(mu=st.floats(-1e6, 1e6), sigma=st.floats(1e-9, 1e6))
def test_a_prior_is_written_digit_for_digit(mu, sigma):
    prior = Prior("Normal", {"mu": mu, "sigma": sigma})
    assert prior_or_value(str(prior)) == prior


PIECES = [
    "Gamma(",
    "Beta(",
    "log(",
    "mu=",
    "sigma=",
    "1",
    "0",
    ".5",
    "e9",
    ")",
    ",",
    "-",
    "/",
    "**",
]


@settings(quick, max_examples=300)
@given(st.lists(st.sampled_from(PIECES), max_size=8).map("".join) | st.text(max_size=10))
def test_any_text_is_a_prior_a_number_or_a_refusal(text):
    with contextlib.suppress(kr.InputError):
        found = prior_or_value(text)
        assert np.isfinite(found.median if isinstance(found, Prior) else found)
