"""Every model keeps the contract, and its two views describe one distribution."""

import pickle
import runpy
from pathlib import Path
from types import SimpleNamespace

import cloudpickle
import numpy as np
import pytest

import bayes_kr as kr
from bayes_kr.core.arrays import PROCESS_SEED
from bayes_kr.core.contract import spec_of
from bayes_kr.core.markov import take

# The models of the saved runs hold every kind of part, and their kernels are compiled already.
frozen = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[1] / "saved/frozen.py")))
OBSERVED_DELAYS = {
    "delay": "Gamma(mu=LogNormal(log(3), 0.2), sigma=1.5)",
    "truncation": [0.6, 0.3, 0.1],
    "observed_delays": [2, 3, 3, 5, 1, 4],
}
MODELS = {name: (model, name) for name, model in frozen.MODELS.items()}
MODELS["seir_delays"] = frozen.MODELS["seir"].with_reporting(**OBSERVED_DELAYS), "seir"
DRAWS = 3


def cases_with(*needs):
    """Each model, with each process that it can have, if it then has these capabilities."""
    found = []
    for name, (model, _) in MODELS.items():
        spec = spec_of(model)
        has_both = not spec.unsupported("markov", "stochastic")
        for process in (
            ("deterministic", "stochastic") if has_both else [spec.process or "deterministic"]
        ):
            if not any(spec.unsupported(need, process) for need in needs):
                found.append(pytest.param(name, process, id=f"{name}-{process}"))
    return pytest.mark.parametrize(("name", "process"), found)


def bound_and_draws(name, process):
    model, data = MODELS[name]
    bound = spec_of(model).bind(frozen.counts(data, 35 if "weekly" in name else 21), process)
    count, rng = min(DRAWS, bound.batch_size), np.random.default_rng(0)
    # Near the middle of the prior, where every model can be solved; the steps are not all zero.
    draws = {
        key: variable.prior.scipy.ppf(rng.uniform(0.35, 0.65, (count, *variable.shape)))
        for key, variable in bound.variables.items()
    }
    return bound, draws | ({PROCESS_SEED: np.arange(count) + 5} if bound.is_stochastic else {})


def day_by_day(markov, bound, values, rng):
    """The log likelihood and the trajectories of the one-day view, without any update."""
    members = len(next(iter(values.values())))
    state, total, states = markov.initial(values, members, rng), 0, []
    for row in range(bound.timeline.days + 1):
        if row:
            markov.step(state, values, row, rng)
        total = total + markov.log_likelihood(state, values, row)
        state = take(state, np.arange(members))
        states.append({key: np.moveaxis(array, -1, 0).copy() for key, array in state.items()})
    history = {key: np.stack([one[key] for one in states], axis=1) for key in state}
    return total, markov.trajectories(history, {k: v[:, None] for k, v in values.items()})


def test_every_built_in_model_is_tested_here():
    tested = {model.name.replace("-", "_") for model, _ in MODELS.values()}
    assert tested >= {*kr.models.__all__, "own"}
    assert any(isinstance(model, kr.Simulator) for model, _ in MODELS.values())


@cases_with()
def test_variables_have_labelled_dimensions_and_follow_their_parents(name, process):
    bound, _ = bound_and_draws(name, process)
    draws, known = bound.prior_draws(4, np.random.default_rng(0)), set(bound.fixed)
    for key, variable in bound.variables.items():
        assert variable.shape == tuple(len(bound.coords[dim]) for dim in variable.dims)
        assert draws[key].shape == (4, *variable.shape)
        assert variable.scale is None or variable.scale in known
        known.add(key)
    assert all(np.isfinite(density).all() for density in bound.log_prior(draws).values())


@cases_with()
def test_a_simulation_has_the_shape_of_the_data_and_is_the_same_on_a_worker(name, process):
    bound, draws = bound_and_draws(name, process)
    copy = pickle.loads(cloudpickle.dumps(bound))
    first, again = (one.predict(draws, np.random.default_rng(1)) for one in (bound, copy))
    for series in bound.series:
        assert first[series.name].shape[1:] == series.counts.shape
        assert np.isfinite(first[series.name]).all()
        np.testing.assert_array_equal(first[series.name], again[series.name])
    for dims, path in bound.trajectories(draws).values():
        assert (dims[0], path.shape[1]) == ("date", bound.timeline.days + 1)


@cases_with("likelihood")
def test_one_log_likelihood_holds_all_the_evidence(name, process):
    bound, draws = bound_and_draws(name, process)
    pointwise = bound.likelihood.log_likelihood(draws)
    of_series = sum(pointwise[one.name].sum(axis=1) for one in bound.series)
    auxiliary = bound.auxiliary_log_likelihood(draws)
    assert (auxiliary < 0).all() == (name in ("commuter", "renewal_delayed", "seir_delays"))
    np.testing.assert_allclose(bound.likelihood.total_log_likelihood(draws), of_series + auxiliary)


