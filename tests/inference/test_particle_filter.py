"""``kr.log_likelihood`` against exact values."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayes_kr as kr
from bayes_kr.filters.particle import log_mean_exp, systematic_resampling

QUIETLY = {"workers": 1, "progress": False}


def school(beta, gamma, phi, people=763):
    model = kr.Model("school", start="1978-01-21")
    S, I, R = model.compartments("S", "I", "R")
    N = model.parameter("population", people)
    model.flow(S, I, model.parameter("beta", beta) * S * I / N, infection=True)
    model.flow(I, R, model.parameter("gamma", gamma) * I)
    model.initial(S=N - 1, I=1)
    model.observe("in_bed", size=I, dispersion=phi**-0.5)
    return model


def daily(counts):
    dates = pd.date_range("1978-01-22", periods=len(counts), name="date")
    return kr.Cases(pd.DataFrame({"all": np.array(counts, float)}, dates))


@pytest.mark.parametrize("row", range(5))
def test_the_boarding_school_has_its_exact_likelihood(shared, row):
    exact = pd.read_csv(shared("reference/boarding_school_stochastic/exact_loglik.csv"))
    exact = exact[exact["day"] == 14].iloc[row]
    in_bed = daily(pd.read_csv(shared("reference/boarding_school/data.csv"))["in_bed"])
    model = school(*exact[["beta", "gamma", "phi"]])
    steps = int(exact["steps_per_day"])
    found = kr.log_likelihood(
        model, in_bed, particles=5000, repeats=20, steps_per_day=steps, **QUIETLY
    )
    assert found.standard_error < 0.05
    assert found.estimate == pytest.approx(exact["cumulative_loglik"], abs=4 * found.standard_error)
    assert not found.cautions


def forward_algorithm(counts, beta, gamma, phi, people, steps):
    """The likelihood, by summing over every state (S, I)."""
    sizes = np.arange(people + 1)
    mass = np.zeros((people + 1, people + 1))
    mass[people - 1, 1] = 1
    for count in counts:
        for _ in range(steps):
            moved = np.zeros_like(mass)
            for s, i in np.argwhere(mass):
                infected = stats.binom.pmf(sizes[: s + 1], s, -np.expm1(-beta * i / people / steps))
                recovered = stats.binom.pmf(sizes[: i + 1], i, -np.expm1(-gamma / steps))
                for new, probability in enumerate(infected):
                    moved[s - new, i + new - sizes[: i + 1]] += mass[s, i] * probability * recovered
            mass = moved
        if not np.isnan(count):
            mass = mass * stats.nbinom.pmf(count, phi, phi / (phi + sizes))
    return mass.sum()


def test_the_likelihood_is_unbiased_even_with_few_particles():
    counts = [2, 3, np.nan, 4, 1, 0]
    exact = forward_algorithm(counts, 1.5, 0.5, 10, people=8, steps=2)
    model = school(1.5, 0.5, 10, people=8)
    found = kr.log_likelihood(
        model, daily(counts), particles=4, repeats=1500, steps_per_day=2, **QUIETLY
    )
    assert found.standard_error < 0.04
    assert found.estimate == pytest.approx(np.log(exact), abs=4 * found.standard_error)


def test_competing_exits_share_one_multinomial_draw():
    model = kr.Model("exits", start="1978-01-21")
    I, R, D = model.compartments("I", "R", "D")
    model.flow(I, R, 0.9 * I)
    death = model.flow(I, D, 0.6 * I)
    model.initial(I=30)
    model.observe("deaths", incidence=death, noise="poisson")
    dead = np.arange(31)
    exact = stats.binom.pmf(dead, 30, 0.4 * -np.expm1(-1.5)) @ stats.poisson.pmf(5, dead)
    found = kr.log_likelihood(model, daily([5]), steps_per_day=1, **QUIETLY)
    assert found.estimate == pytest.approx(np.log(exact), abs=4 * found.standard_error)


def test_a_deterministic_model_gets_its_exact_value(arrivals, arrival_counts):
    model = arrivals.with_parameters(rate=9).with_process("deterministic")
    found = kr.log_likelihood(model, arrival_counts, **QUIETLY)
    assert found.estimate == pytest.approx(stats.poisson.logpmf(arrival_counts, 9).sum())
    assert found.standard_error == 0


def test_by_default_a_compartment_model_is_stochastic(arrivals, arrival_counts):
    """Poisson arrivals that are counted with Poisson noise have a Neyman type A distribution."""
    true = np.arange(80)[:, None]
    exact = np.log(stats.poisson.pmf(true.T, 9) @ stats.poisson.pmf(arrival_counts, true)).sum()
    found = kr.log_likelihood(arrivals.with_parameters(rate=9), arrival_counts, **QUIETLY)
    assert found.estimate == pytest.approx(exact, abs=4 * found.standard_error)


def test_a_random_walk_is_averaged_over():
    model = kr.Model("drifting").with_process("deterministic")
    (X,) = model.compartments("X")
    arrival = model.flow(None, X, model.random_walk("rate", initial=10, step_sd=0.5, every=2))
    model.initial(X=1)
    model.observe("cases", incidence=arrival, noise="poisson")
    counts, (nodes, weights) = [9, 14, 19], special.roots_hermitenorm(80)
    rates = 10 * np.exp(0.5 * nodes[:, None] * [0, 0.5, 1])
    exact = np.log(stats.poisson.pmf(counts, rates).prod(axis=1) @ weights / weights.sum())
    found = kr.log_likelihood(model, daily(counts), **QUIETLY)
    assert found.estimate == pytest.approx(exact, abs=4 * found.standard_error)


def test_the_seed_alone_decides_the_result():
    model, counts = school(2, 0.5, 10), daily([3, 8, 26, 76])
    one, two, other = (
        kr.log_likelihood(model, counts, particles=200, seed=seed, workers=workers, progress=False)
        for seed, workers in ((1, 1), (1, 2), (2, 1))
    )
    assert one == two != other


def test_too_few_particles_bring_a_caution(capsys):
    found = kr.log_likelihood(school(0.6, 0.5, 1000), daily([3, 8, 26, 276]), particles=100)
    assert "effective number of particles" in found.cautions[0]
    assert found.cautions[0] in capsys.readouterr().err


@pytest.mark.parametrize("process", ["stochastic", "deterministic"])
def test_counts_that_the_model_cannot_produce_have_likelihood_zero(process):
    model = kr.models.sir(1000).with_process(process)
    model = model.with_parameters(
        transmission_rate=0, recovery_rate=1, initial_infections=5, cases_dispersion=1
    )
    assert kr.log_likelihood(model, daily([0, 2]), **QUIETLY).estimate == -np.inf
    assert kr.log_likelihood(model, daily([0, 0]), **QUIETLY).estimate == pytest.approx(0, abs=1e-6)


def test_counts_that_were_taken_for_running_totals_bring_a_caution(arrivals):
    rising = pd.Series(np.arange(2, 18) // 2, pd.date_range("2024-01-01", periods=16))
    model = arrivals.with_parameters(rate=1).with_process("deterministic")
    assert "running totals" in kr.log_likelihood(model, rising, **QUIETLY).cautions[0]
    assert not kr.log_likelihood(model, kr.read_cases(rising, cumulative=False), **QUIETLY).cautions


@pytest.mark.parametrize(
    ("model", "settings", "message"),
    [
        (kr.models.sir(1000), {}, "has a prior for transmission_rate, recovery_rate"),
        (kr.models.seir(1000), {}, r"with_reporting\(weekday=False\)"),
        (kr.models.renewal(), {}, "because it works from a generation interval"),
        (kr.Simulator(print, {"x": 1}), {}, "because it is a simulator"),
        ("sir", {}, "Expected a model"),
        (school(2, 0.5, 10), {"particles": 0.5}, "particles must be a whole number"),
        (school(2, 0.5, 10), {"steps_per_day": 0}, "steps_per_day must be a whole number"),
    ],
)
def test_mistakes_are_named(model, settings, message):
    with pytest.raises(kr.InputError, match=message):
        kr.log_likelihood(model, daily([3, 8, 26, 76]), **settings | QUIETLY)


def test_the_standard_error_is_the_jackknifes():
    logs = np.random.default_rng(0).normal(-900, 1, 12)
    left_out = [special.logsumexp(np.delete(logs, k)) for k in range(12)]
    expected = special.logsumexp(logs) - np.log(12), np.sqrt(11) * np.std(left_out)
    assert log_mean_exp(logs) == pytest.approx(expected)
    assert np.isnan(log_mean_exp(logs[:1])[1])


@pytest.mark.parametrize("seed", range(5))
def test_resampling_copies_each_particle_within_one_of_its_share(seed):
    rng = np.random.default_rng(seed)
    weights = rng.dirichlet(np.ones(30)) * (rng.random(30) < 0.7)
    weights /= weights.sum()
    copies = np.bincount(systematic_resampling(weights, 100, rng.random()), minlength=30)
    assert (np.abs(copies - 100 * weights) < 1).all()
