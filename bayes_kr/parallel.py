"""Mapping a function over tasks: in this process, on local cores or on a Dask cluster.

Each task carries its own seed, and results come back in the order of the tasks. So nothing depends
on where or how fast a task ran, and one that was lost with its worker can simply run again.
"""

import io
import os
import pickle
import signal
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, ThreadPoolExecutor, wait
from functools import partial
from importlib.metadata import version
from typing import Any, Self

import cloudpickle
import loky
import numpy as np
from threadpoolctl import threadpool_limits

from bayes_kr.errors import InputError

# Quick tasks are sent in groups that take about this long, so that sending them costs little.
_SECONDS_PER_GROUP = 0.1
_MOST_DEATHS = 3
_SECONDS_TO_CONNECT = 10
_KILLED_WORKERS = (
    "A task killed every worker that tried it. It may have crashed, or run out of memory. "
    "To find out, use one worker (--workers 1), which runs it in this process."
)
_local_payload = b""
_loaded = threading.local()


class Runner:
    """A context manager that sends ``work`` to each worker once. One worker means this process."""

    def __init__(
        self, work: Callable[[Any], Any], workers: int, scheduler: str | None = None
    ) -> None:
        self._work, self._seconds_per_task = work, _SECONDS_PER_GROUP
        self._pool: _LocalPool | _DaskPool | None = None
        if scheduler:
            self._pool = _DaskPool(_packed(work), scheduler)
        elif workers > 1:
            self._pool = _LocalPool(_packed(work), workers)

    @property
    def workers(self) -> int:
        return self._pool.workers if self._pool else 1

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool:
            self._pool.close()

    def map(self, tasks: Sequence[Any]) -> Generator[Any]:
        """The result of each task in turn. Closing the generator cancels the rest."""
        if not (pool := self._pool):
            yield from map(self._work, tasks)
            return
        size = min(
            _SECONDS_PER_GROUP / self._seconds_per_task, len(tasks) / max(4 * pool.workers, 1)
        )
        size = max(int(size), 1)
        groups = deque(tasks[first : first + size] for first in range(0, len(tasks), size))
        futures, deaths = deque(map(pool.submit, groups)), 0
        try:
            while groups:
                try:
                    results, seconds = futures[0].result()
                except pool.lost:
                    if (deaths := deaths + 1) >= _MOST_DEATHS:
                        raise InputError(_KILLED_WORKERS) from None
                    futures = deque(pool.recovered(list(zip(groups, futures, strict=True))))
                    continue
                self._seconds_per_task += (seconds / len(results) - self._seconds_per_task) / 10
                groups.popleft()
                futures.popleft()
                deaths = 0
                yield from results
        finally:
            pool.cancel(list(futures))


class _LocalPool:
    lost = BrokenExecutor

    def __init__(self, payload: bytes, workers: int) -> None:
        self._payload, self.workers = payload, workers
        self._start()

    def _start(self) -> None:
        self._executor = loky.ProcessPoolExecutor(
            self.workers, initializer=_start_worker, initargs=(self._payload, os.getpid())
        )

    def submit(self, group: Sequence[Any]) -> Any:
        try:
            return self._executor.submit(_run_locally, group)
        except BrokenExecutor as error:  # a worker died while idle
            failed = loky.Future()
            failed.set_exception(error)
            return failed

    def recovered(self, waiting: list[tuple[Any, Any]]) -> list[Any]:
        """A worker's death breaks the whole pool, so a new pool takes the unfinished tasks."""
        self.close()
        self._start()
        return [
            future if future.done() and not future.exception() else self.submit(group)
            for group, future in waiting
        ]

    def cancel(self, futures: list[Any]) -> None:
        """Ending the workers is the only way to stop a task that has begun."""
        if futures:
            self.close()
            self._start()

    def close(self) -> None:
        self._executor.shutdown(kill_workers=True)


