"""Bringing every layout to one form: a day, a region and a number for each row."""

import re
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from bayes_kr.data.cases import NO_REGION
from bayes_kr.data.reading.columns import counts, places
from bayes_kr.data.reading.columns.timing import Timing
from bayes_kr.data.reading.options import Options, counted, first_few, listing, quoted
from bayes_kr.data.reading.parsing import vocabulary
from bayes_kr.data.reading.parsing.cells import Column, Table, group_ids, n_groups
from bayes_kr.data.reading.parsing.numbers import (
    Numbers,
    is_numeric,
    looks_like_number,
    parse_numbers,
)
from bayes_kr.data.regions import province
from bayes_kr.errors import InputError

_MOST_MEASURES = 100


@dataclass(frozen=True)
class Records:
    """Arrays with an entry for each row. ``labels`` are the columns that may tell rows apart."""

    days: np.ndarray
    regions: Column
    numbers: Numbers
    cells: Column
    labels: list[Column]
    row_numbers: np.ndarray
    layout: Literal["long", "column per region", "line list"]

    def take(self, rows: np.ndarray) -> "Records":
        return Records(
            self.days[rows],
            self.regions.take(rows),
            Numbers(self.numbers.values[rows], self.numbers.unreadable[rows]),
            self.cells.take(rows),
            [label.take(rows) for label in self.labels],
            self.row_numbers[rows],
            self.layout,
        )


def gather(whole: Table, timing: Timing, options: Options, notes: list[str]) -> Records:
    """The dated rows of a table, whatever its layout."""
    dated = ~np.isnat(timing.days)
    table, days = whole.take(dated), timing.days[dated]
    columns = [c for at, c in enumerate(table.columns) if at not in timing.positions]
    region = None
    if options.region_column:
        region = table.column(options.region_column, "--region-column")
    numeric = [column for column in counts.measures(columns, days) if column is not region]
    labels = [c for c in columns if c not in numeric and (not is_numeric(c) or _splits_cases(c))]

    named = table.find(options.count_column) if options.count_column else None
    wanted_label = None if named else options.count_column
    measure = _measure_in_rows([c for c in labels if c is not region], days, wanted_label)
    if wanted_label and not measure:
        table.column(wanted_label, "--count-column")
    labels = [c for c in labels if c is not named and not (measure and c is measure.column)]

    if not named and not measure and counts.is_line_list(columns, numeric, days):
        account_for_undated(whole, timing, [], notes)
        return _line_list(table, days, columns, labels, region, options, notes)

    is_long = named or region or places.has_rows_per_region(labels, days)
    by_region = {} if is_long else counts.region_columns(numeric, options)
    sources = list(by_region) or [named or counts.count_column(columns, numeric, notes)]
    account_for_undated(whole, timing, [table.columns.index(c) for c in sources], notes)
    if by_region:
        table = _with_regions_down(table, columns, labels, by_region, notes)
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
        regions = places.single_region(places.region_in_header(cells.name, options), len(days))
    rows: np.ndarray | slice = slice(None)
    if measure:
        notes.append(
            f"Kept the rows whose {quoted(measure.column.name)} is {quoted(measure.label)}."
        )
        rows = np.tile(measure.column.map(measure.label.__eq__), len(sources))
        cells = replace(cells, name=f"{cells.name} ({measure.label})")
    cells = cells.take(rows)
    return Records(
        days[rows],
        regions.take(rows),
        parse_numbers(cells, table.separator, notes),
        cells,
        [label.take(rows) for label in labels if label is not region],
        table.row_numbers[rows],
        "column per region" if by_region else "long",
    )


def _splits_cases(column: Column) -> bool:
    return vocabulary.says_region(column.name) or places.names_groups(column)


def _with_regions_down(
    table: Table,
    columns: list[Column],
    labels: list[Column],
    by_region: dict[Column, str],
    notes: list[str],
) -> Table:
    left_out = [
        column.name
        for column in columns
        if column not in by_region
        and (column not in labels or province(column.name) or not column.filled.any())
    ]
    notes.append(
        f"Read a region from each of {counted(len(by_region), 'column')}: "
        + listing(by_region.values())
        + (f"; left out {listing(left_out)}." if left_out else ".")
    )
    names = Column.of(list(by_region.values()), "region")
    if len(names.distinct) < len(by_region):
        raise InputError("Several columns of counts have one name. Rename all but one.")
    return table.melted(labels, list(by_region), [names])


