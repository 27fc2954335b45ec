"""The sampler's transforms must leave the posterior as it is."""

from dataclasses import replace

import numba
import numpy as np
import pytest
from scipy import special, stats
from scipy.differentiate import jacobian

from bayes_kr.inference.nuts.nutpie_adapter import _without_exceptions
from bayes_kr.inference.nuts.reparam import laplace, transport_map, warp_u
from bayes_kr.inference.nuts.reparam.random_walk import WalkIndices, map_levels, unmap_levels


@numba.njit
def skewed(x, packed=None):
    """Independent logarithms of unit exponentials: a density whose integral is 1."""
    return np.array((x - np.exp(x)).sum()), 1 - np.exp(x)


def evaluator(module):
    log_density = module.log_density

    @numba.njit
    def evaluate(z, packed):
        gradient = np.zeros(len(z))
        return log_density(skewed, z, packed, gradient), gradient

    return evaluate


preconditioned, warped, transported = map(evaluator, (laplace, warp_u, transport_map))


def slopes(function, z):
    return jacobian(
        lambda points: np.apply_along_axis(function, 0, points), z, initial_step=0.01
    ).df


def random_mixture(rng, size):
    bases = np.eye(size) + 0.2 * rng.standard_normal((3, size, size))
    return warp_u.WarpU(rng.standard_normal(3), rng.standard_normal((3, size)), bases)


def curved(rng, size):
    """Draws with a skewed margin and a thin curved ridge."""
    draws = np.log(rng.exponential(size=(1000, size)))
    draws[:, :-1] = 0.1 * draws[:, :-1] + np.logaddexp(0, 2 * draws[:, -1:])
    return draws


@pytest.mark.parametrize("seed", range(5))
def test_the_transport_map_has_the_right_jacobian_and_gradient(seed):
    rng = np.random.default_rng(seed)
    transform, z = transport_map.TransportMap.fitted(curved(rng, 4)), rng.standard_normal(4)
    (x,), (log_jacobian,) = transform.points(z[None])
    volume = np.linalg.slogdet(slopes(lambda z: transform.points(z[None])[0][0], z))[1]
    assert log_jacobian == pytest.approx(volume, abs=1e-7)
    value, gradient = transported(z, transform.packed())
    assert value == pytest.approx(skewed(x)[0] + log_jacobian)
    expected = slopes(lambda z: [transported(z.copy(), transform.packed())[0]], z)[0]
    np.testing.assert_allclose(gradient, expected, rtol=1e-6, atol=1e-8)


def test_the_map_of_a_normal_has_its_covariance():
    rng = np.random.default_rng(1)
    centre, basis = rng.standard_normal(4), rng.standard_normal((4, 4))
    columns = transport_map.TransportMap.of_normal(centre, basis).points(np.eye(4))[0] - centre
    np.testing.assert_allclose(columns.T @ columns, basis @ basis.T)


@pytest.mark.parametrize("seed", range(5))
def test_the_preconditioner_has_the_right_jacobian_and_gradient(seed):
    rng = np.random.default_rng(seed)
    root, z = rng.standard_normal((7, 7)), rng.standard_normal(7)
    funnel = laplace.Funnel(steps=np.arange(3, 7), scale=1)
    plain = laplace.Preconditioner.at(
        rng.standard_normal(7), root @ root.T + np.eye(7), [funnel], [0.7]
    )
    transform = replace(
        plain, walks=[WalkIndices(origin=0, first=3, stride=1, length=4)], concavity=0.5
    )
    if seed % 2:
        transform = replace(transform, shears={2: rng.standard_normal(7) * (np.arange(7) != 2)})

    (x,), (log_jacobian,) = transform.points(z[None])
    volume = np.linalg.slogdet(slopes(lambda z: transform.points(z[None])[0][0], z))[1]
    assert log_jacobian + transform.log_volume == pytest.approx(volume, abs=1e-7)
    value, gradient = preconditioned(z, transform.packed())
    assert value == pytest.approx(skewed(x)[0] + log_jacobian)
    expected = slopes(lambda z: [preconditioned(z.copy(), transform.packed())[0]], z)[0]
    np.testing.assert_allclose(gradient, expected, rtol=1e-6, atol=1e-8)


def test_the_level_map_can_be_inverted():
    rng, walks = np.random.default_rng(0), [WalkIndices(origin=0, first=3, stride=1, length=4)]
    points, centre = 2 * rng.standard_normal((20, 7)), rng.standard_normal(7)
    moved = map_levels(points, centre, walks, 0.5)[0]
    assert np.abs(moved - points).max() > 0.1
    np.testing.assert_allclose(unmap_levels(moved, centre, walks, 0.5), points, atol=1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_warp_u_matches_its_formula_and_has_the_right_gradient(seed):
    rng = np.random.default_rng(seed)
    transform, z = random_mixture(rng, 4), rng.standard_normal(4)
    parts = list(zip(transform.centres, transform.bases, strict=True))
    terms = []
    for k, (centre, basis) in enumerate(parts):
        x, log_jacobian = centre + basis @ z, np.linalg.slogdet(basis)[1]
        heights = transform.log_weights + [
            stats.multivariate_normal.logpdf(x, m, b @ b.T) for m, b in parts
        ]
        terms.append(skewed(x)[0] + special.log_softmax(heights)[k] + log_jacobian)
    value, gradient = warped(z, transform.packed())
    assert value == pytest.approx(special.logsumexp(terms))
    expected = slopes(lambda z: [warped(z.copy(), transform.packed())[0]], z)[0]
    np.testing.assert_allclose(gradient, expected, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_warp_u_gives_draws_of_the_original_with_any_mixture(seed):
    rng = np.random.default_rng(seed)
    transform = random_mixture(rng, 1)
    grid, width = np.linspace(-60, 60, 12_001, retstep=True)
    mass = width * np.exp([warped(np.array([z]), transform.packed())[0] for z in grid])
    assert mass.sum() == pytest.approx(1, abs=1e-6)
    draws, _ = transform.chosen(rng.choice(grid, (5000, 1), p=mass / mass.sum()), skewed, rng)
    assert stats.kstest(np.exp(draws[:, 0]), "expon").pvalue > 1e-3


def test_an_exception_in_the_density_becomes_nan():
    @numba.njit
    def dividing(x, counts):
        return np.array(counts.sum() / float(x[0])), -x

    guarded = _without_exceptions(dividing)
    counts_and_their_number = np.array([1.0, 4.0, 2.0])
    assert guarded(np.array([2.0]), counts_and_their_number)[0] == 2.5
    assert np.isnan(guarded(np.array([0.0]), counts_and_their_number)[0])
