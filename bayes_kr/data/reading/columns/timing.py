"""Choosing the column, or columns, that date each row."""

import re
from dataclasses import dataclass

import numpy as np

from bayes_kr.data.reading.options import NotFoundError, Options, listing, quoted
from bayes_kr.data.reading.parsing import dates, vocabulary
from bayes_kr.data.reading.parsing.cells import Column, Table, preferred
from bayes_kr.data.reading.parsing.numbers import has_no_value
from bayes_kr.errors import InputError


@dataclass(frozen=True)
class Timing:
    """The day of each row (NaT for none), and the text that it was read from."""

    days: np.ndarray
    column: Column
    numbered_weeks: bool
    # The positions of all columns of dates or times, so that none is used as a count or a label.
    positions: frozenset[int]


def find_timing(table: Table, options: Options, notes: list[str]) -> Timing:
    if options.date_format and not re.search("%[YyGcx]", options.date_format):
        raise InputError(
            f"--date-format {options.date_format!r} has no year. Write it in strftime codes, such "
            "as '%d/%m/%Y'; if the dates have no year, add it in the file."
        )
    dated = [column for column in table.columns if _holds_dates(column, options)]
    weekly = [column for column in table.columns if _holds_weeks(column)]
    if options.date_columns:
        chosen = [table.column(name, "--date-column") for name in options.date_columns]
    elif dated or weekly:
        chosen = [_choose(dated or weekly, options, notes)]
    else:
        chosen = _calendar_parts(table)
    notes.append(f"Dates are in {listing(column.name for column in chosen)}.")

    column = _combined(chosen) if len(chosen) > 1 else chosen[0].unmerged()
    numbered = len(chosen) == 2 or _holds_weeks(column, bool(options.week_system))
    if numbered:
        days = dates.parse_weeks(column, options.week_system, notes)
    else:
        days = dates.parse_dates(column, options.date_format, notes)
    if np.isnat(days).all():
        raise InputError(
            f"{quoted(column.name)} holds no readable dates ({listing(column.sample[:2])}). "
            "Give --date-format, or another --date-column."
        )
    used = {*chosen, *dated, *weekly, *filter(_is_part_of_time, table.columns)}
    return Timing(days, column, numbered, frozenset(map(table.columns.index, used)))


def _holds_dates(column: Column, options: Options) -> bool:
    name, date_format = column.name, options.date_format
    names_time = vocabulary.says_date_or_week(name)
    if vocabulary.says_cases(name) and not names_time and column.share(str.isdecimal) == 1:
        return False  # a count such as 20200301 looks like a date

    def is_date(text: str) -> object:
        is_formatted = date_format and dates.formatted_date(text, date_format)
        is_serial = names_time and dates.serial_date(text)
        return dates.looks_like_date(text) or is_serial or is_formatted

    return column.share(is_date) > (0.25 if names_time else 0.5) * (1 - column.share(has_no_value))


def _holds_weeks(column: Column, system_given: bool = False) -> bool:
    unmarked = system_given or vocabulary.says_week(column.name)
    return column.share(lambda text: dates.year_and_week(text, unmarked=unmarked)) > 0.4


def _choose(columns: list[Column], options: Options, notes: list[str]) -> Column:
    """Choose one of several date columns. Refuse if the best of them disagree."""
    best = preferred(
        columns,
        lambda column: len(set(column.sample)) > 1,
        lambda column: vocabulary.is_plain_date(column.name),
        lambda column: not vocabulary.says_other_measure(column.name),
        lambda column: not vocabulary.says_side_date(column.name),
        lambda column: not vocabulary.says_period_end(column.name),
        lambda column: not vocabulary.says_week(column.name),
        lambda column: vocabulary.says_report_date(column.name),
    )
    if len(best) > 1:
        days = [dates.parse_dates(column, options.date_format, []) for column in best]
        if any(np.mean(days[0] == other) < 0.9 for other in days[1:]):
            raise InputError(
                f"Several columns hold dates: {listing(column.name for column in best)}. "
                "Choose one with --date-column."
            )
    if others := [column.name for column in columns if column is not best[0]]:
        notes.append(f"Dates are also in {listing(others)}; --date-column chooses.")
    return best[0]


def _is_part_of_time(column: Column) -> bool:
    """Whether the column holds years, months, days, week numbers or times of day."""
    is_clock = column.share(lambda text: re.fullmatch(r"\d\d?(:\d\d){1,2}", text)) > 0.5
    return vocabulary.is_year_month_or_day(column.name) or _is_week_number(column) or is_clock


def _is_week_number(column: Column) -> bool:
    name = column.name
    counts = vocabulary.says_cases(name) or vocabulary.says_new(name)
    numbered = column.share(lambda text: 1 <= int(_digits(text) or 0) <= 53) > 0.5
    return vocabulary.says_week(name) and not counts and numbered


def _calendar_parts(table: Table) -> list[Column]:
    year, month, day = (
        [column for column in table.columns if is_part(column.name)][:1]
        for is_part in (vocabulary.is_year, vocabulary.is_month, vocabulary.is_day)
    )
    week = [column for column in table.columns if _is_week_number(column)][:1]
    if year and month and day:
        return year + month + day
    if year and week:
        return year + week
    first = next((c for c in table.columns if vocabulary.says_date(c.name)), table.columns[0])
    raise NotFoundError(
        f"No column holds days or weeks with their year; {quoted(first.name)} has "
        f"{listing(first.sample[:2]) or 'nothing'}. Name the column with --date-column "
        "(twice for a year and a week) and its form with --date-format. Months and day numbers "
        "cannot be used."
    )


def _digits(text: str) -> str:
    match = re.fullmatch(r"\D{0,5}(\d{1,4})(?:\.0+)?\D{0,2}", text)
    return match[1] if match else ""


def _combined(parts: list[Column]) -> Column:
    """Year and week, or year, month and day, as one column."""
    monthly = len(parts) == 2 and any(vocabulary.is_month(part.name) for part in parts)
    if monthly or len(parts) > 3:
        raise InputError("--date-column takes a date, a year and a week, or year, month and day.")

    def position(part: Column) -> tuple[bool, bool]:
        """The year comes first, and the day last."""
        return part.share(lambda text: len(_digits(text)) == 4) < 0.5, vocabulary.is_day(part.name)

    def join(cells: tuple[str, ...]) -> str:
        return "-".join(_digits(cell) or cell for cell in cells).strip("-")

    parts = sorted(parts, key=position)
    return Column.joined(parts, join, " ".join(part.name for part in parts))
