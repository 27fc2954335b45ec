"""What ArviZ's Pareto smoothing needs of the draws, for LOO and for prior sensitivity alike."""

import numpy as np

from bayes_kr.reporting.fit_view import FitView

_FEWEST_DRAWS = 100
_SHORTEST_TAIL = 5


def obstacle(fit: FitView) -> str:
    """Why these draws cannot be reweighted, or nothing if they can."""
    sizes = fit.group("posterior").sizes
    if sizes["chain"] * sizes["draw"] < _FEWEST_DRAWS:
        return fit.about(f"Not computed: it needs at least {_FEWEST_DRAWS} draws.")
    return "" if fit.varying else fit.about("Not computed: the draws never move.")


def untied(log_densities: np.ndarray) -> np.ndarray:
    """``[chain, draw, ...]``, with any tie at either extreme broken by a negligible amount.

    ArviZ refuses a tail of equal values, which uniform priors give, and so do a chain that sticks
    and a count that is certain to be zero.
    """
    ordered = np.sort(log_densities.reshape(-1, *log_densities.shape[2:]), axis=0)
    widths = ordered[_SHORTEST_TAIL - 1] - ordered[0], ordered[-1] - ordered[-_SHORTEST_TAIL]
    is_tied = np.minimum(*widths) < 1e-12
    return log_densities + is_tied * np.random.default_rng(0).uniform(0, 1e-6, log_densities.shape)
