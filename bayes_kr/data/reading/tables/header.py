"""Finding the table in a sheet: its header under any titles, and dates that run across it."""

import re
from dataclasses import replace

import numpy as np

from bayes_kr.data.reading.options import NotFoundError, Options, counted
from bayes_kr.data.reading.parsing import vocabulary
from bayes_kr.data.reading.parsing.cells import Column, Table
from bayes_kr.data.reading.parsing.dates import (
    formatted_date,
    looks_like_date,
    serial_date,
    year_and_week,
)
from bayes_kr.data.reading.parsing.numbers import has_no_value, is_numeric, looks_like_number
from bayes_kr.errors import InputError

_SEARCHED_ROWS = 60


def find_table(sheet: Table, options: Options, notes: list[str]) -> Table:
    """The rows under the header, in named columns, with dates running down."""
    in_use = sheet.rows_in_use()
    if len(in_use) == 0:
        raise NotFoundError("There are no data.")
    top = sheet.take(in_use[:_SEARCHED_ROWS])
    rows = [list(row) for row in zip(*(column.tolist() for column in top.columns), strict=True)]

    if (across := _row_of_dates(rows, options)) is not None:
        notes.append(f"Row {top.row_numbers[across]} holds the dates, a column for each.")
        return _with_dates_down(sheet, in_use, rows, across, options)

    header = _header_row(rows, options)
    if header is None:
        notes.append("There is no header; the columns are called 'column 1', 'column 2' and so on.")
        names, first = [""] * len(sheet.columns), 0
    else:
        names, first = _column_names(rows, header)
        if header > 0:
            notes.append(f"The header is row {top.row_numbers[header]}; what is above was skipped.")
        _check_widths(sheet, in_use[header], in_use[first:])
    body = sheet.take(in_use[first:])
    if len(body) == 0:
        raise NotFoundError("There are no rows of data under the header.")
    return replace(body, columns=_named(body.columns, names))


def _named(columns: list[Column], names: list[str]) -> list[Column]:
    return [
        replace(column, name=" ".join(name.split()) or f"column {number}")
        for number, (column, name) in enumerate(zip(columns, names, strict=True), 1)
        if name or column.filled.any()
    ]


def _is_time(text: str, options: Options) -> bool:
    if options.date_format and formatted_date(text, options.date_format):
        return True
    return looks_like_date(text) or year_and_week(text) is not None


def _is_word(text: str) -> bool:
    return not (looks_like_number(text) or has_no_value(text) or looks_like_date(text))


def _header_row(rows: list[list[str]], options: Options) -> int | None:
    """The row that names the most columns, above the last of the rows that hold values."""
    timed = [any(_is_time(cell, options) for cell in row) for row in rows]
    valued = [timed[at] or any(map(looks_like_number, row)) for at, row in enumerate(rows)]
    last = max((at for at in range(len(rows)) if valued[at]), default=len(rows) - 1)
    asked = {vocabulary.words(name) for name in options.date_columns}

    def merit(at: int) -> tuple[bool, int, int]:
        names = [cell for cell in rows[at] if cell]
        short = [name for name in names if len(name) < 40]
        names_time = any(
            vocabulary.says_date(name)
            or vocabulary.says_week(name)
            or vocabulary.words(name) in asked
            for name in short
        )
        names_counts = any(vocabulary.says_cases(n) or vocabulary.says_count(n) for n in short)
        several = len(names) > 1
        above_values = at + 1 < len(rows) and valued[at + 1]
        return (
            several,
            len(set(filter(_is_word, names))) + 2 * names_time + names_counts,
            above_values,
        )

    # Rows among the data (subtotals, remarks) are no header; a few dated lines may precede one.
    candidates = [at for at in range(last + 1) if not timed[at] and sum(timed[:at]) <= 5]
    candidates = [
        at
        for at in candidates
        if not any(timed[:at]) or (not valued[at] and any(timed[at:]) and merit(at)[1] > 2)
    ]
    # Humanitarian data carry a row of #hashtags under the header.
    untagged = [at for at in candidates if not all(cell[:1] in "#" for cell in rows[at])]
    return max(untagged or candidates, key=merit, default=None)


def _column_names(rows: list[list[str]], header: int) -> tuple[list[str], int]:
    """The names, completed from a second header row if they need it, and the first row of data."""
    names = rows[header]
    sample = rows[header + 1 :]
    needed = [name for at, name in enumerate(names) if any(row[at] for row in sample)]
    if "" not in needed and len(set(needed)) == len(needed):
        return names, header + 1

    def is_tier(at: int) -> bool:
        cells = [cell for cell in rows[at] if cell] if 0 <= at < len(rows) else []
        return len(cells) > 1 and all(map(_is_word, cells))

    if is_tier(header + 1):
        return _joined(names, rows[header + 1]), header + 2
    if is_tier(header - 1):
        return _joined(rows[header - 1], names), header + 1
    return names, header + 1


