"""The few array operations that let one formula serve both NumPy and PyTensor.

NumPy arrays carry draws on a leading axis and PyTensor variables do not, so formulas count axes
from the end: ``(..., day, region)``.
"""

from typing import Any

import numpy as np
from scipy import signal


class NumPy:
    """Many draws at once, without gradients."""

    xp: Any = np

    @staticmethod
    def convolve(series: Any, weights: Any) -> Any:
        """``result[day] = sum(weights[lag] * series[day - lag])``, with zeros before day 0."""
        if weights.ndim == 1:
            return signal.lfilter(weights, 1.0, series, axis=-2)
        return np.stack(
            [signal.lfilter(w, 1.0, draw, axis=0) for draw, w in zip(series, weights, strict=True)]
        )


class PyTensor:
    """One draw, as a graph that PyMC differentiates."""

    @property
    def xp(self) -> Any:
        import pytensor.tensor as pt

        return pt

    def convolve(self, series: Any, weights: Any) -> Any:
        from pytensor.tensor.signal import convolve1d

        days, regions = series.type.shape
        columns = [convolve1d(series[:, k], weights, mode="full")[:days] for k in range(regions)]
        return self.xp.stack(columns, axis=1)


Backend = NumPy | PyTensor
NUMPY = NumPy()
PYTENSOR = PyTensor()
