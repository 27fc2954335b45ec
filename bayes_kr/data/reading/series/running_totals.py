"""Deciding whether numbers are running totals, and turning those into new counts."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr, pdtr

from bayes_kr.data.reading.columns.records import Records
from bayes_kr.data.reading.options import Options, day, first_few, quoted
from bayes_kr.data.reading.parsing import vocabulary
from bayes_kr.data.reading.series.combining import series_ids, subgroup_columns
from bayes_kr.errors import InputError
from bayes_kr.text import counted

# Reported daily counts scatter by at least about this fraction, on top of Poisson noise.
_EXTRA_NOISE = 0.1
_FEWEST_STEPS = 6
# How a note ends if the reader, and not the user, took a series for running totals.
DETECTED_CUMULATIVE = "(--incident overrides)"
AS_NEW_COUNTS = "Read as new counts, as asked."


@dataclass(frozen=True)
class _Steps:
    """Each pair of consecutive values, not both zero, within any one series."""

    before: np.ndarray
    after: np.ndarray
    days: np.ndarray

    @classmethod
    def of(cls, series: np.ndarray, days: np.ndarray, values: np.ndarray) -> "_Steps":
        order = np.lexsort((days, series))
        order = order[~np.isnan(values[order])]
        series, days, values = series[order], days[order], values[order]
        new_day = np.ones(len(order), bool)
        new_day[1:] = (series[1:] != series[:-1]) | (days[1:] != days[:-1])
        starts = np.flatnonzero(new_day)
        series, days, values = series[starts], days[starts], np.maximum.reduceat(values, starts)
        kept = (series[1:] == series[:-1]) & ((values[1:] != 0) | (values[:-1] != 0))
        return cls(values[:-1][kept], values[1:][kept], days[1:][kept])

    @property
    def changes(self) -> np.ndarray:
        return self.after - self.before

    def accelerates(self) -> bool:
        """Whether the last third of the dates gained twice what the middle third did."""
        thirds = np.array_split(pd.Series(self.changes).groupby(self.days).sum().to_numpy(), 3)
        return bool(thirds[2].sum() > 2 * thirds[1].sum())

    def p_value_of_falls(self) -> float:
        """The probability that new counts would fall this rarely.

        Noise makes new counts fall wherever they grow slowly.
        """
        level = np.maximum((self.before + self.after) / 2, 1)
        # In fast growth new counts too may never fall, so there only Poisson noise is assumed.
        variance = level if self.accelerates() else level + (_EXTRA_NOISE * level) ** 2
        expected = 0.8 * ndtr(-np.abs(self.changes) / np.sqrt(2 * variance)).sum()  # ties: no fall
        return float(pdtr((self.changes < 0).sum(), expected))

    def are_cumulative(self) -> bool | None:
        """None where the numbers allow both readings."""
        changes = self.changes
        falls = changes < 0
        if not (changes > 0).any():
            return False if falls.sum() > 1 else None
        if falls.mean() > 0.2:
            return False
        p_value = self.p_value_of_falls()
        lost = -changes[falls].sum() / changes[changes > 0].sum()
        in_a_row = (falls[1:] & falls[:-1]).sum()
        if falls.sum() >= 3 and falls.mean() > 0.04 and (lost > 0.4 or in_a_row >= falls.sum() / 2):
            return False
        # Weaker evidence is enough for a series that never falls although it does not accelerate.
        threshold = 0.01 if falls.any() or self.accelerates() else 0.03
        if p_value < threshold and falls.mean() <= 0.08:
            # A noiseless curve that never slows, such as a formula gives, could be either.
            smooth = (changes >= np.maximum.accumulate(changes) - 1).all() and changes.mean() > 0.5
            return None if smooth else True
        deep = (self.after[falls] < 0.9 * self.before[falls]).any()
        return False if p_value > 0.1 and (falls.sum() >= 3 or deep) else None


def is_cumulative(everything: Records, chosen: Records, options: Options, notes: list[str]) -> bool:
    """Decide from every region in the file, since a small region alone may show too little."""
    if everything.layout == "line list":
        if options.cumulative:
            raise InputError("A list of cases cannot be --cumulative; give its --count-column.")
        return False
    if options.cumulative is not None:
        notes.append("Read as cumulative, as asked." if options.cumulative else AS_NEW_COUNTS)
        return options.cumulative
    if everything.layout != "column per region" or not _one_of_each_kind(everything):
        return _detect(everything, notes)
    if regions := _one_of_each_kind(chosen):
        raise InputError(
            f"{quoted(regions[0])} rises like a running total but {quoted(regions[1])} does not, "
            "so the columns may not all be regions. Choose with --count-column or --region, "
            "or give --cumulative or --incident."
        )
    return _detect(chosen, notes)


def _detect(records: Records, notes: list[str]) -> bool:
    """Decide from the column's name and its numbers. Refuse if they conflict or show nothing."""
    name, days, values = records.cells.name, records.days, records.values
    series = series_ids(records, subgroup_columns(records))
    steps = _Steps.of(series, days, values)
    n_steps, n_falls = len(steps.changes), int((steps.changes < 0).sum())
    by_numbers = steps.are_cumulative()
    by_name = True if vocabulary.says_cumulative(name) else None
    if by_name is None and vocabulary.says_new(name):
        by_name = False
    evidence = f"its values fall in {n_falls:,} of {counted(n_steps, 'step')}"

    def ask(cause: str) -> InputError:
        return InputError(
            f"{quoted(name)} {cause}. Give --cumulative if it holds running totals, or --incident "
            "if it holds new counts."
        )

    if by_name is not None and by_numbers not in (None, by_name) and n_steps >= _FEWEST_STEPS:
        raise ask(f"is named like {'running totals' if by_name else 'new counts'}, but {evidence}")
    if by_name is None and by_numbers is False and (values == 0).any():
        without_zeros = _Steps.of(series, days, np.where(values == 0, np.nan, values))
        if (without_zeros.changes > 0).sum() >= 20 and without_zeros.are_cumulative():
            raise ask("rises like a running total, except where it drops to zero")

    verdict = by_numbers if by_name is None else by_name
    if verdict is None:
        rises = (steps.changes > 0).any()
        if rises and vocabulary.says_total(name) and vocabulary.says_cases(name):
            verdict = True
        elif rises and n_steps >= _FEWEST_STEPS:
            raise ask(
                f"could be running totals or the new counts of a growing epidemic: {evidence}"
            )
        else:
            verdict, evidence = False, "it changes too little to tell"
    if by_name is not None:
        evidence = "its name says so"
    reading = "cumulative" if verdict else "new counts"
    other = DETECTED_CUMULATIVE if verdict else "(--cumulative overrides)"
    notes.append(f"Read {quoted(name)} as {reading}: {evidence} {other}.")
    return verdict


def _one_of_each_kind(records: Records) -> tuple[str, str] | None:
    """A region that is clearly cumulative and one that clearly is not, if there are both."""
    series = series_ids(records, subgroup_columns(records))
    found: dict[bool | None, str] = {}
    for rows in pd.Series(series).groupby(series).indices.values():
        steps = _Steps.of(series[rows], records.days[rows], records.values[rows])
        if np.count_nonzero(steps.changes) >= 20:
            found.setdefault(steps.are_cumulative(), records.regions[rows[0]])
    return (found[True], found[False]) if True in found and False in found else None


def new_counts(totals: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """The rise of each total since its last value."""
    levels = []
    for region, series in totals.items():
        if (first := series.first_valid_index()) is not None:
            where = f" in {quoted(region)}" if totals.shape[1] > 1 else ""
            levels.append(f"{series[first]:,.15g} on {day(first)}{where}")
    notes.append(
        "The first cumulative value is a starting level, not new cases, and is left out: "
        f"{first_few(levels, 5)}."
    )
    return totals - totals.ffill().shift()
