"""The record of a run: what was fitted, how, and with what verdict. It is also ``run.json``."""

import hashlib
import json
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

import xarray as xr

from bayes_kr.core.timeline import DataSeries
from bayes_kr.errors import InputError

FORMAT_VERSION = 1
ATTRIBUTE = "bayes_kr_run"
_PACKAGES = ("bayes-kr", "pymc", "pytensor", "nutpie", "numba", "numpy", "scipy", "arviz")


def run_record(result: xr.DataTree) -> dict[str, Any]:
    """Get the model, settings, data and verdict of a fit.

    Parameters
    ----------
    result : xarray.DataTree
        A result of `fit` or `load`.

    Returns
    -------
    dict
        What `save` writes as ``run.json``. Its ``verdict`` holds ``trusted``, the ``checks`` of
        the computation, and ``cautions`` about the model.

    Examples
    --------
    >>> import bayes_kr as kr
    >>> model = kr.models.renewal()
    >>> cases = model.simulate(30)["cases"].to_pandas()  # simulated data
    >>> record = kr.run_record(kr.fit(model, cases, method="cori", progress=False))
    >>> record["settings"]["window"], record["verdict"]["trusted"]
    (7, True)
    """
    if ATTRIBUTE not in getattr(result, "attrs", ()):
        raise InputError("This is not a result of kr.fit: it has no record of its run.")
    return dict(json.loads(result.attrs[ATTRIBUTE]))


def with_record(result: xr.DataTree, record: dict[str, Any]) -> xr.DataTree:
    """A shallow copy of ``result`` that carries ``record``."""
    changed = result.copy()
    changed.attrs = {**result.attrs, ATTRIBUTE: json.dumps(record, allow_nan=False)}
    return changed


def subject(record: Mapping[str, Any]) -> str:
    """What to call a run in the title of something made from it."""
    return str(record.get("presentation", {}).get("title") or f"Model {record['model']['name']}")


def checksums(record: Mapping[str, Any]) -> dict[str, str]:
    return {name: about["counts_sha256"] for name, about in record["data"].items()}


def package_versions() -> dict[str, str]:
    return {package: version(package) for package in _PACKAGES}


def describe_data(series: DataSeries) -> dict[str, Any]:
    cases = series.cases
    return {
        "source": cases.source,
        "source_sha256": cases.sha256,
        "counts_sha256": hashlib.sha256(
            cases.counts.to_csv(lineterminator="\n").encode()
        ).hexdigest(),
        "regions": list(cases.counts.columns),
        "first_date": f"{series.dates[0]:%Y-%m-%d}",
        "last_date": f"{series.dates[-1]:%Y-%m-%d}",
        "period_days": int(cases.period_days),
        "measures": "incidence" if series.is_incidence else "size",
        "total": float(series.counts[series.is_observed].sum()),
        "notes": list(cases.notes),
    }
