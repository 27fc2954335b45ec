"""``kr.check``: simulation-based calibration (Talts et al. 2018; Modrák et al. 2023)."""

import hashlib
import json
import os
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bayes_kr.analysis.result import Analysis
from bayes_kr.analysis.sbc.replications import DataGenerator, Replication, Replicator
from bayes_kr.analysis.sbc.summary import summarise
from bayes_kr.arguments import check_count, worker_count
from bayes_kr.core.contract import spec_of
from bayes_kr.errors import InputError
from bayes_kr.files import atomic_path
from bayes_kr.inference.contract import Method
from bayes_kr.inference.fitting import prepared, refusal
from bayes_kr.inference.methods import DEFAULT_METHOD, method_named
from bayes_kr.parallel import Runner
from bayes_kr.progress import Progress

FORMAT_VERSION = 1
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
    """Test a method on simulated data, by simulation-based calibration (SBC).

    Each data set is simulated from a draw of the prior, and then fitted. If the method is exact,
    the rank of the true value among the posterior draws is uniform, and 95% intervals hold the true
    value 95% of the time.

    Parameters
    ----------
    model : Model or Simulator
        The model, with the priors that you mean to use.
    method : str or callable, default "nuts"
        A method of ``kr.fit``. Or give your own function ``method(model, cases, seed)``, which
        returns a ``DataTree`` with at least 99 draws in its ``posterior``.
    datasets : int, default 200
        The number of data sets, at least 10. Fewer than 200 show only large errors.
    days : int, default 60
        The number of days in each data set, if ``like`` is not given.
    like : Cases, path-like, pandas object or mapping, optional
        Data whose dates, regions and missing values the simulated data copy. A ``Simulator``
        needs it.
    truth : Model or Simulator, optional
        Another model to simulate from, such as the stochastic form of ``model``.
    checkpoint : path-like, optional
        A file that keeps the finished fits. Repeat the call to resume, or to add data sets.
    seed : int, default 1
        The random seed.
    workers : int, optional
        The number of parallel workers. The default is all available cores. It does not change the
        result.
    scheduler : str, optional
        The address of a Dask scheduler, to run the fits on a cluster.
    progress : bool, default True
        Whether to print progress to standard error.
    **settings
        Settings of the method, as for ``kr.fit``.

    Returns
    -------
    Analysis
        It is ``trusted`` if the method passed. ``tables["check"]`` holds the test, coverage and
        bias of each quantity, and ``tables["trials"]`` every rank and interval.

    Raises
    ------
    InputError
        If the method cannot fit the model, the checkpoint belongs to another call, or fewer than
        two fits succeed.

    Examples
    --------
    A very small test of the EAKF. A real test needs about 200 data sets.

    >>> import bayes_kr as kr
    >>> model = kr.models.sir(population=50_000).with_parameters(recovery_rate=0.2)
    >>> checked = kr.check(
    ...     model, "eakf", datasets=10, days=14, members=100, runs=1, workers=1, progress=False
    ... )
    >>> table = checked.tables["check"].set_index("variable")
    >>> table.loc[["transmission_rate"], ["fits", "coverage_95"]]
                       fits  coverage_95
    variable
    transmission_rate    10  ...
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
    generator = DataGenerator(spec_of(truth), like, days)
    replicator = Replicator(model, generator, method if callable(method) else kind, settings, seed)
    # Bad settings are refused here, before they could make every fit fail.
    with warnings.catch_warnings(action="ignore"):
        data, _ = replicator.simulate(np.random.default_rng(seed))
        if not callable(method):
            prepared(model, data.cases, method, settings)

    name = getattr(method, "__name__", type(method).__name__) if callable(method) else method
    inputs = {
        "model": [spec_of(one).stored() for one in (model, truth)],
        "method": name,
        "settings": sorted(settings.items()),
        "calendar": generator.layout(),
        "seed": seed,
    }
    texts = {key: json.dumps(value, default=str) for key, value in inputs.items()}
    identity = {key: hashlib.sha256(text.encode()).hexdigest() for key, text in texts.items()}
    saved = _Checkpoint(Path(checkpoint), identity) if checkpoint else None
    with Runner(replicator, workers, scheduler) as runner:
        done = _run_remaining(runner, datasets, saved, Progress(progress))
    record = {"model": model.name, "method": name, "settings": settings, "datasets": datasets}
    record |= {"periods": len(generator.dates), "seed": seed}
    if repr(truth) != repr(model):
        record["truth"] = repr(truth)
    return summarise(done[:datasets], record)


def _with_process(model: Any, default: str) -> Any:
    return model if spec_of(model).process else model.with_process(default)


@dataclass(frozen=True)
class _Checkpoint:
    """The finished replications. ``identity`` has a checksum of each input that decides them."""

    path: Path
    identity: dict[str, str]

    def read(self) -> list[Replication]:
        if not self.path.exists():
            return []
        try:
            stored = json.loads(self.path.read_bytes())
            version, replications = stored["format_version"], stored["trials"]
            changed = [k for k, value in self.identity.items() if stored["identity"][k] != value]
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(f"{self.path} is damaged, or not an SBC checkpoint: {error}") from None
        if version != FORMAT_VERSION:
            raise InputError(f"{self.path} has format {version}. Upgrade bayes-kr to open it.")
        if changed:
            raise InputError(
                f"{self.path} holds an SBC that differs in its {' and '.join(changed)}. Repeat "
                "that SBC exactly, or start again with --overwrite or in another folder."
            )
        return list(replications)

    def write(self, done: list[Replication]) -> None:
        stored = {"format_version": FORMAT_VERSION, "identity": self.identity, "trials": done}
        with atomic_path(self.path) as scratch:
            scratch.write_text(json.dumps(stored))


def _run_remaining(
    runner: Runner, count: int, saved: _Checkpoint | None, progress: Progress
) -> list[Replication]:
    done, written = saved.read() if saved else [], time.monotonic()
    if saved:
        kept = f"{len(done)} fits are" if done else "Fits will be kept"
        progress.say(f"{kept} in {saved.path}. If this stops, continue with --resume.")
    try:
        with progress.bar(f"Fitting {count} simulated data sets", count) as advance:
            for replication in runner.map(range(len(done), count)):
                done.append(replication)
                advance(len(done))
                if saved and time.monotonic() - written > _SECONDS_BETWEEN_SAVES:
                    saved.write(done)
                    written = time.monotonic()
    finally:
        if saved and done:
            saved.write(done)
    return done
