"""Treating gaps and negative corrections, and describing the counts that result."""

import numpy as np
import pandas as pd

from bayes_kr.data.reading.options import Options, day, first_few, listing, quoted
from bayes_kr.errors import InputError
from bayes_kr.text import counted


def treat_gaps(counts: pd.DataFrame, options: Options, notes: list[str]) -> pd.DataFrame:
    gaps = counts.isna()
    if options.cumulative:
        gaps &= counts.notna().cummax()  # what came before the starting level is not known
    if not gaps.any(axis=None):
        return counts
    dates = counts.index[gaps.any(axis=1)]
    which = f"{counted(len(dates), 'date')} ({first_few(map(day, dates), 5)})"
    if counts.shape[1] > 1:
        which += f" in {listing(counts.columns[gaps.any()], 3)}"
    if options.missing == "zero":
        notes.append(f"No value for {which}: read as zero.")
        counts = counts.mask(gaps, 0.0)
    else:
        never_zero = not options.cumulative and not (counts == 0).any(axis=None)
        hint = "no count is 0, so the file may omit zeros: " if never_zero else ""
        notes.append(
            f"No value for {which}: left missing, as unobserved ({hint}--missing zero reads zeros)."
        )
    if options.cumulative:
        notes.append("The count after a gap holds the whole rise of the total across the gap.")
    return counts


def treat_negatives(counts: pd.DataFrame, negative: str, notes: list[str]) -> pd.DataFrame:
    values = counts.to_numpy()
    rows, columns = np.nonzero(values < 0)
    if len(rows) == 0:
        return counts
    dates, regions = counts.index.strftime("%Y-%m-%d").tolist(), counts.columns.tolist()
    entries = (
        f"{values[row, column]:,.15g} on {dates[row]}"
        + (f" in {quoted(regions[column])}" if len(regions) > 1 else "")
        for row, column in zip(rows, columns, strict=True)
    )
    found = f"{counted(len(rows), 'negative correction')} ({first_few(entries, 12)})"
    if negative == "refuse":
        raise InputError(
            f"The counts have {found}. Give --negative zero to set them to zero, which raises the "
            "total, or --negative spread to take them from earlier counts, which keeps it."
        )
    if negative == "keep":
        notes.append(f"Kept {found}; --negative zero or spread repairs them.")
        return counts
    if negative == "zero":
        added = -values[rows, columns].sum()
        notes.append(f"Set {found} to zero, which raises the total by {added:,.15g}.")
        return counts.clip(lower=0)
    repaired = values.copy()
    for row, column in zip(rows, columns, strict=True):
        if not _take_from_earlier(repaired[: row + 1, column]):
            raise InputError(
                f"The correction on {dates[row]} in {quoted(regions[column])} is larger than all "
                "the counts before it. Give --negative zero, or another --start."
            )
    notes.append(f"Took {found} from earlier counts in proportion, which keeps the total.")
    return pd.DataFrame(repaired, counts.index, counts.columns)


def _take_from_earlier(series: np.ndarray) -> bool:
    """Set the last value to 0 by scaling down those before it. False if their sum is too small."""
    observed = np.flatnonzero(~np.isnan(series[:-1]))
    running = np.cumsum(series[observed])
    if len(running) == 0 or running[-1] < -series[-1]:
        return False
    scaled = running * (1 + series[-1] / running[-1])
    # Rounding the running total, not each count, keeps the sum exact.
    whole = not (np.nan_to_num(series) % 1).any()
    series[observed] = np.diff(np.round(scaled) if whole else scaled, prepend=0)
    series[-1] = 0
    return True


def describe(counts: pd.DataFrame, period: int, notes: list[str]) -> None:
    """Note anything unusual in the final counts, and then their dates and total."""
    if (fractional := int((counts % 1 > 0).sum(axis=None))) > 0:
        notes.append(
            f"{counted(fractional, 'value')} of {counts.count().sum():,} are not whole numbers: "
            "these may be rates, averages or estimates rather than counts."
        )
    if len(empty := counts.columns[~counts.abs().gt(0).any()]):
        notes.append(f"There are no cases in {listing(empty)}.")
    if period == 1:
        reported = counts.index[counts.gt(0).any(axis=1)]
        a_week_apart = int((np.diff(reported) == pd.Timedelta(days=7)).sum())
        if a_week_apart >= max(8, len(reported) / 10):
            notes.append(
                f"{a_week_apart} counts follow six days without cases: these look like weekly "
                "totals entered on one day, which a daily model will not fit."
            )
    notes.append(
        f"{'Daily' if period == 1 else 'Weekly'} counts from {day(counts.index[0])} to "
        f"{day(counts.index[-1])} in {counted(counts.shape[1], 'region')}, "
        f"{counts.sum().sum():,.15g} in all."
    )
