"""R0 and Rt from the next-generation matrix, against closed forms."""

import numpy as np
import pytest

import bayes_kr as kr

KAPPA, GAMMA, UNDETECTED = 1 / 7, 1 / 14, 0.333


def two_patch_r0(beta, alpha, leaving):
    """The larger root for two patches, whose people leave at the rates ``leaving`` per head."""

    def time_spent(rates):
        (a, b), (out, back) = rates + leaving, leaving
        return np.array([[b, back], [out, a]]) / (a * b - out * back)

    generation = np.diag(beta) @ time_spent(alpha + GAMMA) @ time_spent(KAPPA) * KAPPA * UNDETECTED
    half_trace = np.trace(generation) / 2
    return half_trace + np.sqrt(half_trace**2 - np.linalg.det(generation))


def test_r0_of_each_built_in_model(built_in):
    found = built_in.bound.derived(built_in.draw)
    beta, alpha = np.array([0.8, 0.7]), np.array([0.05, 0.2])
    expected = {
        "sir": 0.6 / 0.2,
        "seir": 0.8 * 4,
        "seiqr": 2.0 * UNDETECTED / (0.1 + GAMMA),
        "two-patch": two_patch_r0(beta, alpha, np.array([3000 / 200_000, 2000 / 900_000])),
    }
    assert found["R0"][1].item() == pytest.approx(expected[built_in.name], rel=1e-12)
    if built_in.name == "two-patch":
        local = beta * UNDETECTED / (alpha + GAMMA)
        np.testing.assert_allclose(found["R0_local"][1][0], local, rtol=1e-12)


def test_rt_follows_transmission_and_the_susceptible_share(built_in):
    paths = {
        name: path[0] for name, (_, path) in built_in.bound.trajectories(built_in.draw).items()
    }
    share = paths["S"] / sum(paths[name] for name in built_in.bound.dynamics.compartments)
    match built_in.name:
        case "sir":
            current = 3.0
        case "seir":
            current = 4 * paths["transmission_rate"]
        case "seiqr":
            current = 2.0 * UNDETECTED / (0.1 + GAMMA)
        case "two-patch":
            beta = np.where([True, False], paths["epicentre_transmission_rate"], 0.7)
            current = beta * UNDETECTED / (np.array([0.05, 0.2]) + GAMMA)
    np.testing.assert_allclose(paths["rt"], current * share, rtol=1e-12)


def test_without_travel_the_global_r0_is_the_larger_local_one():
    model = kr.models.two_patch({"a": 5e4, "b": 8e5}).with_parameters(
        other_transmission_rate="Uniform(1, 2)"
    )
    found = model.simulate(1)
    assert found["R0"].item() == pytest.approx(found["R0_local"].sel(region="b").item())
    assert found["R0_local"].sel(region="a") < found["R0"]


def r0(model, as_cases):
    """R0 alone needs no solver, so these models are never compiled."""
    model.observe("ill", size=1, noise="poisson")
    return model._spec().bind(as_cases([1] * 5)).derived({})["R0"][1].item()


def test_r0_with_births_deaths_and_two_infectious_stages(as_cases):
    model = kr.Model("stages")
    S, E, A, I, R = everyone = model.compartments("S", "E", "A", "I", "R")
    model.flow(S, E, (0.3 * A + 0.5 * I) * S / sum(everyone), infection=True)
    for source, target, days in [(E, A, 3), (A, I, 2), (I, R, 5)]:
        model.flow(source, target, source / days)
    for compartment in everyone:
        model.flow(compartment, None, 0.01 * compartment)
    model.flow(None, S, 0.01 * sum(everyone))
    model.initial(S=900, I=100)
    expected = (1 / 3) / (1 / 3 + 0.01) / 0.51 * (0.3 + 0.5 * 0.5 / 0.21)
    assert r0(model, as_cases) == pytest.approx(expected, rel=1e-12)


def test_r0_of_hosts_and_vectors_is_per_generation(as_cases):
    model = kr.Model("vectors")
    S, I, R, U, V = model.compartments("S", "I", "R", "U", "V")
    model.flow(S, I, 0.2 * V * S / 1000, infection=True)
    model.flow(U, V, 0.1 * U * I / 1000, infection=True)
    model.flow(I, R, I / 7)
    model.flow(V, U, V / 10)
    model.initial(S=990, I=10, U=4900, V=100)
    assert r0(model, as_cases) == pytest.approx(np.sqrt(0.2 * 10 * 0.1 * 5 * 7), rel=1e-12)


def test_r0_counts_transmission_through_a_reservoir(as_cases):
    model = kr.Model("water")
    S, I, R, W = model.compartments("S", "I", "R", "W")
    model.flow(S, I, 0.5 * S * W / (1e4 + W), infection=True)
    model.flow(I, R, I / 5)
    model.flow(None, W, 3 * I)
    model.flow(W, None, W / 4)
    model.initial(S=990, I=10)
    assert r0(model, as_cases) == pytest.approx(0.5 * 1000 / 1e4 * 3 * 5 * 4, rel=1e-12)


def test_r0_is_undefined_if_infection_never_ends(as_cases):
    model = kr.Model("si")
    S, I = model.compartments("S", "I")
    model.flow(S, I, 0.5 * S * I / 1000, infection=True)
    model.initial(S=990, I=10)
    assert np.isnan(r0(model, as_cases))
