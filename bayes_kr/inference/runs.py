"""Run folders: writing one without risk to what is there, and opening one without running code."""

import json
import os
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

import xarray as xr

from bayes_kr.errors import InputError
from bayes_kr.files import atomic_path, check_run_folder, csv_text, table_file
from bayes_kr.inference.record import ATTRIBUTE, FORMAT_VERSION, run_record
from bayes_kr.inference.tables import series_table, summary_table

# What an earlier run may have left that would be taken for part of this one.
_OPTIONAL_FILES = ("report.html", "claims.csv")


def write_run(result: xr.DataTree, folder: Path, more: Mapping[str, str], overwrite: bool) -> None:
    """Every file is written in full under another name before any takes its place."""
    check_run_folder(folder, overwrite, more)
    texts = {
        "run.json": json.dumps(run_record(result), indent=1, ensure_ascii=False) + "\n",
        "summary.csv": csv_text(summary_table(result)),
        "series.csv": csv_text(series_table(result)),
        **more,
    }
    with ExitStack() as staged:
        for name, text in texts.items():
            staged.enter_context(atomic_path(folder / name)).write_bytes(text.encode())
        scratch = staged.enter_context(atomic_path(folder / "posterior.nc"))
        # HDF5 does not recover well from a full disk, so it writes to memory.
        scratch.write_bytes(result.to_netcdf(engine="h5netcdf", encoding=_compression(result)))
        for name in (*_OPTIONAL_FILES, *_earlier_exhibits(folder)):
            (folder / name).unlink(missing_ok=True)


def _earlier_exhibits(folder: Path) -> list[str]:
    """The files that the run now in ``folder`` lists as its exhibits; no other may be removed."""
    try:
        record = json.loads((folder / "run.json").read_bytes())
        return [table_file(name) for name in record["presentation"]["exhibits"]]
    except (OSError, ValueError, KeyError, TypeError, InputError):
        return []


def _compression(result: xr.DataTree) -> dict[str, dict[str, dict[str, object]]]:
    """Counts of cases or of people shrink about sixfold; draws of real numbers hardly at all."""
    counted = {"predictions", "posterior_predictive", "prior_predictive", "filter_state"}
    groups = counted & result.children.keys()
    if "filter_state" in groups:
        groups |= {"trajectories"}
    options = {"zlib": True, "complevel": 1, "shuffle": True}
    return {f"/{g}": {str(name): dict(options) for name in result[g].data_vars} for g in groups}


def load(folder: str | os.PathLike[str]) -> xr.DataTree:
    """Open a saved run, given its folder or its ``posterior.nc``. Nothing in it is executed."""
    path = Path(folder) if Path(folder).suffix == ".nc" else Path(folder) / "posterior.nc"
    if not path.is_file():
        raise InputError(f"{folder} is not a saved run: there is no {path}.")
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
