"""What is forecast, which is each series by week and region, and the flat baseline forecast."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_kr.analysis import scores
from bayes_kr.core.timeline import DAY
from bayes_kr.data.cases import Cases

_TASK_COLUMNS = ["reference_date", "target", "horizon", "target_end_date", "location"]
_ALL_REGIONS = "all"
_BASELINE_WEEKS, _BASELINE_DRAWS = 10, 20_000


@dataclass(frozen=True)
class Target:
    """One series, forecast for the weeks that end a multiple of seven days after ``origin``.

    Data that are not daily are forecast by their own periods. ``cases`` reaches the last week of
    the forecast, whether or not it has counts there.
    """

    name: str
    cases: Cases
    is_incidence: bool
    origin: pd.Timestamp
    weeks: int

    @property
    def label(self) -> str:
        period = self.cases.period_days
        unit = "wk" if period in (1, 7) else f"{period} day"
        return f"{unit} {'inc' if self.is_incidence else 'prev'} {self.name}"

    @property
    def locations(self) -> list[str]:
        regions = [str(region) for region in self.cases.counts.columns]
        return regions if len(regions) == 1 or _ALL_REGIONS in regions else [*regions, _ALL_REGIONS]

    @property
    def due(self) -> pd.DatetimeIndex:
        """The day on which each period is complete. Prevalence is seen on a period's first day."""
        days = self.cases.period_days - 1 if self.is_incidence else 0
        return pd.DatetimeIndex(self.cases.counts.index + days * DAY)

    @property
    def rows(self) -> np.ndarray:
        """The row of the last period of each horizon."""
        ahead = np.flatnonzero(self.due > self.origin)
        if self.cases.period_days == 1:
            return ahead[6::7][: self.weeks]
        return ahead[: -(-7 * self.weeks // self.cases.period_days)]

    def totals(self, counts: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """``[..., row, location]`` from ``[..., period, region]``, for weeks ending at ``rows``."""
        summed = np.arange(7 if self.is_incidence and self.cases.period_days == 1 else 1)
        found = counts[..., rows[:, None] - summed, :].sum(axis=-2)
        found[..., rows < summed[-1], :] = np.nan
        with_total = np.concatenate([found, found.sum(axis=-1, keepdims=True)], axis=-1)
        return with_total[..., : len(self.locations)]

    def tasks(self) -> pd.DataFrame:
        """A row for each horizon and location, in the order of ``totals``."""
        cells = [
            (self.origin, self.label, horizon, end, location)
            for horizon, end in enumerate(self.due[self.rows], 1)
            for location in self.locations
        ]
        return pd.DataFrame(cells, columns=_TASK_COLUMNS)

    def hubverse(self, values: np.ndarray) -> pd.DataFrame:
        """Quantiles ``[horizon, location, level]`` as a hub's model output."""
        tasks = self.tasks()
        return tasks.loc[tasks.index.repeat(len(scores.LEVELS))].assign(
            output_type="quantile",
            output_type_id=np.tile(scores.LEVELS, len(tasks)),
            value=values.ravel(),
        )

    def baseline(self) -> np.ndarray:
        """Quantiles of the last week's total, plus a recent weekly change for each week ahead.

        Each change counts with both signs, so the median stays flat (Cramer et al. 2022).
        """
        past, lag = np.flatnonzero(self.due <= self.origin), 7 if self.cases.period_days == 1 else 1
        recent = self.totals(self.cases.counts.to_numpy(float), past[-_BASELINE_WEEKS * lag :])
        rng, horizons = np.random.default_rng(0), len(self.rows)
        found = np.full((horizons, recent.shape[1], len(scores.LEVELS)), np.nan)
        for place, totals in enumerate(recent.T):
            changes = totals[lag:] - totals[:-lag]
            if len(changes := changes[np.isfinite(changes)]):
                both = np.append(changes, -changes)
                moved = rng.choice(both, (_BASELINE_DRAWS // 2, horizons)).cumsum(axis=1)
                paths = totals[np.isfinite(totals)][-1] + np.vstack([moved, -moved])
                found[:, place] = scores.quantiles(np.maximum(paths, 0))
        return found
