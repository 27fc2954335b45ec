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
    """Raise an error if `save` could not write a run to a folder. Call this before a long fit.

    Parameters
    ----------
    folder : path-like
        The folder for the run. It need not exist, and this function does not make it.
    overwrite : bool, default False
        Whether to accept a folder that already holds a run.

    Raises
    ------
    InputError
        If the folder cannot be written, or if it holds a run and `overwrite` is false.

    Examples
    --------
    >>> import bayes_kr as kr
    >>> from pathlib import Path
    >>> kr.check_folder("runs/daegu")
    >>> Path("run.json").touch()
    >>> kr.check_folder(".")
    Traceback (most recent call last):
    bayes_kr.errors.InputError: The folder . already holds run.json. Choose another folder, ...
    """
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
    """Write a result, its tables and its report to a folder.

    A fit is saved as ``posterior.nc``, ``summary.csv``, ``series.csv``, ``run.json`` and
    ``report.html``. Its title, label, findings, claims and exhibits are stored with it, so they
    stay if you load it and save it again. A comparison, check, forecast or backtest is saved as
    its tables in CSV, its record in JSON and its report.

    Parameters
    ----------
    result : xarray.DataTree or Analysis
        The result of `fit`, `load`, `compare`, `check`, `forecast` or `backtest`.
    folder : path-like
        The folder to write. It is made if it does not exist.
    overwrite : bool, default False
        Whether to replace a result that is already in the folder.
    title : str, optional
        The title of the report.
    label : str, optional
        A warning to show above the title, such as "Simulated data".
    findings : sequence of str, optional
        Paragraphs that open the report. They replace the computed findings of a fit, and come
        before those of any other result.
    claims : sequence of Claim, optional
        Published figures to compare with a fit. They are also written to ``claims.csv``.
    exhibits : sequence of Exhibit, optional
        Your own tables and plots for a fit's report. Each is also written to ``NAME.csv``.

    Returns
    -------
    pathlib.Path
        The folder.

    Raises
    ------
    InputError
        If the folder cannot be written, or if it holds a result and `overwrite` is false.

    See Also
    --------
    load : Open a saved fit.
    check_folder : Find out before a long fit whether the folder can be used.

    Examples
    --------
    >>> import bayes_kr as kr
    >>> model = kr.models.renewal()
    >>> truth = model.with_parameters(reproduction_number=1.3, initial_infections=50)
    >>> cases = truth.simulate(21)["cases"].to_pandas()  # simulated data
    >>> result = kr.fit(model, cases, method="cori", progress=False)
    >>> folder = kr.save(result, "runs/rt", title="Rt in January", label="Simulated data")
    >>> sorted(path.name for path in folder.iterdir())
    ['posterior.nc', 'report.html', 'run.json', 'series.csv', 'summary.csv']
    """
    folder = Path(folder)
    findings = [findings] if isinstance(findings, str) else list(findings)
    exhibits = [exhibits] if isinstance(exhibits, Exhibit) else list(exhibits)
    if isinstance(result, Analysis):
        if claims or exhibits:
            raise InputError(
                f"Claims and exhibits cannot be saved with a {result.kind}. Save them with a fit."
            )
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
            f"The run is saved in {folder}, but its report could not be written "
            f"({error.strerror}). Write the report later with bayes-kr report."
        ) from error


def check_analysis_folder(
    folder: Path, kind: str, overwrite: bool, more: Iterable[str] = ()
) -> None:
    """Refuse a folder that cannot take an analysis of this ``kind``, and the files ``more``."""
    held = [k for file, k in _KIND_OF_FILE.items() if k != kind and (folder / file).exists()]
    if held:
        raise InputError(
            f"The folder {folder} holds a {held[0]}, and saving a {kind} there would replace its "
            "report. Choose another folder with -o."
        )
    check_run_folder(folder, overwrite, [f"{kind}.json", f"{kind}.csv", *more])


def _run_folder(folder: Path, label: str) -> Path:
    try:
        table_file(f"run-{label}")
    except InputError:
        raise InputError(
            f"Cannot save the run {label!r}, because its label is not a valid folder name. Use "
            "only letters, digits, hyphens and underscores."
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
