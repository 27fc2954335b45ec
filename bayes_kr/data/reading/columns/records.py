"""Bringing every layout to one form: a day, a region and a number for each row."""

import re
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from bayes_kr.data.cases import NO_REGION
from bayes_kr.data.reading.columns import counts, places
from bayes_kr.data.reading.columns.timing import Timing
from bayes_kr.data.reading.options import Options, first_few, listing, quoted
from bayes_kr.data.reading.parsing import numbers, vocabulary
from bayes_kr.data.reading.parsing.cells import Column, Table, first_rows, n_groups
from bayes_kr.data.regions import province
from bayes_kr.errors import InputError
from bayes_kr.text import counted

type Layout = Literal["long", "column per region", "line list"]

_MOST_MEASURES = 100


@dataclass(frozen=True)
class Records:
    """Arrays with an entry for each row of the table.

    ``values`` are the numbers that were read from the texts in ``cells``. ``labels`` are the other
    columns that may tell rows apart.
    """

    days: np.ndarray
    regions: Column
    values: np.ndarray
    cells: Column
    labels: list[Column]
    row_numbers: np.ndarray
    layout: Layout

    def take(self, rows: np.ndarray) -> "Records":
        days, values, row_numbers = self.days[rows], self.values[rows], self.row_numbers[rows]
        regions, cells, *labels = (c.take(rows) for c in (self.regions, self.cells, *self.labels))
        return Records(days, regions, values, cells, labels, row_numbers, self.layout)


def find_records(whole: Table, timing: Timing, options: Options, notes: list[str]) -> Records:
    """The dated rows of a table, whatever its layout."""
    dated = ~np.isnat(timing.days)
    table, days = whole.take(dated), timing.days[dated]
    columns = [c for at, c in enumerate(table.columns) if at not in timing.positions]
    region = None
    if options.region_column:
        region = table.column(options.region_column, "--region-column")
    numeric = [column for column in counts.measures(columns, days) if column is not region]
    labels = [c for c in columns if c not in numeric and _is_label(c)]

    named = table.find(options.count_column) if options.count_column else None
    wanted_label = None if named else options.count_column
    measure, kept = _measure_in_rows([c for c in labels if c is not region], days, wanted_label)
    if wanted_label and not measure:
        table.column(wanted_label, "--count-column")  # raises, and lists the columns
    labels = [c for c in labels if c not in (named, measure)]

    if not named and not measure and counts.is_line_list(columns, numeric, days):
        _note_undated(whole, timing, [], notes)
        notes.append(f"No column holds counts, so each of the {len(days):,} rows is one case.")
        regions = _regions_of_cases(region, labels, days, options, notes)
        values = _cases_per_row(counts.case_identifier(columns, days), len(days), options, notes)
        ones = Column.constant("1", len(days))
        return Records(days, regions, values, ones, [], table.row_numbers, "line list")

    is_long = named or region or places.has_rows_per_region(labels, days)
    by_region = {} if is_long else counts.region_columns(numeric, options)
    sources = list(by_region) or [named or counts.count_column(columns, numeric, notes)]
    _note_undated(whole, timing, [table.columns.index(c) for c in sources], notes)
    if by_region:
        notes.append(_region_columns_note(by_region, columns, labels))
        if len(set(by_region.values())) < len(by_region):
            raise InputError("Several columns of counts have one name. Rename all but one.")
        table = table.melted(labels, sources, [Column.of(list(by_region.values()), "region")])
        *labels, region, cells = table.columns
        days = np.tile(days, len(by_region))
    else:
        cells = sources[0]
        notes.append(f"Counts are in {quoted(cells.name)}.")
        labels = [label for label in labels if label is not cells]
        if region := region or places.choose_region_column(labels, days, options):
            notes.append(f"Regions are in {quoted(region.name)}.")

    if region:
        regions = places.region_names(region, labels, notes)
    else:
        regions = Column.constant(places.region_in_header(cells.name, options), len(days))
    labels = [label for label in labels if label is not region]
    row_numbers = table.row_numbers
    if measure:
        notes.append(f"Kept the rows whose {quoted(measure.name)} is {quoted(kept)}.")
        rows = np.tile(measure.map(kept.__eq__), len(sources))
        days, row_numbers = days[rows], row_numbers[rows]
        regions, cells, *labels = (column.take(rows) for column in (regions, cells, *labels))
        cells = replace(cells, name=f"{cells.name} ({kept})")
    values = numbers.parse_numbers(cells, table.separator, notes)
    layout: Layout = "column per region" if by_region else "long"
    return Records(days, regions, values, cells, labels, row_numbers, layout)


def validate_values(records: Records) -> None:
    """Refuse a cell that is not a number, and records that have no value at all."""
    name, is_nan = quoted(records.cells.name), np.isnan(records.values)
    unreadable = np.flatnonzero(is_nan)[~records.cells.take(is_nan).map(numbers.has_no_value)]
    if len(unreadable):
        at = unreadable[0]
        if records.layout == "column per region":
            name = quoted(records.regions[at])
        raise InputError(
            f"Row {records.row_numbers[at]} has {quoted(records.cells[at])} in {name}, which is "
            "not a number in the style of the others. Correct or empty it, or give another "
            "--count-column."
        )
    if is_nan.all():
        raise InputError(
            f"{name} has no values for {listing(records.regions.distinct)}. Give another "
            "--count-column or --region."
        )


