"""Numbers, dates and lists as a reader would write them."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

BLANK = "\N{EM DASH}"
INTERVAL = (0.025, 0.975)
ALL_REGIONS = "All regions together"


def number(value: float | None) -> str:
    """Three significant digits, or a whole number from 100 up."""
    if value is None or not np.isfinite(value):
        return BLANK
    if value == 0:
        return "0"
    if not 1e-4 <= abs(value) < 1e10:
        return f"{value:.2e}"
    return f"{value:,.0f}" if abs(value) >= 99.95 else f"{value:#.3g}"


def is_round(value: float) -> bool:
    """Whether a number looks typed rather than computed: whole, or of at most five digits."""
    return float(value).is_integer() or math.isclose(float(f"{value:.5g}"), value, rel_tol=1e-12)


def as_given(value: float | None) -> str:
    """A typed number with all its digits, and a computed one rounded."""
    is_typed = value is not None and abs(value) < 1e15 and is_round(value)
    return f"{value:,.15g}" if is_typed else number(value)


def ratio(value: float | None) -> str:
    """A reproduction number, to the customary two decimals."""
    return f"{value:.2f}" if value is not None and 0.01 <= value < 10 else number(value)


def span(
    low: float | None, high: float | None, *, write: Callable[[float | None], str] = number
) -> str:
    """An interval, with more decimals if its ends would otherwise look equal."""
    ends = write(low), write(high)
    if ends[0] == ends[1] and low is not None and high is not None and 1e-6 < high - low < np.inf:
        decimals = max(0, 1 - int(np.floor(np.log10(high - low))))
        ends = f"{low:,.{decimals}f}", f"{high:,.{decimals}f}"
    return " to ".join(ends)


def interval(draws: np.ndarray, write: Callable[[float | None], str] = number) -> str:
    """The central 95% interval of some draws."""
    return span(*np.quantile(draws, INTERVAL), write=write)


def probability(share: float) -> str:
    """A probability estimated from draws, which can never show 0% or 100%."""
    return "over 99%" if share > 0.99 else "under 1%" if share < 0.01 else f"{share:.0%}"


def day(date: Any) -> str:
    stamp = pd.Timestamp(date)
    return f"{stamp.day} {stamp:%b %Y}"


def days(first: Any, last: Any) -> str:
    """A range of dates, with the year written once if both dates share it."""
    start, end = day(first), day(last)
    return f"{start[:-5] if start[-4:] == end[-4:] else start} to {end}"


def listed(names: Sequence[str], most: int = 4) -> str:
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1} others"]
    return " and ".join([", ".join(names[:-1]), names[-1]]) if len(names) > 1 else "".join(names)


def period(days: int) -> str:
    return {1: "day", 7: "week"}.get(days, f"{days} days")


def left_out(shown: int, total: int, things: str, where: str) -> str:
    """A footnote that says where the rest are, if some things are not shown."""
    return f"Showing {shown} of {total} {things}; {where}." if shown < total else ""
