"""One trial of a calibration check, and the file that keeps the finished ones."""

import json
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayes_kr.analysis.estimates import estimates_of
from bayes_kr.analysis.result import reason_for
from bayes_kr.analysis.sbc import uniformity
from bayes_kr.analysis.sbc.datasets import World, Worlds, fits_to_data
from bayes_kr.core.contract import spec_of
from bayes_kr.errors import InputError
from bayes_kr.files import atomic_path
from bayes_kr.inference.fitting import fit
from bayes_kr.results.format_1 import failed_checks, traits_of
from bayes_kr.results.metadata import ATTRIBUTE, run_record

FORMAT_VERSION = 1
FIT_TO_DATA = "fit to the data"
LEVELS = {"q2.5": 0.025, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q97.5": 0.975}
_MOST_REDRAWS = 200

# As JSON holds it: "redrawn", and then either "error", or "seconds", "failed" and "rows".
Trial = dict[str, Any]


@dataclass(frozen=True)
class Trials:
    """Called with a trial's number, from which alone its seed comes."""

    model: Any
    worlds: Worlds
    method: str | Callable[..., Any]
    settings: dict[str, Any]
    seed: int

    def __call__(self, number: int) -> Trial:
        rng = np.random.default_rng([self.seed, number])
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            world, redrawn = self.world(rng)
            began = time.perf_counter()
            try:
                result = self._fitted(world, int(rng.integers(2**31)))
                seconds, rows = time.perf_counter() - began, self._rows(world, result, rng)
            except Exception as error:  # counted, as leaving it out in silence would flatter
                return {"redrawn": redrawn, "error": reason_for(error)}
        record = run_record(result) if ATTRIBUTE in result.attrs else {}
        failed = [check.name for check in failed_checks(record)] if record else []
        held = list(traits_of(record).held) if record else []
        return {
            "redrawn": redrawn,
            "seconds": seconds,
            "failed": failed,
            "held": held,
            "rows": rows,
        }

    def world(self, rng: np.random.Generator) -> tuple[World, int]:
        """Data that a fit would refuse are drawn again; choosing by the data biases no rank."""
        reason = "the model cannot be run"
        for redrawn in range(_MOST_REDRAWS):
            if world := self.worlds.draw(rng):
                try:
                    spec = spec_of(self.model)
                    spec.bind(world.cases, spec.process or "deterministic")
                    return world, redrawn
                except InputError as error:
                    reason = str(error)
        raise InputError(f"{_MOST_REDRAWS} draws of the prior gave no data to fit: {reason}")

    def _fitted(self, world: World, seed: int) -> xr.DataTree:
        if callable(self.method):
            return self.method(self.model, world.cases, seed, **self.settings)
        quietly: dict[str, Any] = {"seed": seed, "workers": 1, "progress": False}
        return fit(self.model, world.cases, method=self.method, **quietly | self.settings)

    def _rows(self, world: World, result: xr.DataTree, rng: np.random.Generator) -> list[dict]:
        dates = self.worlds.dates
        rt_dates = {"rt halfway": dates[len(dates) // 2], "rt at the end": dates[-1]}
        paths = result["trajectories"] if "trajectories" in result else xr.Dataset()
        found = estimates_of({"posterior": result["posterior"], "trajectories": paths}, rt_dates)
        pooled = result["posterior"].to_dataset().stack(sample=("chain", "draw"))
        if (count := pooled.sizes["sample"]) < uniformity.DRAWS:
            raise InputError(f"Ranks need {uniformity.DRAWS} draws, and the fit has {count}.")
        rows = [
            {"variable": name, "truth": truth.item()}
            | {"rank": uniformity.rank_of(truth.item(), draws[_thinned(len(draws))], rng)}
            | dict(zip(LEVELS, np.quantile(draws, list(LEVELS.values())).tolist(), strict=True))
            for name, truth in estimates_of(world.truth, rt_dates).items()
            if len(draws := np.ravel(found.get(name, []))) >= uniformity.DRAWS
        ]
        fits = fits_to_data(self.model, world, pooled.isel(sample=_thinned(count)), rng)
        return [
            *rows,
            {"variable": FIT_TO_DATA, "rank": uniformity.rank_of(fits[0], fits[1:], rng)},
        ]


def _thinned(count: int) -> np.ndarray:
    """Far apart, so that a chain's draws are nearly independent."""
    return (np.arange(uniformity.DRAWS) * 2 + 1) * count // (2 * uniformity.DRAWS)


@dataclass(frozen=True)
class Checkpoint:
    """``identity`` is all that decides a trial, by name."""

    path: Path
    identity: dict[str, str]

    def read(self) -> list[Trial]:
        if not self.path.exists():
            return []
        try:
            stored = json.loads(self.path.read_bytes())
            version, identity, trials = (
                stored[k] for k in ("format_version", "identity", "trials")
            )
            changed = [name for name, value in self.identity.items() if identity[name] != value]
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"{self.path} is damaged, or is no checkpoint of a check ({error})."
            ) from None
        if version != FORMAT_VERSION:
            raise InputError(
                f"{self.path} has format version {version}. Upgrade bayes-kr to open it."
            )
        if changed:
            raise InputError(
                f"{self.path} is of a check that differs in its {' and '.join(changed)}. Repeat "
                "that check, or start afresh with --overwrite or in another place."
            )
        return list(trials)

    def write(self, trials: list[Trial]) -> None:
        stored = {"format_version": FORMAT_VERSION, "identity": self.identity, "trials": trials}
        with atomic_path(self.path) as scratch:
            scratch.write_text(json.dumps(stored))
