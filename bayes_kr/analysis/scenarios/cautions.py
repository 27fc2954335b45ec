"""Why a scenario's figures may mislead: the fit behind it, or what its paths do."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bayes_kr.core.arrays import Values
from bayes_kr.models.bound_declaration import BoundDeclaration
from bayes_kr.models.error_control import emptied_patches
from bayes_kr.models.model import Model, declaration_of
from bayes_kr.models.spec.format_1 import read_declaration
from bayes_kr.results.metadata import run_record

_INSPECTED_DRAWS, _SAFE_STEPS = 4, 512


def source_cautions(source: Any, bound: BoundDeclaration, last: Any, wander: bool) -> Iterator[str]:
    if isinstance(source, Model):
        return
    record = run_record(source)
    if not record["verdict"]["trusted"]:
        yield "The fit behind these scenarios failed its checks, so do not trust them either."
    yield from record["verdict"]["cautions"]
    has_walk = any(variable.is_innovation for variable in bound.variables.values())
    if not has_walk or bound.timeline.dates[-1] <= last:
        return
    if any(walk.reversion for walk in read_declaration(record["model"]).walks.values()):
        yield f"After {last:%Y-%m-%d} no data guide the random walk, and it drifts back towards 1."
    else:
        yield f"After {last:%Y-%m-%d} the random walk " + (
            "goes on unguided by data, so the bands widen without limit."
            if wander
            else "is held at its last level, so the bands leave out any later change in it."
        )


def outcome_cautions(
    label: str, model: Model, bound: BoundDeclaration, values: Values, paths: Values
) -> Iterator[str]:
    # Infections rise with the cases that they cause, and need no caution of their own.
    for name in [series.name for series in bound.series] or paths:
        path = paths[name]
        if (rising := np.mean(path[:, :, -1].argmax(axis=1) == path.shape[1] - 1)) > 0.05:
            yield (
                f"{label}: {name} are at their highest on the last day in {rising:.0%} of draws, "
                "so the peak and its day are lower limits there."
            )
    if not declaration_of(model).travel:
        return
    stride = max(1, len(next(iter(values.values()))) // _INSPECTED_DRAWS)
    found = bound.with_steps(_SAFE_STEPS).trajectories({k: v[::stride] for k, v in values.items()})
    yield from (f"{label}: {message}" for message in emptied_patches(bound, found))
