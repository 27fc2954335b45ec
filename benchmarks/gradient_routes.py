"""One model by five routes: the built-in two-patch model, on its simulated sample.

The change days are fixed at their true values, which leaves ten unknowns and one mode, so that
every route can converge. All routes but pm.ode use the same Runge-Kutta steps.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import pytensor
import pytensor.tensor as pt

import bayes_kr as kr

SAMPLE = Path(__file__).parents[1] / "data/samples/simulated_two_regions.csv"
TRUTH = json.loads(SAMPLE.with_name("truth.json").read_text())[SAMPLE.name]
POPULATION = np.array(list(TRUTH["population"].values()), float)
CASES = kr.read_cases(SAMPLE)
COUNTS = CASES.counts[list(TRUTH["population"])].to_numpy(int)
CHANGE_DAYS = {name: TRUTH[name] for name in ("first_change_day", "second_change_day")}
STEPS_PER_DAY = 2
CHAINS, TUNE, DRAWS, TARGET_ACCEPT = 4, 500, 1000, 0.95

# The built-in priors: a family that PyMC and NumPyro both have, its arguments, and a shape.
PRIORS = {
    "peak_transmission_rate": ("LogNormal", (np.log(0.5), 1.5), ()),
    "early_to_peak_ratio": ("Uniform", (0.0, 1.0), ()),
    "late_to_early_ratio": ("Uniform", (0.0, 1.0), ()),
    "other_transmission_rate": ("LogNormal", (np.log(0.5), 1.5), ()),
    "detection_rate": ("LogNormal", (np.log(0.15), 1.0), (2,)),
    "initial_infections": ("LogNormal", (np.log(100), 2.0), (2,)),
    "cases_dispersion": ("LogNormal", (np.log(0.2), 1.0), (2,)),
}
# Where the densities are compared, and where the other samplers start; kr.fit is not told it.
TRUE_POINT = {name: np.broadcast_to(TRUTH.get(name, 0), p[2]) for name, p in PRIORS.items()} | {
    "early_to_peak_ratio": TRUTH["early_transmission_rate"] / TRUTH["peak_transmission_rate"],
    "late_to_early_ratio": TRUTH["late_transmission_rate"] / TRUTH["early_transmission_rate"],
}
TRUE_POINT = {name: np.array(value, float) for name, value in TRUE_POINT.items()}


@dataclass
class Route:
    """``evaluate()`` gives the log density and gradient at the true point, and ``sample(seed)``
    gives a posterior with its sample statistics.
    """

    evaluate: Callable[[], tuple[Any, Any]]
    sample: Callable[[int], Any]


def slopes(y: Any, epicentre_rate: Any, others: Any) -> list[Any]:
    """For S, E, I, Q, R and confirmed cases, in one patch and then in the other.

    ``others`` holds the second transmission rate and both detection rates. Scalars let PyTensor
    fuse a whole step, which makes its scan several times faster than vectors over the patches do.
    """
    patches = [[y[first + k] for k in range(5)] for first in (0, 6)]
    leaving = [TRUTH["mobility"] / (S + E + I + R) for S, E, I, _, R in patches]
    found = []
    for here, there, rate in ((0, 1, epicentre_rate), (1, 0, others[0])):
        S, E, I, Q, R = patches[here]
        pairs = zip(patches[here], patches[there], strict=True)
        travel = [leaving[there] * away - leaving[here] * home for home, away in pairs]
        infected, detected = rate * S * I / (S + E + I + Q + R), others[1 + here] * I
        confirmed = 0.667 / 7 * E + detected
        found += [
            travel[0] - infected,
            travel[1] + infected - E / 7,
            travel[2] + 0.333 / 7 * E - detected - I / 14,
            confirmed - Q / 14,
            travel[4] + (I + Q) / 14,
            confirmed,
        ]
    return found


def epicentre_rate_at(time: Any, peak: Any, early_ratio: Any, late_ratio: Any, xp: Any) -> Any:
    rate = early = peak * early_ratio
    for level, day in zip((peak, early * late_ratio), CHANGE_DAYS.values(), strict=True):
        x = xp.clip((time - day) / 2 + 0.5, 0, 1)
        rate = rate + (level - rate) * x**3 * (10 + x * (6 * x - 15))
    return rate


def scalar_parameters(values: Any) -> list[Any]:
    """The three of the epicentre's rate, then the ``others`` of ``slopes``."""
    return [
        *(values[name] for name in list(PRIORS)[:4]),
        *(values["detection_rate"][k] for k in (0, 1)),
    ]


def initial_state(values: Any, xp: Any) -> Any:
    infected = values["initial_infections"]
    return xp.stack([POPULATION - infected, 0 * infected, infected, *[0 * infected] * 3]).T.ravel()


def expected_by_scan(values: Any, xp: Any, scan: Callable[..., Any]) -> Any:
    """``scan(step, first, sequences, constants)`` returns the state after each step."""
    h, parameters = 1 / STEPS_PER_DAY, scalar_parameters(values)

    def step(first_rate: Any, middle_rate: Any, last_rate: Any, state: Any, *others: Any) -> Any:
        def moved(time: float, slope: list[Any]) -> list[Any]:
            return [state[k] + time * slope[k] for k in range(12)]

        k1 = slopes(state, first_rate, others)
        k2 = slopes(moved(h / 2, k1), middle_rate, others)
        k3 = slopes(moved(h / 2, k2), middle_rate, others)
        k4 = slopes(moved(h, k3), last_rate, others)
        return xp.stack(moved(h / 6, [k1[k] + 2 * (k2[k] + k3[k]) + k4[k] for k in range(12)]))

    starts = h * np.arange(len(COUNTS) * STEPS_PER_DAY)
    peak, early_ratio, late_ratio = parameters[:3]
    rates = [
        epicentre_rate_at(starts + late, peak, early_ratio, late_ratio, xp)
        for late in (0, h / 2, h)
    ]
    states = scan(step, initial_state(values, xp), rates, parameters[3:])
    return _daily(states[STEPS_PER_DAY - 1 :: STEPS_PER_DAY], xp)


