"""The filter on plain arrays, against the Kalman filter, its smoother, NUTS and Lorenz-96."""

import numpy as np
import pytest
from scipy import integrate, stats

from bayes_kr import InputError
from bayes_kr.filters import Eakf, divergence, gaspari_cohn
from bayes_kr.filters.moment_matching import matched_moments, support_points

# Position, velocity, and a constant acceleration that is estimated with them.
MOTION = np.array([[0.9, 0.5, 0.0], [-0.2, 0.8, 0.3], [0.0, 0.0, 1.0]])
SEEN = np.array([[1.0, 0.0, 0.0], [0.5, 1.0, 0.0]])
VARIANCE = np.array([0.5, 1.5])
CYCLES = 12


def observations():
    data = np.random.default_rng(1).normal(1.0, 1.0, (CYCLES, 2))
    data[3, 0] = data[7, 0] = data[7, 1] = np.nan
    return data


def exact(noise_sd):
    """Filtered and smoothed means and covariances, by Kalman's and Rauch's recursions."""
    mean, cov, forecasts, filtered = np.zeros(3), np.eye(3), [], []
    for row in observations():
        mean, cov = MOTION @ mean, MOTION @ cov @ MOTION.T + np.diag(noise_sd**2)
        forecasts.append((mean, cov))
        seen = np.isfinite(row)
        H = SEEN[seen]
        gain = cov @ H.T @ np.linalg.inv(H @ cov @ H.T + np.diag(VARIANCE[seen]))
        mean, cov = mean + gain @ (row[seen] - H @ mean), cov - gain @ H @ cov
        filtered.append((mean, cov))
    smoothed = [filtered[-1]]
    for (mean, cov), (ahead, ahead_cov) in zip(filtered[-2::-1], forecasts[:0:-1], strict=True):
        gain = cov @ MOTION.T @ np.linalg.inv(ahead_cov)
        later, later_cov = smoothed[-1]
        smoothed.append(
            (mean + gain @ (later - ahead), cov + gain @ (later_cov - ahead_cov) @ gain.T)
        )
    return filtered, smoothed[::-1]


def standard_ensemble(members):
    """Members whose sample mean is exactly 0, and sample covariance exactly the identity."""
    draws = np.random.default_rng(2).standard_normal((3, members))
    draws -= draws.mean(axis=1, keepdims=True)
    return np.linalg.solve(np.linalg.cholesky(np.cov(draws)), draws)


def carry_on(eakf, rows, noise_sd):
    found = []
    for row in rows:
        noise = noise_sd[:, None] * eakf.rng.standard_normal(eakf.ensemble.shape)
        eakf.ensemble = MOTION @ eakf.ensemble + noise
        eakf.assimilate(SEEN @ eakf.ensemble, row, VARIANCE)
        found.append(eakf.ensemble.copy())
    return found


def run(members, noise_sd, **settings):
    eakf = Eakf(standard_ensemble(members), lag=CYCLES, **settings)
    filtered = carry_on(eakf, observations(), noise_sd)
    return filtered, [eakf.smoothed(ago) for ago in range(CYCLES)][::-1]


@pytest.mark.parametrize("rotate", [False, True])
def test_without_model_noise_filter_and_smoother_are_exact(rotate):
    for ensembles, truths in zip(
        run(8, np.zeros(3), rotate=rotate), exact(np.zeros(3)), strict=True
    ):
        for ensemble, (mean, cov) in zip(ensembles, truths, strict=True):
            np.testing.assert_allclose(ensemble.mean(axis=1), mean, atol=1e-10)
            np.testing.assert_allclose(np.cov(ensemble), cov, atol=1e-10)


NOISE_SD = np.array([0.4, 0.3, 0.0])


def repeated_moments(runs=20, members=2000):
    """Means and sds ``[run, moment, filtered or smoothed, cycle, variable]``."""
    found = np.array([run(members, NOISE_SD, seed=seed) for seed in range(runs)])
    return np.stack([found.mean(axis=-1), found.std(axis=-1, ddof=1)], axis=1)


def test_with_model_noise_they_match_within_monte_carlo_error():
    moments = repeated_moments()
    truths = exact(NOISE_SD)
    means = [[mean for mean, _ in kind] for kind in truths]
    sds = [[np.sqrt(np.diag(cov)) for _, cov in kind] for kind in truths]
    error = moments.std(axis=0, ddof=1) / np.sqrt(len(moments))
    assert (np.abs(moments.mean(axis=0) - [means, sds]) < 5 * error).all()


