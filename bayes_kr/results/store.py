"""Writing a run's folder without risk to the files in it, and opening it without running code."""

import json
import os
from collections.abc import Mapping
from functools import reduce
from operator import getitem
from pathlib import Path

import xarray as xr

from bayes_kr.errors import InputError
from bayes_kr.files import check_run_folder, csv_text, json_text, table_file, write_together
from bayes_kr.results.metadata import ATTRIBUTE, FORMAT_VERSION, run_record
from bayes_kr.results.tables import series_table, summary_table

# If the replaced run left these files, they would appear to belong to the new run.
_OPTIONAL_FILES = ("report.html", "claims.csv")


def write_run(result: xr.DataTree, folder: Path, more: Mapping[str, str], overwrite: bool) -> None:
    """Write a run's own files, and ``more`` texts by file name."""
    check_run_folder(folder, overwrite, more)
    texts = {
        "run.json": json_text(run_record(result)),
        "summary.csv": csv_text(summary_table(result)),
        "series.csv": csv_text(series_table(result)),
        **more,
    }
    # HDF5 does not recover well from a full disk, so it writes to memory.
    draws = bytes(result.to_netcdf(engine="h5netcdf", encoding=_compression(result)))
    outdated = [*_OPTIONAL_FILES, *listed_tables(folder / "run.json", "presentation", "exhibits")]
    write_together(folder, texts | {"posterior.nc": draws}, outdated)


def listed_tables(record: Path, *keys: str) -> list[str]:
    """The files of the tables that a saved record lists under ``keys``."""
    try:
        names = reduce(getitem, keys, json.loads(record.read_bytes()))
        return [table_file(name) for name in names]
    except (OSError, ValueError, KeyError, TypeError, InputError):
        return []


def _compression(result: xr.DataTree) -> dict[str, dict[str, dict[str, object]]]:
    """Only counts are compressed. They shrink about sixfold, and real numbers hardly at all."""
    counted = {"predictions", "posterior_predictive", "prior_predictive", "filter_state"}
    groups = counted & result.children.keys()
    if "filter_state" in groups:
        groups |= {"trajectories"}
    options = {"zlib": True, "complevel": 1, "shuffle": True}
    return {f"/{g}": {str(name): dict(options) for name in result[g].data_vars} for g in groups}


def load(folder: str | os.PathLike[str]) -> xr.DataTree:
    """Open a saved fit. No code in it is executed, so it may come from someone else.

    Parameters
    ----------
    folder : path-like
        A folder that `save` or ``bayes-kr fit`` wrote, or the ``posterior.nc`` in it.

    Returns
    -------
    xarray.DataTree
        The result as `fit` returned it, read wholly into memory.

    Raises
    ------
    InputError
        If there is no saved fit, if it is damaged, or if its format is newer than this release's.

    Examples
    --------
    >>> import bayes_kr as kr
    >>> model = kr.models.renewal()
    >>> truth = model.with_parameters(reproduction_number=1.3, initial_infections=50)
    >>> cases = truth.simulate(21)["cases"].to_pandas()  # simulated data
    >>> result = kr.fit(model, cases, method="cori", progress=False)
    >>> loaded = kr.load(kr.save(result, "runs/rt"))
    >>> loaded["trajectories"]["rt"].dims
    ('chain', 'draw', 'date', 'region')
    """
    path = Path(folder) if Path(folder).suffix == ".nc" else Path(folder) / "posterior.nc"
    if not path.is_file():
        inside = sorted(str(one.parent) for one in Path(folder).glob("*/posterior.nc"))
        hint = f" Choose one of the runs inside it: {', '.join(inside[:8])}." if inside else ""
        raise InputError(f"{folder} is not a saved run: there is no {path}.{hint}")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as opened:
            result = opened.load()
        version = int(json.loads(result.attrs[ATTRIBUTE])["format_version"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged, or was not written by bayes-kr ({error}).") from None
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this bayes-kr reads up to {FORMAT_VERSION}. "
            "Upgrade bayes-kr to open it."
        )
    return result
