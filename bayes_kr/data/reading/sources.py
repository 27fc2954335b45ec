"""Opening a file or a pandas object as sheets of text cells."""

import datetime
import gzip
import io
import numbers
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

from bayes_kr.data.reading.cells import MAX_BYTES, Column, Table, check_size
from bayes_kr.data.reading.text import read_text
from bayes_kr.errors import InputError

type Sheets = dict[str, Callable[[], Table]]

_DAMAGE = (CalamineError, pa.ArrowException, zipfile.BadZipFile, zlib.error, OSError, EOFError)


def read_bytes(path: Path) -> bytes:
    """The file's content, unless it is past the size limit."""
    try:
        check_size(n_bytes=path.stat().st_size)
        with path.open("rb") as stream:
            data = stream.read(MAX_BYTES + 1)  # a pipe has no size to check beforehand
    except FileNotFoundError:
        raise InputError(
            "There is no such file. Give the path of a file on this computer."
        ) from None
    except OSError as error:
        raise InputError(f"The file cannot be opened: {error.strerror}.") from None
    check_size(n_bytes=len(data))
    return data


def open_file(data: bytes, encoding: str | None, notes: list[str]) -> Sheets:
    """A loader for each sheet; other formats have one, named ''. The content decides the format."""
    if data.startswith(b"\x1f\x8b"):
        with _blaming("gzip file"), gzip.open(io.BytesIO(data)) as stream:
            data = stream.read(MAX_BYTES + 1)
        check_size(n_bytes=len(data))
    if not data.strip():
        raise InputError("The file is empty.")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _open_workbook(data)
    if data.startswith(b"PAR1"):
        return open_frame(_read_parquet(data))
    table = read_text(data, encoding, notes)
    return {"": lambda: table}


def open_frame(frame: pd.DataFrame | pd.Series) -> Sheets:
    """The frame as a sheet whose first row is its header."""
    check_size(n_cells=frame.size)
    if isinstance(frame, pd.Series):
        frame = frame.to_frame("count" if frame.name is None else frame.name)
    elif frame.columns.name == "region" and frame.columns.is_unique:
        frame = frame.melt(ignore_index=False, value_name="count")  # as in Cases.counts
    index = frame.index
    named = [
        (name or "", index.get_level_values(level))
        for level, name in enumerate(index.names)
        if name is not None or not pd.api.types.is_integer_dtype(index.get_level_values(level))
    ]
    columns = []
    for label, values in [*named, *frame.items()]:
        name = " ".join(map(_as_text, label if isinstance(label, tuple) else [label]))
        header = Column.of([re.sub(r"^Unnamed: \d+$", "", name)])
        columns.append(Column.stacked([header, _as_column(values)], ""))
    return {"": lambda: Table(columns, np.arange(len(frame) + 1))}


@contextmanager
def _blaming(kind: str) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        reason = " ".join(str(error).split())
        raise InputError(
            f"The file cannot be read as a {kind} ({reason}). Unpack it if it is an archive; "
            "otherwise download or save it again, without a password."
        ) from None


def _read_parquet(data: bytes) -> pd.DataFrame:
    with _blaming("Parquet file"):
        file = pq.ParquetFile(io.BytesIO(data))
        about = file.metadata
        check_size(
            n_bytes=sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups)),
            n_cells=about.num_rows * about.num_columns,
        )
        return file.read().to_pandas()


def _open_workbook(data: bytes) -> Sheets:
    with _blaming("workbook"):
        if data.startswith(b"PK"):
            _check_unpacked_size(data)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))

    @cache
    def load(name: str) -> Table:
        with _blaming("workbook"):
            rows = workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
        columns = [Column.of(list(map(_as_text, cells))) for cells in zip(*rows, strict=True)]
        return Table(columns, np.arange(1, len(rows) + 1))

    sheets = workbook.sheets_metadata
    return {s.name: partial(load, s.name) for s in sheets if s.typ == SheetTypeEnum.WorkSheet}


def _check_unpacked_size(data: bytes) -> None:
    """A sheet is loaded as a full rectangle, so one far-off cell can exhaust the memory."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_size(n_bytes=sum(member.file_size for member in archive.infolist()))
        for name in archive.namelist():
            if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
                width = height = 0
                for cell in re.finditer(rb'<c r="([A-Z]+)(\d+)"[^>/]*>', archive.read(name)):
                    width, height = max(width, _column_number(cell[1])), int(cell[2])
                check_size(n_cells=width * height)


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
    """A typed cell as text that has only one reading."""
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
