"""``kr.save``: a whole run folder, report included."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd
import xarray as xr

from bayes_kr.analysis.answer import Analysis
from bayes_kr.analysis.claims import COLUMNS, Claim, claim_row
from bayes_kr.analysis.exhibits import Exhibit, exhibits_of, with_exhibits
from bayes_kr.errors import InputError
from bayes_kr.files import csv_text, table_file
from bayes_kr.inference.record import run_record, with_record
from bayes_kr.inference.runs import write_run
from bayes_kr.reporting.analysis_saving import save_analysis
from bayes_kr.reporting.page import report


def save(
    result: xr.DataTree | Analysis,
    folder: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    title: str = "",
    label: str = "",
    findings: Sequence[str] = (),
    claims: Sequence[Claim] = (),
    exhibits: Sequence[Exhibit] = (),
) -> Path:
    """Write ``posterior.nc``, ``summary.csv``, ``series.csv``, ``run.json`` and ``report.html``.

    The report's ``title``, a warning ``label`` such as "Simulated data", opening ``findings`` (a
    paragraph each), ``claims`` and ``exhibits`` are stored with the run. Claims also go to
    ``claims.csv``, and each exhibit to ``NAME.csv``.

    A comparison, check, forecast or backtest is saved as its tables, its record and its report.
    """
    findings = [findings] if isinstance(findings, str) else list(findings)
    exhibits = [exhibits] if isinstance(exhibits, Exhibit) else list(exhibits)
    if isinstance(result, Analysis):
        if claims or exhibits:
            raise InputError(f"Claims and exhibits are saved with a fit, and not a {result.kind}.")
        named = replace(result, title=title or result.title, label=label or result.label)
        save_analysis(replace(named, findings=findings + result.findings), Path(folder), overwrite)
        return Path(folder)
    record = run_record(result)
    if exhibits:
        result = with_exhibits(result, exhibits)
    exhibits = exhibits_of(result)
    given = {
        "title": title,
        "label": label,
        "findings": findings,
        "claims": [claim_row(claim) for claim in claims],
        "exhibits": [exhibit.name for exhibit in exhibits],
    }
    shown = record.get("presentation", {}) | {key: value for key, value in given.items() if value}
    result = with_record(result, record | {"presentation": shown})
    table = pd.DataFrame(shown.get("claims", []), columns=COLUMNS)
    more = {"claims.csv": csv_text(table)} if len(table) else {}
    more |= {table_file(exhibit.name): csv_text(exhibit.table, "%.10g") for exhibit in exhibits}
    # The run is safe on disk before any figure is drawn.
    write_run(result, Path(folder), more, overwrite)
    report(result, Path(folder) / "report.html")
    return Path(folder)
