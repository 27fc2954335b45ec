"""The ensemble adjustment Kalman filter on plain arrays. It knows no epidemic model.

The names below are public, and everything else in this package is private.
"""

from bayes_kr.filters.diagnostics import divergence
from bayes_kr.filters.eakf import Eakf
from bayes_kr.filters.localisation import gaspari_cohn

__all__ = ["Eakf", "divergence", "gaspari_cohn"]
