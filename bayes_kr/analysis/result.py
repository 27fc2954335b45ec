"""The result of a comparison, an SBC, a forecast or a backtest."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import xarray as xr

from bayes_kr.analysis.exhibits import Exhibit
from bayes_kr.errors import InputError


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """The result of ``kr.compare``, ``kr.check``, ``kr.forecast`` or ``kr.backtest``.

    Print it to read its findings. ``kr.report`` writes it as an HTML page, and ``kr.save`` as a
    folder with that page and a CSV file for each table.

    Attributes
    ----------
    kind : {"comparison", "check", "forecast", "backtest"}
        Which analysis this is.
    title : str
        The title of its report.
    tables : dict of str to pandas.DataFrame
        The numerical results. Each table is saved as ``NAME.csv``.
    findings : list of str
        What the analysis shows, in sentences.
    cautions : list of str
        What to bear in mind when you read the findings.
    doubts : list of str
        The reasons not to trust the analysis, such as a fit that failed its checks.
    trusted : bool
        True if there are no doubts.
    exhibits : list of Exhibit
        The tables and plots of its report.
    record : dict
        The settings that produced it. They are saved in ``KIND.json``.
    label : str
        A notice at the top of the report, such as "Simulated data".
    runs : dict of str to xarray.DataTree
        The fits of a comparison. Each is saved in a folder with its name.
    draws : xarray.Dataset or None
        The simulated counts of a forecast, by draw, date and region. They are not saved.
    """

    kind: str
    title: str
    tables: dict[str, pd.DataFrame]
    findings: list[str]
    cautions: list[str]
    doubts: list[str]
    exhibits: list[Exhibit]
    record: dict[str, Any]
    label: str = ""
    runs: dict[str, xr.DataTree] = field(default_factory=dict)
    draws: xr.Dataset | None = None

    @property
    def trusted(self) -> bool:
        """True if the analysis has no ``doubts``."""
        return not self.doubts

    def __repr__(self) -> str:
        lines = [self.label, self.title, *self.findings]
        lines += [f"Not to be trusted: {doubt}" for doubt in self.doubts]
        lines += [f"Caution: {caution}" for caution in self.cautions]
        return "\n".join([*filter(None, lines), f"Tables: {', '.join(self.tables)}"])


def for_reading(table: pd.DataFrame, headings: Mapping[str, str]) -> pd.DataFrame:
    """The columns that have a heading, in the order of ``headings``, with coverage in per cent."""
    shown = table.filter(headings)
    for name in (name for name in shown if "coverage" in name):
        shown[name] = shown[name].map("{:.0%}".format, na_action="ignore")
    return shown.rename(columns=headings)


def reason_for(error: Exception) -> str:
    """A failure as one line of a report."""
    kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
    return kind + " ".join(str(error).split())
