"""The form in which observations reach a model."""

from dataclasses import dataclass

import pandas as pd

from bayes_kr.errors import InputError

# The name of the only column of a series whose data name no region.
NO_REGION = "all"


@dataclass(frozen=True, eq=False, repr=False)
class Cases:
    """New counts per period, for one or more regions.

    Attributes
    ----------
    counts
        Floats. The index, ``date``, holds the first day of every period from the first to the
        last, with no gaps; the columns, ``region``, hold text. NaN is a period not observed.
    period_days
        1 for daily counts, 7 for weekly totals.
    notes
        What the reader decided, a sentence each.
    source
        The file's name, without its folder; empty for data that came from memory.
    sha256
        The checksum of that file.
    """

    counts: pd.DataFrame
    period_days: int = 1
    notes: tuple[str, ...] = ()
    source: str = ""
    sha256: str = ""

    def __post_init__(self) -> None:
        dates = self.counts.index
        if not isinstance(dates, pd.DatetimeIndex) or self.counts.empty:
            raise InputError("Counts need an index of dates, and at least one date and one region.")
        if not ((dates[1:] - dates[:-1]) == pd.Timedelta(days=self.period_days)).all():
            raise InputError(
                f"The dates of the counts must rise in steps of {self.period_days} day(s), with "
                "NaN for a period not observed. read_cases puts a frame in that form."
            )
        if not self.counts.columns.is_unique:
            raise InputError("The regions of the counts must have different names.")

    def __repr__(self) -> str:
        dates, regions = self.counts.index, list(self.counts.columns)
        period = {1: "days", 7: "weeks"}.get(self.period_days, "periods")
        where = ", ".join(map(repr, regions)) if len(regions) <= 3 else f"{len(regions)} regions"
        return (
            f"<Cases: {self.counts.sum().sum():,.15g} in {where}, over {len(dates)} {period} "
            f"from {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}>"
        )
