"""Whether an ABC fit has converged, how much it learned, and whether the model fits the data."""

import numpy as np

from bayes_kr.core.arrays import Values
from bayes_kr.core.contract import BoundModel
from bayes_kr.inference.abc.particles import moments
from bayes_kr.inference.abc.targets import Target
from bayes_kr.results.diagnostics import GAP_NARROWING, GAP_SHIFT, MOST_NARROWING, MOST_SHIFT, Check

# Normal scores with their weights.
Sample = tuple[np.ndarray, np.ndarray]

LEAST_ESS = 200
# While the threshold alone limits the fit, a generation halves the posterior's volume.
_MOST_VOLUME_LOST = 1 / 3
_STEP_TOLERANCE = 0.1
_SURPRISING = 0.01
_MOST_NAMED = 4


def changes(target: Target, before: Sample, after: Sample) -> dict[str, dict[str, float]]:
    """How each main parameter differs between two samples, on normal scores, which remove skew."""
    (old_mean, old_sd), (new_mean, new_sd) = moments(*before), moments(*after)
    old_sd = np.maximum(old_sd, 1e-300)
    return {
        target.normal_scores.labels[k]: {
            "shift": float((new_mean[k] - old_mean[k]) / old_sd[k]),
            "narrowing": float(1 - new_sd[k] / old_sd[k]),
        }
        for k in _judged(target)
    }


def volume_lost(before: Sample, after: Sample) -> float:
    """The narrowing of all the variables together. With many, it may not show in any single one."""

    def log_volume(points: np.ndarray, weights: np.ndarray) -> float:
        size, covariance = points.shape[1], np.cov(points.T, aweights=weights, ddof=0)
        variances = np.maximum(np.linalg.eigvalsh(np.atleast_2d(covariance)), 1e-300)
        # A sample's log determinant is too small by about this much.
        return float(np.log(variances).sum() + size * (size + 3) / 2 * (weights @ weights)) / 2

    return float(-np.expm1(min(log_volume(*after) - log_volume(*before), 0)))


def contraction(target: Target, sample: Sample) -> dict[str, float]:
    """One minus the ratio of the posterior's variance to the prior's, on normal scores."""
    spread = moments(*sample)[1]
    return {target.normal_scores.labels[k]: float(1 - spread[k] ** 2) for k in _judged(target)}


def _judged(target: Target) -> list[int]:
    """The coordinates of the main parameters, or all coordinates if none is a main one."""
    return target.normal_scores.main.tolist() or list(range(target.normal_scores.size))


def _more_budget(can_resume: bool) -> str:
    advice = "Raise the budget (--simulations or --minutes)"
    return f"{advice} and continue with --resume" if can_resume else advice


def ess_check(ess: float, asked: int, can_resume: bool) -> Check:
    needed = max(asked, LEAST_ESS)
    found = f"The weighted particles are worth {ess:,.0f} independent draws; {needed:,} are needed."
    advice = f"Ask for at least {LEAST_ESS} (--ess)" if asked < needed else _more_budget(can_resume)
    return Check("ess", "Effective sample size", ess >= needed - 1e-6, found, f"{advice}.")


def stability_check(
    moves: dict[str, dict[str, float]], volume: float, could_adjust: bool, can_resume: bool
) -> Check:
    shifted = max(moves, key=lambda label: abs(moves[label]["shift"]))
    narrowed = max(moves, key=lambda label: moves[label]["narrowing"])
    shift, narrowing = abs(moves[shifted]["shift"]), max(moves[narrowed]["narrowing"], 0)
    return Check(
        "stability",
        "Stability",
        shift <= MOST_SHIFT and narrowing <= MOST_NARROWING and volume <= _MOST_VOLUME_LOST,
        f"In the last generation, a mean moved by at most {shift:.2f} standard deviations "
        f"({shifted}), a spread fell by at most {narrowing:.0%} ({narrowed}), and the joint volume "
        f"by {volume:z.0%}; the limits are {MOST_SHIFT}, {MOST_NARROWING:.0%} and "
        f"{_MOST_VOLUME_LOST:.0%}.",
        f"The estimate was still moving when the budget ended. {_more_budget(can_resume)}; or use "
        "fewer parameters or narrower priors" + (", or --adjust." if could_adjust else "."),
    )


