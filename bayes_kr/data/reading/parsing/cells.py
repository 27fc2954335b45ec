"""Columns of text. Each distinct text is stored and parsed once, which keeps the cost linear."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_kr.data.reading.options import NotFoundError, listing, quoted
from bayes_kr.data.reading.parsing.vocabulary import words
from bayes_kr.errors import InputError

MAX_BYTES = 256_000_000
MAX_CELLS = 50_000_000
_SAMPLE_SIZE = 100


def validate_size(*, n_bytes: int = 0, n_cells: int = 0) -> None:
    """Refuse what is past the size limit."""
    if n_bytes > MAX_BYTES or n_cells > MAX_CELLS:
        raise InputError(
            f"The data are too large: the limit is {MAX_BYTES // 10**6} MB uncompressed and "
            f"{MAX_CELLS:,} cells. Save only the columns, regions or dates that you need."
        )


@dataclass(frozen=True, eq=False)
class Column:
    """Cell ``i`` holds ``texts[codes[i]]``; an empty cell holds ''."""

    name: str
    codes: np.ndarray
    texts: pd.Index

    @classmethod
    def of(cls, cells: Any, name: str = "") -> "Column":
        codes, texts = pd.Series(cells, dtype="str").fillna("").str.strip().factorize()
        return cls(name, codes.astype(np.int32), texts)

    @classmethod
    def constant(cls, text: str, n_rows: int) -> "Column":
        return cls.of([text]).take(np.zeros(n_rows, np.int32))

    @classmethod
    def joined(cls, columns: Sequence["Column"], join: Callable[..., str], name: str) -> "Column":
        """Several columns as one. ``join`` makes one text from the cells of a row."""
        ids = group_ids(*(column.codes for column in columns))
        rows = first_rows(ids)
        cells = (column.take(rows).tolist() for column in columns)
        return cls.of(list(map(join, zip(*cells, strict=True))), name).take(ids)

    @classmethod
    def stacked(cls, columns: Sequence["Column"], name: str) -> "Column":
        """Several columns, one under another."""
        merged = cls.of(columns[0].texts.append([column.texts for column in columns[1:]]))
        starts = np.cumsum([0, *(len(column.texts) for column in columns[:-1])])
        codes = [merged.codes[c.codes + at] for c, at in zip(columns, starts, strict=True)]
        return cls(name, np.concatenate(codes), merged.texts)

    def __getitem__(self, row: int) -> str:
        return self.texts[self.codes[row]]

    def take(self, rows: Any) -> "Column":
        return replace(self, codes=self.codes[rows])

    def tolist(self) -> list[str]:
        return self.texts.take(self.codes).tolist()

    @cached_property
    def _in_use(self) -> np.ndarray:
        return pd.unique(self.codes)

    @cached_property
    def distinct(self) -> list[str]:
        """The texts in order of first appearance, '' included."""
        return self.texts.take(self._in_use).tolist()

    @cached_property
    def filled(self) -> np.ndarray:
        return np.asarray(self.texts != "")[self.codes]

    @cached_property
    def sample(self) -> list[str]:
        """Filled cells from evenly spaced rows."""
        rows = np.flatnonzero(self.filled)
        spaced = np.linspace(0, len(rows) - 1, min(len(rows), _SAMPLE_SIZE)).astype(int)
        return self.take(rows[spaced]).tolist()

    def share(self, test: Callable[[str], object]) -> float:
        """The share of the sample that passes a test."""
        return sum(bool(test(text)) for text in self.sample) / max(len(self.sample), 1)

    def map(self, function: Callable[[str], Any], dtype: Any = bool) -> np.ndarray:
        """``function`` of every cell."""
        results = np.zeros(len(self.texts), dtype)
        results[self._in_use] = np.array([function(text) for text in self.distinct], dtype)
        return results[self.codes]

    def renamed_cells(self, function: Callable[[str], str]) -> "Column":
        new = Column.of([function(text) for text in self.distinct])
        codes = np.zeros(len(self.texts), np.int32)
        codes[self._in_use] = new.codes
        return Column(self.name, codes[self.codes], new.texts)

    def unmerged(self) -> "Column":
        """Fill labels downward if equally many empty cells follow each, as merged cells give."""
        heads = np.flatnonzero(self.filled)
        if len(heads) < 2 or heads[0] > 0 or len(np.unique(self.codes[heads])) < len(heads):
            return self
        block = heads[1]
        if block == 1 or (np.diff(heads) != block).any() or heads[-1] + block > len(self.codes):
            return self
        rows = np.arange(len(self.codes))
        rows[: block * len(heads)] = np.repeat(heads, block)
        return self.take(rows)


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of one length, with the number that each row has in the file."""

    columns: list[Column]
    row_numbers: np.ndarray
    separator: str = ""
    # How many fields each line of a text file had.
    widths: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.row_numbers)

    def take(self, rows: Any) -> "Table":
        columns = [column.take(rows) for column in self.columns]
        return Table(columns, self.row_numbers[rows], self.separator)

    def rows_in_use(self) -> np.ndarray:
        return np.flatnonzero(np.any([column.filled for column in self.columns], axis=0))

    def row(self, position: int) -> list[str]:
        return [column[position] for column in self.columns]

    def find(self, name: str) -> Column | None:
        """The column with this name: exactly, or failing that in any case and spacing."""
        found = [column for column in self.columns if column.name == name] or [
            column for column in self.columns if words(column.name) == words(name) != ""
        ]
        if len(found) > 1:
            raise InputError(f"Several columns are named {quoted(name)}; rename all but one.")
        return found[0] if found else None

    def column(self, name: str, flag: str) -> Column:
        if (found := self.find(name)) is None:
            names = [column.name for column in self.columns]
            near = "".join(f" Did you mean {quoted(n)}?" for n in get_close_matches(name, names, 1))
            raise NotFoundError(
                f"{flag} {quoted(name)} is not among the columns: {listing(names, 30)}.{near}"
            )
        return found

    def melted(self, kept: list[Column], stacked: list[Column], labels: list[Column]) -> "Table":
        """A row for each cell of ``stacked``: ``kept``, that column's ``labels``, and the count."""
        rows = np.tile(np.arange(len(self)), len(stacked))
        origins = np.repeat(np.arange(len(stacked)), len(self))
        columns = [
            *(column.take(rows) for column in kept),
            *(label.take(origins) for label in labels),
            Column.stacked(stacked, "count"),
        ]
        return Table(columns, self.row_numbers[rows], self.separator)


