"""Combining the records into one number for each date and region.

Subgroups are added up. Repeated rows, and totals that are listed beside their parts, must not be.
In this file, ``keys`` has the same number for the rows of one date and one region or subgroup.
"""

import re
from itertools import combinations

import numpy as np
import pandas as pd

from bayes_kr.data.reading.columns import places
from bayes_kr.data.reading.columns.records import Records
from bayes_kr.data.reading.options import Options, day, first_few, listing, quoted
from bayes_kr.data.reading.parsing import vocabulary
from bayes_kr.data.reading.parsing.cells import (
    Column,
    first_rows,
    group_ids,
    n_groups,
    validate_size,
)
from bayes_kr.data.regions import province, region_key
from bayes_kr.errors import InputError
from bayes_kr.text import counted


def subgroup_columns(records: Records) -> list[Column]:
    """The labels that divide a region's cases on one date: smaller places, ages and sexes."""
    found: list[Column] = []
    ids = group_ids(records.days, records.regions.codes)
    for label in sorted(records.labels, key=lambda label: vocabulary.says_identifier(label.name)):
        if ids.max() + 1 == len(ids):
            break
        if places.names_places(label) or places.names_groups(label):
            divides = n_groups(ids, label.codes) > ids.max() + 1
            if divides and not _are_copies(records.values, ids):
                found.append(label)
                ids = group_ids(ids, label.codes)
    return found


def _are_copies(values: np.ndarray, keys: np.ndarray) -> bool:
    """Whether the rows that share a key always have one value, too often to be subgroups."""
    shared = (np.bincount(keys)[keys] > 1) & ~np.isnan(values)
    agree = n_groups(keys[shared], values[shared]) == n_groups(keys[shared])
    return agree and n_groups(keys[shared & (values > 2)]) >= 5


def series_ids(records: Records, subgroups: list[Column]) -> np.ndarray:
    return group_ids(records.regions.codes, *(label.codes for label in subgroups))


def tabulate(records: Records, options: Options, notes: list[str]) -> pd.DataFrame:
    """A row for each date in the file and a column for each region."""
    if records.layout == "line list":
        return _pivot(records.days, records.regions, records.values)
    for position in range(len(records.labels)):
        records = _without_parts_of_totals(records, position, notes)
    subgroups = subgroup_columns(records)
    for label in subgroups:
        _validate_ages_do_not_overlap(label, options)
    series = series_ids(records, subgroups)
    values = _without_repeats(records, series, options, notes)
    if not subgroups:
        return _pivot(records.days, records.regions, values)

    notes.append(f"Added up the rows of each date over {listing(c.name for c in subgroups)}.")
    parts = _pivot(records.days, Column("", series, pd.RangeIndex(series.max() + 1)), values)
    if options.cumulative:
        # A part that skips a report keeps its level; otherwise the sum would dip and rebound.
        parts = parts.ffill(limit_area="inside").where(parts.notna().any(axis=1), axis=0)
    elif n_empty := int(np.isnan(records.values).sum()):
        notes.append(f"{counted(n_empty, 'row')} among them had no value and added nothing.")
    regions = records.regions.take(first_rows(series)).tolist()
    return parts.T.groupby(np.array(regions), sort=False).sum(min_count=1).T


def _pivot(days: np.ndarray, columns: Column, values: np.ndarray) -> pd.DataFrame:
    """Sum ``values`` into a table; NaN where there is nothing to sum."""
    rows, index = pd.factorize(days, sort=True)
    positions = group_ids(columns.codes)
    shape = len(index), len(columns.distinct)
    validate_size(n_cells=shape[0] * shape[1])
    present = ~np.isnan(values)
    cells = (rows * shape[1] + positions)[present]
    sums = np.bincount(cells, values[present], shape[0] * shape[1]).astype(float)
    sums[np.bincount(cells, minlength=len(sums)) == 0] = np.nan
    return pd.DataFrame(sums.reshape(shape), pd.DatetimeIndex(index), columns.distinct)


def _without_parts_of_totals(records: Records, position: int, notes: list[str]) -> Records:
    """Where a date has a row for all ages (say) beside rows for each, keep that row alone."""
    label = records.labels[position]
    if n_groups(records.regions.codes, label.codes) == n_groups(records.regions.codes):
        return records
    keys = group_ids(records.days, records.regions.codes)
    if n_groups(keys, label.codes) == keys.max() + 1:
        return records
    is_total = label.map(vocabulary.is_total)
    if not is_total.any():
        is_total = _rows_that_sum_the_rest(records, label, keys)
    dropped = ~is_total & np.isin(keys, keys[is_total])
    if not dropped.any():
        return records
    notes.append(
        f"In {quoted(label.name)}, {listing(label.take(is_total).distinct, 3)} is the total of the "
        "other rows of its date, so only that was kept."
    )
    return records.take(~dropped)


def _rows_that_sum_the_rest(records: Records, label: Column, keys: np.ndarray) -> np.ndarray:
    """The rows of each region's largest subgroup, if that is the sum of its other subgroups."""
    values = np.nan_to_num(records.values)
    regions = group_ids(records.regions.codes)
    groups = group_ids(regions, label.codes)
    sums = pd.Series(np.bincount(groups, values))
    by_region = sums.groupby(regions[first_rows(groups)])
    in_largest = np.isin(groups, by_region.idxmax())
    difference = np.abs(np.bincount(keys, np.where(in_largest, values, -values)))
    differences = np.bincount(regions[first_rows(keys)], difference)
    n_others = sums.gt(0).groupby(by_region.ngroup()).sum().to_numpy() - 1
    return in_largest & _is_their_sum(differences, by_region.max().to_numpy(), n_others)[regions]