def step_check(bound: BoundModel, draws: Values, predicted: Values) -> Check:
    """ABC uses no likelihood, so the solver's error is compared with the predictions' spread."""
    steps = bound.steps_per_day
    coarse, fine = (one.likelihood.expected(draws) for one in (bound, bound.with_steps(2 * steps)))
    moves = [
        np.abs(fine[name] - coarse[name]) / (np.nanstd(predicted[name], axis=0) + 1e-3)
        for name in coarse
    ]
    by_draw = np.max([np.nan_to_num(move, nan=1e9).max(axis=(1, 2)) for move in moves], axis=0)
    error = float(np.quantile(by_draw, 0.99))
    return Check(
        "solver_step",
        "Solver step",
        error <= _STEP_TOLERANCE,
        f"In 99% of draws, halving the step ({steps} a day) moves no expected count by over "
        f"{error:.2g} of its predictive standard deviation; the limit is {_STEP_TOLERANCE}.",
        "Some rate is too fast for the solver. Raise --steps-per-day, and start again.",
    )


def withheld_caution(extrapolations: dict[str, list[str]], was_asked_for: bool) -> str:
    moves = ", and ".join(f"{_listed(labels)} {where}" for where, labels in extrapolations.items())
    although = ", although adjusted ones were asked for" if was_asked_for else ""
    return (
        f"Regression adjustment is withheld, because it moves {moves}. The estimates are those of "
        f"plain ABC{although}. The model probably cannot reproduce the data, so the intervals may "
        "not have their stated coverage. Look at the predictive check of the summaries."
    )


def gap_cautions(gaps: dict[str, dict[str, float]], is_adjusted: bool) -> list[str]:
    cautions = []
    if moved := [label for label, gap in gaps.items() if abs(gap["shift"]) > GAP_SHIFT]:
        cautions.append(
            f"Regression adjustment moves {_listed(moved)} by over {GAP_SHIFT} standard deviations "
            "from plain ABC. Either the threshold is still too wide, or the model cannot reproduce "
            "the data; in that case neither estimate has its stated coverage."
        )
    if narrower := [label for label, gap in gaps.items() if gap["narrowing"] > GAP_NARROWING]:
        meaning = (
            "These intervals therefore depend on the regression."
            if is_adjusted
            else "These intervals are probably wider than the data warrant; see --adjust."
        )
        cautions.append(
            f"Regression adjustment narrows {_listed(narrower)} by over a third. {meaning}"
        )
    return cautions


def predictive_check(target: Target, summaries: np.ndarray) -> dict[str, dict[str, float]]:
    """Each summary of the data among those of fresh simulations, with its two-sided tail."""
    low, high = np.quantile(summaries, [0.025, 0.975], axis=0)
    fewer = np.minimum((summaries <= target.observed).sum(0), (summaries >= target.observed).sum(0))
    tails = np.minimum(2 * fewer / len(summaries), 1)
    figures = np.column_stack([target.observed, low, high, tails]).tolist()
    return {
        label: dict(zip(("observed", "q2.5", "q97.5", "tail"), own, strict=True))
        for label, own in zip(target.labels, figures, strict=True)
    }


def misfit_cautions(checked: dict[str, dict[str, float]]) -> list[str]:
    """Among many summaries one is often extreme, so the limit has a Bonferroni correction."""
    missed = [label for label, one in checked.items() if one["tail"] < _SURPRISING / len(checked)]
    caution = (
        f"Simulations from the fit hardly ever reach the data in {len(missed)} of {len(checked)} "
        f"summaries ({_listed(missed)}). The model does not describe those features, and its "
        "intervals may not have their stated coverage."
    )
    return [caution] if missed else []


def _listed(labels: list[str]) -> str:
    more = f" and {len(labels) - _MOST_NAMED} more" if len(labels) > _MOST_NAMED else ""
    return ", ".join(labels[:_MOST_NAMED]) + more
