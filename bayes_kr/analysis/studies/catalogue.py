"""The studies that come with the package, and whether a folder already holds one."""

import hashlib
import json
import runpy
import shutil
import sys
import time
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal

from bayes_kr.errors import InputError
from bayes_kr.files import atomic_path, bundled

FORMAT_VERSION = 1
_RECORD = "study.json"
_INPUT_FILES = {"models": ["*.py"], "filters": ["*.py"], "data": ["catalogue.toml", "published/*"]}
_RESULTS = ("posterior.nc", "run.json", "report.html")


@dataclass(frozen=True)
class Study:
    """An entry of ``data/studies.toml``, which explains the fields."""

    name: str
    folder: str
    paper: str
    minutes: float
    quick_minutes: float
    figures: Sequence[str] = ()
    tables: Sequence[str] = ()
    files: Sequence[str] = ()


@dataclass(frozen=True)
class Job:
    """A study with its inputs, and the folder of its results."""

    study: Study
    folder: Path
    seed: int
    quick: bool

    @property
    def minutes(self) -> float:
        return self.study.quick_minutes if self.quick else self.study.minutes

    @property
    def state(self) -> Literal["new", "begun", "finished"]:
        """How much of this job, with these same inputs, the folder holds."""
        record = study_record(self.folder)
        if record.get("inputs") != self._inputs():
            return "new"
        files = [*_RESULTS, *(f"{fit}/run.json" for fit in record.get("fits", []))]
        is_whole = all((self.folder / name).is_file() for name in files)
        return "finished" if "seconds" in record and is_whole else "begun"

    def run(self, workers: int | None, overwrite: bool) -> None:
        """Run the study's script. If the job was begun, it may replace the fits that it saved."""
        is_resumed, began = self.state == "begun", time.monotonic()
        if overwrite or not is_resumed:
            for parts in self.folder.glob("unfinished-*"):
                shutil.rmtree(parts)
        self._write_record(workers=workers)
        earlier = _times_saved(self.folder)
        scripts = str(bundled(self.study.folder))
        sys.path.insert(0, scripts)  # a script imports its neighbours, and not the user's files
        try:
            runpy.run_path(f"{scripts}/{self.study.name}.py")["run"](
                self.folder,
                quick=self.quick,
                seed=self.seed,
                workers=workers,
                overwrite=overwrite or is_resumed,
            )
        finally:
            sys.path.remove(scripts)
        fits = [name for name, _ in sorted(_times_saved(self.folder).items() - earlier.items())]
        seconds = round(time.monotonic() - began)
        self._write_record(workers=workers, seconds=seconds, resumed=is_resumed, fits=fits)

    def _inputs(self) -> dict[str, Any]:
        digest = hashlib.sha256()
        for folder, patterns in _INPUT_FILES.items():
            for path in sorted(p for pattern in patterns for p in bundled(folder).glob(pattern)):
                digest.update(path.name.encode() + path.read_bytes())
        settings = {"study": self.study.name, "seed": self.seed, "quick": self.quick}
        return settings | {"version": version("bayes-kr"), "sources_sha256": digest.hexdigest()}

    def _write_record(self, **more: Any) -> None:
        record = {"format_version": FORMAT_VERSION, "inputs": self._inputs()} | more
        with atomic_path(self.folder / _RECORD) as scratch:
            scratch.write_text(json.dumps(record, indent=1) + "\n")


def studies(names: Sequence[str] = ()) -> list[Study]:
    """The studies with these names, or all the studies if no name is given."""
    entries = tomllib.loads((bundled("data") / "studies.toml").read_text(encoding="utf-8"))
    chosen = {name.replace("-", "_"): name for name in names or entries}
    if unknown := [typed for name, typed in chosen.items() if name not in entries]:
        raise InputError(f"Unknown study {unknown[0]!r}; use one of {', '.join(entries)}.")
    return [Study(name, **entries[name]) for name in chosen]


def study_record(folder: Path) -> dict[str, Any]:
    """The inputs of the study in ``folder`` and, if it finished, its ``seconds``."""
    try:
        return dict(json.loads((folder / _RECORD).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def saved_fits(folder: Path) -> dict[Path, dict[str, Any]]:
    """The folder and record of each fit that the study saved, inside its own folder too.

    Fits that an earlier run left there are not the study's, and are ignored.
    """
    names = study_record(folder).get("fits") or sorted(_times_saved(folder))
    return {folder / name: json.loads((folder / name / "run.json").read_bytes()) for name in names}


def untrusted_fits(folder: Path) -> list[Path]:
    return [place for place, fit in saved_fits(folder).items() if not fit["verdict"]["trusted"]]


def _times_saved(folder: Path) -> dict[str, int]:
    return {
        path.parent.relative_to(folder).as_posix(): path.stat().st_mtime_ns
        for path in folder.glob("**/run.json")
    }