def _is_label(column: Column) -> bool:
    """Text is a label, and so are numbers that stand for places, ages or sexes."""
    is_text = not numbers.is_numeric(column)
    return is_text or vocabulary.says_region(column.name) or places.names_groups(column)


def _region_columns_note(
    by_region: dict[Column, str], columns: list[Column], labels: list[Column]
) -> str:
    unused = [column for column in columns if column not in by_region]
    left_out = [c.name for c in unused if c not in labels or province(c.name) or not c.filled.any()]
    ending = f"; left out {listing(left_out)}." if left_out else "."
    names = listing(by_region.values())
    return f"Read a region from each of {counted(len(by_region), 'column')}: {names}{ending}"


def _measure_in_rows(
    labels: list[Column], days: np.ndarray, wanted: str | None
) -> tuple[Column | None, str]:
    """The column whose cells say what each row counts (cases, deaths), and the cell to keep."""
    for column in labels:
        if len(column.distinct) > _MOST_MEASURES:
            continue
        names = [text for text in column.distinct if text]
        if wanted:
            if found := [n for n in names if vocabulary.words(n) == vocabulary.words(wanted)]:
                return column, found[0]
            continue
        others = [
            n for n in names if vocabulary.says_other_quantity(n) or vocabulary.says_cumulative(n)
        ]
        cases = [name for name in names if counts.rank(name) and not vocabulary.is_total(name)]
        if not (others and cases) or len({*others, *cases}) < len(names) / 2:
            continue
        # Each measure has a row on most dates. Remarks, and the outcomes in a line list, do not.
        evenly = np.bincount(column.codes).max() < 0.7 * len(days)
        if evenly and n_groups(days, column.codes) > 0.6 * n_groups(days) * len(names):
            return column, str(counts.best_name(cases))
    return None, ""


def _regions_of_cases(
    asked: Column | None, labels: list[Column], days: np.ndarray, options: Options, notes: list[str]
) -> Column:
    """The region of each row of a line list."""
    candidates = labels if options.regions else list(filter(places.names_places, labels))
    if not (region := asked or places.choose_region_column(candidates, days, options)):
        return Column.constant(NO_REGION, len(days))
    notes.append(f"Regions are in {quoted(region.name)}.")
    # Other places in a case's row (the hospital's, say) do not contain its region.
    return places.region_names(region, [], notes)


def _cases_per_row(
    ids: Column | None, n_rows: int, options: Options, notes: list[str]
) -> np.ndarray:
    """1 for each row of a line list, or 0 where a case is listed again and is counted once."""
    values = np.ones(n_rows)
    if ids is None:
        return values
    again = ids.filled.copy()
    again[first_rows(ids.codes)] = False
    if again.any():
        repeated = f"{quoted(ids.name)} repeats {listing(ids.take(again).distinct)}"
        if options.duplicates is None:
            raise InputError(
                f"{repeated}. Give --duplicates once to count each case once, or "
                "--duplicates sum to count every row."
            )
        once = options.duplicates == "once"
        notes.append(f"{repeated}; counted {'each case once' if once else 'every row'}.")
        values[again & once] = 0
    return values


def _note_undated(table: Table, timing: Timing, counts_at: list[int], notes: list[str]) -> None:
    """Say which rows are left out for want of a date, and refuse a count with a mistyped one."""
    undated = np.isnat(timing.days)
    if not undated.any():
        return
    rows, dates = table.take(undated), timing.column.take(undated)
    held = [rows.columns[at] for at in counts_at]
    has_count = np.any([c.map(numbers.looks_like_number) for c in held], axis=0) if held else True
    is_total = np.any([column.map(_marks_total) for column in rows.columns], axis=0)
    lost = has_count & ~is_total

    dated_rows = table.row_numbers[~undated]
    inside = (rows.row_numbers > dated_rows.min()) & (rows.row_numbers < dated_rows.max())
    date_like = dates.map(lambda text: bool(re.match(r"\W?\d+\W+\w+\W+\d|\d{6}", text)))
    has_digit = dates.map(lambda text: bool(re.search(r"\d", text)))
    mistyped = lost & (date_like | (inside & has_digit & bool(counts_at)))
    if mistyped.any():
        at = int(np.argmax(mistyped))
        raise InputError(
            f"Row {rows.row_numbers[at]} has {quoted(dates[at])} in {quoted(timing.column.name)}, "
            "which is not a date. Correct it, or give --date-format."
        )

    def described(chosen: np.ndarray) -> str:
        found = np.unique(rows.row_numbers[chosen])
        return f"{counted(len(found), 'row')} ({first_few(map(str, found), 5)})"

    if (~lost).any():
        notes.append(f"Skipped {described(~lost)} of totals or remarks.")
    if lost.any():
        values = [numbers.parse_numbers(c.take(lost), table.separator, []) for c in held]
        total = sum(map(np.nansum, values))
        holding = f", where the counts add up to {total:,.15g}" if held else ""
        notes.append(f"Left out {described(lost)} with no date{holding}.")


def _marks_total(text: str) -> bool:
    return len(text) <= 40 and vocabulary.marks_total_row(text)
