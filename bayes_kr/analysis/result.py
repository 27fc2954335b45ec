"""What a comparison, a calibration check, a forecast and a backtest each return."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import xarray as xr

from bayes_kr.analysis.exhibits import Exhibit
from bayes_kr.errors import InputError


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """``kr.report`` writes it as a page, and ``kr.save`` as a folder.

    Attributes
    ----------
    tables
        The figures, each saved as ``NAME.csv``.
    findings, cautions, doubts
        Sentences: what it shows, what to bear in mind, and why not to trust it.
    exhibits
        The sections of its report.
    record
        What was done, saved as ``KIND.json``.
    runs
        A comparison's fits, each saved in a folder of its name.
    draws
        A forecast's simulated counts, by draw, date and region. They are not saved.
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
        return not self.doubts

    def __repr__(self) -> str:
        lines = [self.label, self.title, *self.findings]
        lines += [f"Not to be trusted: {doubt}" for doubt in self.doubts]
        lines += [f"Caution: {caution}" for caution in self.cautions]
        return "\n".join([*filter(None, lines), f"Tables: {', '.join(self.tables)}"])


def for_reading(table: pd.DataFrame, headings: Mapping[str, str]) -> pd.DataFrame:
    """The columns that have a heading, with coverage in per cent."""
    shown = table.filter(headings)
    for name in (name for name in shown if "coverage" in name):
        shown[name] = shown[name].map("{:.0%}".format, na_action="ignore")
    return shown.rename(columns=headings)


def reason_for(error: Exception) -> str:
    """A failure as one line of a report."""
    kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
    return kind + " ".join(str(error).split())
