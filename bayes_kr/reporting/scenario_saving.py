"""The folder that ``bayes-kr scenario`` writes."""

import json
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from bayes_kr.files import csv_text, write_together
from bayes_kr.reporting.analysis_saving import check_analysis_folder
from bayes_kr.reporting.page import html
from bayes_kr.reporting.scenario_view import ScenarioView
from bayes_kr.results.metadata import checksums, package_versions

FORMAT_VERSION = 1
_FILES = ("scenario.csv", "scenario_series.csv", "scenario.json", "report.html")


def check_scenario_folder(folder: Path, overwrite: bool) -> None:
    check_analysis_folder(folder, "scenario", overwrite, _FILES)


def save_scenarios(
    result: xr.DataTree, folder: Path, fit: dict[str, Any], seed: int, overwrite: bool
) -> None:
    """``fit`` is the run's record. Every file is written in full before any takes its place."""
    check_scenario_folder(folder, overwrite)
    view = ScenarioView(result)
    record = {
        "format_version": FORMAT_VERSION,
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
        "versions": package_versions(),
    }
    texts = (
        csv_text(result["summary"].dataset.to_dataframe().reset_index()),
        csv_text(_series_table(result)),
        json.dumps(record, indent=1, ensure_ascii=False) + "\n",
        html(result),
    )
    write_together(folder, dict(zip(_FILES, texts, strict=True)))


def _series_table(result: xr.DataTree) -> pd.DataFrame:
    by_statistic = result["bands"].dataset.to_dataarray("quantity").to_dataset("statistic")
    table = by_statistic.to_dataframe(["scenario", "quantity", "region", "date"]).reset_index()
    return table[["scenario", "date", "region", "quantity", *by_statistic]]
