"""The folder of a comparison, a calibration check, a forecast or a backtest."""

import json
from collections.abc import Iterable
from pathlib import Path

from bayes_kr.analysis.result import Analysis
from bayes_kr.errors import InputError
from bayes_kr.files import check_run_folder, csv_text, table_file
from bayes_kr.reporting.page import html
from bayes_kr.reporting.run_saving import save_run
from bayes_kr.results.metadata import package_versions
from bayes_kr.results.store import listed_tables, replace_files

FORMAT_VERSION = 1
# The file by which each kind of folder is known.
_MARKS = {"posterior.nc": "fit"} | {
    f"{kind}.json": kind for kind in ("scenario", "comparison", "check", "forecast", "backtest")
}


def check_analysis_folder(
    folder: Path, kind: str, overwrite: bool, more: Iterable[str] = ()
) -> None:
    for other in (other for mark, other in _MARKS.items() if (folder / mark).exists()):
        if other != kind:
            raise InputError(
                f"{folder} holds a {other}, whose report the {kind}'s would replace. Choose "
                "another folder with -o."
            )
    check_run_folder(folder, overwrite, [f"{kind}.json", f"{kind}.csv", *more])


def _place(folder: Path, label: str) -> Path:
    try:
        table_file(f"run-{label}")
    except InputError:
        raise InputError(
            f"A run's label becomes a folder's name, and {label!r} cannot be one. Use letters, "
            "digits, hyphens and underscores."
        ) from None
    return folder / label


def save_analysis(analysis: Analysis, folder: Path, overwrite: bool) -> None:
    """Every file is written in full before any takes its place."""
    tables = {exhibit.name: exhibit.table for exhibit in analysis.exhibits} | analysis.tables
    texts = {table_file(name): csv_text(table, "%.10g") for name, table in tables.items()}
    check_analysis_folder(folder, analysis.kind, overwrite, texts)
    for label in analysis.runs:
        check_run_folder(_place(folder, label), overwrite)
    shown = ("title", "label", "trusted", "findings", "doubts", "cautions")
    record = {"format_version": FORMAT_VERSION} | {name: getattr(analysis, name) for name in shown}
    record |= analysis.record | {"tables": list(tables), "versions": package_versions()}
    record_file = f"{analysis.kind}.json"
    texts[record_file] = json.dumps(record, indent=1, ensure_ascii=False, default=str) + "\n"
    texts["report.html"] = html(analysis)
    for name, result in analysis.runs.items():
        save_run(result, _place(folder, name), overwrite, label=analysis.label)
    replace_files(folder, texts, listed_tables(folder / record_file, "tables"))
