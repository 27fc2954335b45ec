"""Writing files safely, and where bundled and cached files live."""

import json
import os
import re
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import platformdirs

from bayes_kr.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_RUN_FILES = ("posterior.nc", "run.json", "summary.csv", "series.csv", "report.html", "claims.csv")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
# A name must be short enough for any file system, and must not be a Windows device name.
_TABLE_NAME = re.compile(r"(?!(con|prn|aux|nul|com\d|lpt\d)$)\w[\w-]{0,49}", re.IGNORECASE)


def cache_folder(kind: str) -> Path:
    """The folder for one kind of cached file, under ``BAYES_KR_CACHE`` or the user's cache."""
    root = os.environ.get("BAYES_KR_CACHE") or platformdirs.user_cache_dir("bayes-kr")
    return Path(root).expanduser() / kind


def bundled(folder: str) -> Path:
    """One of the project's top-level folders (``data``, ``models``), in a wheel or a checkout."""
    package = Path(__file__).parent
    in_wheel = package / "_bundled" / folder
    return in_wheel if in_wheel.is_dir() else package.parent / folder


def table_file(name: str) -> str:
    """The file name of an exhibit. It must stay in the run's folder, and replace no run file."""
    if not isinstance(name, str) or not _TABLE_NAME.fullmatch(name):
        raise InputError(
            f"An exhibit cannot be named {name!r}, because that is not a safe file name. Use up to "
            "50 letters, digits, hyphens and underscores."
        )
    if f"{name.casefold()}.csv" in _RUN_FILES:
        raise InputError(f"A run has its own {name}.csv. Give the exhibit {name!r} another name.")
    return f"{name}.csv"


def check_writable(folder: Path, things: str) -> None:
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"Cannot save {things} in {folder}: {existing} is not a writable folder.")


def check_run_folder(folder: Path, overwrite: bool, more: Iterable[str] = ()) -> None:
    """Refuse a folder that cannot take a run's files, and the files named in ``more``."""
    check_writable(folder, "a run")
    taken = [name for name in dict.fromkeys([*_RUN_FILES, *more]) if (folder / name).exists()]
    if folders := [name for name in taken if (folder / name).is_dir()]:
        raise InputError(f"Cannot save a run in {folder}, because its {folders[0]} is a folder.")
    if taken and not overwrite:
        raise InputError(
            f"The folder {folder} already holds {', '.join(taken)}. Choose another folder, or "
            "replace the run with --overwrite (overwrite=True in Python)."
        )


@contextmanager
def atomic_path(target: Path) -> Iterator[Path]:
    """A temporary path, whose file replaces ``target`` only if the block raises no error."""
    target.parent.mkdir(parents=True, exist_ok=True)
    scratch = target.with_name(f".{target.name}.{uuid.uuid4().hex}.part")
    try:
        yield scratch
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def write_together(
    folder: Path, contents: Mapping[str, str | bytes], outdated: Iterable[str] = ()
) -> None:
    """Write every file in full under a temporary name, and only then rename them all.

    Then delete the ``outdated`` files, except those that have just been written.
    """
    with ExitStack() as staged:
        for name, content in contents.items():
            data = content.encode(errors="replace") if isinstance(content, str) else content
            staged.enter_context(atomic_path(folder / name)).write_bytes(data)
    for path in (folder / name for name in outdated):
        # The files are compared, and not their names, because some file systems ignore case.
        if path.exists() and not any(path.samefile(folder / name) for name in contents):
            path.unlink()


def json_text(record: Mapping[str, Any]) -> str:
    return json.dumps(record, indent=1, ensure_ascii=False, default=str) + "\n"


def csv_text(table: "pd.DataFrame", float_format: str = "%.6g") -> str:
    """A table as CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def as_text(cell: object) -> object:
        is_formula = isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS)
        return f"'{cell}" if is_formula else cell

    safe = table.copy()
    for column in safe.select_dtypes(exclude=["number", "datetime"]):
        safe[column] = safe[column].map(as_text)
    safe = safe.rename(columns=as_text)
    return safe.to_csv(index=False, float_format=float_format, lineterminator="\n")
