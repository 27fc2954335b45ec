"""Rows without a date: totals, remarks, cases not yet dated, and mistyped dates."""

import re

import numpy as np

from bayes_kr.data.reading.columns.timing import Timing
from bayes_kr.data.reading.options import counted, first_few, quoted
from bayes_kr.data.reading.parsing import vocabulary
from bayes_kr.data.reading.parsing.cells import Table
from bayes_kr.data.reading.parsing.numbers import looks_like_number, parse_numbers
from bayes_kr.errors import InputError


def account_for_undated(
    table: Table, timing: Timing, counts_at: list[int], notes: list[str]
) -> None:
    """Say which rows are left out for want of a date, and refuse a count with a mistyped one."""
    undated = np.isnat(timing.days)
    if not undated.any():
        return
    rows, dates = table.take(undated), timing.column.take(undated)
    has_count = np.any(
        [rows.columns[at].map(looks_like_number) for at in counts_at] or True, axis=0
    )
    is_total = np.any([column.map(_labels_total) for column in rows.columns], axis=0)
    lost = has_count & ~is_total

    dated_rows = table.row_numbers[~undated]
    inside = (rows.row_numbers > dated_rows.min()) & (rows.row_numbers < dated_rows.max())
    date_like = dates.map(lambda text: bool(re.match(r"\W?\d+\W+\w+\W+\d|\d{6}", text)))
    has_digit = dates.map(lambda text: bool(re.search(r"\d", text)))
    mistyped = lost & (date_like | (inside & has_digit & bool(counts_at)))
    if mistyped.any():
        at = int(np.argmax(mistyped))
        raise InputError(
            f"Row {rows.row_numbers[at]} has {quoted(dates[at])} in {quoted(timing.column.name)}, "
            "which is not a date. Correct it, or give --date-format."
        )

    def described(chosen: np.ndarray) -> str:
        numbers = np.unique(rows.row_numbers[chosen])
        return f"{counted(len(numbers), 'row')} ({first_few(map(str, numbers), 5)})"

    if (~lost).any():
        notes.append(f"Skipped {described(~lost)} of totals or remarks.")
    if lost.any():
        held = sum(
            np.nansum(parse_numbers(rows.columns[at].take(lost), table.separator, []).values)
            for at in counts_at
        )
        holding = f", where the counts add up to {held:,.15g}" if counts_at else ""
        notes.append(f"Left out {described(lost)} with no date{holding}.")


def _labels_total(text: str) -> bool:
    if len(text) > 40:
        return False
    first = vocabulary.words(text).partition(" ")[0]
    return first in ("total", "subtotal", "sum") or bool(
        re.search(
            "합계|소계|총계|누계|누적|合計|^계$|grand total|gesamt|summe", vocabulary.words(text)
        )
    )
