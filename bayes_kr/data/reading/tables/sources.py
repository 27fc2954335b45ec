"""Opening a file or a pandas object as sheets of text cells."""

import datetime
import gzip
import io
import numbers
import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from bayes_kr.data.reading.parsing.cells import MAX_BYTES, Column, Table, validate_size
from bayes_kr.data.reading.parsing.dates import looks_like_date
from bayes_kr.data.reading.parsing.numbers import looks_like_number
from bayes_kr.data.reading.tables.text import read_text
from bayes_kr.errors import InputError

type Sheets = dict[str, Callable[[], Table]]

UNSAVED_FORMULAS = (
    "The workbook has formulas whose results were never saved, and those cells read as empty. "
    "Open it in a spreadsheet program and save it."
)
_WORKSHEET = re.compile(r"xl/worksheets/[^/]+\.xml")
# A formula whose result is empty text has the type "str".
_UNSAVED_FORMULA = re.compile(rb'<c (?![^>]*t="str")[^>]*><f[^>]*>[^<]*</f>(<v ?/>|<v></v>)?</c>')


def read_bytes(path: Path) -> bytes:
    """The file's content, unless it is past the size limit."""
    try:
        validate_size(n_bytes=path.stat().st_size)
        with path.open("rb") as stream:
            data = stream.read(MAX_BYTES + 1)  # a pipe has no size to check beforehand
    except FileNotFoundError:
        raise InputError(
            "There is no such file. Give the path of a file on this computer."
        ) from None
    except OSError as error:
        raise InputError(f"The file cannot be opened: {error.strerror}.") from None
    validate_size(n_bytes=len(data))
    return data


def open_file(data: bytes, encoding: str | None, notes: list[str]) -> Sheets:
    """A loader for each sheet; other formats have one, named ''. The content decides the format."""
    if data.startswith(b"\x1f\x8b"):
        with _wrap_format_error("gzip file"), gzip.open(io.BytesIO(data)) as stream:
            data = stream.read(MAX_BYTES + 1)
        validate_size(n_bytes=len(data))
    if not data.strip():
        raise InputError("The file is empty.")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _open_workbook(data, notes)
    if data.startswith(b"PAR1"):
        return open_frame(_read_parquet(data))
    table = read_text(data, encoding, notes)
    return {"": lambda: table}


def open_frame(frame: pd.DataFrame | pd.Series) -> Sheets:
    """The frame as a sheet whose first row is its header."""
    validate_size(n_cells=frame.size)
    if isinstance(frame, pd.Series):
        frame = frame.to_frame("count" if frame.name is None else frame.name)
    elif frame.columns.name == "region" and frame.columns.is_unique and _is_data(frame.index):
        frame = frame.melt(ignore_index=False, value_name="count")  # as in Cases.counts
    levels = map(frame.index.get_level_values, range(frame.index.nlevels))
    named = [(level.name or "", level) for level in levels if _is_data(level)]
    columns = []
    for label, values in [*named, *frame.items()]:
        name = " ".join(map(_as_text, label if isinstance(label, tuple) else [label]))
        header = Column.of([re.sub(r"^Unnamed: \d+$", "", name)])
        columns.append(Column.stacked([header, _as_column(values)], ""))
    return {"": lambda: Table(columns, np.arange(len(frame) + 1))}


def _is_data(index: pd.Index) -> bool:
    """Whether an index does more than number the rows."""
    return index.name is not None or not pd.api.types.is_integer_dtype(index)


@contextmanager
def _wrap_format_error(kind: str) -> Iterator[None]:
    """Turn the error from a damaged file into an InputError. The libraries may raise any class."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except BaseException as error:
        # calamine may raise a Rust panic, which is not an Exception and cannot be imported.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        reason = " ".join(str(error).split())
        raise InputError(
            f"The file cannot be read as a {kind} ({reason}). Unpack it if it is an archive; "
            "otherwise download or save it again, without a password."
        ) from None


def _read_parquet(data: bytes) -> pd.DataFrame:
    with _wrap_format_error("Parquet file"):
        file = pq.ParquetFile(io.BytesIO(data))
        about = file.metadata
        validate_size(
            n_bytes=sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups)),
            n_cells=about.num_rows * about.num_columns,
        )
        return file.read().to_pandas()


def _open_workbook(data: bytes, notes: list[str]) -> Sheets:
    with _wrap_format_error("workbook"):
        if data.startswith(b"PK"):
            _inspect_xlsx(data, notes)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))

    @cache
    def load(name: str) -> Table:
        with _wrap_format_error("workbook"):
            sheet = workbook.get_sheet_by_name(name)
            rows = sheet.to_python(skip_empty_area=False)
        _repeat_merged_labels(sheet, rows)
        columns = [Column.of(list(map(_as_text, cells))) for cells in zip(*rows, strict=True)]
        return Table(columns, np.arange(1, len(rows) + 1))

    # Hidden sheets come last, so that the first sheet is the first that its user sees.
    sheets = sorted(workbook.sheets_metadata, key=lambda s: s.visible != SheetVisibleEnum.Visible)
    return {s.name: partial(load, s.name) for s in sheets if s.typ == SheetTypeEnum.WorkSheet}


def _repeat_merged_labels(sheet: CalamineSheet, rows: list[list[Any]]) -> None:
    """Copy a date or name that is merged down several rows into each. Only the first stores it."""
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        below = rows[top + 1 : bottom + 1]
        if not below or left >= len(rows[top]):
            continue
        label = _as_text(rows[top][left])
        if looks_like_number(label) and not looks_like_date(label):
            continue  # a count that spans several rows must be counted once
        for row in below:
            if any(looks_like_number(text) or looks_like_date(text) for text in map(_as_text, row)):
                row[left] = label


def _inspect_xlsx(data: bytes, notes: list[str]) -> None:
    """Refuse a workbook that is too large to load, and note formulas that have no result."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        validate_size(n_bytes=sum(member.file_size for member in archive.infolist()))
        for xml in map(archive.read, filter(_WORKSHEET.fullmatch, archive.namelist())):
            # A sheet is loaded as a full rectangle, so one distant cell can exhaust the memory.
            width = height = 0
            for cell in re.finditer(rb'<c r="([A-Z]+)(\d+)"[^>/]*>', xml):
                width, height = max(width, _column_number(cell[1])), int(cell[2])
            validate_size(n_cells=width * height)
            if b"</f>" in xml and UNSAVED_FORMULAS not in notes and _UNSAVED_FORMULA.search(xml):
                notes.append(UNSAVED_FORMULAS)


@cache
def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def _as_column(values: pd.Series | pd.Index | Sequence[Any]) -> Column:
    try:
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
    except TypeError:  # cells that hold lists
        return Column.of(list(map(str, values)))
    return Column.of(list(map(_as_text, distinct))).take(codes)


def _as_text(cell: Any) -> str:
    """A date, number or other typed cell as text that can be read in only one way."""
    if isinstance(cell, str):
        return cell
    if pd.api.types.is_scalar(cell) and pd.isna(cell):
        return ""
    if isinstance(cell, pd.Period):
        cell = cell.start_time
    if isinstance(cell, datetime.date):
        return f"{cell.year:04}-{cell.month:02}-{cell.day:02}"
    if isinstance(cell, numbers.Real) and not isinstance(cell, bool):
        number = float(cell)
        if number.is_integer():
            return str(int(number))
        # A fourth decimal keeps 1.234 from being read as a thousand.
        return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(number))
    return str(cell)
