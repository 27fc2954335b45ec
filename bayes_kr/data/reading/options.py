"""The reading options, and the formatting that notes and errors share."""

import datetime
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_kr.errors import InputError

_CHOICES = {
    "cumulative": (None, True, False),
    "week_system": (None, "iso", "mmwr"),
    "negative": ("refuse", "keep", "zero", "spread"),
    "missing": (None, "unobserved", "zero"),
    "duplicates": (None, "sum", "once"),
}


class NotFoundError(InputError):
    """This sheet lacks what was asked for; another sheet may have it."""


@dataclass(frozen=True)
class Options:
    """The arguments of ``read_cases``. None or empty leaves the decision to the reader."""

    date_columns: tuple[str, ...]
    count_column: str | None
    region_column: str | None
    regions: tuple[str, ...]
    cumulative: bool | None
    start: pd.Timestamp | None
    end: pd.Timestamp | None
    date_format: str | None
    week_system: str | None
    negative: str
    missing: str | None
    duplicates: str | None

    def __post_init__(self) -> None:
        for name, allowed in _CHOICES.items():
            if (given := getattr(self, name)) not in allowed:
                choices = listing(choice for choice in allowed if choice is not None)
                flag = name.replace("_", "-")
                raise InputError(f"--{flag} cannot be {given!r}; the choices are {choices}.")
        if self.start and self.end and self.start > self.end:
            raise InputError(f"--start {day(self.start)} is after --end {day(self.end)}.")


def as_names(given: str | Sequence[str] | None) -> tuple[str, ...]:
    """One name or several, without repeats."""
    if given is None:
        return ()
    several = isinstance(given, Iterable) and not isinstance(given, str)
    return tuple(dict.fromkeys(map(str, given))) if several else (str(given),)


def as_day(given: str | datetime.date | None, flag: str) -> pd.Timestamp | None:
    """The start or end date. Text must have the year first, since 01/02/2020 is ambiguous."""
    if given is None:
        return None
    try:
        # pandas would take the number 20200301 for nanoseconds since 1970.
        if not isinstance(given, datetime.date | np.datetime64) or pd.isna(given):
            text = str(given).strip().replace("/", "-").replace(".", "-")
            given = datetime.datetime.fromisoformat(
                "-".join(part.zfill(2) for part in text.split("-"))
            )
        return pd.Timestamp(pd.Timestamp(given).date())
    except (ValueError, TypeError):
        raise InputError(f"{flag} {given!r} is not a date; write it as YYYY-MM-DD.") from None


def day(moment: object) -> str:
    """A date as YYYY-MM-DD."""
    return f"{pd.Timestamp(moment):%Y-%m-%d}"


def quoted(text: object) -> str:
    """Text from a file, made short and free of control characters."""
    return repr(f"{text[:57]}..." if isinstance(text, str) and len(text) > 60 else text)


def first_few(items: Iterable[str], most: int = 8) -> str:
    """The first items, and how many more there are."""
    every = list(items)
    rest = f" and {len(every) - most:,} more" if len(every) > most else ""
    return ", ".join(every[:most]) + rest


def listing(names: Iterable[object], most: int = 8) -> str:
    """The first names in quotes, and how many more there are."""
    return first_few(map(quoted, names), most)
