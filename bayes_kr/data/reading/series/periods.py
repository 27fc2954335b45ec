"""Putting counts on a calendar of days or weeks, and cutting it to the dates asked for."""

import numpy as np
import pandas as pd

from bayes_kr.data.reading.options import Options, day, first_few
from bayes_kr.data.reading.parsing import vocabulary
from bayes_kr.data.reading.parsing.cells import validate_size
from bayes_kr.errors import InputError
from bayes_kr.text import counted

_WEEKLY_RUN = 5
_LONGEST_GAP_DAYS = 5 * 365


def _gaps(dates: pd.DatetimeIndex) -> np.ndarray:
    return np.diff(dates.to_numpy("datetime64[D]")).astype(int)


def _within(dates: pd.DatetimeIndex, options: Options) -> np.ndarray:
    return (dates >= (options.start or dates.min())) & (dates <= (options.end or dates.max()))


def without_empty_ends(table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    kept = table.loc[table.first_valid_index() : table.last_valid_index()]
    if len(empty := table.index.difference(kept.index)):
        notes.append(
            f"Left out {counted(len(empty), 'date')} with no value at the start or end "
            f"({first_few(map(day, empty), 3)})."
        )
    return kept


def detect_period(dates: pd.DatetimeIndex, options: Options) -> int:
    """1 or 7, from the dates that have a value.

    If a file is partly daily and partly weekly, the dates from ``start`` to ``end`` decide.
    """
    try:
        return _period(dates, options)
    except InputError:
        inside = dates[_within(dates, options)]
        if len(inside) < 2:
            raise
        return _period(inside, options)


def _period(dates: pd.DatetimeIndex, options: Options) -> int:
    gaps = _gaps(dates)
    if len(gaps) == 0:
        return 1
    weekly = (gaps % 7 == 0).all() and gaps.min() == 7
    # A holiday may move a weekly report by a day or two.
    if weekly or (gaps.min() >= 4 and len(gaps) >= 4 and (gaps == 7).mean() >= 0.6):
        return 7
    if options.missing:  # the user has said what the days between mean
        return 1
    monthly = np.isin(gaps, (28, 29, 30, 31)).mean() > 0.7
    if len(gaps) >= 2 and (
        monthly or gaps.min() > 7 or (len(gaps) > 3 and np.gcd.reduce(gaps) > 1)
    ):
        raise InputError(
            f"The rows are about {np.median(gaps):.0f} days apart, and only daily and weekly "
            "counts can be read. If each row is one day's count, give --missing unobserved or zero."
        )
    runs = np.convolve(gaps == 7, np.ones(_WEEKLY_RUN), "valid") == _WEEKLY_RUN
    if len(gaps) > _WEEKLY_RUN and runs.any():
        raise InputError(
            f"The rows are weekly from {day(dates[np.argmax(runs)])}, but daily elsewhere. Choose "
            "one range with --start and --end; if each row is one day's count, give --missing "
            "unobserved or zero."
        )
    return 1


def dated_by_first_day(
    table: pd.DataFrame, name: str, cumulative: bool, notes: list[str]
) -> pd.DataFrame:
    """Weekly counts under the first day of their week. ``name`` is that of the date column."""
    names_start = vocabulary.says_period_start(name) or vocabulary.says_week(name)
    if vocabulary.says_period_end(name) or (cumulative and not names_start):
        notes.append("The file's dates end their weeks; each week is dated six days earlier.")
        return table.set_axis(table.index - pd.Timedelta(days=6))
    notes.append("The rows are 7 days apart; each date was taken as the first day of its week.")
    return table


def on_calendar(
    table: pd.DataFrame, period: int, options: Options, notes: list[str]
) -> pd.DataFrame:
    """A row for every period of the window, from the first with a value to the last."""
    table = table.dropna(how="all")
    if table.empty:
        raise InputError("There are no new counts: a cumulative series needs at least two values.")
    inside = table[_within(table.index, options)]
    if inside.empty:
        raise InputError(
            f"No counts lie between --start and --end; the data run from {day(table.index[0])} to "
            f"{day(table.index[-1])}."
        )
    gaps = _gaps(inside.index)
    if gaps.max(initial=0) > _LONGEST_GAP_DAYS:
        before, after = inside.index[np.argmax(gaps) :][:2]
        raise InputError(
            f"The dates jump from {day(before)} to {day(after)}. Correct the year if it is "
            "mistyped, or choose one range with --start and --end."
        )
    if period == 7:
        inside = _on_one_weekday(inside, notes)

    # The window may open or close on a period with no value, but not reach beyond the data.
    step = pd.Timedelta(days=period)
    first, last = inside.index[[0, -1]]
    if options.start:
        first -= max((first - max(options.start, table.index[0])) // step, 0) * step
    if options.end:
        last += max((min(options.end, table.index[-1]) - last) // step, 0) * step
    calendar = pd.date_range(first, last, freq=f"{period}D", unit="us", name="date")
    validate_size(n_cells=len(calendar) * table.shape[1])
    return inside.reindex(calendar).rename_axis(columns="region")


def _on_one_weekday(table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    weekdays = table.index.day_of_week.to_numpy()
    shifts = (np.bincount(weekdays).argmax() - weekdays + 3) % 7 - 3
    if not shifts.any():
        return table
    moved = table.index + pd.to_timedelta(shifts, "D")
    if not moved.is_unique:
        raise InputError(
            f"Two of the weekly rows fall in the week of {day(moved[moved.duplicated()][0])}. "
            "Correct them, or leave them out with --start and --end."
        )
    notes.append(
        f"Moved {np.count_nonzero(shifts)} of the weekly dates to the usual weekday, first "
        f"{day(table.index[shifts != 0][0])}."
    )
    return table.set_axis(moved)
