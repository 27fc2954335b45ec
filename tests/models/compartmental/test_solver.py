"""The generated solver against SciPy's, on equations written out here by hand."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import bayes_kr as kr

DAYS = 42
KAPPA, GAMMA, UNDETECTED = 1 / 7, 1 / 14, 0.333


def sir(t, y, day):
    S, I, _, _ = y
    new = 0.6 * S * I / 100_000
    return [-new, new - 0.2 * I, 0.2 * I, new]


def seir(t, y, day):
    S, E, I, _, _ = y
    walked = np.interp(day, 7 * np.arange(7), np.cumsum([0, 0.2, -0.1, 0.15, -0.4, -0.3, 0.1]))
    new = 0.8 * np.exp(walked) * S * I / 100_000
    return [-new, new - E / 3, E / 3 - I / 4, I / 4, E / 3]


def one_patch(y, beta, alpha):
    S, E, I, Q, R, _ = y
    new = beta * S * I / (S + E + I + Q + R)
    confirmed = KAPPA * (1 - UNDETECTED) * E + alpha * I
    infectious = KAPPA * UNDETECTED * E - (alpha + GAMMA) * I
    return np.array(
        [-new, new - KAPPA * E, infectious, confirmed - GAMMA * Q, GAMMA * (I + Q), confirmed]
    )


def seiqr(t, y, day):
    return one_patch(y, 2.0, 0.1)


def two_patch(t, y, day):
    def ramp(centre):
        x = np.clip((t - centre + 1) / 2, 0, 1)
        return 6 * x**5 - 15 * x**4 + 10 * x**3

    y = y.reshape(6, 2)
    beta = np.array([0.8 + (2.0 - 0.8) * ramp(6) + (0.2 - 2.0) * ramp(15), 0.7])
    change = one_patch(y, beta, np.array([0.05, 0.2]))
    mobile = [0, 1, 2, 4]
    leaving = np.array([3000, 2000]) * y[mobile] / y[mobile].sum(axis=0)
    change[mobile] += leaving[:, ::-1] - leaving
    return change.ravel()


# The last row of each state counts the day's cases.
BY_HAND = {
    "sir": (sir, [99_980, 20, 0, 0]),
    "seir": (seir, [99_930, 30, 40, 0, 0]),
    "seiqr": (seiqr, [99_700, 0, 300, 0, 0, 0]),
    "two-patch": (two_patch, [[199_600, 899_950], [0, 0], [400, 50], [0, 0], [0, 0], [0, 0]]),
}


@pytest.fixture(scope="module")
def reference(built_in):
    """``[day, compartment, patch]`` at the end of each day, good to about twelve digits."""
    equations, start = BY_HAND[built_in.name]
    state, ends = np.array(start, float).reshape(len(start), -1), []
    for day in range(DAYS):
        solved = solve_ivp(
            equations, (day, day + 1), state.ravel(), "DOP853", args=(day,), rtol=1e-13, atol=1e-12
        )
        ends.append(solved.y[:, -1].reshape(state.shape))
        state = ends[-1].copy()
        state[-1] = 0
    return np.array(ends)


def solution(built_in, steps):
    bound = built_in.bound.with_steps(steps)
    paths = bound.trajectories(built_in.draw)
    states = [paths[name][1][0, 1:] for name in bound.dynamics.compartments]
    without_weekday = {k: v * (k != "cases_weekday_contrasts") for k, v in built_in.draw.items()}
    return np.stack([*states, bound.expected(without_weekday)["cases"][0]], axis=1)


def error(found, reference):
    """The largest error of any quantity, as a share of that quantity's peak."""
    return np.max(np.abs(found - reference) / reference.max(axis=0))


# Fourth order: about (rate * step)**4 at rates near 0.5 a day, and far less in practice.
@pytest.mark.parametrize(("steps", "allowed"), [(2, 1e-3), (64, 1e-9)])
def test_solver_matches_scipy(built_in, reference, steps, allowed, record_testsuite_property):
    found = error(solution(built_in, steps), reference)
    record_testsuite_property(f"solver error, {built_in.name}, {steps} steps", found)
    assert found < allowed


def test_solver_is_fourth_order(built_in, reference, record_testsuite_property):
    coarse, fine = (error(solution(built_in, steps), reference) for steps in (8, 16))
    record_testsuite_property(f"solver order, {built_in.name}", np.log2(coarse / fine))
    assert np.log2(coarse / fine) == pytest.approx(4, abs=0.25)


def test_population_is_conserved(built_in):
    people = solution(built_in, 2)[:, :-1].sum(axis=1)
    total = np.sum(BY_HAND[built_in.name][1])
    np.testing.assert_allclose(people.sum(axis=1), total, rtol=1e-13)
    if built_in.name == "two-patch":  # 3,000 a day go south, and 2,000 come back
        np.testing.assert_allclose(people[:, 0], 200_000 - 1000 * np.arange(1, 43), rtol=1e-13)


def test_equal_travel_keeps_each_patch_its_size():
    paths = kr.models.two_patch({"a": 5e4, "b": 8e5}, mobility=4000).simulate(100)
    people = sum(paths[name] for name in "SEIQR")
    np.testing.assert_allclose(people, [[5e4, 8e5]] * 100, rtol=1e-12)


def test_patches_without_travel_are_separate_epidemics():
    both = kr.models.two_patch({"a": 5e4, "b": 8e5}).with_parameters(
        other_transmission_rate="Uniform(1, 2)"
    )
    alone = kr.models.seiqr(8e5).with_parameters(
        transmission_rate="Uniform(1, 2)", initial_infections="Uniform(0, 200)"
    )
    np.testing.assert_allclose(
        both.simulate(60)["cases_expected"].sel(region="b"),
        alone.simulate(60)["cases_expected"][:, 0],
        rtol=1e-5,
    )


def test_final_size_solves_its_closed_form(fixed_sir):
    escaped = brentq(lambda s: s - 99_980 * np.exp(-2.5 * (1 - s / 100_000)), 1, 99_980)
    assert fixed_sir.simulate(300)["S"][-1].item() == pytest.approx(escaped, rel=1e-7)


def test_simulate_shortens_the_step_for_fast_rates(fixed_sir):
    # Rates 50 times as fast give the same epidemic in a fiftieth of the time.
    fast = fixed_sir.with_parameters(transmission_rate=25, recovery_rate=10).simulate(2)
    np.testing.assert_allclose(fast["S"], fixed_sir.simulate(100)["S"][49::50], rtol=1e-5)


def test_simulate_refuses_rates_that_no_step_can_follow(fixed_sir):
    with pytest.raises(kr.InputError, match="cannot be solved from 2020-01-01"):
        fixed_sir.with_parameters(transmission_rate=1e5).simulate(5)


def test_travel_that_empties_a_patch_is_flagged():
    model = kr.models.two_patch({"a": 10_500, "b": 8e5}, mobility=[[0, 1000], [0, 0]])
    with pytest.warns(UserWarning, match="a has lost half of its people"):
        paths = model.simulate(20)
    np.testing.assert_allclose(sum(paths[name] for name in "SEIQR").sum("region"), 810_500)


def test_more_infected_than_people_has_no_likelihood(as_cases, one_draw):
    bound = kr.models.sir(1000)._spec().bind(as_cases([1, 2, 3, 4, 5]))
    assert bound.total_log_likelihood(one_draw(bound, initial_infections=1001)) == -np.inf
