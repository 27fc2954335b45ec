"""Reading dates and numbered weeks in the ways that people write them.

A whole column is read in one order of day, month and year. ISO weeks start on Monday, and MMWR
(CDC) weeks on Sunday.
"""

import datetime
import re
import unicodedata
from functools import lru_cache

import numpy as np
from epiweeks import Week, Year

from bayes_kr.data.reading.options import quoted
from bayes_kr.data.reading.parsing import vocabulary
from bayes_kr.data.reading.parsing.cells import Column
from bayes_kr.errors import InputError

type Fields = tuple[int, int, int]
# The three numbers of a date, and the orders of day, month and year that its spelling allows.
type Spelling = tuple[Fields, tuple[str, ...]]
type Dates = dict[str, datetime.date | None]

_MONTH_NAMES = (
    "jan january januar jän jänner janv janvier ene enero gen gennaio",
    "feb february februar févr février febrero febbraio fev",
    "mar march mär märz mrz mars marzo",
    "apr april avr avril abr abril aprile",
    "may mai mayo mag maggio",
    "jun june juni juin junio giu giugno",
    "jul july juli juil juillet julio lug luglio",
    "aug august août ago agosto",
    "sep sept september septembre septiembre set settembre",
    "oct october okt oktober octobre octubre ott ottobre out",
    "nov november novembre noviembre",
    "dec december dez dezember déc décembre dic diciembre dicembre",
)
_MONTHS = {name: at for at, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
# Text that may come with a date: a weekday, a time, a footnote mark or the end of a range.
_AROUND_DATE = re.compile(
    r"^['x_](?=\d)|^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? |\s*\(\D{1,9}\)|\s*.요일|\*+$"
    r"|[t ]\s*(오[전후] ?)?\d{1,2}(:\d\d.*|시.*)$|\s*(~| to | [-\u2013] ).*\d.*\d.*$"
)
_THREE_NUMBERS = re.compile(
    r"(\d{4}|\d\d?) ?([-/. 년年]) ?(\d\d?) ?[-/. 월月] ?(\d{4}|\d\d?) ?(?:[일日.]|\.\d\d)?"
)
_COMPACT = re.compile(r"((?:19|20)\d\d)([01]\d)([0-3]\d)(?:\.0+|t?\d{6})?")
_ORDERS = {"day first": (2, 1, 0), "month first": (2, 0, 1), "year first": (0, 1, 2)}
_SPREADSHEET_EPOCH = datetime.date(1899, 12, 30)
_YEARS = range(1800, 2200)

_WEEK_SYSTEMS = {"iso": "iso", "mmwr": "cdc"}
_YEAR, _WEEK = r"(?P<year>(?:19|20)\d\d)", r"(?P<week>[0-5]?\d)"
_WORD = r"(?:w|wk|week|kw|ew)"
_MARKED_WEEKS = [
    re.compile(rf"{_YEAR}[-/., _]*{_WORD} ?{_WEEK}"),
    re.compile(rf"{_WORD} ?{_WEEK}[-/., _]+{_YEAR}"),
    re.compile(rf"{_YEAR}[년年]?[-. ]*[제第]?{_WEEK} ?(?:주차?|週)"),
]
# These could as well be months, so they count only under a header that says week.
_UNMARKED_WEEKS = [
    re.compile(rf"{_YEAR}[-/. _]{_WEEK}"),
    re.compile(rf"{_YEAR}(?P<week>[0-5]\d)"),
    re.compile(rf"{_WEEK}[-/. ]{_YEAR}"),
]


@lru_cache(maxsize=16384)
def _spelling(text: str) -> Spelling | None:
    if not 5 <= len(text) <= 60:
        return None
    text = _AROUND_DATE.sub("", unicodedata.normalize("NFKC", text).lower()).strip()
    if match := _COMPACT.fullmatch(text):
        return (int(match[1]), int(match[2]), int(match[3])), ("year first",)
    if match := _THREE_NUMBERS.fullmatch(text):
        first, mark, second, third = match.groups()
        fields = int(first), int(second), int(third)
        if len(first) == 4 or mark in "년年":
            return fields, ("year first",)
        if len(third) == 1:
            return (fields, ("year first",)) if len(first) == 2 else None
        year_first = ("year first",) if len(first) == len(third) == 2 else ()
        return fields, ("day first", "month first", *year_first)
    parts = re.findall(r"\d+|[^\W\d_]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b| de\b| of\b", "", text))
    digits = [part for part in parts if part.isdecimal()]
    months = [_MONTHS[part] for part in parts if part in _MONTHS]
    if (len(parts), len(digits), len(months)) != (3, 2, 1):
        return None
    year, day = digits if len(digits[0]) == 4 else digits[::-1]
    return (int(year), months[0], int(day)), ("year first",)


