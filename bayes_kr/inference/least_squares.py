"""A point estimate by unweighted least squares, as in the papers that the library replicates."""

import numpy as np

from bayes_kr.core.contract import BoundModel
from bayes_kr.errors import InputError
from bayes_kr.inference import solver_step
from bayes_kr.inference.contract import RunContext
from bayes_kr.inference.methods import LeastSquares
from bayes_kr.inference.optimize import CurveFit, CurveFitter
from bayes_kr.progress import Progress
from bayes_kr.results import groups
from bayes_kr.results.diagnostics import Check
from bayes_kr.results.fit_result import FitResult, Traits

# The search keeps within these quantiles of each prior, which otherwise plays no part.
_LIMITS = [1e-6, 1 - 1e-6]
# Two fits agree within this share of the sum of squares, and within this many prior sds.
_SAME_FIT = 1e-3
_SAME_POINT = 0.1
_FEWEST_AGREEING = 3
_INTERVAL_DRAWS = 4000


def run(settings: LeastSquares, bound: BoundModel, context: RunContext) -> FitResult:
    rng, progress = np.random.default_rng(context.seed), context.progress
    fitter = CurveFitter(bound.with_steps(settings.steps_per_day or 4))
    observations = sum(int(series.is_observed.sum()) for series in bound.series)
    if not 0 < len(fitter.free) < observations:
        raise InputError(
            f"Least squares needs more observations ({observations}) than values to estimate "
            f"({len(fitter.free)}). Fix some parameters (--set), or use --method nuts."
        )
    progress.say("Compiling the solver and finding starting points")
    starts = fitter.dispersed_starts(settings.starts, rng)
    # Two starts in three are first brought near the data; the rest search more widely.
    starts = np.array([_near_data(fitter, s, rng) if k % 3 else s for k, s in enumerate(starts)])
    fits = _fits(settings, fitter, starts, progress)
    if not settings.steps_per_day:
        best = fitter.vector.constrain(fits[0].point[None])
        finer = solver_step.refined(fitter.bound, best, solver_step.TOLERANCE)
        if finer is not fitter.bound:
            fitter = CurveFitter(finer)
            fits = _fits(settings, fitter, starts, progress)
    return _result(settings, fitter, fits, rng)


def _fits(
    settings: LeastSquares, fitter: CurveFitter, starts: np.ndarray, progress: Progress
) -> list[CurveFit]:
    """The fit from each start, the best first."""

    def residuals(points: np.ndarray) -> np.ndarray:
        expected, parts = fitter.bound.likelihood.expected(fitter.vector.constrain(points)), []
        for series in fitter.bound.series:
            errors = np.where(series.is_observed, expected[series.name] - series.counts, 0.0)
            if settings.cumulative and series.is_incidence:
                errors = errors.cumsum(axis=1)
            parts.append(errors[:, series.is_observed])
        return np.hstack(parts)

    limits = fitter.prior_quantiles(_LIMITS)
    inside = limits + np.array([[1e-6], [-1e-6]]) * fitter.spread
    fits = []
    with progress.bar(f"Least squares from {len(starts)} starts", len(starts)) as advance:
        for k, start in enumerate(starts):
            near = np.clip(start, *inside)
            fits.append(fitter.solve(residuals, near, 1e-10, evaluations=300, limits=limits))
            advance(k + 1)
    return sorted(fits, key=lambda fit: fit.sum_of_squares)


def _result(
    settings: LeastSquares, fitter: CurveFitter, fits: list[CurveFit], rng: np.random.Generator
) -> FitResult:
    bound, best = fitter.bound, fits[0]
    point = fitter.vector.constrain(best.point[None])
    draws = fitter.vector.constrain(_gauss_newton_draws(fitter, best, rng))
    one, many = groups.sample_dims(1, 1), groups.sample_dims(1, _INTERVAL_DRAWS)
    datasets = {
        "posterior": groups.parameter_group(bound, draws, many).drop_vars(fitter.held),
        "point_estimate": groups.parameter_group(bound, point, {}).drop_vars(fitter.held),
        "predictions": groups.period_group(bound, bound.likelihood.expected(point), one),
        "trajectories": groups.trajectory_group(bound, point, one),
        **groups.data_groups(bound, point),
    }
    error = solver_step.step_error(bound, point)
    checks = [_agreement(fitter, fits), *solver_step.step_checks(error, bound.steps_per_day)]
    end = ", which cumulative counts lack, so they are too narrow." if settings.cumulative else "."
    cautions = [
        "The intervals are Gauss-Newton approximations, not credible intervals. They assume "
        f"independent errors of one size{end}"
    ]
    if stuck := _at_limits(fitter, best):
        cautions.append(f"The fit reached the edge of the allowed range of {', '.join(stuck)}.")
    details = {"sums_of_squares": [fit.sum_of_squares for fit in fits], "held": fitter.held}
    counts = "cumulative counts" if settings.cumulative else "counts"
    ignored = f"; {', '.join(fitter.held)} not estimated" if fitter.held else ""
    departures = f"no priors, and errors of one size in the {counts}{ignored}"
    traits = Traits("point", "replay", departures, tuple(fitter.held))
    return FitResult(traits, datasets, checks, cautions, details)


def _near_data(fitter: CurveFitter, start: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A random point near a rough fit.

    The rough fit itself is not used, because its priors pull every start to one place. The starts
    would then agree even where the data say nothing.
    """
    rough = fitter.rough_fit(start)
    point = rough.point.copy()
    point[fitter.free] += np.linalg.pinv(rough.jacobian) @ rng.standard_normal(len(rough.jacobian))
    return point


def _gauss_newton_draws(fitter: CurveFitter, fit: CurveFit, rng: np.random.Generator) -> np.ndarray:
    """Normal draws on the unconstrained scale, cut off at the limits of the search."""
    observations, free = fit.jacobian.shape
    residual_sd = np.sqrt(fit.sum_of_squares / (observations - free))
    _, singular, directions = np.linalg.svd(fit.jacobian, full_matrices=False)
    widths = residual_sd / np.maximum(singular, 1e-12 * singular.max() + 1e-100)
    points = np.tile(fit.point, (_INTERVAL_DRAWS, 1))
    points[:, fitter.free] += (rng.standard_normal((len(points), free)) * widths) @ directions
    return np.asarray(np.clip(points, *fitter.prior_quantiles(_LIMITS)))


def _agreement(fitter: CurveFitter, fits: list[CurveFit]) -> Check:
    best = fits[0]
    agreeing = sum(
        fit.sum_of_squares <= best.sum_of_squares * (1 + _SAME_FIT) + 1e-9
        and np.abs((fit.point - best.point) / fitter.spread).max() < _SAME_POINT
        for fit in fits
    )
    return Check(
        "starts_agree",
        "Agreement of starts",
        agreeing >= _FEWEST_AGREEING,
        f"{agreeing} of {len(fits)} starts reached the best point; {_FEWEST_AGREEING} are needed.",
        "Different parameters fit about equally well, so the best point is unreliable. Fix some "
        "parameters (--set), or use --method nuts to see the whole range.",
    )


def _at_limits(fitter: CurveFitter, fit: CurveFit) -> list[str]:
    gap = np.abs(fit.point - fitter.prior_quantiles(_LIMITS)).min(axis=0) / fitter.spread
    return [name for name, own in fitter.vector.slices.items() if (gap[own] < _SAME_POINT).any()]
