"""The commuter model's kernels, against SciPy, a plain version and finite differences."""

import numpy as np
import pandas as pd
import plain_commuter as plain
import pytest
from scipy import sparse, stats

import bayes_kr as kr
from bayes_kr.core.timeline import Timeline
from bayes_kr.models.commuting import draws
from bayes_kr.models.commuting.stepper import CommuterStepper
from bayes_kr.models.latent.random_walk import Walk
from bayes_kr.models.spec.declaration import RandomWalk
from bayes_kr.models.spec.expressions import symbol

RATES = {
    "ascertainment": 0.3,
    "unreported_infectivity": 0.5,
    "latent_days": 2.5,
    "reported_days": 1.5,
    "unreported_days": 4.5,
    "quarantine_days": 12.0,
}
TRANSMISSION = [1.2, 0.4, 0.8, 1.5, 0.6]
SEEDS = {"initial_exposed": [4, 0, 0, 3, 0], "initial_unreported": [2, 0, 1, 0, 0]}


@pytest.mark.parametrize("law", [draws.BINOMIAL, draws.POISSON])
@pytest.mark.parametrize(("size", "chance"), [(1, 0.3), (30, 0.004), (6, 0.4), (900, 0.2)])
def test_draws_follow_their_distribution_whether_rare_or_many(law, size, chance):
    rng, members, rounds = np.random.default_rng(size), 200, 200
    is_binomial, found = law == draws.BINOMIAL, np.empty((rounds, members))
    rate = -np.log1p(-chance) if is_binomial else chance
    rows = [np.full(members, float(value)) for value in (size, rate, chance / (1 - chance))]
    clock, tools = rng.standard_exponential(), (rng, np.empty((draws.SCRATCH_ROWS, members)))
    for out in found:
        clock = draws.draw(law, *rows, clock, tools, out)
    exact = stats.binom(size, chance) if is_binomial else stats.poisson(size * chance)
    uniform = exact.cdf(found) - rng.random(found.shape) * exact.pmf(found)
    assert stats.kstest(uniform.ravel(), "uniform").pvalue > 0.001


def plain_run(towns, law, members, days):
    people = plain.susceptible(list(towns[0].values()), towns[1], members)
    home, rng = np.arange(5), np.random.default_rng(5)
    for stage, seeds in zip((plain.E, plain.IU), SEEDS.values(), strict=True):
        people[stage][:, home, home] += seeds
        people[plain.S][:, home, home] -= seeds
    rates = {name: np.full(members, value) for name, value in RATES.items()}
    transmission = np.tile(TRANSMISSION, (members, 1))
    events = [plain.day(people, transmission, rates, law, rng) for _ in range(days)]
    return np.stack([day["cases"] for day in events], axis=1), people.sum(axis=2)


def with_constant_rates(towns, **more):
    model = kr.models.commuter(*towns, setting="published", **more)
    known = RATES | SEEDS | {"transmission_rate": TRANSMISSION, "most_initially_immune": 0}
    return model.with_parameters(known)


def test_the_expected_flows_equal_the_plain_equations(towns):
    cases, people = plain_run(towns, "expected", 1, 90)
    paths = with_constant_rates(towns).with_process("deterministic").simulate(90)
    assert paths["S"][-1].sum() < 0.7 * sum(towns[0].values())
    np.testing.assert_allclose(paths["cases_expected"], cases[0], rtol=1e-8, atol=1e-9)
    for name, sizes in zip(("S", "E", "Ir", "Iu", "Q", "R"), people[:, 0], strict=True):
        np.testing.assert_allclose(paths[name][-1], sizes, rtol=1e-7)


@pytest.mark.parametrize("law", ["poisson", "binomial"])
def test_the_stochastic_steps_agree_in_distribution_with_the_plain_ones(towns, law):
    members, days = 1500, 25
    cases, people = plain_run(towns, law, members, days)
    model = with_constant_rates(towns).with_process("deterministic")
    dynamics = model._spec().bind(pd.DataFrame(1, dates(days), list(towns[0]))).dynamics
    dynamics.is_published = law == "poisson"
    stepper, rng = CommuterStepper(dynamics, is_stochastic=True), np.random.default_rng(6)
    values = {k: np.broadcast_to(v, (members, *v.shape)) for k, v in dynamics.fixed.items()}
    rates = stepper.rates(values, {}, days)
    signals, totals = stepper.advance(stepper.start(values, rates, rng)[0], 0, rates, rng)
    pairs = list(zip(signals["cases"].sum(axis=0), cases.sum(axis=1).T, strict=True))
    pairs += zip(totals[-1].sum(axis=1), people.sum(axis=2), strict=True)
    assert min(stats.ks_2samp(*pair).pvalue for pair in pairs) > 0.001