def _date(fields: Fields, order: str) -> datetime.date | None:
    year, month, day = (fields[position] for position in _ORDERS[order])
    if year < 100:
        year += 2000 if year < 69 else 1900
    try:
        return datetime.date(year, month, day) if year in _YEARS else None
    except (ValueError, OverflowError):
        return None


def looks_like_date(text: str) -> bool:
    found = _spelling(text)
    return found is not None and any(_date(found[0], order) for order in found[1])


def serial_date(text: str) -> datetime.date | None:
    """A spreadsheet's day number (1968 to 2064), or Unix time in seconds or milliseconds."""
    if re.fullmatch(r"\d{5}([.,]\d+)?", text) and 25_000 <= int(text[:5]) < 60_000:
        return _SPREADSHEET_EPOCH + datetime.timedelta(int(text[:5]))
    if re.fullmatch(r"1\d{9}(\d{3})?", text):
        return datetime.datetime.fromtimestamp(int(text[:10]), datetime.UTC).date()
    return None


def formatted_date(text: str, date_format: str) -> datetime.date | None:
    """The date in a cell written in the user's format, with or without a time after it."""
    for candidate in (text, _AROUND_DATE.sub("", text.lower())):
        try:
            date = datetime.datetime.strptime(candidate, date_format).date()
        except (ValueError, re.error):
            continue
        return date if date.year in _YEARS else None
    return None


def parse_dates(column: Column, date_format: str | None, notes: list[str]) -> np.ndarray:
    """The day in each cell; NaT where there is none."""
    known: Dates = {}
    ambiguous: dict[str, Spelling] = {}
    for text in column.distinct:
        found = _spelling(text)
        if date_format and (date := formatted_date(text, date_format)):
            known[text] = date
        elif found is None:
            known[text] = serial_date(text)
        elif len(found[1]) == 1:
            known[text] = _date(found[0], found[1][0])
        else:
            ambiguous[text] = found
    if ambiguous and date_format:
        raise InputError(
            f"The date {quoted(next(iter(ambiguous)))} does not match --date-format "
            f"{date_format!r}. Correct one of them."
        )
    if ambiguous:
        known = _settle_order(known, ambiguous, notes)
    elif serials := [text for text in known if known[text] and serial_date(text) == known[text]]:
        notes.append(f"Read numbers as dates: {serials[0]} is {known[serials[0]]}.")
    return column.map(known.get, "datetime64[D]")


def _settle_order(known: Dates, ambiguous: dict[str, Spelling], notes: list[str]) -> Dates:
    """Choose one order for the dates whose spelling allows several, and return all the dates."""
    readings = {
        order: {
            text: _date(fields, order) if order in orders else None
            for text, (fields, orders) in ambiguous.items()
        }
        for order in _ORDERS
    }
    readable = [text for text in ambiguous if any(dates[text] for dates in readings.values())]
    if not readable:
        return known
    valid = [order for order, dates in readings.items() if all(dates[text] for text in readable)]

    # Taking the day for a two-digit year scatters the dates over decades.
    spans = {order: _gaps(known | readings[order]).sum() for order in valid}
    valid = [order for order in valid if spans[order] <= max(366, 2 * min(spans.values()))]
    if any(known.values()):
        breaks = {order: _n_breaks(known | readings[order]) for order in valid}
        valid = [order for order in valid if breaks[order] == min(breaks.values())]
    if not valid:
        best = max(readings, key=lambda order: sum(map(bool, readings[order].values())))
        odd = next(text for text in readable if not readings[best][text])
        raise InputError(
            f"Most dates are written {best}, but {quoted(odd)} cannot be. Write them all one way."
        )
    example = max(readable, key=lambda text: len({readings[order][text] for order in valid}))
    if len({readings[order][example] for order in valid}) > 1:
        mark = re.sub(r"\d", "", example)[0]
        formats = {"day first": "%d/%m/%Y", "month first": "%m/%d/%Y", "year first": "%Y/%m/%d"}
        year = "%Y" if ambiguous[example][0][2] > 99 else "%y"
        choices = " or ".join(
            f"'{formats[order].replace('/', mark).replace('%Y', year)}' "
            f"({readings[order][example]})"
            for order in valid
        )
        raise InputError(
            f"The order of day and month is ambiguous in dates such as {quoted(example)}. "
            f"Give --date-format {choices}."
        )
    dates = readings[valid[0]]
    notes.append(f"Read dates {valid[0]}: {quoted(example)} is {dates[example]}.")
    return _unswapped(known, dates, notes) | dates


