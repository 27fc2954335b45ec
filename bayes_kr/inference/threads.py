"""Running chains or ensembles side by side. Threads will do: their kernels release the GIL."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial

# A task calls this often, with the amount that it has done. It raises if the task is to stop.
Report = Callable[[int], None]


class _Stopped(Exception):
    pass


def side_by_side[Result](
    task: Callable[[int, Report], Result], count: int, workers: int, advance: Callable[[int], None]
) -> list[Result]:
    """``task(k, report)`` for each k; ``advance`` is given the sum of their reports."""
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
        finally:  # so that Ctrl-C waits for no task, begun or not
            stop.set()
            pool.shutdown(cancel_futures=True)
    return [run.result() for run in runs]
