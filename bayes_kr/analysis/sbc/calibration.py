"""``kr.check``: simulation-based calibration (Talts et al. 2018; Modrák et al. 2023)."""

import hashlib
import json
import os
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from bayes_kr.analysis.result import Analysis
from bayes_kr.analysis.sbc.datasets import Worlds
from bayes_kr.analysis.sbc.replications import Checkpoint, Trial, Trials
from bayes_kr.analysis.sbc.summary import judged
from bayes_kr.arguments import check_count, worker_count
from bayes_kr.core.contract import spec_of
from bayes_kr.errors import InputError
from bayes_kr.inference.contract import Method
from bayes_kr.inference.fitting import prepared, refusal
from bayes_kr.inference.methods import DEFAULT_METHOD, method_named
from bayes_kr.parallel import Runner
from bayes_kr.progress import Progress

_SECONDS_BETWEEN_SAVES = 5


def check(
    model: Any,
    method: str | Callable[..., Any] = DEFAULT_METHOD,
    *,
    datasets: int = 200,
    days: int = 60,
    like: Any = None,
    truth: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    seed: int = 1,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    **settings: Any,
) -> Analysis:
    """Fit many data sets simulated from the prior, and test whether the intervals are honest.

    Parameters
    ----------
    method, settings
        As for ``kr.fit``; or your own ``method(model, cases, seed)``, which returns a ``DataTree``
        with a ``posterior``.
    days, like
        The data have so many days, or the dates, regions and holes of the cases ``like``.
    truth
        Another model to simulate from, such as this one's stochastic form.
    checkpoint
        A file that keeps finished fits. Repeat the call to go on, or to add ``datasets``.

    Returns
    -------
    The tables ``check`` (a row for each quantity) and ``trials``. It is ``trusted`` if it passed.
    """
    check_count("datasets", datasets, 10)
    check_count("days", days, 5)
    check_count("seed", seed, 0)
    workers = worker_count(workers)
    if not callable(method) and (reason := refusal(model, method)):
        raise InputError(reason)
    kind = Method if callable(method) else method_named(method)
    model = _with_process(model, kind.default_process)
    truth = _with_process(truth, "deterministic") if truth else model
    trials = Trials(model, Worlds(truth, like, days), method, settings, seed)
    with warnings.catch_warnings(action="ignore"):
        world, _ = trials.world(np.random.default_rng(seed))
        if not callable(method):
            prepared(model, world.cases, method, settings)

    name = getattr(method, "__name__", type(method).__name__) if callable(method) else method
    decisive = {
        "model": [spec_of(one).stored() for one in (model, truth)],
        "method": name,
        "settings": sorted(settings.items()),
        "calendar": trials.worlds.layout(),
        "seed": seed,
    }
    identity = {
        k: hashlib.sha256(json.dumps(v, default=str).encode()).hexdigest()
        for k, v in decisive.items()
    }
    saved = Checkpoint(Path(checkpoint), identity) if checkpoint else None
    with Runner(trials, workers, scheduler) as runner:
        done = _finished(runner, datasets, saved, Progress(progress))
    record = {"model": model.name, "method": name, "settings": settings, "datasets": datasets}
    record |= {"periods": len(trials.worlds.dates), "seed": seed}
    return judged(
        done[:datasets], record | ({} if repr(truth) == repr(model) else {"truth": repr(truth)})
    )


def _with_process(model: Any, if_open: str) -> Any:
    return model if spec_of(model).process else model.with_process(if_open)


def _finished(
    runner: Runner, count: int, saved: Checkpoint | None, progress: Progress
) -> list[Trial]:
    done, written = saved.read() if saved else [], time.monotonic()
    if saved:
        kept = f"{len(done)} fits are" if done else "Fits will be kept"
        progress.say(f"{kept} in {saved.path}; if stopped, go on with --resume.")
    try:
        with progress.bar(f"Fitting {count} simulated data sets", count) as advance:
            for trial in runner.map(range(len(done), count)):
                done.append(trial)
                advance(len(done))
                if saved and time.monotonic() - written > _SECONDS_BETWEEN_SAVES:
                    saved.write(done)
                    written = time.monotonic()
    finally:
        if saved and done:
            saved.write(done)
    return done
