"""The steps of reading, in order."""

import datetime
import hashlib
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_kr.data.cases import Cases
from bayes_kr.data.reading.columns.places import pick_regions
from bayes_kr.data.reading.columns.records import Records, gather
from bayes_kr.data.reading.columns.timing import find_timing
from bayes_kr.data.reading.options import (
    NotFoundError,
    Options,
    as_day,
    as_names,
    counted,
    day,
    listing,
    quoted,
)
from bayes_kr.data.reading.parsing.cells import Table
from bayes_kr.data.reading.parsing.vocabulary import words
from bayes_kr.data.reading.series import combining, periods, repairs, running_totals
from bayes_kr.data.reading.tables import sources
from bayes_kr.data.reading.tables.header import find_table
from bayes_kr.errors import InputError

AS_NEW_COUNTS = "Read as new counts, as asked."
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
    """Read new counts per day or week, and say in ``Cases.notes`` what was decided.

    An option is needed only where the data leave a doubt, and the error then names it.

    Parameters
    ----------
    source
        The path of a CSV, TSV, XLSX or Parquet file, or a pandas frame or series.
    date_column
        A column of dates or weeks; or year and week; or year, month and day.
    count_column
        The column of counts, or the label of the rows that hold them.
    region_column, region
        The column of regions, and the region or regions to keep. By default all are kept but a
        total of the others. A series with no region is called "all".
    sheet
        A sheet's name, or its number counting from 1.
    cumulative
        Whether the numbers are running totals. Their first value is a starting level.
    start, end
        The first and last date to keep, applied after running totals are differenced.
    date_format
        In ``strftime`` codes, such as ``"%d/%m/%Y"``.
    week_system
        "iso" or "mmwr".
    encoding
        Of a text file, such as "cp949".
    negative
        "keep", "refuse", "zero", or "spread" to take a correction from the counts before it.
    missing
        "unobserved" or "zero", for a period with no value. The default is "unobserved", but
        "zero" for a list with a row per case.
    duplicates
        "sum" or "once", for several rows of one date and region.

    Raises
    ------
    InputError
        If the data cannot be read, or can be read in more than one way.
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
        cause = f" {sources.UNSAVED_FORMULAS}" * (sources.UNSAVED_FORMULAS in notes)
        raise InputError(f"{source}: {error}{cause}") from None
    return replace(cases, source=path.name, sha256=hashlib.sha256(data).hexdigest())


def _read_sheets(
    sheets: sources.Sheets, sheet: str | int | None, options: Options, notes: list[str]
) -> Cases:
    """Read the sheet asked for, or else the first that has the columns and regions asked for."""
    names = list(sheets) if sheet is None else [_sheet_name(list(sheets), sheet)]
    lacks = []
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
            lacks.append(message)
            continue
        if twins := [
            n for n in names if n != name and _has_same_header(sheets[n](), table, options)
        ]:
            raise InputError(
                f"The sheets {listing([name, *twins])} have the same columns. Choose with --sheet."
            )
        return cases
    # The sheet that got as far as listing its regions or columns has the most useful complaint.
    raise InputError(max(lacks, key=lambda lack: "is not among" in lack, default="No sheets."))


def _sheet_name(names: list[str], sheet: str | int) -> str:
    if names == [""]:
        raise InputError("--sheet applies only to a workbook; leave it out.")
    text = str(sheet)
    found = [name for name in names if name == text] or [
        n for n in names if words(n) == words(text)
    ]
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
    everything = gather(table, timing, options, notes)
    regions = pick_regions(everything.regions.distinct, options.regions)
    records = (
        everything.take(everything.regions.map(set(regions).__contains__))
        if regions
        else everything
    )
    _check_numbers(records)

    cumulative = _is_cumulative(everything, records, options, notes)
    counts = combining.tabulate(records, cumulative, options, notes)
    counts = counts[regions] if regions else combining.without_totals(counts, records.labels, notes)
    counts = periods.without_empty_ends(counts, notes)
    if timing.numbered_weeks:
        period = 7
    elif records.layout == "line list":
        period = 1
    else:
        period = periods.detect_period(counts.dropna(how="all").index, options)
    if cumulative:
        counts = running_totals.new_counts(counts, notes)
    if period == 7:
        counts = periods.dated_by_first_day(counts, timing, cumulative, notes)

    counts = periods.on_calendar(counts, period, options, notes)
    missing = options.missing or ("zero" if records.layout == "line list" else None)
    counts = repairs.treat_gaps(counts, missing, cumulative, notes)
    counts = repairs.treat_negatives(counts, options.negative, notes)
    repairs.note_oddities(counts, period, notes)
    notes.append(
        f"{'Daily' if period == 1 else 'Weekly'} counts from {day(counts.index[0])} to "
        f"{day(counts.index[-1])} in {counted(counts.shape[1], 'region')}, "
        f"{counts.sum().sum():,.15g} in all."
    )
    return Cases(counts + 0.0, period, tuple(notes))  # adding zero turns -0.0 into 0.0


def _check_numbers(records: Records) -> None:
    name = quoted(records.cells.name)
    if records.numbers.unreadable.any():
        at = int(np.argmax(records.numbers.unreadable))
        if records.layout == "column per region":
            name = quoted(records.regions[at])
        raise InputError(
            f"Row {records.row_numbers[at]} has {quoted(records.cells[at])} in {name}, which is "
            "not a number in the style of the others. Correct or empty it, or give another "
            "--count-column."
        )
    if np.isnan(records.numbers.values).all():
        raise InputError(
            f"{name} has no values for {listing(records.regions.distinct)}. Give another "
            "--count-column or --region."
        )


def _is_cumulative(records: Records, chosen: Records, options: Options, notes: list[str]) -> bool:
    """Judged on every region in the file, since a small one alone may show too little."""
    if records.layout == "line list":
        if options.cumulative:
            raise InputError("A list of cases cannot be --cumulative; give its --count-column.")
        return False
    if options.cumulative is not None:
        notes.append("Read as cumulative, as asked." if options.cumulative else AS_NEW_COUNTS)
        return options.cumulative
    if records.layout == "column per region" and _clashing_columns(records):
        if clash := _clashing_columns(chosen):
            raise InputError(
                f"{quoted(clash[0])} rises like a running total but {quoted(clash[1])} does not, "
                "so the columns may not all be regions. Choose with --count-column or --region, "
                "or give --cumulative or --incident."
            )
        records = chosen
    series = combining.series_ids(records, combining.subgroup_columns(records))
    values = records.numbers.values
    return running_totals.is_cumulative(records.cells.name, series, records.days, values, notes)


def _clashing_columns(records: Records) -> tuple[str, str] | None:
    """A region that is evidently cumulative and one that evidently is not, if there are both."""
    series = combining.series_ids(records, combining.subgroup_columns(records))
    rows = running_totals.one_of_each_kind(series, records.days, records.numbers.values)
    return rows and (records.regions[rows[0]], records.regions[rows[1]])


def read_levels(source: Any, **choices: Any) -> Cases:
    choices["cumulative"] = False
    cases = read_cases(source, **choices)
    *notes, span = (_AS_LEVELS if note == AS_NEW_COUNTS else note for note in cases.notes)
    # The last note ends in the total, which means nothing for a level.
    return replace(cases, notes=(*notes, span.rpartition(", ")[0] + "."))


def was_differenced_unasked(cases: Cases) -> bool:
    """In a growing epidemic a level only rises, and so looks like a running total."""
    return any(running_totals.JUDGED_CUMULATIVE in note for note in cases.notes)
