"""How far a filter's estimate is from that of NUTS."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from summaries import pooled

_LEAST = 1e-3


@dataclass(frozen=True)
class Estimate:
    """A positive quantity's draws, cell by cell. All but ``above_one`` is on the log scale."""

    mean: np.ndarray
    sd: np.ndarray
    width: np.ndarray
    above_one: np.ndarray

    @classmethod
    def of(cls, draws: xr.DataArray) -> "Estimate":
        logs = np.log(np.maximum(pooled(draws), _LEAST))
        low, high = np.quantile(logs, [0.025, 0.975], axis=0)
        return cls(logs.mean(axis=0), logs.std(axis=0), high - low, (logs > 0).mean(axis=0))

    def difference(self, reference: "Estimate") -> np.ndarray:
        """In the reference's standard deviations."""
        return np.asarray((self.mean - reference.mean) / reference.sd)

    def against(
        self, reference: "Estimate", where: np.ndarray | bool = True, *, is_re: bool = False
    ) -> dict[str, float]:
        """The columns of a table, over the cells ``where``."""
        where = np.broadcast_to(where, self.mean.shape)
        difference = self.difference(reference)[where]
        found = {
            "Mean difference, sd": difference.mean(),
            "Median size of difference, sd": np.median(np.abs(difference)),
            "Median ratio of widths": np.median(np.asarray(self.width / reference.width)[where]),
        }
        if is_re:
            ours, theirs = self.above_one[where], reference.above_one[where]
            same_side, is_sure = (ours > 0.5) == (theirs > 0.5), np.abs(theirs - 0.5) > 0.45
            found["Same side of 1"] = same_side.mean()
            if is_sure.any():
                found["Same side, where NUTS is 95% sure"] = same_side[is_sure].mean()
        return {name: round(float(value), 3) for name, value in found.items()}