class _Measure(NamedTuple):
    """A column whose cells say what each row counts (cases, deaths), and the cell to keep."""

    column: Column
    label: str


def _measure_in_rows(labels: list[Column], days: np.ndarray, wanted: str | None) -> _Measure | None:
    for column in labels:
        if len(column.distinct) > _MOST_MEASURES:
            continue
        names = [text for text in column.distinct if text]
        if wanted:
            found = [name for name in names if vocabulary.words(name) == vocabulary.words(wanted)]
            if found:
                return _Measure(column, found[0])
            continue
        rivals = [
            name
            for name in names
            if vocabulary.says_other_measure(name)
            or vocabulary.says_tests(name)
            or vocabulary.says_rate(name)
            or vocabulary.says_cumulative(name)
        ]
        cases = [name for name in names if counts.rank(name) and not vocabulary.is_total(name)]
        if not (rivals and cases) or len({*rivals, *cases}) < len(names) / 2:
            continue
        # Unlike remarks, or outcomes in a line list, measures each come with most dates.
        evenly = np.bincount(column.codes).max() < 0.7 * len(days)
        if evenly and n_groups(days, column.codes) > 0.6 * n_groups(days) * len(names):
            return _Measure(column, str(counts.best_name(cases)))
    return None


def _line_list(
    table: Table,
    days: np.ndarray,
    columns: list[Column],
    labels: list[Column],
    region: Column | None,
    options: Options,
    notes: list[str],
) -> Records:
    notes.append(f"No column holds counts, so each of the {len(days):,} rows is one case.")
    if not options.regions:
        labels = [label for label in labels if places.names_places(label)]
    region = region or places.choose_region_column(labels, days, options)
    if region:
        notes.append(f"Regions are in {quoted(region.name)}.")
        # Other places in a case's row (the hospital's, say) do not contain its region.
        regions = places.region_names(region, [], notes)
    else:
        regions = places.single_region(NO_REGION, len(days))

    ones = np.ones(len(days))
    if identifier := counts.case_identifier(columns, days):
        again = identifier.filled.copy()
        again[np.unique(group_ids(identifier.codes), return_index=True)[1]] = False
        if again.any():
            repeated = (
                f"{quoted(identifier.name)} repeats {listing(identifier.take(again).distinct)}"
            )
            if options.duplicates is None:
                raise InputError(
                    f"{repeated}. Give --duplicates once to count each case once, or "
                    "--duplicates sum to count every row."
                )
            once = options.duplicates == "once"
            notes.append(f"{repeated}; counted {'each case once' if once else 'every row'}.")
            ones[again & once] = 0
    numbers = Numbers(ones, np.zeros(len(days), bool))
    cells = places.single_region("1", len(days))
    return Records(days, regions, numbers, cells, [], table.row_numbers, "line list")


def account_for_undated(
    table: Table, timing: Timing, counts_at: list[int], notes: list[str]
) -> None:
    """Say which rows are left out for want of a date, and refuse a count with a mistyped one."""
    undated = np.isnat(timing.days)
    if not undated.any():
        return
    rows, dates = table.take(undated), timing.column.take(undated)
    has_count = np.any(
        [rows.columns[at].map(looks_like_number) for at in counts_at] or True, axis=0
    )
    is_total = np.any([column.map(_labels_total) for column in rows.columns], axis=0)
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
        numbers = np.unique(rows.row_numbers[chosen])
        return f"{counted(len(numbers), 'row')} ({first_few(map(str, numbers), 5)})"

    if (~lost).any():
        notes.append(f"Skipped {described(~lost)} of totals or remarks.")
    if lost.any():
        held = sum(
            np.nansum(parse_numbers(rows.columns[at].take(lost), table.separator, []).values)
            for at in counts_at
        )
        holding = f", where the counts add up to {held:,.15g}" if counts_at else ""
        notes.append(f"Left out {described(lost)} with no date{holding}.")


def _labels_total(text: str) -> bool:
    if len(text) > 40:
        return False
    first = vocabulary.words(text).partition(" ")[0]
    return first in ("total", "subtotal", "sum") or bool(
        re.search(
            "합계|소계|총계|누계|누적|合計|^계$|grand total|gesamt|summe", vocabulary.words(text)
        )
    )
