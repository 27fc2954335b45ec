"""Numbers as people write them: separators, decimal commas, dashes and marks for no value."""

import re
import unicodedata
from functools import lru_cache

import numpy as np

from bayes_kr.data.reading.options import listing, quoted
from bayes_kr.data.reading.parsing.cells import Column
from bayes_kr.text import counted

_DASHES = str.maketrans(dict.fromkeys("\u2010\u2012\u2013\u2014\u2015\u2212", "-"))
_NO_VALUE = re.compile(
    r"|\.+|:|\?|x|#?n[/.]?a\.?|nan|null|none|nil|nd|nr|missing|unknown|미상|미집계"
)
_WITHHELD = re.compile(r"[<≤]=? ?\d+|\*+|suppressed")
_MARKS_AND_UNITS = re.compile(
    r"^['+]|(?<=\d) ?(명|건|人|\*+|†|%)$|(?<=\d)[ '\u2019](?=\d{3}(?!\d))"
)
_WITH_POINT = re.compile(r"-?((\d+|[1-9]\d{0,2}(,\d{2,3})*,\d{3})(\.\d*)?|\.\d+)(e[+-]?\d+)?")
_WITH_COMMA = re.compile(r"-?(\d+|[1-9]\d{0,2}(\.\d{3})+)(,\d+)?(e[+-]?\d+)?")
_LARGEST = 2.0**53


def _bare(text: str) -> str:
    if text.isascii() and text.isdigit():
        return text
    text = re.sub("[¹²³⁰-⁹]", "*", text)  # footnote marks, which would otherwise become digits
    return _MARKS_AND_UNITS.sub("", unicodedata.normalize("NFKC", text).translate(_DASHES).lower())


@lru_cache(maxsize=16384)
def looks_like_number(text: str) -> bool:
    bare = _bare(text)
    return bare == "-" or bool(_WITH_POINT.fullmatch(bare) or _WITH_COMMA.fullmatch(bare))


def has_no_value(text: str) -> bool:
    bare = _bare(text)
    return bool(_NO_VALUE.fullmatch(bare) or _WITHHELD.fullmatch(bare))


def is_numeric(column: Column) -> bool:
    """Whether most of the cells that have a value are numbers."""
    numbers = column.share(looks_like_number)
    return numbers > 0 and numbers >= (1 - column.share(has_no_value)) / 2


def parse_numbers(column: Column, separator: str, notes: list[str]) -> np.ndarray:
    """Read a column with one decimal mark throughout. A cell with no readable number is NaN."""
    bare = {text: _bare(text) for text in column.distinct}
    mark = _decimal_mark(list(bare.values()), separator, notes)
    pattern, grouping = (_WITH_POINT, ",") if mark == "." else (_WITH_COMMA, ".")

    def value(text: str) -> float:
        if bare[text] == "-":
            return 0.0
        if pattern.fullmatch(bare[text]):
            number = float(bare[text].replace(grouping, "").replace(mark, "."))
            return number if abs(number) < _LARGEST else np.nan
        return np.nan

    if "-" in bare.values():
        notes.append("Read '-' as zero.")
    if withheld := [text for text in bare if _WITHHELD.fullmatch(bare[text])]:
        cells = counted(int(column.map(set(withheld).__contains__).sum()), "cell")
        notes.append(
            f"The count is withheld ({listing(withheld, 3)}) in {cells} of {quoted(column.name)}, "
            "read as having no value; leaving out low counts lifts the troughs."
        )
    return column.map(value, float)


def _decimal_mark(texts: list[str], separator: str, notes: list[str]) -> str:
    marked = [text for text in texts if "." in text or "," in text]
    with_point = {text for text in marked if _WITH_POINT.fullmatch(text)}
    with_comma = {text for text in marked if _WITH_COMMA.fullmatch(text)}
    if len(with_point) != len(with_comma) or not with_point:
        return "." if len(with_point) >= len(with_comma) else ","

    # Every marked cell is like 1,234 or 1.234. Counts are whole, so a comma groups thousands.
    example = min(with_point)
    mark = "."
    if "." in example:
        plain = [int(text) for text in texts if text.isdecimal() and len(text) < 16]
        padded = any(text.endswith("0") for text in with_point)
        if plain:
            grouped = max(plain) < 1000 and (max(plain) >= 100 or padded or separator == ";")
        else:
            grouped = separator == ";" and not all(text.endswith("000") for text in with_point)
        mark = "," if grouped else "."
    meaning = "a decimal mark" if mark in example else "a thousands separator"
    notes.append(f"Read the mark in numbers such as {example} as {meaning}.")
    return mark
