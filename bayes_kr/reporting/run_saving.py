"""A fit's folder, with its report."""

from pathlib import Path

import pandas as pd
import xarray as xr

from bayes_kr.analysis.claims import COLUMNS
from bayes_kr.analysis.exhibits import exhibits_of
from bayes_kr.files import csv_text, table_file, write_together
from bayes_kr.reporting.page import html
from bayes_kr.results.metadata import run_record, with_record
from bayes_kr.results.store import write_run


def save_run(result: xr.DataTree, folder: Path, overwrite: bool, **presentation: object) -> None:
    """Whatever of ``presentation`` is not empty replaces what the run had."""
    record, exhibits = run_record(result), exhibits_of(result)
    presentation["exhibits"] = [exhibit.name for exhibit in exhibits]
    shown = record.get("presentation", {}) | {k: v for k, v in presentation.items() if v}
    result = with_record(result, record | {"presentation": shown})
    claims = pd.DataFrame(shown.get("claims", []), columns=COLUMNS)
    more = {"claims.csv": csv_text(claims)} if len(claims) else {}
    more |= {table_file(exhibit.name): csv_text(exhibit.table, "%.10g") for exhibit in exhibits}
    # The run is safe on disk before any figure is drawn.
    write_run(result, folder, more, overwrite)
    try:
        write_together(folder, {"report.html": html(result)})
    except OSError as error:
        raise OSError(
            f"The run is saved in {folder}, but not its report ({error.strerror}). Write that "
            "later, with bayes-kr report."
        ) from error
