"""``read_cases``, which runs the stages of the reader in order."""

import datetime
import hashlib
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_kr.data.cases import Cases
from bayes_kr.data.reading.columns.places import pick_regions
from bayes_kr.data.reading.columns.records import find_records, validate_values
from bayes_kr.data.reading.columns.timing import find_timing
from bayes_kr.data.reading.options import NotFoundError, Options, as_day, as_names, listing, quoted
from bayes_kr.data.reading.parsing.cells import Table
from bayes_kr.data.reading.parsing.vocabulary import words
from bayes_kr.data.reading.series import combining, periods, repairs, running_totals
from bayes_kr.data.reading.tables import sources
from bayes_kr.data.reading.tables.header import find_table
from bayes_kr.errors import InputError

_AS_LEVELS = "Read as a level on each date, since the model observes a size."


def read_cases(
    source: str | os.PathLike[str] | pd.DataFrame | pd.Series,
    *,
    date_column: str | Sequence[str] | None = None,
    count_column: str | None = None,
    region_column: str | None = None,
    region: str | Sequence[str] | None = None,
    sheet: str | int | None = None,
    cumulative: bool | None = None,
    start: str | datetime.date | None = None,
    end: str | datetime.date | None = None,
    date_format: str | None = None,
    week_system: str | None = None,
    encoding: str | None = None,
    negative: str = "keep",
    missing: str | None = None,
    duplicates: str | None = None,
) -> Cases:
    """Read new counts for each day or week from a file or a pandas object.

    The reader finds the header, the dates, the regions and the counts itself, and lists what it
    decided in ``Cases.notes``. Read those notes once for any new file. An option is needed only if
    the data can be read in more than one way, and the error then names the option.

    Parameters
    ----------
    source : path-like, pandas.DataFrame or pandas.Series
        The path of a CSV, TSV, XLSX or Parquet file, or the data themselves.
    date_column : str or sequence of str, optional
        The column of dates or weeks. For dates in several columns, name those of the year and the
        week, or those of the year, the month and the day.
    count_column : str, optional
        The column of counts. If cases and deaths are in rows with a label, give the label to keep.
    region_column : str, optional
        The column that names the regions.
    region : str or sequence of str, optional
        The region or regions to keep. By default all are kept, except a total of the others. A
        series with no region is called "all".
    sheet : str or int, optional
        The sheet of a workbook, by its name or by its number counting from 1. The default is the
        first sheet that has the columns and regions asked for.
    cumulative : bool, optional
        Whether the numbers are running totals. The first total is a starting level, and is not
        counted as new cases. By default the column's name and its numbers decide.
    start, end : str or datetime.date, optional
        The first and the last date to keep, as YYYY-MM-DD. They are applied after running totals
        are turned into new counts.
    date_format : str, optional
        The format of the dates in ``strftime`` codes, such as ``"%d/%m/%Y"``.
    week_system : {"iso", "mmwr"}, optional
        The calendar of numbered weeks. ISO weeks start on Monday, and MMWR weeks on Sunday.
    encoding : str, optional
        The encoding of a text file, such as "cp949". By default it is detected.
    negative : {"keep", "refuse", "zero", "spread"}, default "keep"
        What to do with a negative count, which corrects earlier reports. "zero" sets it to zero,
        which raises the total. "spread" takes it from the counts before it, which keeps the total.
    missing : {"unobserved", "zero"}, optional
        What a period with no value means. The default is "zero" for a line list, which has a row
        for each case, and otherwise "unobserved".
    duplicates : {"sum", "once"}, optional
        What to do with several rows of one date and region. "sum" adds them. "once" keeps the
        last, or the largest of running totals. By default, equal counts and updates of one running
        total are taken once, and other duplicates are refused.

    Returns
    -------
    Cases
        The counts, the length of a period, and the notes.

    Raises
    ------
    InputError
        If the data cannot be read, or can be read in more than one way.

    Examples
    --------
    A made-up file of running totals, with no row for 4 March.

    >>> import bayes_kr as kr
    >>> from pathlib import Path
    >>> rows = ["date,cumulative cases", "2020-03-01,10", "2020-03-02,14", "2020-03-03,21"]
    >>> _ = Path("cases.csv").write_text("\\n".join([*rows, "2020-03-05,40"]))
    >>> cases = kr.read_cases("cases.csv")
    >>> cases.counts
    region       all
    date
    2020-03-02   4.0
    2020-03-03   7.0
    2020-03-04   NaN
    2020-03-05  19.0
    >>> cases.notes[2]
    "Read 'cumulative cases' as cumulative: its name says so (--incident overrides)."
    """
    options = Options(
        date_columns=as_names(date_column),
        count_column=None if count_column is None else str(count_column),
        region_column=None if region_column is None else str(region_column),
        regions=as_names(region),
        cumulative=cumulative,
        start=as_day(start, "--start"),
        end=as_day(end, "--end"),
        date_format=date_format,
        week_system=week_system.lower() if isinstance(week_system, str) else week_system,
        negative=negative,
        missing=missing,
        duplicates=duplicates,
    )
    if isinstance(source, pd.DataFrame | pd.Series):
        return _read_sheets(sources.open_frame(source), sheet, options, [])
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"Cases come from a path or a pandas frame or series, not a {type(source).__name__}."
        )
    path = Path(source).expanduser()
    notes: list[str] = []
    try:
        data = sources.read_bytes(path)
        cases = _read_sheets(sources.open_file(data, encoding, notes), sheet, options, notes)
    except InputError as error:
        cause = f" {sources.UNSAVED_FORMULAS}" if sources.UNSAVED_FORMULAS in notes else ""
        raise InputError(f"{source}: {error}{cause}") from None
    return replace(cases, source=path.name, sha256=hashlib.sha256(data).hexdigest())


