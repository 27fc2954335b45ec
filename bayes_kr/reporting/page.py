"""``kr.report``: a result as one self-contained HTML page."""

import os
import warnings
from pathlib import Path

import jinja2
import numpy as np
import xarray as xr

from bayes_kr.analysis.result import Analysis
from bayes_kr.errors import InputError
from bayes_kr.files import write_together
from bayes_kr.reporting import analysis_page, fit_page, scenario_page
from bayes_kr.reporting.fit_view import FitView
from bayes_kr.reporting.plots.plotting import report_style


def report(result: xr.DataTree | Analysis, path: str | os.PathLike[str]) -> Path:
    """Write the report of a result as one HTML file, which opens without a network.

    Parameters
    ----------
    result : xarray.DataTree or Analysis
        The result of `fit`, `load`, `scenarios`, `compare`, `check`, `forecast` or `backtest`.
    path : path-like
        The file to write. An existing file is replaced, and missing folders are made.

    Returns
    -------
    pathlib.Path
        The path of the file.

    See Also
    --------
    save : Write a folder that holds the result and its tables, as well as the report.

    Examples
    --------
    >>> import bayes_kr as kr
    >>> model = kr.models.renewal()
    >>> truth = model.with_parameters(reproduction_number=1.3, initial_infections=50)
    >>> cases = truth.simulate(21)["cases"].to_pandas()  # simulated data
    >>> result = kr.fit(model, cases, method="cori", progress=False)
    >>> kr.report(result, "rt.html").name
    'rt.html'
    """
    page, target = html(result), Path(path)
    try:
        write_together(target.parent, {target.name: page})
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
    # ArviZ's warnings, such as of a high Pareto k, are hidden because the page reports them.
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"), report_style():
        if isinstance(result, Analysis):
            return templates.get_template("analysis.html").render(analysis_page.content(result))
        if "changes" in getattr(result, "attrs", ()) and "differences" in result:
            return templates.get_template("scenarios.html").render(scenario_page.content(result))
        return templates.get_template("report.html").render(fit_page.content(FitView(result)))
