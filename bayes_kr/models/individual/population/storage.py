"""A population as one HDF5 file, whose arrays are mapped into memory rather than read."""

import json
import mmap
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from bayes_kr.errors import InputError
from bayes_kr.files import atomic_path, check_writable
from bayes_kr.models.individual.population.layout import Arrays

FORMAT_VERSION = 1
_PAGE_BYTES = 4096
# Each array's name in the file, and the field of ``Arrays`` that holds it. The names on the left
# and their order, which the checksum follows, are the file format and must never change.
_STORED_ARRAYS = {
    "people": "people",
    "groups": "groups",
    "members": "members",
    "link_starts": "link_starts",
    "links": "links",
    "district_starts": "district_starts",
    "province_of_district": "province_of_district",
    "by_age": "by_age",
    "by_age_starts": "by_age_starts",
    "outings": "outings",
}


class Contents(NamedTuple):
    """What a population consists of."""

    arrays: Arrays
    about: dict[str, Any]  # its label, scale, seed and table of districts
    checksum: int = 0  # of its file, if it was read from one


def file_in(folder: Path) -> Path:
    return folder / "population.h5"


def check_folder(folder: Path, overwrite: bool) -> None:
    """Refuse a folder in which a population cannot be saved. Call it before a long build, too."""
    check_writable(folder, "a population")
    if file_in(folder).is_dir():
        raise InputError(f"Cannot save a population in {folder}: {file_in(folder)} is a folder.")
    if file_in(folder).exists() and not overwrite:
        raise InputError(
            f"{folder} already holds a population. Choose another folder, or replace it with "
            "--overwrite (overwrite=True in Python)."
        )


def write(folder: Path, arrays: Arrays, about: dict[str, Any]) -> None:
    description = json.dumps(about)
    # In this version of HDF5, the file's own structure carries checksums as well.
    options = {"libver": "v110", "alignment_threshold": 1, "alignment_interval": _PAGE_BYTES}
    with atomic_path(file_in(folder)) as scratch, h5py.File(scratch, "w", **options) as file:
        for name, field in _STORED_ARRAYS.items():
            file[name] = getattr(arrays, field)
        file["about"] = np.bytes_(description)
        file.attrs["format_version"] = FORMAT_VERSION
        file.attrs["crc32"] = _checksum(arrays, description)


def read(folder: Path) -> Contents:
    """Map the arrays into memory, and verify them against the stored checksum."""
    path = file_in(folder)
    try:
        # h5py and mmap share one open file, in case the path is given a new file meanwhile.
        with path.open("rb") as stream, h5py.File(stream) as file:
            if (version := file.attrs["format_version"]) != FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {version}, and this release reads version "
                    f"{FORMAT_VERSION}. Upgrade bayes-kr, or build the population again."
                )
            memory = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
            arrays = Arrays(
                **{f: _mapped(file[name], memory) for name, f in _STORED_ARRAYS.items()}
            )
            description, checksum = file["about"][()].decode(), int(file.attrs["crc32"])
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise _damaged(path, "cannot be read as a population") from error
    if _checksum(arrays, description) != checksum:
        raise _damaged(path, "does not match its checksum")
    return Contents(arrays, json.loads(description), checksum)


def _mapped(dataset: h5py.Dataset, memory: mmap.mmap) -> np.ndarray:
    # HDF5 does not record that the fields of a record are aligned.
    dtype = np.dtype(dataset.dtype.descr, align=True) if dataset.dtype.names else dataset.dtype
    flat = np.frombuffer(memory, dtype, dataset.size, dataset.id.get_offset())
    return flat.reshape(dataset.shape)


def _checksum(arrays: Arrays, description: str) -> int:
    checksum = zlib.crc32(description.encode())
    for array in (getattr(arrays, field) for field in _STORED_ARRAYS.values()):
        checksum = zlib.crc32(array.reshape(-1).view(np.uint8).data, checksum)
    return checksum


def _damaged(path: Path, fault: str) -> InputError:
    return InputError(f"{path} is damaged: it {fault}. Delete it, and build the population again.")
