"""Bringing every layout to one form: a day, a region and a number for each row."""

import re
from dataclasses import dataclass, replace

import numpy as np

from bayes_kr.data.reading import counts, places, vocabulary
from bayes_kr.data.reading.cells import Column, Table, group_ids, n_groups
from bayes_kr.data.reading.numbers import Numbers, is_numeric, looks_like_number, parse_numbers
from bayes_kr.data.reading.options import Options, counted, first_few, listing, quoted
from bayes_kr.data.reading.timing import Timing

from bayes_kr.errors import InputError


@dataclass(frozen=True)
class Records:
    """Arrays with an entry for each row. ``labels`` are the columns that may tell rows apart."""

    days: np.ndarray
    regions: Column
    numbers: Numbers
    cells: Column
    labels: list[Column]
    row_numbers: np.ndarray
    line_list: bool = False

    def take(self, rows: np.ndarray) -> "Records":
        return Records(
            self.days[rows],
            self.regions.take(rows),
            Numbers(self.numbers.values[rows], self.numbers.unreadable[rows]),
            self.cells.take(rows),
            [label.take(rows) for label in self.labels],
            self.row_numbers[rows],
            self.line_list,
        )


def gather(whole: Table, timing: Timing, options: Options, notes: list[str]) -> Records:
    dated = ~np.isnat(timing.days)
    table, days = whole.take(dated), timing.days[dated]
    columns = [c for at, c in enumerate(table.columns) if at not in timing.positions]
    region = (
        table.column(options.region_column, "--region-column") if options.region_column else None
    )
    numeric = [column for column in counts.measures(columns, days) if column is not region]
    labels = [
        column
        for column in columns
        if column not in numeric
        and (not is_numeric(column) or _splits_cases(column) or column is region)
    ]
    named = table.find(options.count_column) if options.count_column else None
    measure = None if named else _measure_in_rows(labels, days, options)
    if options.count_column and not named and not measure:
        table.column(options.count_column, "--count-column")

    def account_for_undated(count_columns: list[Column]) -> None:
        positions = [table.columns.index(column) for column in count_columns]
        _account_for_undated(whole, timing, positions, notes)

    if not named and not measure and counts.is_line_list(columns, numeric, days):
        account_for_undated([])
        return _line_list(table, days, columns, labels, region, options, notes)

    by_region = {} if named or region else counts.region_columns(numeric, options)
    if by_region and not _repeats_by_place(labels, days):
        account_for_undated(list(by_region))
        left_out = [column.name for column in numeric if column not in by_region]
        notes.append(
            f"Each of {counted(len(by_region), 'column')} is a region: {listing(by_region.values())}"
            + (f"; left out {listing(left_out)}." if left_out else ".")
        )
        names = Column.of(list(by_region.values()), "region")
        if len(names.distinct) < len(by_region):
            raise InputError("Several columns of counts have one name. Rename all but one.")
        measure_at = labels.index(measure[0]) if measure else None
        table = table.melted(labels, list(by_region), [names])
        *labels, region, cells = table.columns
        days = np.tile(days, len(by_region))
        if measure and measure_at is not None:
            measure = labels[measure_at], measure[1]
    else:
        cells = named or counts.count_column(columns, numeric, notes)
        account_for_undated([cells])
        notes.append(f"Counts are in {quoted(cells.name)}.")
        labels = [c for c in labels if c is not cells and not (measure and c is measure[0])]
        region = region or places.choose_region_column(labels, days, options)
        if region:
            notes.append(f"Regions are in {quoted(region.name)}.")

    if region:
        regions = places.region_names(region, labels, notes)
    else:
        regions = places.single_region(places.region_in_header(cells.name, options), len(days))
    others = [c for c in labels if c is not region and not (measure and c is measure[0])]
    unread = Numbers(np.empty(len(days)), np.empty(len(days), bool))
    records = Records(days, regions, unread, cells, others, table.row_numbers)
    if measure:
        column, label = measure
        notes.append(f"Kept the rows whose {quoted(column.name)} is {quoted(label)}.")
        records = records.take(column.map(label.__eq__))
        records = replace(records, cells=replace(records.cells, name=label))
    return replace(records, numbers=parse_numbers(records.cells, table.separator, notes))


def _splits_cases(column: Column) -> bool:
    name = column.name
    return vocabulary.says_region(name) or vocabulary.says_age(name) or vocabulary.says_sex(name)


def _repeats_by_place(labels: list[Column], days: np.ndarray) -> bool:
    return any(
        places.names_places(label) and n_groups(days, label.codes) > n_groups(days)
        for label in labels
    )


def _measure_in_rows(
    labels: list[Column], days: np.ndarray, options: Options
) -> tuple[Column, str] | None:
    """A column whose cells say what each row counts (cases, deaths), and the cell to keep."""
    for column in labels:
        if len(column.distinct) > 100:
            continue
        if options.count_column:
            wanted = vocabulary.words(options.count_column)
            found = [text for text in column.distinct if vocabulary.words(text) == wanted]
            if found:
                return column, found[0]
            continue
        names = [text for text in column.distinct if text]
        rivals = [
            name
            for name in names
            if vocabulary.says_other_measure(name)
            or vocabulary.says_tests(name)
            or vocabulary.says_rate(name)
            or vocabulary.says_cumulative(name)
        ]
        cases = [name for name in names if counts.rank(name) and not vocabulary.is_total(name)]
        in_blocks = np.bincount(column.codes).max() < 0.7 * len(days) and n_groups(days) < len(days)
        recurs = len(days) >= 3 * len(names)
        if rivals and cases and in_blocks and recurs and len({*rivals, *cases}) >= len(names) / 2:
            return column, str(counts.best_name(cases))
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
        regions = places.single_region(places.NO_REGION, len(days))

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
    return Records(days, regions, numbers, cells, [], table.row_numbers, line_list=True)


def _account_for_undated(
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