class _DaskPool:
    def __init__(self, payload: bytes, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError("A scheduler needs Dask: pip install distributed.") from None
        try:
            self._client = distributed.Client(
                address, timeout=_SECONDS_TO_CONNECT, set_as_default=False
            )
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from None
        self._validate_versions()
        # Dask cancels every future when it loses the scheduler.
        self.lost = distributed.KilledWorker, CancelledError
        self._key, self._address = uuid.uuid4().hex, address
        # The payload is a task, not scattered data, so the scheduler can replace a lost copy.
        self._payload = self._client.submit(bytes, payload, pure=False)

    def _validate_versions(self) -> None:
        """A worker with another release may give other results, and one with none cannot run."""
        own = version("bayes-kr")
        versions = self._client.run(version, "bayes-kr", on_error="return")
        if worker := next((name for name, found in versions.items() if found != own), None):
            self.close()
            found = versions[worker]
            has = "no bayes-kr" if isinstance(found, Exception) else f"bayes-kr {found}"
            raise InputError(f"The Dask worker {worker} has {has}. Install {own} there.")

    @property
    def workers(self) -> int:
        return int(sum(self._client.nthreads().values()))

    def submit(self, group: Sequence[Any]) -> Any:
        # The tasks are pickled so that Dask does not search them for graphs of its own.
        packed = pickle.dumps(group)
        return self._client.submit(_run_remotely, self._key, self._payload, packed, pure=False)

    def recovered(self, waiting: list[tuple[Any, Any]]) -> list[Any]:
        """The scheduler has already tried the task on several workers, unless it is gone."""
        if waiting[0][1].cancelled():
            raise ConnectionError(
                f"The Dask scheduler at {self._address} is gone, or cancelled the work. Start it "
                "again, and repeat the command (for fit and check, with --resume)."
            ) from None
        raise InputError(_KILLED_WORKERS) from None

    def cancel(self, futures: list[Any]) -> None:
        if futures := [future for future in futures if not future.cancelled()]:
            self._client.cancel(futures)

    def close(self) -> None:
        self._client.close()


def _start_worker(payload: bytes, parent: int) -> None:
    global _local_payload
    _local_payload = payload
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles Ctrl-C

    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=end_with_parent, daemon=True).start()


def _run_locally(group: Sequence[Any]) -> tuple[list[Any], float]:
    return _run("local", _local_payload, group)


def _run_remotely(key: str, payload: bytes, group: bytes) -> tuple[list[Any], float]:
    return _run(key, payload, pickle.loads(group))


def _run(key: str, payload: bytes, group: Sequence[Any]) -> tuple[list[Any], float]:
    """Each thread unpacks a copy of the work, which therefore need not be thread-safe."""
    if getattr(_loaded, "key", None) != key:
        _loaded.work, _loaded.key = pickle.loads(payload), key
        threadpool_limits(1)
    began = time.perf_counter()
    results = [_loaded.work(task) for task in group]
    return results, time.perf_counter() - began + 1e-9


class _Packer(cloudpickle.Pickler):
    """Sends a memory-mapped array as its file name and offset, so that workers share its memory."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, np.ndarray) and value.flags.c_contiguous and value.size:
            root = value
            while isinstance(root.base, np.ndarray):
                root = root.base
            if isinstance(root, np.memmap) and root.filename and root.mode == "r":
                offset = root.offset + value.ctypes.data - root.ctypes.data
                return np.memmap, (root.filename, value.dtype, "r", offset, value.shape)
        return super().reducer_override(value)


def _packed(work: Callable[[Any], Any]) -> bytes:
    packed = io.BytesIO()
    try:
        _Packer(packed).dump(work)
    except (pickle.PicklingError, TypeError, ValueError) as error:
        raise InputError(
            f"The model cannot be sent to workers ({error}). Open any files or connections inside "
            "its function, or use one worker (--workers 1)."
        ) from None
    return packed.getvalue()


# A task calls this often, with the amount that it has done. It raises if the task is to stop.
Report = Callable[[int], None]


class _Stopped(Exception):
    pass


def thread_map[Result](
    task: Callable[[int, Report], Result], count: int, workers: int, advance: Callable[[int], None]
) -> list[Result]:
    """``task(k, report)`` for each k, in threads, for kernels that release the GIL.

    ``advance`` is given the sum of the amounts that the tasks report.
    """
    done, stop = [0] * count, threading.Event()

    def report(k: int, amount: int) -> None:
        done[k] = amount
        if stop.is_set():
            raise _Stopped

    with ThreadPoolExecutor(workers) as pool:
        try:
            runs = [pool.submit(task, k, partial(report, k)) for k in range(count)]
            while wait(runs, timeout=0.1).not_done:
                advance(sum(done))
        finally:  # stop every task, so that Ctrl-C does not have to wait for one
            stop.set()
            pool.shutdown(cancel_futures=True)
    return [run.result() for run in runs]
