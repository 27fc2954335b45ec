"""``kr.report``: a result as one self-contained HTML page."""

import os
import warnings
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import xarray as xr

from bayes_kr.errors import InputError
from bayes_kr.files import atomic_path
from bayes_kr.reporting import (
    mode_shares,
    observations,
    over_time,
    parameters,
    predictive,
    provenance,
    sampling,
    sensitivity,
)
from bayes_kr.reporting.drawing import report_style
from bayes_kr.reporting.finding import findings
from bayes_kr.reporting.fit_view import FitView


def report(result: xr.DataTree, path: str | os.PathLike[str]) -> Path:
    """Write the report of a result of ``kr.fit``: one HTML file that needs no network."""
    fit, target = FitView.of(result), Path(path)
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    # What ArviZ would warn about, such as a high Pareto k, is said on the page instead.
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"), report_style():
        page = templates.get_template("report.html").render(_content(fit))
    try:
        with atomic_path(target) as scratch:
            scratch.write_text(page, encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(f"Cannot write the report to {target}: {error.strerror}.") from error
    return target


def _content(fit: FitView) -> dict[str, Any]:
    record, shown = fit.record, fit.record.get("presentation", {})
    return {
        "title": shown.get("title") or provenance.default_title(fit),
        "subtitle": provenance.subtitle(fit),
        "label": shown.get("label", ""),
        "findings": findings(fit),
        "verdict": record["verdict"],
        "claims": provenance.claims_table(shown.get("claims", [])),
        "results": [
            topic
            for part in (observations, over_time, parameters, mode_shares)
            for topic in part.topics(fit)
        ],
        "diagnostics": [*sampling.topics(fit), *predictive.topics(fit), *sensitivity.topics(fit)],
        "model": record["model"]["description"],
        "data": [
            (name, provenance.data_facts(about), about["notes"])
            for name, about in record["data"].items()
        ],
        "run": provenance.run_facts(record),
    }