def _joined(upper: list[str], lower: list[str]) -> list[str]:
    """Put a group's name, which stands once over its columns, before each name under it."""
    names, group = [], ""
    for above, below in zip(upper, lower, strict=True):
        group = above or (group if below else "")
        names.append(below if group == below else f"{group} {below}".strip())
    return names


def _check_widths(sheet: Table, header: int, body: np.ndarray) -> None:
    """An unquoted separator, as in 1,234, shifts the cells after it into the wrong columns."""
    if sheet.widths is None:
        return
    width = sheet.widths[header]
    beyond = [column.filled[body] for column in sheet.columns[width:]]
    for row in body[np.any(beyond, axis=0)] if beyond else ():
        if any(looks_like_date(cell) or year_and_week(cell) for cell in sheet.row(row)):
            raise InputError(
                f"Row {sheet.row_numbers[row]} has {counted(sheet.widths[row], 'cell')}, but the "
                f"header has {width}. Put quotation marks around any cell that contains "
                f"{sheet.separator!r}, or name the extra column."
            )


def _header_date(text: str, options: Options) -> str:
    """The date in a column's name, which may follow a word as in 'Cases 03-04-2020'; else ''."""
    if text.isdecimal() and len(text) != len("YYYYMMDD") and not options.date_format:
        return ""
    after_word = re.sub(r"^\D+", "", text) if vocabulary.says_cases(text) else ""
    return next((part for part in (text, after_word) if _is_time(part, options)), "")


def _header_dates(row: list[str], options: Options) -> list[str]:
    dates = [_header_date(cell, options) for cell in row]
    serials = [
        int(cell) for cell in row if len(cell) == 5 and cell.isdecimal() and serial_date(cell)
    ]
    numbers = sum(map(looks_like_number, row))
    if not any(dates) and len(serials) == numbers > 4 and set(np.diff(serials)) in ({1}, {7}):
        return [cell if serial_date(cell) else "" for cell in row]
    return dates


def _row_of_dates(rows: list[list[str]], options: Options) -> int | None:
    """The row with the most dates, if numbers stand under them; a line list has dates there."""
    dates = [_header_dates(row, options) for row in rows]
    at = max(range(len(rows)), key=lambda at: len(set(dates[at]) - {""}))
    if len(set(dates[at]) - {""}) < 2:
        return None
    dated = [position for position, date in enumerate(dates[at]) if date]
    if any(row[position] for row in dates[:at] for position in dated[2:]):
        return None
    below = [row[position] for row in rows[at + 1 :] for position in dated if row[position]]
    n_dates = sum(_is_time(cell, options) for cell in below)
    n_numbers = sum(map(looks_like_number, below))
    starts_a_table = not any(any(row) for row in dates[at + 1 : at + 3]) or len(dated) > 4
    return at if starts_a_table and n_numbers > 4 * n_dates else None


def _with_dates_down(
    sheet: Table, in_use: np.ndarray, rows: list[list[str]], header: int, options: Options
) -> Table:
    names, dates = rows[header], _header_dates(rows[header], options)
    under = rows[header + 1]
    # Statistical offices put a second row of names (cases, deaths) under each date.
    two_tiers = all(_is_word(cell) for cell, date in zip(under, dates, strict=True) if date)
    if two_tiers:
        for at in range(1, len(dates)):
            if not names[at] and under[at]:
                dates[at] = dates[at - 1]
    body = sheet.take(in_use[header + 1 + two_tiers :])
    dated = [at for at, date in enumerate(dates) if date]
    for at in range(dated[0], dated[-1] + 2):
        odd = at < len(dates) and not dates[at] and re.match(r"\d+\D+\d+\D+\d", names[at])
        if odd and is_numeric(body.columns[at]):
            raise InputError(
                f"The header {names[at]!r} stands among dates but is none. Correct it."
            )

    body = body.take(np.any([body.columns[at].filled for at in dated], axis=0))
    others = [at for at, date in enumerate(dates) if not date]
    kept = _named([body.columns[at].unmerged() for at in others], [names[at] for at in others])
    # A number that belongs to the whole row, such as its total, is never a count for one date.
    kept = [c for c in kept if not is_numeric(c) or vocabulary.says_region(c.name)]
    kept = [replace(c, name="row label") if vocabulary.is_plain_date(c.name) else c for c in kept]
    labels = [Column.of([dates[at] for at in dated], "date")]
    if two_tiers:
        labels.append(Column.of([under[at] for at in dated], "measure"))
    return body.melted(kept, [body.columns[at] for at in dated], labels)
