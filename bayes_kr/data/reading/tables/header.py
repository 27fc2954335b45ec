"""Finding the table in a sheet. Its header may be under titles, or may be a row of dates."""

import re
from dataclasses import replace

import numpy as np

from bayes_kr.data.reading.options import NotFoundError, Options
from bayes_kr.data.reading.parsing import dates, vocabulary
from bayes_kr.data.reading.parsing.cells import Column, Table
from bayes_kr.data.reading.parsing.numbers import has_no_value, is_numeric, looks_like_number
from bayes_kr.errors import InputError
from bayes_kr.text import counted

_SEARCHED_ROWS = 60


def find_table(sheet: Table, options: Options, notes: list[str]) -> Table:
    """The rows under the header, in named columns. Dates in the header become a column."""
    in_use = sheet.rows_in_use()
    if len(in_use) == 0:
        raise NotFoundError("There are no data.")
    top = sheet.take(in_use[:_SEARCHED_ROWS])
    rows = [list(row) for row in zip(*(column.tolist() for column in top.columns), strict=True)]

    if (across := _row_of_dates(rows, options)) is not None:
        notes.append(f"Row {top.row_numbers[across]} holds the dates, a column for each.")
        return _wide_to_long(sheet, in_use, rows, across, options)

    header = _header_row(rows, options)
    if header is None:
        notes.append("There is no header; the columns are called 'column 1', 'column 2' and so on.")
        names, first = [""] * len(sheet.columns), 0
    else:
        names, first = _column_names(rows, header)
        if header > 0:
            notes.append(f"The header is row {top.row_numbers[header]}; what is above was skipped.")
        _validate_widths(sheet, in_use[header], in_use[first:])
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
    if options.date_format and dates.formatted_date(text, options.date_format):
        return True
    return dates.looks_like_date(text) or dates.year_and_week(text) is not None


def _is_word(text: str) -> bool:
    return not (looks_like_number(text) or has_no_value(text) or dates.looks_like_date(text))


def _header_row(rows: list[list[str]], options: Options) -> int | None:
    """The row that names the most columns, above the last of the rows that hold values."""
    has_time = [any(_is_time(cell, options) for cell in row) for row in rows]
    has_value = [has_time[at] or any(map(looks_like_number, row)) for at, row in enumerate(rows)]
    last = max((at for at in range(len(rows)) if has_value[at]), default=len(rows) - 1)
    asked = {vocabulary.words(name) for name in options.date_columns}

    def is_time_name(name: str) -> bool:
        return vocabulary.says_date_or_week(name) or vocabulary.words(name) in asked

    def ranking(at: int) -> tuple[bool, int, int]:
        names = [cell for cell in rows[at] if cell]
        short = [name for name in names if len(name) < 40]
        names_time = any(map(is_time_name, short))
        names_counts = any(vocabulary.says_cases(n) or vocabulary.says_count(n) for n in short)
        weight = len(set(filter(_is_word, names))) + 2 * names_time + names_counts
        is_above_values = at + 1 < len(rows) and has_value[at + 1]
        return len(names) > 1, weight, is_above_values

    def may_be_header(at: int) -> bool:
        # A subtotal or a remark among the data is no header. A few dated lines may precede one.
        if has_time[at] or sum(has_time[:at]) > 5:
            return False
        if not any(has_time[:at]):
            return True
        return not has_value[at] and any(has_time[at:]) and ranking(at)[1] > 2

    candidates = list(filter(may_be_header, range(last + 1)))
    # Humanitarian data carry a row of #hashtags under the header.
    untagged = [at for at in candidates if not all(cell[:1] in "#" for cell in rows[at])]
    return max(untagged or candidates, key=ranking, default=None)


def _column_names(rows: list[list[str]], header: int) -> tuple[list[str], int]:
    """The names, completed from a second header row if they need it, and the first row of data."""
    names = rows[header]
    sample = rows[header + 1 :]
    needed = [name for at, name in enumerate(names) if any(row[at] for row in sample)]
    if "" not in needed and len(set(needed)) == len(needed):
        return names, header + 1

    def is_row_of_names(at: int) -> bool:
        cells = [cell for cell in rows[at] if cell] if 0 <= at < len(rows) else []
        return len(cells) > 1 and all(map(_is_word, cells))

    if is_row_of_names(header + 1):
        return _joined(names, rows[header + 1]), header + 2
    if is_row_of_names(header - 1):
        return _joined(rows[header - 1], names), header + 1
    return names, header + 1