def _is_their_sum(difference: np.ndarray, total: np.ndarray, n_others: np.ndarray) -> np.ndarray:
    """Whether a series is the sum of the others.

    Published totals include some unassigned cases, so they may differ a little from the sum. The
    tolerance is smaller with few other series, whose sum could match by coincidence.
    """
    tolerance = np.where(n_others >= 5, 0.03, 0.002)
    return (n_others >= 2) & (total >= 20) & (difference <= tolerance * total)


def _validate_ages_do_not_overlap(label: Column, options: Options) -> None:
    if not vocabulary.says_age(label.name) or options.duplicates == "sum":
        return
    bands = {}
    for text in label.distinct[:200]:
        ends = [int(number) for number in re.findall(r"\d{1,3}", text)]
        if len(ends) == 2 or (len(ends) == 1 and text.endswith("+")):
            bands[text] = ends[0], ends[1] if len(ends) == 2 else 200
    for one, other in combinations(bands, 2):
        if max(bands[one][0], bands[other][0]) < min(bands[one][1], bands[other][1]):
            raise InputError(
                f"The age groups {listing([one, other])} in {quoted(label.name)} overlap, so their "
                "sum would count cases twice. Remove one set, or give --duplicates sum."
            )


def _without_repeats(
    records: Records, series: np.ndarray, options: Options, notes: list[str]
) -> np.ndarray:
    """The values, with NaN in the repeated rows that must not be added."""
    values, cumulative = records.values, options.cumulative
    keys = group_ids(records.days, series)
    present = ~np.isnan(values)
    rows = np.flatnonzero(present & (np.bincount(keys, present)[keys] > 1))
    if len(rows) == 0:
        return values
    repeats = pd.Series(values[rows], rows).groupby(keys[rows])
    differ = (repeats.transform("max") != repeats.transform("min")).to_numpy()
    dates = np.unique(records.days[rows])
    which = f"{counted(len(dates), 'date')} ({first_few(map(day, dates), 3)})"
    differing = [
        c.name for c in records.labels if n_groups(keys[rows], c.codes[rows]) > repeats.ngroups
    ]

    if options.duplicates == "sum":
        notes.append(f"Added up the repeated rows of {which}.")
        return values
    if not differ.any() and (options.duplicates or cumulative or values[rows].max() != 1):
        kept, how = repeats.head(1).index, "with the same count, which was taken once"
    elif cumulative and (options.duplicates or not (differing or _interleave(records, series))):
        kept, how = repeats.idxmax(), "with different totals; the largest was taken"
    elif options.duplicates == "once":
        kept, how = repeats.tail(1).index, "with different counts; the last in the file was taken"
    else:
        first = rows[np.argmax(differ)]
        same = rows[keys[rows] == keys[first]]
        names = listing(differing, 3)
        hint = f" They differ in {names}; --count-column can name the label to keep."
        raise InputError(
            f"There are duplicate rows for {which}: rows "
            f"{first_few(map(str, records.row_numbers[same]), 4)} give "
            f"{listing(records.cells.take(same).tolist(), 4)} for {quoted(records.regions[first])} "
            f"on {day(records.days[first])}. Give --duplicates sum to add them, or --duplicates "
            f"once to keep the {'largest' if cumulative else 'last'}.{hint if names else ''}"
        )
    notes.append(f"There are duplicate rows for {which} {how} (--duplicates sum adds them).")
    values = values.copy()
    values[np.setdiff1d(rows, kept)] = np.nan
    return values


def _interleave(records: Records, series: np.ndarray) -> bool:
    """Whether running totals that share dates are several series, and not updates of one.

    An update is rarely below the total of the date before; the smaller of two series is.
    """
    totals = pd.Series(records.values).groupby([series, records.days]).agg(["min", "max"])
    falls = totals["min"] < totals["max"].groupby(level=0).shift()
    falls = falls[totals["min"] < totals["max"]]
    return bool(falls.sum() >= 3 and falls.mean() > 0.5)


def without_totals(table: pd.DataFrame, labels: list[Column], notes: list[str]) -> pd.DataFrame:
    """Leave out regions that contain the others, so that a sum over regions counts a case once."""
    names = list(table.columns)
    totals = [name for name in names if vocabulary.is_total(name)]
    continents = [name for name in names if vocabulary.is_world_region(name)]
    if len(continents) + len(totals) == len(names):
        continents = [name for name in continents if name.lower() in ("world", "global")]
    totals += continents
    if any(map(province, names)):
        totals += [name for name in names if region_key(name) in ("korea", "south korea")]
    rest = table.drop(columns=totals)
    if rest.shape[1] > 2:
        sums = rest.sum()
        largest = sums.idxmax()
        difference = (2 * rest[largest] - rest.sum(axis=1)).abs().sum()
        if _is_their_sum(difference, sums[largest], (sums > 0).sum() - 1):
            totals.append(largest)
    if totals and len(totals) < len(names):
        notes.append(f"Left out {listing(totals)} as a total of other regions; --region reads it.")
        table = table.drop(columns=totals)
    for label in labels:
        if vocabulary.says_level(label.name) and len(label.distinct) > 1 and table.shape[1] > 1:
            notes.append(
                f"The regions are of several kinds ({listing(label.distinct, 4)}) and may contain "
                "one another, so their sum may count cases twice; choose with --region."
            )
    return table
