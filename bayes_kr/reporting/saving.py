"""``kr.save``: the folder of a fit, of scenarios or of another analysis, with its report."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from bayes_kr.analysis.claims import COLUMNS, Claim, claim_row
from bayes_kr.analysis.exhibits import Exhibit, exhibits_of, with_exhibits
from bayes_kr.analysis.result import Analysis
from bayes_kr.errors import InputError
from bayes_kr.files import check_run_folder, csv_text, json_text, table_file, write_together
from bayes_kr.reporting.page import html
from bayes_kr.reporting.scenario_page import ScenarioView
from bayes_kr.results.metadata import checksums, package_versions, run_record, with_record
from bayes_kr.results.store import listed_tables, write_run

_FORMAT_VERSION = 1
_ANALYSES = ("scenario", "comparison", "check", "forecast", "backtest")
# Each kind of folder is recognised by one file.
_KIND_OF_FILE = {"posterior.nc": "fit"} | {f"{kind}.json": kind for kind in _ANALYSES}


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
    folder = Path(folder)
    findings = [findings] if isinstance(findings, str) else list(findings)
    exhibits = [exhibits] if isinstance(exhibits, Exhibit) else list(exhibits)
    if isinstance(result, Analysis):
        if claims or exhibits:
            raise InputError(f"Claims and exhibits are saved with a fit, and not a {result.kind}.")
        named = replace(result, title=title or result.title, label=label or result.label)
        _save_analysis(replace(named, findings=findings + result.findings), folder, overwrite)
    else:
        run_record(result)  # raises an error if this is not a fit
        result = with_exhibits(result, exhibits) if exhibits else result
        shown = {"title": title, "label": label, "findings": findings}
        _save_fit(result, folder, overwrite, **shown, claims=[*map(claim_row, claims)])
    return folder


def _save_fit(result: xr.DataTree, folder: Path, overwrite: bool, **presentation: object) -> None:
    """Each entry of ``presentation`` that is not empty replaces the run's own entry."""
    record, exhibits = run_record(result), exhibits_of(result)
    presentation["exhibits"] = [exhibit.name for exhibit in exhibits]
    shown = record.get("presentation", {}) | {k: v for k, v in presentation.items() if v}
    result = with_record(result, record | {"presentation": shown})
    claims = pd.DataFrame(shown.get("claims", []), columns=COLUMNS)
    more = {"claims.csv": csv_text(claims)} if len(claims) else {}
    more |= {table_file(exhibit.name): csv_text(exhibit.table, "%.10g") for exhibit in exhibits}
    # The run is written first, so that it is not lost if the report fails.
    write_run(result, folder, more, overwrite)
    try:
        write_together(folder, {"report.html": html(result)})
    except OSError as error:
        raise OSError(
            f"The run is saved in {folder}, but not its report ({error.strerror}). Write that "
            "later, with bayes-kr report."
        ) from error


def check_analysis_folder(
    folder: Path, kind: str, overwrite: bool, more: Iterable[str] = ()
) -> None:
    """Refuse a folder that cannot take an analysis of this ``kind``, and the files ``more``."""
    held = [k for file, k in _KIND_OF_FILE.items() if k != kind and (folder / file).exists()]
    if held:
        raise InputError(
            f"{folder} holds a {held[0]}, whose report the {kind}'s would replace. Choose "
            "another folder with -o."
        )
    check_run_folder(folder, overwrite, [f"{kind}.json", f"{kind}.csv", *more])


def _run_folder(folder: Path, label: str) -> Path:
    try:
        table_file(f"run-{label}")
    except InputError:
        raise InputError(
            f"A run's label becomes a folder's name, and {label!r} cannot be one. Use letters, "
            "digits, hyphens and underscores."
        ) from None
    return folder / label


def _save_analysis(analysis: Analysis, folder: Path, overwrite: bool) -> None:
    tables = {exhibit.name: exhibit.table for exhibit in analysis.exhibits} | analysis.tables
    texts = {table_file(name): csv_text(table, "%.10g") for name, table in tables.items()}
    check_analysis_folder(folder, analysis.kind, overwrite, texts)
    for label in analysis.runs:
        check_run_folder(_run_folder(folder, label), overwrite)
    shown = ("title", "label", "trusted", "findings", "doubts", "cautions")
    record = {name: getattr(analysis, name) for name in shown} | analysis.record
    record_file = f"{analysis.kind}.json"
    texts[record_file] = _record_text(record | {"tables": list(tables)})
    texts["report.html"] = html(analysis)
    for label, result in analysis.runs.items():
        _save_fit(result, folder / label, overwrite, label=analysis.label)
    write_together(folder, texts, outdated=listed_tables(folder / record_file, "tables"))


def check_scenario_folder(folder: Path, overwrite: bool) -> None:
    check_analysis_folder(folder, "scenario", overwrite, ["scenario_series.csv"])


def save_scenarios(
    result: xr.DataTree, folder: Path, fit: dict[str, Any], seed: int, overwrite: bool
) -> None:
    """Write the folder of ``bayes-kr scenario``. ``fit`` is the record of the fitted run."""
    check_scenario_folder(folder, overwrite)
    view = ScenarioView(result)
    record = {
        "changes": view.changes,
        "time_zero": result.attrs["time_zero"],
        "last_date": f"{view.dates[-1]:%Y-%m-%d}",
        "draws": view.draw_count,
        "seed": seed,
        "label": view.label,
        "trusted": view.is_trusted,
        "cautions": view.cautions,
        "fit": {
            "model": fit["model"]["name"],
            "method": fit["method"],
            "seed": fit["seed"],
            "counts_sha256": checksums(fit),
        },
    }
    bands = view.bands.to_dataarray("quantity").to_dataset("statistic")
    series = bands.to_dataframe(["scenario", "quantity", "region", "date"]).reset_index()
    texts = {
        "scenario.csv": csv_text(result["summary"].dataset.to_dataframe().reset_index()),
        "scenario_series.csv": csv_text(series[["scenario", "date", "region", "quantity", *bands]]),
        "scenario.json": _record_text(record),
    }
    write_together(folder, texts | {"report.html": html(result)})


def _record_text(record: dict[str, Any]) -> str:
    return json_text({"format_version": _FORMAT_VERSION, **record, "versions": package_versions()})
