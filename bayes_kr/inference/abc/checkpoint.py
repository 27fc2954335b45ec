"""A calibration part-way through, and its file: plain arrays and JSON, with no pickle."""

import io
import json
import zipfile
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from bayes_kr.errors import InputError
from bayes_kr.files import atomic_path
from bayes_kr.inference.abc.distance import Region
from bayes_kr.inference.abc.particles import Particles
from bayes_kr.inference.abc.proposal import Proposal
from bayes_kr.inference.abc.state import State
from bayes_kr.inference.abc.targets import Batch, Runs, Target
from bayes_kr.results.metadata import describe_data

FORMAT_VERSION = 1
_PARTS = {"region": Region, "proposal": Proposal, "particles": Particles}
_ARRAYS = ("scaling_points", "scaling_summaries", "endings")


@dataclass(frozen=True, eq=False)
class Position:
    """The state before the current round of ``planned`` runs, and those of them that are done.

    ``witness`` is a recent batch with its summaries. Running it again shows whether the model has
    changed, even in code that no checksum covers.
    """

    state: State
    planned: int = 0
    done: list[Runs] = field(default_factory=list)
    seconds: float = 0.0
    witness: tuple[Batch, np.ndarray] | None = None


class Checkpoint:
    def __init__(self, path: Path, target: Target, seed: int) -> None:
        self.path, self._target = path, target
        priors = {name: str(variable.prior) for name, variable in target.scores.variables.items()}
        self._identity = {
            "seed": seed,
            "data": {one.name: describe_data(one)["counts_sha256"] for one in target.series},
            "priors": repr(priors),
            "model": target.bound.identity,
        }

    def write(self, position: Position) -> None:
        state, done = position.state, list(position.done)
        arrays = {name: getattr(state, name) for name in _ARRAYS}
        for part, kind in _PARTS.items():
            held = getattr(state, part)
            arrays |= {f"{part}.{one.name}": getattr(held, one.name) for one in fields(kind)}
        if done:
            arrays["done.summaries"] = np.vstack([runs.summaries for runs in done])
            arrays["done.endings"] = np.concatenate([runs.endings for runs in done])
        if position.witness:
            batch, summaries = position.witness
            arrays |= {"witness.values": batch.values, "witness.seeds": batch.seeds}
            arrays["witness.summaries"] = summaries
        about = {
            "format_version": FORMAT_VERSION,
            "identity": self._identity,
            "planned": position.planned,
            "seconds": position.seconds,
            "history": state.history,
        }
        packed = io.BytesIO()
        np.savez(packed, allow_pickle=False, about=json.dumps(about), **arrays)
        with atomic_path(self.path) as scratch:
            scratch.write_bytes(packed.getvalue())

    def read(self) -> Position:
        try:
            with self.path.open("rb") as file, np.load(file, allow_pickle=False) as opened:
                arrays = dict(opened)
            about = json.loads(str(arrays["about"]))
            self._check(about)
            position = _position(about, arrays)
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
            raise InputError(f"{self.path} is damaged, or is not an ABC checkpoint.") from None
        if not _agree(position.state.region.observed, self._target.observed):
            raise self._refusal("summaries")
        if position.witness:
            batch, before = position.witness
            if not _agree(before, self._target(batch).summaries):
                raise self._refusal("model (a run of it came out otherwise when repeated)")
        return position

    def _check(self, about: dict[str, Any]) -> None:
        if about["format_version"] != FORMAT_VERSION:
            raise InputError(
                f"{self.path} has format version {about['format_version']}, and this bayes-kr "
                f"reads {FORMAT_VERSION}. Upgrade bayes-kr to go on with it."
            )
        for name, value in self._identity.items():
            if about["identity"][name] != value:
                raise self._refusal(name)

    def _refusal(self, what: str) -> InputError:
        return InputError(
            f"The checkpoint {self.path} is of a calibration that differs in its {what}. Undo the "
            "change to go on with it; or start afresh, elsewhere or after deleting that file."
        )


def _position(about: dict[str, Any], arrays: dict[str, np.ndarray]) -> Position:
    held: dict[str, Any] = {name: arrays[name] for name in _ARRAYS}
    for part, kind in _PARTS.items():
        held[part] = kind(*(arrays[f"{part}.{one.name}"] for one in fields(kind)))
    done, witness = [], None
    if "done.endings" in arrays:
        done = [Runs(arrays["done.summaries"], arrays["done.endings"])]
    if "witness.seeds" in arrays:
        batch = Batch(arrays["witness.values"], arrays["witness.seeds"])
        witness = batch, arrays["witness.summaries"]
    state = State(history=about["history"], **held)
    return Position(state, int(about["planned"]), done, float(about["seconds"]), witness)


def _agree(first: np.ndarray, second: np.ndarray) -> bool:
    return first.shape == second.shape and np.allclose(first, second, 1e-9, 0, equal_nan=True)
