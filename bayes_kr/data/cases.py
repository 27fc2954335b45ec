"""The form in which observations reach a model."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True, eq=False)
class Cases:
    """New counts per period, for one or more regions.

    Attributes
    ----------
    counts
        Floats. The index, ``date``, holds the first day of every period from the first to the
        last, with no gaps; the columns, ``region``, hold text. NaN is a period not observed.
    period_days
        1 for daily counts, 7 for weekly totals.
    notes
        What the reader decided, a sentence each.
    source
        The file's name, without its folder; empty for data that came from memory.
    sha256
        The checksum of that file.
    """

    counts: pd.DataFrame
    period_days: int = 1
    notes: tuple[str, ...] = ()
    source: str = ""
    sha256: str = ""