@cases_with("likelihood", "gradient")
def test_the_pymc_model_has_that_likelihood(name, process):
    bound, draws = bound_and_draws(name, process)
    model = bound.gradient.to_pymc()
    point = {}
    for key in bound.variables:
        variable, value = model[key], draws[key][0]
        if transform := model.rvs_to_transforms[variable]:
            value = transform.forward(value, *variable.owner.inputs)
            value = value.eval(mode="FAST_COMPILE") if hasattr(value, "eval") else value
        point[model.rvs_to_values[variable].name] = value
    found = model.compile_fn(
        model.datalogp, inputs=model.value_vars, mode="FAST_COMPILE", on_unused_input="ignore"
    )(point)
    assert found == pytest.approx(bound.likelihood.total_log_likelihood(draws)[0], rel=1e-9)


@cases_with("likelihood", "markov")
def test_given_the_same_innovations_both_views_agree(name, process):
    bound, draws = bound_and_draws(name, process)
    # The midpoint rule's error falls with the square of its step, to about 1e-6 at this one.
    markov = bound.markov.with_steps(512) if bound.steps_per_day else bound.markov
    total, paths = day_by_day(markov, bound, bound.completed(draws), np.random.default_rng(0))
    exact = bound.with_steps(32)
    # A lagged flow's queue spreads a day's arrivals evenly over the day on which they leave.
    tolerance = 1e-2 if name == "containment" else 1e-4
    np.testing.assert_allclose(total, exact.likelihood.total_log_likelihood(draws), rtol=tolerance)
    for key in ("rt", "infections"):
        whole = exact.trajectories(draws)[key][1]
        np.testing.assert_allclose(paths[key][1], whole, rtol=tolerance, atol=1e-9)


@pytest.mark.parametrize(
    "name",
    [
        name
        for name, (model, _) in MODELS.items()
        if not spec_of(model).unsupported("markov", "stochastic")
    ],
)
def test_given_the_same_seed_both_views_give_one_stochastic_epidemic(name):
    bound, draws = bound_and_draws(name, "stochastic")
    draws = {key: value[:1] for key, value in draws.items()}
    values, rng = bound.completed(draws), np.random.default_rng(draws[PROCESS_SEED][0])
    total, paths = day_by_day(bound.markov, bound, values, rng)
    np.testing.assert_allclose(paths["infections"][1], bound.trajectories(draws)["infections"][1])
    # Given its path, a stochastic epidemic has a likelihood too.
    expected = bound.expected(draws)
    is_possible = all((expected[s.name][0][s.counts > 0] > 0).all() for s in bound.series)
    np.testing.assert_allclose(total, bound.total_log_likelihood(draws) if is_possible else -np.inf)


@cases_with("markov", "adjustable")
def test_an_adjustable_state_is_the_same_state_on_another_scale(name, process):
    bound, draws = bound_and_draws(name, process)
    values = bound.completed({k: v for k, v in draws.items() if not k.endswith("_steps")})
    plain, adjustable = (
        day_by_day(view, bound, values, np.random.default_rng(0))
        for view in (bound.markov, bound.adjustable)
    )
    np.testing.assert_allclose(plain[0], adjustable[0], rtol=1e-6)
    state = bound.adjustable.initial(values, DRAWS, rng := np.random.default_rng(0))
    assert {k: state[k].shape[:-1] for k in bound.adjustable.blocks} == {
        key: block.shape for key, block in bound.adjustable.blocks.items()
    }
    assert bound.adjustable.repair(state, rng) == 0


def test_the_steps_that_a_filter_draws_have_the_prior_of_the_whole_path():
    bound, _ = bound_and_draws("commuter", "deterministic")
    count, rng = 2000, np.random.default_rng(0)
    draws = bound.prior_draws(count, rng)
    parameters = {k: v for k, v in draws.items() if not bound.variables[k].is_innovation}
    stepped = day_by_day(bound.markov, bound, bound.completed(parameters), rng)[1]
    logs = [
        np.log(one["transmission_rate"][1][:, -1, 0])
        for one in (stepped, bound.trajectories(draws))
    ]
    assert logs[0].mean() == pytest.approx(
        logs[1].mean(), abs=4 * logs[1].std() * np.sqrt(2 / count)
    )
    assert logs[0].std() == pytest.approx(logs[1].std(), rel=4 / np.sqrt(count))
