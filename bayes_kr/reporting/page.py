"""``kr.report``: a result as one self-contained HTML page."""

import os
import warnings
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import xarray as xr

from bayes_kr.analysis.exhibits import exhibits_of
from bayes_kr.analysis.result import Analysis
from bayes_kr.errors import InputError
from bayes_kr.files import atomic_path
from bayes_kr.reporting import analysis_page
from bayes_kr.reporting.fit_view import FitView
from bayes_kr.reporting.plots.plotting import report_style
from bayes_kr.reporting.scenario_view import ScenarioView, is_scenarios
from bayes_kr.reporting.sections import (
    abc_run,
    claim_tables,
    exhibits,
    filter_run,
    mode_shares,
    observations,
    parameters,
    predictive,
    provenance,
    sampling,
    scenarios,
    sensitivity,
    trajectories,
)
from bayes_kr.reporting.sections.summary import findings


def report(result: xr.DataTree | Analysis, path: str | os.PathLike[str]) -> Path:
    """Write a fit, scenarios, or any other analysis as one HTML file that needs no network."""
    page, target = html(result), Path(path)
    try:
        with atomic_path(target) as scratch:
            scratch.write_text(page, encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(f"Cannot write the report to {target}: {error.strerror}.") from error
    return target


def html(result: xr.DataTree | Analysis) -> str:
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    # What ArviZ would warn about, such as a high Pareto k, is said on the page instead.
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"), report_style():
        if isinstance(result, Analysis):
            return templates.get_template("analysis.html").render(analysis_page.content(result))
        if is_scenarios(result):
            content = scenarios.content(ScenarioView(result))
            return templates.get_template("scenarios.html").render(content)
        return templates.get_template("report.html").render(_content(FitView.of(result)))


def _content(fit: FitView) -> dict[str, Any]:
    record, shown = fit.record, fit.record.get("presentation", {})
    return {
        "title": shown.get("title") or provenance.default_title(fit),
        "subtitle": provenance.subtitle(fit),
        "label": shown.get("label", ""),
        "findings": findings(fit),
        "verdict": record["verdict"],
        "claims": claim_tables.estimates_table(shown.get("claims", [])),
        "inputs": claim_tables.inputs_table(shown.get("claims", [])),
        "meanings": claim_tables.MEANINGS,
        "exhibits": [exhibits.topic(one, k) for k, one in enumerate(exhibits_of(fit.result))],
        "results": [
            topic
            for part in (observations, trajectories, parameters, mode_shares)
            for topic in part.topics(fit)
        ],
        "diagnostics": [
            topic
            for part in (sampling, abc_run, filter_run, predictive, sensitivity)
            for topic in part.topics(fit)
        ],
        "model": record["model"]["description"],
        "data": [
            (name, provenance.data_facts(about), about["notes"])
            for name, about in record["data"].items()
        ],
        "run": provenance.run_facts(record),
    }