def preferred(columns: list[Column], *tests: Callable[[Column], bool]) -> list[Column]:
    """Keep the columns that pass each test in turn. A test that none passes is skipped."""
    for test in tests:
        columns = list(filter(test, columns)) or columns
    return columns


def group_ids(*keys: np.ndarray) -> np.ndarray:
    """Number the distinct combinations of some keys, in order of first appearance."""
    return pd.factorize(_joint_codes(keys))[0]


def first_rows(ids: np.ndarray) -> np.ndarray:
    """The row in which each group first appears."""
    return np.unique(ids, return_index=True)[1]


def n_groups(*keys: np.ndarray) -> int:
    codes = _joint_codes(keys)
    if codes.max(initial=0) > 8 * len(codes):
        return len(pd.unique(codes))
    seen = np.zeros(codes.max(initial=0) + 1, bool)  # several times faster than hashing
    seen[codes] = True
    return int(seen.sum())


def _joint_codes(keys: Sequence[np.ndarray]) -> np.ndarray:
    """A whole number, zero or more, for each combination of days, codes or values."""
    joint = np.zeros(len(keys[0]), np.int64)
    if len(joint) == 0:
        return joint
    for key in keys:
        if key.dtype.kind == "f":
            key = pd.factorize(key, use_na_sentinel=False)[0]
        codes = key.astype(np.int64)
        codes -= codes.min()
        if joint.max() > 2**31:  # the product below must not overflow
            joint = pd.factorize(joint)[0]
        joint = joint * (codes.max() + 1) + codes
    return joint