def _daily(states: Any, xp: Any) -> Any:
    cumulative = states[:, 5::6]
    return xp.concatenate([cumulative[:1], cumulative[1:] - cumulative[:-1]])


def _in_pymc(expected: Callable[[Any], Any]) -> pm.Model:
    with pm.Model() as model:
        values = {
            name: getattr(pm, family)(name, *map(np.float64, arguments), shape=shape)
            for name, (family, arguments, shape) in PRIORS.items()
        }
        shape = values["cases_dispersion"] ** -2
        pm.NegativeBinomial("cases", mu=expected(values), alpha=shape, observed=COUNTS)
    return model


def _pymc_route(model: pm.Model) -> Route:
    @cache
    def compiled() -> Any:
        start: Any = TRUE_POINT
        return nutpie.compile_pymc_model(model, initial_points=start, jitter_rvs=set())

    @cache
    def density() -> Any:
        function = model.logp_dlogp_function(ravel_inputs=True)
        function.set_extra_values({})
        return function._pytensor_function

    def sample(seed: int) -> Any:
        return nutpie.sample(
            compiled(),
            chains=CHAINS,
            tune=TUNE,
            draws=DRAWS,
            target_accept=TARGET_ACCEPT,
            adaptation="low_rank",
            seed=seed,
            progress_bar=False,
        )

    point = np.concatenate([np.ravel(value) for value in unconstrained_point().values()])
    return Route(lambda: density()(point), sample)


def unconstrained_point() -> dict[str, np.ndarray]:
    return {
        name: np.log(value / (1 - value) if PRIORS[name][0] == "Uniform" else value)
        for name, value in TRUE_POINT.items()
    }


def _declared() -> kr.Model:
    model = kr.models.two_patch(TRUTH["population"], mobility=TRUTH["mobility"])
    return model.with_parameters(CHANGE_DAYS)


def by_fit() -> Route:
    model = _declared()
    settings = {"chains": CHAINS, "tune": TUNE, "draws": DRAWS, "target_accept": TARGET_ACCEPT}
    fixed: dict[str, Any] = settings | {"steps_per_day": STEPS_PER_DAY, "retries": 0}
    operator = cache(by_operator)
    return Route(
        lambda: operator().evaluate(),
        lambda seed: kr.fit(model, CASES, seed=seed, progress=False, **fixed),
    )


def by_operator() -> Route:
    return _pymc_route(_declared().to_pymc(CASES, steps_per_day=STEPS_PER_DAY))


def by_pytensor_scan() -> Route:
    def scan(step: Any, first: Any, sequences: Any, constants: Any) -> Any:
        return pytensor.scan(step, sequences, [first], constants, return_updates=False)

    return _pymc_route(_in_pymc(lambda values: expected_by_scan(values, pt, scan)))


def by_pm_ode() -> Route:
    def derivative(y: Any, time: Any, theta: Any) -> list[Any]:
        return slopes(y, epicentre_rate_at(time, theta[0], theta[1], theta[2], pt), theta[3:])

    def expected(values: Any) -> Any:
        days = np.arange(1, len(COUNTS) + 1)
        solver = pm.ode.DifferentialEquation(derivative, days, n_states=12, n_theta=6)
        return _daily(solver(initial_state(values, pt), scalar_parameters(values)), pt)

    return _pymc_route(_in_pymc(expected))


def by_numpyro() -> Route:
    import arviz
    import numpyro

    numpyro.enable_x64()
    numpyro.set_host_device_count(CHAINS)
    import jax
    import jax.numpy as jnp
    from numpyro import distributions, infer

    def scan(step: Any, first: Any, sequences: Any, constants: Any) -> Any:
        return jax.lax.scan(lambda y, row: (step(*row, y, *constants),) * 2, first, sequences)[1]

    def model() -> None:
        values = {
            name: numpyro.sample(name, getattr(distributions, family)(*arguments).expand(shape))
            for name, (family, arguments, shape) in PRIORS.items()
        }
        mean, shape = expected_by_scan(values, jnp, scan), values["cases_dispersion"] ** -2
        numpyro.sample("cases", distributions.NegativeBinomial2(mean, shape), obs=COUNTS)

    start = infer.init_to_value(values=TRUE_POINT)
    kernel = infer.NUTS(
        model, target_accept_prob=TARGET_ACCEPT, dense_mass=True, init_strategy=start
    )
    chains = infer.MCMC(
        kernel, num_warmup=TUNE, num_samples=DRAWS, num_chains=CHAINS, progress_bar=False
    )
    both = jax.jit(jax.value_and_grad(lambda x: -infer.util.potential_energy(model, (), {}, x)))
    point = jax.device_put(unconstrained_point())

    def sample(seed: int) -> Any:
        chains.run(jax.random.key(seed), extra_fields=("num_steps",))
        draws, extra = chains.get_samples(True), chains.get_extra_fields(True)
        statistics = {"n_steps": extra["num_steps"], "diverging": extra["diverging"]}
        return arviz.from_dict(jax.device_get({"posterior": draws, "sample_stats": statistics}))

    return Route(lambda: jax.block_until_ready(both(point)), sample)
