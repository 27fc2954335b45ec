"""``kr.save``: a whole run folder, report included."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import xarray as xr

from bayes_kr.analysis.claims import Claim, claim_row
from bayes_kr.analysis.exhibits import Exhibit, with_exhibits
from bayes_kr.analysis.result import Analysis
from bayes_kr.errors import InputError
from bayes_kr.files import check_run_folder
from bayes_kr.reporting.analysis_saving import save_analysis
from bayes_kr.reporting.run_saving import save_run
from bayes_kr.results.metadata import run_record


def check_folder(folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Raise now, before a long fit, if ``folder`` holds a run or cannot be written."""
    check_run_folder(Path(folder), overwrite)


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
    run_record(result)  # refuses what is no fit
    result = with_exhibits(result, exhibits) if exhibits else result
    rows = [claim_row(claim) for claim in claims]
    save_run(
        result, Path(folder), overwrite, title=title, label=label, findings=findings, claims=rows
    )
    return Path(folder)
