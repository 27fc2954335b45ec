"""Choosing the column, or columns, that date each row."""

import re
from dataclasses import dataclass

import numpy as np

from bayes_kr.data.reading.options import NotFoundError, Options, listing, quoted
from bayes_kr.data.reading.parsing import vocabulary
from bayes_kr.data.reading.parsing.cells import Column, Table, group_ids
from bayes_kr.data.reading.parsing.dates import (
    formatted_date,
    looks_like_date,
    parse_dates,
    parse_weeks,
    serial_date,
    year_and_week,
)
from bayes_kr.data.reading.parsing.numbers import has_no_value
from bayes_kr.errors import InputError


@dataclass(frozen=True)
class Timing:
    """The day of each row (NaT for none), and the text that it was read from."""

    days: np.ndarray
    column: Column
    numbered_weeks: bool
    # Positions of every column that tells time, so none is taken for a count or a label.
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
        days = parse_weeks(column, options.week_system, notes)
    else:
        days = parse_dates(column, options.date_format, notes)
    if np.isnat(days).all():
        raise InputError(
            f"{quoted(column.name)} holds no readable dates ({listing(column.sample[:2])}). "
            "Give --date-format, or another --date-column."
        )
    positions = frozenset(
        position
        for position, other in enumerate(table.columns)
        if other in (*chosen, *dated, *weekly)
        or _is_calendar_part(other)
        or _holds_clock_times(other)
    )
    return Timing(days, column, numbered, positions)


def _holds_dates(column: Column, options: Options) -> bool:
    name, date_format = column.name, options.date_format
    timely = vocabulary.says_date(name) or vocabulary.says_week(name)
    if vocabulary.says_cases(name) and not timely and column.share(str.isdecimal) == 1:
        return False  # twenty million cases look like a date in 2020

    def is_date(text: str) -> object:
        serial = timely and serial_date(text)
        return (
            looks_like_date(text) or serial or (date_format and formatted_date(text, date_format))
        )

    return column.share(is_date) > (0.25 if timely else 0.5) * (1 - column.share(has_no_value))


def _holds_clock_times(column: Column) -> bool:
    return column.share(lambda text: re.fullmatch(r"\d\d?(:\d\d){1,2}", text)) > 0.5


def _holds_weeks(column: Column, told: bool = False) -> bool:
    unmarked = told or vocabulary.says_week(column.name)
    return column.share(lambda text: year_and_week(text, unmarked=unmarked)) > 0.4


def _choose(columns: list[Column], options: Options, notes: list[str]) -> Column:
    """Narrow several date columns down to one, or ask."""
    preferences = (
        lambda column: len(set(column.sample)) > 1,
        lambda column: vocabulary.is_plain_date(column.name),
        lambda column: not vocabulary.says_other_measure(column.name),
        lambda column: not vocabulary.says_side_date(column.name),
        lambda column: not vocabulary.says_period_end(column.name),
        lambda column: not vocabulary.says_week(column.name),
        lambda column: vocabulary.says_report_date(column.name),
    )
    best = columns
    for preferred in preferences:
        best = [column for column in best if preferred(column)] or best
    if len(best) > 1:
        days = [parse_dates(column, options.date_format, []) for column in best]
        if any(np.mean(days[0] == other) < 0.9 for other in days[1:]):
            raise InputError(
                f"Several columns hold dates: {listing(column.name for column in best)}. "
                "Choose one with --date-column."
            )
    if others := [column.name for column in columns if column is not best[0]]:
        notes.append(f"Dates are also in {listing(others)}; --date-column chooses.")
    return best[0]


def _is_calendar_part(column: Column) -> bool:
    name = column.name
    if vocabulary.is_year(name) or vocabulary.is_month(name) or vocabulary.is_day(name):
        return True
    return _is_week_number(column)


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
    parts = sorted(
        parts,
        key=lambda part: (
            part.share(lambda text: len(_digits(text)) == 4) < 0.5,
            vocabulary.is_day(part.name),
        ),
    )
    ids = group_ids(*(part.codes for part in parts))
    first_rows = np.unique(ids, return_index=True)[1]
    cells = zip(*(part.take(first_rows).tolist() for part in parts), strict=True)
    texts = ["-".join(_digits(cell) or cell for cell in row).strip("-") for row in cells]
    return Column.of(texts, " ".join(part.name for part in parts)).take(ids)