def test_filter_and_smoother_match_nuts():
    import arviz as az
    import pymc as pm

    data = observations()
    with pm.Model():
        shocks = pm.Normal("shocks", shape=3 + 2 * CYCLES)
        # Each state is a fixed linear map of the initial state and the shocks so far.
        maps = [np.eye(3, 3 + 2 * CYCLES)]
        for cycle in range(CYCLES):
            maps.append(MOTION @ maps[-1])
            maps[-1][[0, 1], [3 + 2 * cycle, 4 + 2 * cycle]] += NOISE_SD[:2]
        maps, seen = np.array(maps[1:]), np.isfinite(data)
        sigma = np.broadcast_to(np.sqrt(VARIANCE), data.shape)[seen]
        pm.Normal("data", (SEEN @ maps)[seen] @ shocks, sigma, observed=data[seen])
        trace = pm.sample(2000, chains=2, cores=1, random_seed=3, progressbar=False)
    states = np.einsum("cvk,ijk->ijcv", maps, trace.posterior["shocks"].values)
    moments = repeated_moments()
    mean, error = moments.mean(axis=0), moments.std(axis=0, ddof=1) / np.sqrt(len(moments))
    for k, (name, found) in enumerate([("mean", states.mean((0, 1))), ("sd", states.std((0, 1)))]):
        mcse = az.mcse(states, method=name, chain_axis=0, draw_axis=1)
        assert (np.abs(mean[k, 1] - found) < 4.5 * np.hypot(error[k, 1], mcse)).all()
        # Only at the last cycle has the filter seen what NUTS has.
        assert (np.abs(mean[k, 0] - found) < 4.5 * np.hypot(error[k, 0], mcse))[-1].all()


def lorenz_step(x, h=0.05):
    def slope(x):
        return (np.roll(x, -1, 0) - np.roll(x, 2, 0)) * np.roll(x, 1, 0) - x + 8

    a = slope(x)
    b = slope(x + h / 2 * a)
    c = slope(x + h / 2 * b)
    return x + h / 6 * (a + 2 * b + 2 * c + slope(x + h * c))


def lorenz_run(members, cycles=3400, **settings):
    """The analysis error after a burn-in of 20 time units, and the filter's own diagnosis."""
    rng = np.random.default_rng(4)
    truth = rng.normal(0, 1, 40)
    for _ in range(500):
        truth = lorenz_step(truth)
    eakf = Eakf(truth[:, None] + rng.normal(0, 0.1, (40, members)), **settings)
    errors, done = [], []
    for _ in range(cycles):
        truth, eakf.ensemble = lorenz_step(truth), lorenz_step(eakf.ensemble)
        done.append(eakf.assimilate(eakf.ensemble, truth + rng.standard_normal(40), 1.0))
        errors.append(np.sqrt(np.mean((eakf.ensemble.mean(axis=1) - truth) ** 2)))
    return np.mean(errors[400:]), divergence(done)


def ring_weights():
    apart = np.abs(np.arange(40)[:, None] - np.arange(40))
    return gaspari_cohn(np.minimum(apart, 40 - apart), 1.82 * 6)


def test_lorenz_96_scores_are_those_published_with_dapper():
    rotated, diagnosis = lorenz_run(28, inflation=1.02, rotate=True)
    localised, _ = lorenz_run(7, inflation=1.07, localisation=ring_weights())
    print(rotated, localised)
    assert rotated == pytest.approx(0.18, abs=0.02)
    assert localised == pytest.approx(0.23, abs=0.02)
    assert not diagnosis.diverged


def test_a_filter_without_inflation_diverges_and_says_so_and_adaptation_saves_it():
    error, diagnosis = lorenz_run(7, 1400, localisation=ring_weights())
    assert error > 1
    assert diagnosis.diverged
    error, diagnosis = lorenz_run(7, 1400, localisation=ring_weights(), adaptation=0.05)
    print(error)
    assert error < 0.5  # half of the observations' own error


def test_a_saved_filter_carries_on_bit_for_bit(tmp_path):
    settings = {
        "seed": 5,
        "inflation": [1.0, 1.02, 1.05],
        "adaptation": 0.1,
        "localisation": np.array([[1, 0.5, 0.5], [0, 1, 0.5]]),
        "shared": [2],
        "bounds": ([-np.inf, -np.inf, -1], [np.inf, np.inf, 1]),
        "reprobing": 0.1,
        "reprobe_every": 2,
        "lag": 3,
    }
    whole, stopped = (Eakf(standard_ensemble(50), **settings) for _ in range(2))
    carry_on(whole, observations(), NOISE_SD)
    carry_on(stopped, observations()[:10], NOISE_SD)
    stopped.save(tmp_path / "filter.npz")
    with pytest.raises(InputError, match="exists"):
        stopped.save(tmp_path / "filter.npz")
    resumed = Eakf.load(tmp_path / "filter.npz")
    carry_on(resumed, observations()[10:], NOISE_SD)
    for ago in range(4):
        np.testing.assert_array_equal(resumed.smoothed(ago), whole.smoothed(ago))
    assert np.abs(whole.ensemble[2]).max() <= 1

    (tmp_path / "cut.npz").write_bytes((tmp_path / "filter.npz").read_bytes()[:500])
    with pytest.raises(InputError, match="cannot be opened"):
        Eakf.load(tmp_path / "cut.npz")