def _unswapped(known: Dates, as_text: Dates, notes: list[str]) -> Dates:
    """Change back the days 1 to 12 that a spreadsheet read as months.

    The spreadsheet could not read the later days, and left them as text (``as_text``).
    """
    typed = {text: date for text, date in known.items() if date}
    if any(date.day > 12 for date in typed.values()):
        return known
    if any(date.day <= 12 for date in as_text.values() if date):
        return known
    swapped = {text: date.replace(month=date.day, day=date.month) for text, date in typed.items()}
    if _n_breaks(swapped | as_text) >= _n_breaks(known | as_text):
        return known
    notes.append(
        "A spreadsheet had exchanged day and month in the dates up to the 12th; changed them back, "
        "which closes the gaps in the series."
    )
    return known | swapped


def _gaps(dates: Dates) -> np.ndarray:
    """The days from each distinct date to the next."""
    return np.diff(np.unique([date.toordinal() for date in dates.values() if date]))


def _n_breaks(dates: Dates) -> int:
    """How many times the dates depart from a daily or weekly spacing."""
    return int((~np.isin(_gaps(dates), (1, 7))).sum())


def year_and_week(text: str, *, unmarked: bool = False) -> tuple[int, int] | None:
    plain = unicodedata.normalize("NFKC", text).lower()
    for pattern in _MARKED_WEEKS + _UNMARKED_WEEKS if unmarked else _MARKED_WEEKS:
        if match := pattern.fullmatch(plain):
            return int(match["year"]), int(match["week"])
    return None


def parse_weeks(column: Column, system: str | None, notes: list[str]) -> np.ndarray:
    """The first day of the week in each cell; NaT where there is none."""
    weeks = {text: pair for text in column.distinct if (pair := year_and_week(text, unmarked=True))}
    system = system or _detect_week_system(column, set(weeks.values()))
    first_days: dict[str, datetime.date] = {}
    for text, (year, week) in weeks.items():
        if not 1 <= week <= _n_weeks(year, system):
            raise InputError(
                f"There is no week {week} of {year} in the {system.upper()} calendar. "
                "Correct the week, or give the other --week-system."
            )
        first_days[text] = Week(year, week, _WEEK_SYSTEMS[system]).startdate()
    weekday = "Monday" if system == "iso" else "Sunday"
    notes.append(f"Read {system.upper()} weeks, each dated by the {weekday} that starts it.")
    return column.map(first_days.get, "datetime64[D]")


def _n_weeks(year: int, system: str) -> int:
    return Year(year, _WEEK_SYSTEMS[system]).totalweeks()


def _detect_week_system(column: Column, weeks: set[tuple[int, int]]) -> str:
    """Choose ISO or MMWR weeks, which have a 53rd week in different years.

    If the years do not decide it, the header or the notation may.
    """
    possible = [s for s in _WEEK_SYSTEMS if all(week <= _n_weeks(year, s) for year, week in weeks)]
    if len(possible) < 2:
        return possible[0] if possible else "iso"
    if vocabulary.says_mmwr(column.name):
        return "mmwr"
    has_iso_notation = column.share(lambda text: re.search(r"\d-?w\d|kw", text.lower()))
    if vocabulary.says_iso(column.name) or has_iso_notation:
        return "iso"
    # These years go from week 52 straight to the next year's week 1.
    followed = {year - 1 for year, week in weeks if week == 1}
    short_years = [year for year in followed if (year, 52) in weeks and (year, 53) not in weeks]
    gapless = [s for s in _WEEK_SYSTEMS if all(_n_weeks(year, s) == 52 for year in short_years)]
    if len(gapless) == 1:
        return gapless[0]
    raise InputError(
        "The weeks are numbered, but nothing shows whether they are ISO weeks (from Monday) or "
        "MMWR weeks (from Sunday, as at the US CDC). Give --week-system iso or mmwr."
    )
