"""The fits that the cross-check and the identifiability study make, and running many of them."""

import signal
import sys
from collections.abc import Callable, Mapping
from typing import Any

import korea
import loky
import xarray as xr
from threadpoolctl import threadpool_limits

import bayes_kr as kr

# Long steps keep these many fits short. A few of them diverge, which the studies report.
NUTS: dict[str, Any] = {"tune": 200, "target_accept": 0.8, "retries": 0}


def by_nuts(model: kr.Model, cases: Any, **settings: Any) -> xr.DataTree:
    """With the noise levels that a filter holds, so that both have one prior and likelihood."""
    return kr.fit(model.with_parameters(korea.NOISE_LEVELS), cases, **NUTS | settings)


def side_by_side[Key](
    title: str, tasks: Mapping[Key, Callable[[], Any]], workers: int | None
) -> dict[Key, Any]:
    """Each task has its own seed and a core to itself."""
    print(f"{title}: {len(tasks)} tasks", file=sys.stderr)
    if workers == 1:
        return {key: task() for key, task in tasks.items()}
    pool = loky.ProcessPoolExecutor(workers, timeout=10, initializer=_start_worker)
    try:
        futures, found = {key: pool.submit(task) for key, task in tasks.items()}, {}
        for key, future in futures.items():
            found[key] = future.result()
            if len(found) % max(len(tasks) // 10, 1) == 0:
                print(f"  {len(found)} of {len(tasks)}", file=sys.stderr)
    finally:
        pool.shutdown(kill_workers=True)
    return found


def _start_worker() -> None:
    threadpool_limits(1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
