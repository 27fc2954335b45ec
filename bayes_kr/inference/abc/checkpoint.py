"""An unfinished ABC fit, and its file. The file holds plain arrays and JSON, and no pickle."""

import json
import zipfile
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from bayes_kr.errors import InputError
from bayes_kr.files import atomic_path
from bayes_kr.inference.abc.distance import AcceptanceRegion
from bayes_kr.inference.abc.particles import Particles, Proposal
from bayes_kr.inference.abc.state import State
from bayes_kr.inference.abc.targets import Batch, Runs, Target
from bayes_kr.results.metadata import describe_data

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class ReplayCheck:
    """A recent batch with its summaries.

    Running it again shows whether the model has changed, even in code that no checksum covers.
    """

    values: np.ndarray
    seeds: np.ndarray
    summaries: np.ndarray


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The state before the current round of ``planned`` runs, and the batches that are done."""

    state: State
    planned: int = 0
    done: list[Runs] = field(default_factory=list)
    seconds: float = 0.0
    replay_check: ReplayCheck | None = None

    @property
    def runs_done(self) -> int:
        return sum(len(runs.statuses) for runs in self.done)


# The stored keys of each class's first fields, in the order of the fields. The keys are the file
# format, so they never change, whatever the classes and fields are called.
_KEYS: dict[type, list[str]] = {
    State: ["scaling_points", "scaling_summaries", "endings"],
    AcceptanceRegion: ["region.observed", "region.scales", "region.thresholds"],
    Proposal: ["proposal.shares", "proposal.means", "proposal.factors"],
    Particles: [
        "particles.points",
        "particles.summaries",
        "particles.seeds",
        "particles.log_ratios",
        "particles.generations",
    ],
    Runs: ["done.summaries", "done.endings"],
    ReplayCheck: ["witness.values", "witness.seeds", "witness.summaries"],
}


class Checkpoint:
    def __init__(self, path: Path, target: Target, seed: int) -> None:
        self.path, self._target = path, target
        priors = {name: str(variable.prior) for name, variable in target.bound.variables.items()}
        self._identity = {
            "seed": seed,
            "data": {one.name: describe_data(one)["counts_sha256"] for one in target.bound.series},
            "priors": repr(priors),
            "model": target.bound.identity,
        }

    def write(self, snapshot: Snapshot) -> None:
        """Save ``snapshot``, unless no run has finished yet, so that there is nothing to lose."""
        if not snapshot.replay_check:
            return
        state, done = snapshot.state, [Runs.joined(snapshot.done)] if snapshot.done else []
        parts: list[Any] = [state, state.acceptance_region, state.proposal, state.particles]
        arrays = {
            key: getattr(part, one.name)
            for part in (*parts, *done, snapshot.replay_check)
            for key, one in zip(_KEYS[type(part)], fields(part), strict=False)
        }
        about = {
            "format_version": FORMAT_VERSION,
            "identity": self._identity,
            "planned": snapshot.planned,
            "seconds": snapshot.seconds,
            "history": state.history,
        }
        with atomic_path(self.path) as scratch, scratch.open("wb") as file:
            np.savez(file, allow_pickle=False, about=json.dumps(about), **arrays)

    def read(self) -> Snapshot:
        try:
            with self.path.open("rb") as file, np.load(file, allow_pickle=False) as opened:
                arrays = dict(opened)
            about = json.loads(str(arrays["about"]))
            self._validate(about)
            snapshot = _snapshot(about, arrays)
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
            raise InputError(f"{self.path} is damaged, or is not an ABC checkpoint.") from None
        if not _agree(snapshot.state.acceptance_region.observed, self._target.observed):
            raise self._refusal("summaries")
        if before := snapshot.replay_check:
            again = self._target(Batch(before.values, before.seeds))
            if not _agree(before.summaries, again.summaries):
                raise self._refusal("model (a repeated run gave a different result)")
        return snapshot

    def _validate(self, about: dict[str, Any]) -> None:
        if about["format_version"] != FORMAT_VERSION:
            raise InputError(
                f"{self.path} has format version {about['format_version']}, and this bayes-kr "
                f"reads {FORMAT_VERSION}. Upgrade bayes-kr to resume it."
            )
        if changed := [k for k, value in self._identity.items() if about["identity"][k] != value]:
            raise self._refusal(changed[0])

    def _refusal(self, what: str) -> InputError:
        return InputError(
            f"Cannot resume: the checkpoint {self.path} is from a fit that differs in its {what}. "
            "Undo the change, or start again in another folder or after deleting that file."
        )


def _snapshot(about: dict[str, Any], arrays: dict[str, np.ndarray]) -> Snapshot:
    def restored(kind: type, *others: Any) -> Any:
        return kind(*(arrays[key] for key in _KEYS[kind]), *others)

    parts = [restored(kind) for kind in (AcceptanceRegion, Proposal, Particles)]
    state = restored(State, *parts, about["history"])
    done = [restored(Runs)] if _KEYS[Runs][0] in arrays else []
    replay_check = restored(ReplayCheck) if _KEYS[ReplayCheck][0] in arrays else None
    return Snapshot(state, int(about["planned"]), done, float(about["seconds"]), replay_check)


def _agree(first: np.ndarray, second: np.ndarray) -> bool:
    return first.shape == second.shape and np.allclose(first, second, 1e-9, 0, equal_nan=True)
