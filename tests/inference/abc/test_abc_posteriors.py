"""ABC against posteriors that are known. All the data are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_kr as kr
from bayes_kr.inference.abc.adjustment import adjusted, extrapolations
from bayes_kr.inference.abc.distance import AcceptanceRegion, threshold_keeping
from bayes_kr.inference.abc.normal_scores import NormalScores
from bayes_kr.inference.abc.particles import Particles, moments


def one_day(*values):
    return pd.DataFrame([values], pd.date_range("2024-01-01", periods=1))


def gamma_moments(shape, rate):
    return shape / rate, np.sqrt(shape) / rate


def test_a_sufficient_summary_gives_the_closed_form(abc, arrival_counts, assert_moments):
    model = kr.Simulator(
        lambda parameters, seed: np.random.default_rng(seed).poisson(parameters["rate"], 20),
        {"rate": "Gamma(alpha=3, beta=0.5)"},
        summary=lambda series: series["cases"].sum(),
    )
    result = abc(model, arrival_counts)
    mean, sd = gamma_moments(3 + arrival_counts.sum(), 20.5)
    for group in ("posterior", "posterior_adjusted"):
        assert_moments(result, "rate", mean, sd, group)
    record = kr.run_record(result)
    assert record["verdict"]["trusted"]
    assert record["verdict"]["cautions"] == []
    assert record["abc"]["simulations"] == 10_000
    # The accepted totals have a negative binomial probability under the prior.
    reach = round(record["abc"]["threshold"] * record["abc"]["scales"]["summary"])
    totals = arrival_counts.sum() + np.arange(-reach, reach + 1)
    probability = stats.nbinom.pmf(totals, 3, 0.5 / 20.5).sum()
    generations = record["abc"]["generations"]
    error = np.sqrt(sum(1 / one["ess"] for one in generations))
    assert np.log(generations[-1]["prior_acceptance"] / probability) == pytest.approx(
        0, abs=4 * error
    )


def test_a_declared_model_gives_the_closed_form(abc, arrivals, arrival_counts, assert_moments):
    result = abc(arrivals, arrival_counts, simulations=100_000, adjust=True)
    assert_moments(result, "rate", *gamma_moments(3 + arrival_counts.sum(), 20.5))
    assert kr.run_record(result)["verdict"]["trusted"]


def test_weights_restore_a_prior_that_the_data_contradict(abc, assert_moments):
    def simulate(parameters, seed):
        return [np.random.default_rng(seed).normal(parameters["mean"])]

    priors = {"mean": "Normal(0, 1)", "unused": "Normal(5, 2)"}
    result = abc(kr.Simulator(simulate, priors, summary=lambda s: s["cases"]), one_day(3.0))
    assert_moments(result, "mean", 1.5, np.sqrt(0.5))
    assert_moments(result, "unused", 5, 2)
    contraction = kr.run_record(result)["abc"]["contraction"]
    assert contraction["mean"] > contraction["unused"]


def test_separate_modes_keep_their_shares(abc):
    def simulate(parameters, seed):
        return [np.random.default_rng(seed).normal(parameters["root"] ** 2, 0.2)]

    model = kr.Simulator(simulate, {"root": "Normal(0.5, 2)"}, summary=lambda s: s["cases"])
    result = abc(model, one_day(4.0), simulations=5000)
    grid = np.linspace(-3, 3, 6001)
    density = stats.norm.pdf(grid, 0.5, 2) * stats.norm.pdf(4, grid**2, 0.2)
    share = density[grid > 0].sum() / density.sum()
    assert (result.posterior["root"] > 0).mean() == pytest.approx(share, abs=4 * 0.5 / np.sqrt(400))


@pytest.mark.slow
def test_the_likelihood_free_sir_benchmark(abc, known, assert_moments):
    result = abc(known.sir, known.SIR_COUNTS, simulations=100_000)
    for name, (mean, sd) in known.SIR_POSTERIOR.items():
        assert_moments(result, name, mean, sd)
    draws = [result.posterior[name].values.ravel() for name in known.SIR_POSTERIOR]
    error = (1 - known.SIR_CORRELATION**2) / np.sqrt(400)
    assert np.corrcoef(draws)[0, 1] == pytest.approx(known.SIR_CORRELATION, abs=4 * error)


@pytest.fixture(scope="module")
def errors(abc):
    """Of the adjusted mean and sd over many seeds, in the standard errors that the ESS implies."""

    def simulate(parameters, seed):
        return [np.random.default_rng(seed).normal(parameters["mean"], 0.2)]

    model = kr.Simulator(simulate, {"mean": "Normal(0, 1)"}, summary=lambda s: s["cases"])
    mean, sd, fits = 1 / 1.04, np.sqrt(0.04 / 1.04), 40
    errors = []
    for seed in range(fits):
        result = abc(model, one_day(1.0), simulations=4000, predictions=20, seed=seed)
        run = kr.run_record(result)["abc"]
        found = run["estimates"]["adjusted"]["mean"]
        misses = (found["mean"] - mean) / sd, np.sqrt(2) * (found["sd"] / sd - 1)
        errors.append(np.sqrt(run["ess"]) * np.array(misses))
    return errors


@pytest.mark.slow
def test_there_is_no_bias_too_small_for_one_fit_to_show(errors):
    assert np.abs(np.mean(errors, axis=0)).max() < 4 / np.sqrt(len(errors))


@pytest.mark.slow
@pytest.mark.xfail(strict=True, reason="They are about 1.5 times as large, as the manual says.")
def test_errors_are_as_small_as_the_effective_sample_size_says(errors):
    assert np.std(errors, axis=0).max() < 1 + 4 / np.sqrt(2 * len(errors))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_pyabc_agrees_at_the_same_threshold(abc, assert_moments):
    """With one summary the acceptance region is an interval, which pyABC can be given too."""
    pyabc = pytest.importorskip("pyabc")

    def simulate(parameters, seed):
        return [np.random.default_rng(seed).normal(parameters["a"] + parameters["b"] ** 2, 0.3)]

    priors = {"a": "Normal(0, 1)", "b": "Normal(1, 0.5)"}
    model = kr.Simulator(simulate, priors, summary=lambda s: s["cases"].sum())
    result = abc(model, one_day(3.0), simulations=4000)
    run, seeds = kr.run_record(result)["abc"], iter(range(10**9))
    reach = run["threshold"] * run["scales"]["summary"]
    np.random.seed(1)  # noqa: NPY002 - pyABC draws from NumPy's global stream
    other = pyabc.ABCSMC(
        lambda parameters: {"y": simulate(parameters, next(seeds))[0]},
        pyabc.Distribution(a=pyabc.RV("norm", 0, 1), b=pyabc.RV("norm", 1, 0.5)),
        pyabc.PNormDistance(),
        population_size=500,
        eps=pyabc.ListEpsilon([4 * reach, reach]),
        sampler=pyabc.SingleCoreSampler(),
    )
    other.new("sqlite://", {"y": 3.0})
    draws, weights = other.run(max_nr_populations=2).get_distribution()
    for name in priors:
        mean, sd = moments(draws[name].to_numpy(), weights)
        assert_moments(result, name, mean, sd, reference_size=1 / (weights @ weights))


def test_a_small_budget_is_not_trusted(abc, known):
    verdict = kr.run_record(abc(known.sir, known.SIR_COUNTS, simulations=1000))["verdict"]
    assert [check["name"] for check in verdict["checks"] if not check["passed"]] == ["Stability"]
    verdict = kr.run_record(abc(known.sir, known.SIR_COUNTS, simulations=300))["verdict"]
    assert not verdict["checks"][0]["passed"]


def test_slow_drift_in_many_variables_is_not_trusted(abc):
    """The data fix all twelve exactly, and a generation narrows each by only 6%."""
    priors = {f"x{k}": "Normal(0, 1)" for k in range(12)}
    model = kr.Simulator(lambda p, _: [list(p.values())], priors, summary=lambda s: s["cases"])
    record = kr.run_record(abc(model, one_day(*np.zeros(12)), simulations=4000, predictions=20))
    assert record["abc"]["volume_lost"] > 1 / 3
    assert not record["verdict"]["trusted"]


def test_a_model_that_cannot_reach_the_data_is_cautioned(abc):
    def simulate(parameters, seed):
        shared, own = np.random.default_rng(seed).normal(size=2)
        return [[parameters["mean"] + shared, shared + 0.1 * own]]

    model = kr.Simulator(simulate, {"mean": "Normal(0, 3)"}, summary=lambda s: s["cases"][0])
    result = abc(model, one_day(0.0, 8.0), simulations=2000)
    cautions = " ".join(kr.run_record(result)["verdict"]["cautions"])
    assert "it moves mean far from the accepted draws" in cautions
    assert "hardly ever reach the data in 1 of 2 summaries (summary[1])" in cautions


@pytest.mark.parametrize("adjust", [False, True])
def test_an_adjustment_outside_the_prior_is_withheld(abc, adjust, tmp_path):
    """No share reaches 10, so the regression extrapolates."""

    def simulate(parameters, seed):
        return [np.random.default_rng(seed).normal(parameters["share"], 0.01)]

    model = kr.Simulator(simulate, {"share": "Beta(4, 3)"}, summary=lambda s: s["cases"])
    result = abc(model, one_day(10.0), simulations=300, ess=50, predictions=20, adjust=adjust)
    record = kr.run_record(result)
    assert not {"posterior_adjusted", "posterior_plain"} & set(result.children)
    assert (record["abc"]["posterior"], list(record["abc"]["estimates"])) == ("plain", ["plain"])
    assert np.isin(result["posterior"]["share"], result["particles"]["share"]).all()
    (caution,) = (text for text in record["verdict"]["cautions"] if "adjustment" in text)
    assert "withheld, because it moves share outside the prior's range" in caution
    assert ("were asked for" in caution) == adjust
    assert "--adjust" not in str(record["verdict"])
    if adjust:
        kr.report(result, tmp_path / "report.html")
        assert "The adjustment is withheld" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("centre", "move", "expected"),
    [
        (0, 0.3, []),
        (6, 0, []),  # the data themselves contradict the prior
        (0, 1, ["far from the accepted draws"]),
        (0, -6, ["outside the prior's range"]),
    ],
)
def test_which_adjustments_are_extrapolations(centre, move, expected):
    points, zeros = np.random.default_rng(0).normal(centre, 0.2, (400, 2)), np.zeros(400, int)
    particles = Particles(points, points, zeros, 0.0 * zeros, zeros)
    found = extrapolations(particles, points + np.array([0, move]), ["kept", "moved"])
    assert found == {fault: ["moved"] for fault in expected}


def test_normal_scores_far_outside_the_prior_give_finite_values():
    model = kr.Simulator(lambda parameters, seed: [0], {"share": "Beta(4, 3)"})
    normal_scores = NormalScores(model._spec().bind(one_day(1.0)).variables, {}, {})
    assert normal_scores.values(np.array([[-100.0], [30], [100]]))[:, 0] == pytest.approx(
        [0, 1, 1], abs=1e-3
    )


def test_a_random_walk_has_its_prior_on_normal_scores(arrival_counts):
    bound = kr.models.renewal()._spec().bind(arrival_counts)
    normal_scores, rng = NormalScores(bound.variables, {}, bound.coords), np.random.default_rng(0)
    ours = normal_scores.by_name(
        normal_scores.values(rng.standard_normal((4000, normal_scores.size)))
    )
    theirs = bound.prior_draws(4000, rng)
    (walk,) = (name for name, variable in bound.variables.items() if variable.is_innovation)
    for name in bound.variables:
        first = (draws[name].reshape(4000, -1)[:, 0] for draws in (ours, theirs))
        assert stats.ks_2samp(*first).pvalue > 1e-4, name
    standardised = ours[walk].T / ours[bound.variables[walk].scale]
    assert stats.kstest(standardised.ravel(), "norm").pvalue > 1e-4


@pytest.mark.parametrize("name", ["renewal", "growth"])
def test_models_without_compartments_are_fitted(abc, arrival_counts, name):
    result = abc(getattr(kr.models, name)(), arrival_counts, simulations=10_000)
    assert "rt" in result["trajectories"]
    before, after = (result[f"{kind}_predictive"]["cases"] for kind in ("prior", "posterior"))
    observed = result["observed_data"]["cases"]
    assert abs(after - observed).median() < abs(before - observed).median()


def test_many_useless_summaries_do_not_narrow_the_adjustment():
    rng, count = np.random.default_rng(0), 400
    points, zeros = rng.standard_normal((count, 1)), np.zeros(count, int)
    summaries = np.hstack([points + rng.normal(0, 0.1, (count, 1)), rng.normal(size=(count, 200))])
    moved = adjusted(Particles(points, summaries, zeros, 0.0 * zeros, zeros), np.zeros(201))
    assert 0.1 < moved.std() < 0.2  # least squares alone would give 0.07


def test_noise_and_unreachable_summaries_get_large_scales():
    rng = np.random.default_rng(0)
    points = rng.standard_normal((500, 1))
    summaries = np.hstack([points, rng.standard_normal((500, 1)), points + 30])
    informative, noise, unreachable = AcceptanceRegion.everything(np.zeros(3)).rescaled(
        points, summaries
    )
    # Noise is at the floor of 5% explained, and each median of 500 has an error of 5%.
    assert noise / informative == pytest.approx(0.05**-0.5, rel=4 * 0.05 * np.sqrt(2))
    assert unreachable == pytest.approx(30, rel=0.05)  # its ranks are 95% explained


def test_censored_runs_still_count_towards_the_scales():
    points = np.random.default_rng(0).standard_normal((500, 1))
    acceptance, censored = (
        AcceptanceRegion.everything(np.zeros(1)),
        np.where(abs(points) > 1.2, np.nan, points),
    )
    found = acceptance.rescaled(points, censored)
    assert found == pytest.approx(np.median(abs(points)), rel=0.01)
    assert found > 1.2 * np.nanmedian(abs(censored))


def test_the_threshold_gets_below_a_tie():
    distances = np.concatenate([np.linspace(0, 0.9, 30), np.ones(70)])
    assert threshold_keeping(distances, np.ones(100), wanted=50, least=25) == 0.9
    assert threshold_keeping(distances, np.ones(100), wanted=50, least=40) == 1


def test_observed_delays_enter_by_their_likelihood(abc, arrivals, arrival_counts):
    delay = "Gamma(mu=LogNormal(log(4), 0.4), sigma=2)"
    model = arrivals.with_reporting(delay=delay, observed_delays=[6, 7, 5, 8, 6, 7] * 3)
    result = abc(model, arrival_counts, simulations=10_000)
    (name,) = set(kr.run_record(result)["priors"]) - {"rate"}
    # Constant arrivals say next to nothing of the delay, so its posterior is that of the 18 cases.
    assert result.posterior[name].mean() == pytest.approx(6.5, abs=2 / np.sqrt(18))
    assert result.posterior[name].std() < 2 * 2 / np.sqrt(18)


def test_a_stochastic_model_gives_the_closed_form(abc, arrivals, arrival_counts, assert_moments):
    """Poisson arrivals, each reported a Poisson number of times, are Neyman's type A."""
    rng = np.random.default_rng(1)
    counts = pd.Series(rng.poisson(rng.poisson(9, 20)), arrival_counts.index, name="new_cases")
    result = abc(arrivals.with_process("stochastic"), counts, simulations=5000, adjust=True)
    rates, entered = np.linspace(2, 20, 901), np.arange(80)[:, None]
    probabilities = stats.poisson.pmf(counts, entered).T @ stats.poisson.pmf(entered, rates)
    density = probabilities.prod(axis=0) * stats.gamma.pdf(rates, 3, scale=2)
    mean = np.average(rates, weights=density)
    assert_moments(result, "rate", mean, np.sqrt(np.average((rates - mean) ** 2, weights=density)))
    # Accepted seeds follow the data, so arrivals vary less than their mean; fresh ones, more.
    arrived = result["trajectories"]["X"].isel(date=-1) - 1
    assert arrived.std() < (20 * result["posterior_plain"]["rate"]).std()
