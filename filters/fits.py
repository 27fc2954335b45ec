"""The fits that the cross-check and the identifiability study make, and running many of them."""

import os
from collections.abc import Callable, Mapping
from operator import call
from typing import Any

import korea
import xarray as xr

import bayes_kr as kr
from bayes_kr.inference.runner import Runner
from bayes_kr.progress import Progress

# Long steps keep these many fits short. A few of them diverge, which the studies report.
NUTS: dict[str, Any] = {"tune": 200, "target_accept": 0.8, "retries": 0}


def by_nuts(model: kr.Model, cases: Any, **settings: Any) -> xr.DataTree:
    """With the noise levels that a filter holds, so that both have one prior and likelihood."""
    return kr.fit(model.with_parameters(korea.NOISE_LEVELS), cases, **NUTS | settings)


def side_by_side[Key](
    title: str, tasks: Mapping[Key, Callable[[], Any]], workers: int | None
) -> dict[Key, Any]:
    """Each task has its own seed and a core to itself."""
    found = {}
    with (
        Runner(call, workers or os.cpu_count() or 1) as runner,
        Progress().bar(title, len(tasks)) as advance,
    ):
        for key, result in zip(tasks, runner.map(list(tasks.values())), strict=True):
            found[key] = result
            advance(len(found))
    return found
