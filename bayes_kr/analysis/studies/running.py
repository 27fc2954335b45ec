"""Running several studies so that one's failure does not stop the rest."""

import io
import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stderr
from dataclasses import dataclass
from functools import partial
from typing import TextIO

from bayes_kr.analysis.studies.catalogue import Job
from bayes_kr.arguments import worker_count
from bayes_kr.errors import InputError
from bayes_kr.parallel import Runner


@dataclass(frozen=True)
class Failure:
    """A study's error as text, because not every error can be sent back from another process."""

    reason: str
    is_of_input: bool

    @classmethod
    def of(cls, error: Exception) -> "Failure":
        if not isinstance(error, InputError | OSError):
            traceback.print_exception(error)
        return cls(str(error), isinstance(error, InputError))


def lanes_for(jobs: Sequence[Job], workers: int | None) -> int:
    """How many studies to run at once.

    Compiling and drawing figures use one core, so several studies at once waste less time than one
    study on every core. No more run at once than can be kept busy during the longest full study.
    """
    useful = len(jobs)
    if not all(job.quick for job in jobs):
        useful = int(sum(job.minutes for job in jobs) // max(job.minutes for job in jobs))
    return max(1, min(worker_count(workers), useful))


@contextmanager
def running(
    jobs: Sequence[Job], workers: int | None, overwrite: bool
) -> Iterator[Iterator[Failure | None]]:
    """Yields each job's outcome in turn. Leaving the block stops those that are unfinished."""
    lanes = lanes_for(jobs, workers)
    each = workers if lanes == 1 else worker_count(workers) // lanes
    with Runner(partial(_attempt, each, overwrite, lanes > 1), lanes) as runner:
        yield runner.map(jobs)


def _attempt(workers: int | None, overwrite: bool, is_parallel: bool, job: Job) -> Failure | None:
    stream = _PrefixedStream(job.study.name, sys.stderr) if is_parallel else sys.stderr
    with redirect_stderr(stream):
        try:
            job.run(workers, overwrite)
        except Exception as error:
            return Failure.of(error)
    return None


class _PrefixedStream(io.StringIO):
    """Puts a name before each line. It is not a terminal, so progress bars cannot overlap."""

    def __init__(self, name: str, stream: TextIO) -> None:
        super().__init__()
        self._name, self._stream, self._rest = name, stream, ""

    def write(self, text: str) -> int:
        *lines, self._rest = (self._rest + text).split("\n")
        self._stream.write("".join(f"[{self._name}] {line}\n" for line in lines))
        self._stream.flush()
        return len(text)
