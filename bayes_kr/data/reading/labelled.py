"""Small tables of numbers, with a header and a label in the first cell of each row."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from bayes_kr.data.reading.parsing.cells import Column
from bayes_kr.data.reading.parsing.dates import parse_dates
from bayes_kr.data.reading.parsing.numbers import looks_like_number, parse_numbers
from bayes_kr.data.reading.tables.sources import open_file, read_bytes
from bayes_kr.errors import InputError


def read_labelled(path: Path, *, by_date: bool = False) -> pd.DataFrame:
    """The first sheet of a file in any format that ``read_cases`` takes."""
    try:
        return _read(path, by_date)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read(path: Path, by_date: bool) -> pd.DataFrame:
    table = next(iter(open_file(read_bytes(path), None, []).values()))()
    table = replace(table, columns=[column for column in table.columns if column.filled.any()])
    table = table.take(table.rows_in_use())
    if len(table.columns) < 2 or len(table) < 2:
        raise InputError("The file needs a header, and rows that hold a label and then numbers.")
    header, body = table.row(0), table.take(slice(1, None))
    if len(header) == 2 and looks_like_number(header[1]):
        raise InputError(f"The first row must be a header, but holds the number {header[1]}.")
    labels, *columns = body.columns
    # As one column, so that 1.200 means the same everywhere in the table.
    numbers = parse_numbers(Column.stacked(columns, ""), body.separator, [])
    values = numbers.reshape(len(columns), len(body)).T
    for row, column in np.argwhere(np.isnan(values)):
        if header[column + 1] != labels[row]:  # the diagonal of a matrix may be blank
            raise InputError(
                f"Row {body.row_numbers[row]} needs a number under {header[column + 1]!r}, not "
                f"{columns[column][row]!r}. Only the first column holds labels: a matrix needs a "
                "row and a column for each region."
            )
    index = pd.Index(parse_dates(labels, None, []) if by_date else labels.tolist())
    if (is_wrong := index.isna() | index.duplicated()).any():
        row, kind = int(is_wrong.argmax()), "date" if by_date else "label"
        raise InputError(
            f"Row {body.row_numbers[row]} needs a {kind} of its own, not {labels[row]!r}."
        )
    return pd.DataFrame(np.nan_to_num(values), index, header[1:])