def _read_sheets(
    sheets: sources.Sheets, sheet: str | int | None, options: Options, notes: list[str]
) -> Cases:
    """Read the sheet asked for, or else the first that has the columns and regions asked for."""
    names = list(sheets) if sheet is None else [_sheet_name(list(sheets), sheet)]
    failures = []
    for name in names:
        others = [other for other in sheets if other != name]
        about = [f"Read sheet {quoted(name)}; --sheet chooses among {listing(others)}."]
        found = [*notes, *about] if others else [*notes]
        try:
            table = find_table(sheets[name](), options, found)
            cases = _read_table(table, options, found)
        except InputError as error:
            message = f"In sheet {quoted(name)}: {error}" if others else str(error)
            if others and sheet is None:
                message += f" The other sheets, for --sheet, are {listing(others)}."
            if not isinstance(error, NotFoundError):
                raise InputError(message) from None
            failures.append(message)
            continue
        alike = [n for n in names if n != name and _has_same_header(sheets[n](), table, options)]
        if alike:
            raise InputError(
                f"The sheets {listing([name, *alike])} have the same columns. Choose with --sheet."
            )
        return cases
    # The most useful error is one that lists a sheet's regions or columns.
    raise InputError(max(failures, key=lambda text: "is not among" in text, default="No sheets."))


def _sheet_name(names: list[str], sheet: str | int) -> str:
    if names == [""]:
        raise InputError("--sheet applies only to a workbook; leave it out.")
    text = str(sheet)
    found = [text] if text in names else [name for name in names if words(name) == words(text)]
    if not found and text.isdecimal() and 1 <= int(text) <= len(names):
        return names[int(text) - 1]
    found = found or [name for name in names if words(name).startswith(words(text))]
    if len(found) != 1:
        raise InputError(
            f"--sheet {quoted(sheet)} is not one of {listing(names, 20)}, or a number from 1 to "
            f"{len(names)}."
        )
    return found[0]


def _has_same_header(sheet: Table, table: Table, options: Options) -> bool:
    try:
        other = find_table(sheet, options, [])
    except InputError:
        return False
    return [column.name for column in other.columns] == [column.name for column in table.columns]


def _read_table(table: Table, options: Options, notes: list[str]) -> Cases:
    timing = find_timing(table, options, notes)
    records = everything = find_records(table, timing, options, notes)
    if regions := pick_regions(everything.regions.distinct, options.regions):
        records = everything.take(everything.regions.map(set(regions).__contains__))
    validate_values(records)

    cumulative = running_totals.is_cumulative(everything, records, options, notes)
    options = replace(options, cumulative=cumulative)
    counts = combining.tabulate(records, options, notes)
    counts = counts[regions] if regions else combining.without_totals(counts, records.labels, notes)
    counts = periods.without_empty_ends(counts, notes)
    if records.layout == "line list":
        options = replace(options, missing=options.missing or "zero")
    if timing.numbered_weeks:
        period = 7
    elif records.layout == "line list":
        period = 1
    else:
        period = periods.detect_period(counts.dropna(how="all").index, options)
    if cumulative:
        counts = running_totals.new_counts(counts, notes)
    if period == 7 and not timing.numbered_weeks:
        counts = periods.dated_by_first_day(counts, timing.column.name, cumulative, notes)

    counts = periods.on_calendar(counts, period, options, notes)
    counts = repairs.treat_gaps(counts, options, notes)
    counts = repairs.treat_negatives(counts, options.negative, notes)
    repairs.describe(counts, period, notes)
    return Cases(counts + 0.0, period, tuple(notes))  # adding zero turns -0.0 into 0.0


def read_levels(source: Any, **choices: Any) -> Cases:
    """Read a level on each date, such as beds in use. A level is never differenced."""
    choices["cumulative"] = False
    cases = read_cases(source, **choices)
    *notes, span = (_AS_LEVELS if n == running_totals.AS_NEW_COUNTS else n for n in cases.notes)
    # The last note ends in the total, which means nothing for a level.
    return replace(cases, notes=(*notes, span.rpartition(", ")[0] + "."))


def was_differenced_unasked(cases: Cases) -> bool:
    """Whether the reader itself decided that the numbers are running totals.

    That can be wrong for a level, which only rises while an epidemic grows.
    """
    return any(running_totals.DETECTED_CUMULATIVE in note for note in cases.notes)