def _joined(upper: list[str], lower: list[str]) -> list[str]:
    """Join two header rows. A name in the upper row is written once for a group of columns."""
    names, group = [], ""
    for above, below in zip(upper, lower, strict=True):
        group = above or (group if below else "")
        names.append(below if group == below else f"{group} {below}".strip())
    return names


def _validate_widths(sheet: Table, header: int, body: np.ndarray) -> None:
    """An unquoted separator, as in 1,234, shifts the cells after it into the wrong columns."""
    if sheet.widths is None:
        return
    width = sheet.widths[header]
    beyond = [column.filled[body] for column in sheet.columns[width:]]
    for row in body[np.any(beyond, axis=0)] if beyond else ():
        if any(dates.looks_like_date(cell) or dates.year_and_week(cell) for cell in sheet.row(row)):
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
    texts = [_header_date(cell, options) for cell in row]
    serials = [int(c) for c in row if len(c) == 5 and c.isdecimal() and dates.serial_date(c)]
    numbers = sum(map(looks_like_number, row))
    if not any(texts) and len(serials) == numbers > 4 and set(np.diff(serials)) in ({1}, {7}):
        return [cell if dates.serial_date(cell) else "" for cell in row]
    return texts


def _row_of_dates(rows: list[list[str]], options: Options) -> int | None:
    """The row with the most dates, if there are numbers under them and not more dates.

    A row of a line list may hold several dates too, but so do the rows under it.
    """
    texts = [_header_dates(row, options) for row in rows]
    at = max(range(len(rows)), key=lambda at: len(set(texts[at]) - {""}))
    if len(set(texts[at]) - {""}) < 2:
        return None
    dated = [position for position, date in enumerate(texts[at]) if date]
    if any(row[position] for row in texts[:at] for position in dated[2:]):
        return None
    below = [row[position] for row in rows[at + 1 :] for position in dated if row[position]]
    n_dates = sum(_is_time(cell, options) for cell in below)
    n_numbers = sum(map(looks_like_number, below))
    starts_a_table = not any(any(row) for row in texts[at + 1 : at + 3]) or len(dated) > 4
    return at if starts_a_table and n_numbers > 4 * n_dates else None


def _wide_to_long(
    sheet: Table, in_use: np.ndarray, rows: list[list[str]], header: int, options: Options
) -> Table:
    """Reshape a table with a column for each date into one with a row for each date."""
    names, texts = rows[header], _header_dates(rows[header], options)
    under = rows[header + 1]
    # Statistical offices put a second row of names (cases, deaths) under each date.
    two_rows = all(_is_word(cell) for cell, date in zip(under, texts, strict=True) if date)
    for at in range(1, len(texts)):
        if two_rows and not names[at] and under[at]:
            texts[at] = texts[at - 1]
    body = sheet.take(in_use[header + 1 + two_rows :])
    dated = [at for at, date in enumerate(texts) if date]
    for at in range(dated[0], dated[-1] + 2):
        odd = at < len(texts) and not texts[at] and re.match(r"\d+\D+\d+\D+\d", names[at])
        if odd and is_numeric(body.columns[at]):
            raise InputError(
                f"The header {names[at]!r} is among dates, but is not a date. Correct it."
            )

    body = body.take(np.any([body.columns[at].filled for at in dated], axis=0))
    others = [at for at, date in enumerate(texts) if not date]
    kept = _named([body.columns[at].unmerged() for at in others], [names[at] for at in others])
    # A number that belongs to the whole row, such as its total, is never a count for one date.
    kept = [c for c in kept if not is_numeric(c) or vocabulary.says_region(c.name)]
    kept = [replace(c, name="row label") if vocabulary.is_plain_date(c.name) else c for c in kept]
    labels = [Column.of([texts[at] for at in dated], "date")]
    if two_rows:
        labels.append(Column.of([under[at] for at in dated], "measure"))
    return body.melted(kept, [body.columns[at] for at in dated], labels)
