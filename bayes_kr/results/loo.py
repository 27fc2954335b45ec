"""Leave-one-out cross-validation (LOO) by ArviZ's Pareto-smoothed importance sampling (PSIS)."""

from typing import Any

import arviz_stats
import numpy as np
import xarray as xr

FEWEST_DRAWS = 100
_SHORTEST_TAIL = 5


def untied(log_densities: np.ndarray) -> np.ndarray:
    """``[chain, draw, ...]``, with ties among the largest or smallest values broken by tiny noise.

    ArviZ refuses a tail of equal values. Such a tail comes from a uniform prior, from a chain that
    is stuck, or from a count that is certain to be zero.
    """
    ordered = np.sort(log_densities.reshape(-1, *log_densities.shape[2:]), axis=0)
    widths = ordered[_SHORTEST_TAIL - 1] - ordered[0], ordered[-1] - ordered[-_SHORTEST_TAIL]
    is_tied = np.minimum(*widths) < 1e-12
    return log_densities + is_tied * np.random.default_rng(0).uniform(0, 1e-6, log_densities.shape)


def pointwise_loo(posterior: xr.Dataset, log_likelihood: np.ndarray) -> Any:
    """PSIS-LOO from ``[chain, draw, observation]``."""
    terms = xr.Dataset({"terms": (("chain", "draw", "observation"), untied(log_likelihood))})
    # ArviZ estimates the sampler's efficiency from the posterior, which must therefore be finite.
    finite = posterior[[name for name, draws in posterior.items() if np.isfinite(draws).all()]]
    tree = xr.DataTree.from_dict({"posterior": finite, "log_likelihood": terms})
    return arviz_stats.loo(tree, pointwise=True)
