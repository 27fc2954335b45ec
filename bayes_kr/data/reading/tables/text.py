"""From the bytes of a text file to its cells: the encoding and the separator."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable
from itertools import batched, islice, zip_longest

import numpy as np
import pyarrow as pa

from bayes_kr.data.reading.parsing.cells import Column, Table, validate_size
from bayes_kr.data.reading.parsing.dates import looks_like_date
from bayes_kr.data.reading.parsing.numbers import looks_like_number
from bayes_kr.errors import InputError

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Two-byte ranges of punctuation and common letters: KS X 1001 Hangul; kana and level 1 kanji.
_COMMON_CHARACTERS = {
    "cp949": re.compile(rb"[\xa1-\xa3\xa7\xb0-\xc8][\xa1-\xfe]"),
    "cp932": re.compile(rb"[\x81-\x83\x88-\x98].", re.DOTALL),
}
_SEPARATORS = ",\t;|"
_SNIFFED_LINES = 200
_LINES_PER_BATCH = 1000


def read_text(data: bytes, encoding: str | None, notes: list[str]) -> Table:
    """Every line of a delimited file, titles and footers included."""
    encoding = encoding or _detect_encoding(data, notes)
    _validate_decodes(data, encoding)

    def lines() -> Iterable[str]:
        stream = io.TextIOWrapper(io.BytesIO(data), encoding, newline="")
        if b"\0" not in data and codecs.BOM_UTF8 not in data:
            return stream
        return (line.lstrip("\ufeff").replace("\0", "") for line in stream)

    head = list(islice(lines(), _SNIFFED_LINES))
    opening = "".join(head[:5]).lstrip().lower()
    if re.match(r'\{\s*"|\[\s*[{\[]|<(!doctype|html|\?xml|table)|%pdf', opening):
        raise InputError("This is JSON, PDF or a web page, not a table. Save it as CSV or XLSX.")
    if opening.startswith("version https://git-lfs"):
        raise InputError("This is a Git LFS pointer, not the data. Fetch it with git lfs pull.")
    try:
        separator = _detect_separator(head)
        try:
            return _split(lines(), separator, strict=True)
        except csv.Error:
            return _split(lines(), separator, strict=False)
    except csv.Error as error:
        raise InputError(
            f"The text cannot be split into cells ({error}). Look for an unclosed quotation mark."
        ) from None


def _detect_encoding(data: bytes, notes: list[str]) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    if head.count(0) > len(head) / 5:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if _decodes(data, "utf-8"):
        return "utf-8"
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", head)) > len(head) / 100:
        raise InputError("This is not a text file or a workbook. Save it as CSV, XLSX or Parquet.")

    non_ascii = (line for line in io.BytesIO(data) if not line.isascii())
    sample = b"".join(islice(non_ascii, 500))
    as_utf8 = re.sub(r"[\0-\x7f]", "", sample.decode("utf-8", "replace"))
    if as_utf8.count("\ufffd") < len(as_utf8) / 4:
        return "utf-8"  # with a damaged byte, whose line the caller names
    possible = [
        encoding for encoding in ("cp1252", *_COMMON_CHARACTERS) if _decodes(sample, encoding)
    ]
    plausibility = {encoding: _plausibility(sample, encoding) for encoding in possible}
    if max(plausibility.values(), default=0) < 0.8:
        raise InputError(
            "The text's encoding is not UTF-8, UTF-16, CP949, Shift-JIS or Windows-1252. "
            "Name it with --encoding, such as gbk or cp1251."
        )
    best = max(plausibility, key=plausibility.__getitem__)
    notes.append(f"Decoded the text as {best}; if names look wrong, give --encoding.")
    return best


def _plausibility(sample: bytes, encoding: str) -> float:
    """The share of the non-ASCII text that looks like the language of this code page."""
    text = sample.decode(encoding)
    if common := _COMMON_CHARACTERS.get(encoding):
        letters = re.findall(r"[^\0-\x7f]", text)
        usual = [common.fullmatch(letter.encode(encoding, "replace")) for letter in letters]
        return sum(map(bool, usual)) / max(len(usual), 1)
    # Western text has accents inside words, and lone signs such as dashes and no-break spaces.
    runs = re.findall(r"([A-Za-z]?)([^\0-\x7f]+)(?=([A-Za-z]?))", text)
    western = [
        len(run) == 1 or (len(run) == 2 and run.isalpha() and bool(before or after))
        for before, run, after in runs
    ]
    return sum(western) / max(len(western), 1)


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeError:
        return False
    return True


def _validate_decodes(data: bytes, encoding: str) -> None:
    try:
        data.decode(encoding)
    except LookupError:
        raise InputError(f"--encoding {encoding!r} is unknown; try utf-8 or cp949.") from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"Line {line} is not valid {encoding} text. Correct it, or name the file's encoding "
            "with --encoding."
        ) from None


def _detect_separator(head: list[str]) -> str:
    """The separator that gives the most cells that are dates or numbers."""

    def ranking(separator: str) -> tuple[int, int]:
        rows = csv.reader(head, delimiter=separator, skipinitialspace=True)
        split = [row for row in rows if len(row) > 1]
        cells = (cell.strip() for row in split for cell in row[:40])
        values = sum(looks_like_number(cell) or looks_like_date(cell) for cell in cells)
        return values, max(Counter(map(len, split)).values(), default=0)

    present = [separator for separator in _SEPARATORS if separator in "".join(head)]
    rankings = {separator: ranking(separator) for separator in present}
    best = max(rankings, key=rankings.__getitem__, default=",")
    if rankings.get(best, (0, 0))[0] > 0:
        return best
    whole_dates = sum(looks_like_date(line.strip()) for line in head)
    return " " if whole_dates < len(head) / 2 and ranking(" ")[0] > 0 else best


def _split(lines: Iterable[str], separator: str, *, strict: bool) -> Table:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    pieces: list[list[pa.Array]] = []
    widths: list[int] = []
    for batch in batched(reader, _LINES_PER_BATCH):
        n_before = len(widths)
        widths.extend(map(len, batch))
        width = max(len(pieces), *widths[n_before:])
        validate_size(n_cells=width * len(widths))
        pieces += [[pa.nulls(n_before, pa.string())] for _ in range(width - len(pieces))]
        for piece, cells in zip_longest(pieces, zip_longest(*batch)):
            piece.append(pa.array(cells or [None] * len(batch), pa.string()))
    if not strict and reader.line_num > len(widths):
        raise csv.Error("a quoted cell runs on over several lines")
    pieces.reverse()
    columns = [Column.of(pa.chunked_array(pieces.pop()).to_pandas()) for _ in range(len(pieces))]
    return Table(columns, np.arange(1, len(widths) + 1), separator, np.array(widths))
