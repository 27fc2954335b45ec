"""The days on which a model runs, and the observed series that lie on them."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_kr.core.arrays import Values
from bayes_kr.data.cases import Cases

DAY = pd.Timedelta(days=1)


@dataclass(frozen=True)
class Timeline:
    """Time 0 is the end of the day ``origin``. Row 0 is the initial state, ``lead`` days earlier.

    ``period_days`` is the spacing of the most frequent data.
    """

    origin: pd.Timestamp
    lead: int
    days: int
    period_days: int = 1

    @classmethod
    def covering(
        cls, data: Collection[Cases], origin: pd.Timestamp | None = None, lead: int = 0
    ) -> "Timeline":
        """The timeline up to the end of the data. By default time 0 is the day before them."""
        origin = origin or min(cases.counts.index[0] for cases in data) - DAY
        period_days = min(cases.period_days for cases in data)
        return cls(origin, lead, lead + (last_day(data) - origin).days, period_days)

    @property
    def dates(self) -> pd.DatetimeIndex:
        """The date of each row: the initial state's, then each simulated day's."""
        return pd.date_range(self.origin - self.lead * DAY, periods=self.days + 1, name="date")

    @property
    def reported_dates(self) -> pd.DatetimeIndex:
        """The dates after time 0, which are those that results show."""
        return self.dates[self.lead + 1 :]

    @property
    def day_of_row(self) -> np.ndarray:
        """The day whose inputs each row is read with. The initial state takes the first day's."""
        return np.maximum(np.arange(self.days + 1) - 1, 0)

    def row(self, date: pd.Timestamp) -> int:
        return int((date - self.origin).days) + self.lead


def last_day(data: Collection[Cases]) -> pd.Timestamp:
    """The last day of the last period of any of these series."""
    return max(cases.counts.index[-1] + (cases.period_days - 1) * DAY for cases in data)


class DataSeries:
    """One observed series, as a method sees it. Its arrays are ``[period, region]``.

    ``due_rows`` holds the row of the timeline on which each period is complete.
    """

    is_count = has_delay = has_weekday_effect = is_truncated = False
    # How many of the newest days are blank, or are still being reported.
    unsettled_days = 0

    def __init__(
        self, name: str, cases: Cases, timeline: Timeline, regions: list[str], is_incidence: bool
    ) -> None:
        self.name, self.cases, self.regions, self.is_incidence = name, cases, regions, is_incidence
        self.counts = cases.counts.to_numpy(float)
        self.dates = pd.DatetimeIndex(cases.counts.index, name="date")
        self.is_observed = np.isfinite(self.counts)
        # An incidence is complete on its period's last day, and a size is seen on its first.
        self.days_summed = cases.period_days if is_incidence else 1
        starts = timeline.row(self.dates[0]) + cases.period_days * np.arange(len(self.dates))
        self.due_rows = starts + self.days_summed - 1

    def completeness(self, values: Values) -> np.ndarray:
        """The share of each period's count that has been reported, averaged over the draws."""
        return np.ones(len(self.dates))
