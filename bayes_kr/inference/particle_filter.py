"""``kr.log_likelihood``: the bootstrap particle filter of Gordon, Salmond and Smith (1993)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from bayes_kr.arguments import check_count, worker_count
from bayes_kr.core.arrays import Values
from bayes_kr.core.contract import BoundModel, spec_of
from bayes_kr.core.markov import Markov, take
from bayes_kr.data.reading import was_differenced_unasked
from bayes_kr.errors import InputError
from bayes_kr.filters.particle import log_mean_exp, systematic_resampling
from bayes_kr.inference import solver_step
from bayes_kr.parallel import Report, thread_map
from bayes_kr.progress import Progress

# With fewer effective particles on some day, the estimate is usually too low, and its standard
# error does not show it.
_FEWEST_EFFECTIVE = 5
# Beyond this standard deviation of the runs' logarithms, a few runs decide their mean.
_MOST_SCATTER = 1.5
_SOLVER_TOLERANCE = 1e-4


@dataclass(frozen=True)
class LogLikelihood:
    """The log likelihood, its Monte Carlo standard error, and any reasons to doubt them."""

    estimate: float
    standard_error: float
    cautions: tuple[str, ...] = ()


def log_likelihood(
    model: Any,
    cases: Any,
    *,
    particles: int = 2000,
    repeats: int = 10,
    steps_per_day: int | None = None,
    seed: int = 1,
    workers: int | None = None,
    progress: bool = True,
) -> LogLikelihood:
    """Compute the log likelihood of a model whose parameters are all fixed.

    A bootstrap particle filter averages over the stochastic epidemic and over any random walk. The
    likelihood holds all the evidence: every series, a serosurvey and observed delays. A model
    with nothing random in it gets the exact value, with a standard error of zero.

    Parameters
    ----------
    model : Model
        A model without priors; fix them with ``with_parameters``. A compartment model is taken to
        be stochastic unless ``with_process`` says otherwise.
    cases : Cases, path-like, pandas object or mapping
        The data, as for `fit`.
    particles : int, default 2000
        The number of particles in each run of the filter.
    repeats : int, default 10
        The number of independent runs. The standard error needs at least two.
    steps_per_day : int, optional
        A fixed number of Euler-multinomial steps a day, in each of which a person leaves a
        compartment with probability ``1 - exp(-rate / steps_per_day)``. By default the steps are
        those of ``Model.simulate``. For a deterministic model, these are the solver's steps.
    seed : int, default 1
        The random seed. The result does not depend on the number of workers.
    workers : int, optional
        The number of runs to make at once. The default is all available cores.
    progress : bool, default True
        Whether to print progress and cautions to standard error.

    Returns
    -------
    LogLikelihood
        ``estimate`` is the logarithm of the runs' mean likelihood, because each run is unbiased for
        the likelihood and not for its logarithm. ``standard_error`` is by the jackknife.
        ``cautions`` says if there were too few particles, or the data may have been misread.

    Examples
    --------
    >>> import bayes_kr as kr
    >>> model = kr.models.sir(population=1000).with_parameters(
    ...     transmission_rate=0.5, recovery_rate=0.2, initial_infections=5, cases_dispersion=0.2
    ... )
    >>> cases = model.simulate(20)["cases"].to_pandas()  # simulated data
    >>> found = kr.log_likelihood(model, cases, particles=500, progress=False)
    >>> found.standard_error < 0.2
    True
    """
    check_count("particles", particles, 2)
    check_count("repeats", repeats, 1)
    check_count("seed", seed, 0)
    if steps_per_day is not None:
        check_count("steps_per_day", steps_per_day, 1)
    spec, workers, shown = spec_of(model), worker_count(workers), Progress(progress)
    process = spec.process or "stochastic"
    if (reason := spec.unsupported("markov", process)) and not spec.process:
        process = "deterministic"
    bound = spec.bind(cases, process, for_fitting=False)
    is_random = bound.is_stochastic or any(v.is_innovation for v in bound.variables.values())
    if is_random and reason:
        raise InputError(
            f"A particle filter cannot run the model {spec.name!r}, because {reason}. Use a "
            "compartment model, or one in which nothing is random."
        )
    _validate_fixed(spec.name, bound)
    cautions = [
        f"The numbers of {one.name} looked like running totals, so their daily rises were used. If "
        "they are new counts, read them with kr.read_cases(..., cumulative=False)."
        for one in bound.series
        if was_differenced_unasked(one.cases)
    ]
    if is_random:
        markov = bound.markov.with_steps(steps_per_day) if steps_per_day else bound.markov
        values, rows = bound.completed({}, particles), bound.timeline.days + 1
        rngs = np.random.default_rng(seed).spawn(repeats)

        def run(k: int, report: Report) -> tuple[float, np.ndarray]:
            return bootstrap_filter(markov, values, particles, rows, rngs[k], report)

        with shown.bar(f"Running {repeats} particle filters", repeats * rows) as advance:
            runs = thread_map(run, repeats, workers, advance)
        logs, effective = map(np.array, zip(*runs, strict=True))
        estimate, error = log_mean_exp(logs)
        cautions += _cautions(bound, logs, effective)
    else:
        estimate, error = _exact(bound, steps_per_day), 0.0
    for caution in cautions:
        shown.say(f"Caution: {caution}")
    return LogLikelihood(estimate, error, tuple(cautions))


def bootstrap_filter(
    markov: Markov, values: Values, count: int, rows: int, rng: np.random.Generator, report: Report
) -> tuple[float, np.ndarray]:
    """The log of an unbiased estimate of the likelihood, and each row's effective sample size.

    A particle that fails has weight zero. Replacing it would bias the estimate.
    """
    state, total, effective = markov.initial(values, count, rng), 0.0, np.full(rows, np.inf)
    for row in range(rows):
        if row:
            markov.step(state, values, row, rng)
        log_weights = markov.log_likelihood(state, values, row)
        if (log_sum := special.logsumexp(log_weights)) == -np.inf:
            effective[row] = 0
            return -np.inf, effective
        total += log_sum - np.log(count)
        if log_weights.min() < log_weights.max():
            weights = np.exp(log_weights - log_sum)
            effective[row] = 1 / (weights**2).sum()
            state = take(state, systematic_resampling(weights, count, 1 - rng.random()))
        report(row + 1)
    return total, effective


def _validate_fixed(name: str, bound: BoundModel) -> None:
    free = [key for key, variable in bound.variables.items() if not variable.is_innovation]
    if any(series.has_weekday_effect for series in bound.series):
        raise InputError(
            f"The log likelihood needs fixed parameters, but {name!r} estimates a weekday effect. "
            "Remove it with model.with_reporting(weekday=False)."
        )
    if free:
        raise InputError(
            f"The log likelihood needs fixed parameters, but {name!r} has a prior for "
            f"{', '.join(free)}. Give each a value, as in model.with_parameters({free[0]}=...)."
        )


def _exact(bound: BoundModel, steps_per_day: int | None) -> float:
    if steps_per_day:
        bound = bound.with_steps(steps_per_day)
    else:
        bound = solver_step.refined(bound, {}, _SOLVER_TOLERANCE)
    expected = bound.likelihood.expected({})
    if any(((expected[one.name] <= 0) & (one.counts > 0)).any() for one in bound.series):
        return -np.inf
    return float(bound.likelihood.total_log_likelihood({})[0])


def _cautions(bound: BoundModel, logs: np.ndarray, effective: np.ndarray) -> list[str]:
    cautions, typical = [], np.quantile(effective, 0.5, axis=0, method="lower")
    if typical.min() < _FEWEST_EFFECTIVE:
        cautions.append(
            f"On {bound.timeline.dates[int(typical.argmin())]:%Y-%m-%d} the effective number of "
            f"particles fell to {typical.min():.1f}, so the estimate is probably too low. The data "
            "are unlikely or impossible under these parameters, or there are too many regions for "
            "a particle filter. Use more particles."
        )
    if np.isfinite(logs).any() and not (np.isfinite(logs).all() and logs.std() <= _MOST_SCATTER):
        cautions.append(
            f"The runs range from {logs.min():.1f} to {logs.max():.1f}, so a few of them decide "
            "the estimate, and its standard error is unreliable. Use more particles."
        )
    return cautions
