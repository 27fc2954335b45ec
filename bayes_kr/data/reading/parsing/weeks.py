"""Numbered weeks: ISO weeks start on Monday, MMWR (CDC) weeks on Sunday."""

import datetime
import re
import unicodedata

import numpy as np
from epiweeks import Week, Year

from bayes_kr.data.reading.parsing import vocabulary
from bayes_kr.data.reading.parsing.cells import Column
from bayes_kr.errors import InputError

_SYSTEMS = {"iso": "iso", "mmwr": "cdc"}
_YEAR, _WEEK = r"(?P<year>(?:19|20)\d\d)", r"(?P<week>[0-5]?\d)"
_WORD = r"(?:w|wk|week|kw|ew)"
_MARKED = [
    re.compile(rf"{_YEAR}[-/., _]*{_WORD} ?{_WEEK}"),
    re.compile(rf"{_WORD} ?{_WEEK}[-/., _]+{_YEAR}"),
    re.compile(rf"{_YEAR}[년年]?[-. ]*[제第]?{_WEEK} ?(?:주차?|週)"),
]
# These could as well be months, so they count only under a header that says week.
_UNMARKED = [
    re.compile(rf"{_YEAR}[-/. _]{_WEEK}"),
    re.compile(rf"{_YEAR}(?P<week>[0-5]\d)"),
    re.compile(rf"{_WEEK}[-/. ]{_YEAR}"),
]


def year_and_week(text: str, *, unmarked: bool = False) -> tuple[int, int] | None:
    plain = unicodedata.normalize("NFKC", text).lower()
    for pattern in _MARKED + _UNMARKED if unmarked else _MARKED:
        if match := pattern.fullmatch(plain):
            return int(match["year"]), int(match["week"])
    return None


def parse_weeks(column: Column, system: str | None, notes: list[str]) -> np.ndarray:
    """The first day of the week in each cell; NaT where there is none."""
    weeks = {text: pair for text in column.distinct if (pair := year_and_week(text, unmarked=True))}
    system = system or _detect_system(column, set(weeks.values()))
    first_days: dict[str, datetime.date] = {}
    for text, (year, week) in weeks.items():
        if not 1 <= week <= _n_weeks(year, system):
            raise InputError(
                f"There is no week {week} of {year} in the {system.upper()} calendar. "
                "Correct the week, or give the other --week-system."
            )
        first_days[text] = Week(year, week, _SYSTEMS[system]).startdate()
    weekday = "Monday" if system == "iso" else "Sunday"
    notes.append(f"Read {system.upper()} weeks, each dated by the {weekday} that starts it.")
    return column.map(first_days.get, "datetime64[D]")


def _n_weeks(year: int, system: str) -> int:
    return Year(year, _SYSTEMS[system]).totalweeks()


def _detect_system(column: Column, weeks: set[tuple[int, int]]) -> str:
    """The calendars have their 53rd weeks in different years; failing that, the wording tells."""
    possible = [s for s in _SYSTEMS if all(week <= _n_weeks(year, s) for year, week in weeks)]
    if len(possible) < 2:
        return possible[0] if possible else "iso"
    if vocabulary.says_mmwr(column.name):
        return "mmwr"
    if vocabulary.says_iso(column.name) or column.share(
        lambda text: re.search(r"\d-?w\d|kw", text.lower())
    ):
        return "iso"
    short_years = [
        year
        for year, week in weeks
        if week == 52 and (year, 53) not in weeks and (year + 1, 1) in weeks
    ]
    gapless = [s for s in _SYSTEMS if all(_n_weeks(year, s) == 52 for year in short_years)]
    if len(gapless) == 1:
        return gapless[0]
    raise InputError(
        "The weeks are numbered, but nothing shows whether they are ISO weeks (from Monday) or "
        "MMWR weeks (from Sunday, as at the US CDC). Give --week-system iso or mmwr."
    )
