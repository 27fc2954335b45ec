"""The form in which observations reach a model."""

from dataclasses import dataclass

import pandas as pd

from bayes_kr.errors import InputError

# The name of the only column of a series whose data name no region.
NO_REGION = "all"


@dataclass(frozen=True, eq=False, repr=False)
class Cases:
    """New counts for each day or week, in one or more regions.

    `read_cases` makes this object from a file or a pandas object. Make one yourself only if your
    counts already have the form that is described below.

    Parameters
    ----------
    counts : pandas.DataFrame
        The counts, as floats, with a row for each period and a column for each region. The index,
        ``date``, holds the first day of every period from the first to the last, with no gaps. The
        columns, ``region``, hold the regions' names. NaN marks a period that was not observed.
    period_days : int, default 1
        The length of a period: 1 for daily counts, or 7 for weekly totals.
    notes : tuple of str, optional
        What the reader decided, in one sentence for each decision.
    source : str, optional
        The name of the file, without its folder. It is empty if the data were not in a file.
    sha256 : str, optional
        The SHA-256 checksum of that file.

    Raises
    ------
    InputError
        If the dates are not ``period_days`` apart, or if two regions have the same name.

    Examples
    --------
    Four weeks of made-up counts. The third week was not observed.

    >>> import bayes_kr as kr
    >>> import pandas as pd
    >>> weeks = pd.date_range("2020-02-17", periods=4, freq="7D", name="date")
    >>> counts = pd.DataFrame({"Daegu": [12.0, 40.0, None, 95.0]}, index=weeks)
    >>> kr.Cases(counts, period_days=7)
    <Cases: 147 in 'Daegu', over 4 weeks from 2020-02-17 to 2020-03-09>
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