def dates(days):
    return pd.date_range("2024-01-01", periods=days, name="date")


@pytest.mark.parametrize("process", ["deterministic", "stochastic"])
@pytest.mark.parametrize("seed", range(3))
def test_people_are_conserved_as_mobility_changes(towns, mobility, process, seed):
    model = with_constant_rates(towns, mobility=mobility).with_process(process)
    paths = model.simulate(70, first_date="2024-01-01", seed=seed)
    sizes = paths[["S", "E", "Ir", "Iu", "Q", "R"]].to_dataarray()
    assert sizes.min() >= 0
    assert sizes.sel(variable="R")[-1].sum() > 1000
    np.testing.assert_allclose(sizes.sum("variable"), np.tile(list(towns[0].values()), (70, 1)))


def test_the_gradient_under_pymc_matches_differences_of_a_plain_density(
    towns, mobility, town_cases
):
    survey = {"start": "2024-01-10", "end": "2024-01-25", "tested": 900, "positive": 4}
    model = kr.models.commuter(*towns, mobility=mobility, serosurvey=survey)
    model = model.with_parameters(dict.fromkeys(list(RATES)[2:], "Uniform(2, 6)"))
    model = model.with_parameters(unreported_infectivity="Uniform(0.1, 0.7)")
    in_pymc, rng = model.to_pymc(town_cases[:28]), np.random.default_rng(0)
    start = in_pymc.initial_point()
    point = {k: v + 0.2 * rng.standard_normal(v.shape) for k, v in start.items()}
    density = in_pymc.compile_logp(mode="FAST_COMPILE")
    for variable in in_pymc.free_RVs:
        name = in_pymc.rvs_to_values[variable].name
        step = 1e-5 * rng.standard_normal(point[name].shape)
        ahead, behind = (density(point | {name: point[name] + s}) for s in (step, -step))
        slope = in_pymc.compile_dlogp([variable], mode="FAST_COMPILE")(point)
        assert slope @ step.ravel() == pytest.approx((ahead - behind) / 2, rel=1e-4, abs=1e-10)


def test_a_reverting_walk_is_an_autoregression():
    steps, level = np.random.default_rng(0).standard_normal((9, 2)), np.array([0.5, -1.0])
    declared = RandomWalk(symbol("first"), "sd", every=1, per_patch=True, reversion=0.25)
    walk = Walk("rate", declared, Timeline(pd.Timestamp("2024-01-01"), 0, 10), 2)
    levels = np.log(walk.path(np.exp(level), {"rate_steps": steps}, np))
    np.testing.assert_allclose(levels, np.vstack([level, 0.75 * levels[:-1] + steps]))


def test_a_sparse_or_labelled_matrix_means_the_same(towns):
    population, matrix = towns
    shuffled = pd.DataFrame(matrix, list(population), list(population)).iloc[::-1, [2, 0, 1, 4, 3]]
    found = [
        with_constant_rates((population, one)).simulate(20, seed=1)["cases"]
        for one in (matrix, sparse.csr_array(matrix), shuffled)
    ]
    assert found[0].sum() > 0
    assert found[0].equals(found[1])
    assert found[0].equals(found[2])


@pytest.mark.parametrize(
    ("commuters", "complaint"),
    [
        ([[0, 5, 1]], "but there are 2 regions"),
        ([[0, -5], [1, 0]], "from a to b must be a number of people"),
        ([[0, 0.2], [0.1, 0]], "looks like shares"),
        ([[0, 5], [900, 0]], "b has 500 people, but 900 commuters"),
        (pd.DataFrame(1, ["a", "c"], ["a", "b"]), "rows of the commuter matrix"),
    ],
)
def test_a_bad_matrix_is_refused_with_its_cause(commuters, complaint):
    with pytest.raises(kr.InputError, match=complaint):
        kr.models.commuter({"a": 1000, "b": 500}, commuters)
