"""Which variables an observation may update, and how strongly."""

from typing import Any

import numpy as np
from scipy import sparse

from bayes_kr.errors import InputError


def gaspari_cohn(distance: Any, half_width: float) -> np.ndarray:
    """Return localisation weights, which fall smoothly from 1 to 0 with distance.

    This is Equation 4.10 of Gaspari and Cohn (1999).

    Parameters
    ----------
    distance : array_like
        The distances. For the ``localisation`` of an `Eakf`, give those from each observation to
        each variable, ``[observation, variable]``.
    half_width : float
        Half the distance at which the weight reaches 0, in the same unit.

    Returns
    -------
    numpy.ndarray
        The weights, in the shape of ``distance``.

    Examples
    --------
    Let a town's cases update the towns within 100 km of it.

    >>> import bayes_kr as kr
    >>> kr.filters.gaspari_cohn([0, 25, 50, 100], half_width=50).round(2)
    array([1.  , 0.68, 0.21, 0.  ])
    """
    if not half_width > 0:
        raise InputError(f"half_width must be positive, not {half_width!r}.")
    z = np.abs(np.asarray(distance, float)) / half_width
    near = np.polyval([-1 / 4, 1 / 2, 5 / 8, -5 / 3, 0, 1], z)
    far = np.polyval([1 / 12, -1 / 2, 5 / 8, 5 / 3, -5, 4], z) - 2 / (3 * np.maximum(z, 1))
    return np.where(z <= 1, near, np.where(z < 2, np.maximum(far, 0), 0.0))


def links_of(weights: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Sparse rows from each observation to the variables, and then to the other observations.

    The location of an observation is that of the first variable to which it gives most weight.
    """
    if np.ndim(weights) != 2:
        raise InputError("A localisation must be a matrix, [observation, variable].")
    to_variables = sparse.csr_array(weights, dtype=float)
    if not ((to_variables.data >= 0) & (to_variables.data <= 1)).all():
        raise InputError("The weights of a localisation must be between 0 and 1.")
    to_variables.sort_indices()
    places = to_variables.argmax(axis=1)
    both = sparse.hstack([to_variables, to_variables[:, places]], format="csr")
    both.eliminate_zeros()
    return both.indptr.astype(np.int64), both.indices.astype(np.int64), both.data