def test_a_shared_variable_gets_the_mean_of_the_separate_increments():
    ensemble = np.random.default_rng(6).multivariate_normal(np.zeros(3), np.eye(3) + 0.8, 40).T
    both = Eakf(ensemble, localisation=np.array([[1, 0, 0.5], [0, 1, 0.5]]), shared=[2])
    both.assimilate(ensemble[:2], [1.0, -2.0], 0.3)
    alone = [Eakf(ensemble), Eakf(ensemble)]
    alone[0].assimilate(ensemble[0], 1.0, 0.3)
    alone[1].assimilate(ensemble[1], -2.0, 0.3)
    np.testing.assert_allclose(both.ensemble[2], (alone[0].ensemble[2] + alone[1].ensemble[2]) / 2)


def test_significance_keeps_the_spread_of_a_variable_that_the_data_say_nothing_about():
    def spread_left(significance):
        eakf = Eakf(np.random.default_rng(7).standard_normal((2, 100)), significance=significance)
        for _ in range(500):
            eakf.ensemble[0] = eakf.rng.standard_normal(100)
            eakf.assimilate(eakf.ensemble[0], eakf.rng.normal(0, 1.4), 1.0)
        return eakf.ensemble[1].std()

    assert spread_left(0) < 0.5
    assert spread_left([0, 3]) > 0.85


def test_reprobing_redraws_its_share_of_members_from_the_bounds():
    eakf = Eakf(np.full((1, 300), 0.5), bounds=(0, 5), reprobing=0.01, reprobe_every=7)
    moved = []
    for _ in range(7):
        eakf.assimilate(eakf.ensemble, np.nan, 1.0)
        moved.append(int((eakf.ensemble != 0.5).sum()))
    assert moved == [0] * 6 + [3]


@pytest.mark.parametrize("count", [0, 3, 12])
def test_matched_moments_are_those_of_the_exact_posterior(count):
    predicted = stats.norm.ppf((np.arange(4000) + 0.5) / 4000, 1.5, 0.6)[None]
    points = support_points(predicted)
    found = matched_moments(points, stats.poisson.logpmf(count, np.exp(points)))

    def moment(power):
        def weighted(z):
            return z**power * stats.norm.pdf(z, 1.5, 0.6) * stats.poisson.pmf(count, np.exp(z))

        return integrate.quad(weighted, -4, 6)[0]

    variance = 1 / (1 / 0.36 + found.precision[0])
    mean = moment(1) / moment(0)
    assert variance * (1.5 / 0.36 + found.information[0]) == pytest.approx(mean, abs=2e-3)
    assert variance == pytest.approx(moment(2) / moment(0) - mean**2, rel=0.01)
    assert found.log_score[0] == pytest.approx(np.log(moment(0)), abs=2e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.zeros((5, 2)), [1, 2], 1), "last axis"),
        ((np.zeros((2, 5)), [1, 2], 0), "positive"),
        ((np.full((2, 5), np.nan), [1, 2], 1), "not finite"),
    ],
)
def test_bad_arrays_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        Eakf(standard_ensemble(5)).assimilate(*arguments)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"tracked": [False, True]}, "tracked must list distinct row numbers"),
        ({"tracked": [1, -2]}, "tracked must list distinct"),
        ({"shared": 1}, "shared must list"),
        ({"shared": [3]}, "row numbers below 3"),
        ({"bounds": 1}, "does not fit 3 variables"),
        ({"localisation": [1, 0.5, 0]}, "must be a matrix"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        Eakf(standard_ensemble(5), **settings)


def test_a_localisation_may_be_nested_lists():
    weights, ensemble = [[1, 0.5, 0]], standard_ensemble(20)
    listed, dense = (Eakf(ensemble, localisation=given) for given in (weights, np.array(weights)))
    for eakf in (listed, dense):
        eakf.assimilate(ensemble[0], 1.0, 0.3)
    np.testing.assert_array_equal(listed.ensemble, dense.ensemble)
