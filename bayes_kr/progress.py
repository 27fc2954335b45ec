"""Progress on standard error: a line for each stage, and a bar where there is a terminal."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import progress as bars
from rich.console import Console

_SECONDS_BETWEEN_LINES = 15


class Progress:
    def __init__(self, shown: bool = True) -> None:
        self._console = Console(
            stderr=True, quiet=not shown, markup=False, emoji=False, highlight=False
        )

    def say(self, text: str) -> None:
        self._console.print(text, soft_wrap=True)

    @contextmanager
    def bar(self, title: str, total: int) -> Iterator[Callable[[int], None]]:
        """Yields a function that takes the amount done so far."""
        self.say(title)
        if self._console.is_terminal and not self._console.quiet:
            columns = bars.BarColumn(), bars.TaskProgressColumn(), bars.TimeElapsedColumn()
            # Rich prints standard output above the bar, on stderr: wrong if it goes to a file.
            with bars.Progress(
                *columns, console=self._console, transient=True, redirect_stdout=sys.stdout.isatty()
            ) as display:
                task = display.add_task(title, total=total)
                yield lambda done: display.update(task, completed=done)
            return
        last_line = time.monotonic()

        def log(done: int) -> None:
            nonlocal last_line
            if time.monotonic() - last_line > _SECONDS_BETWEEN_LINES:
                last_line = time.monotonic()
                self.say(f"  {done / total:.0%}")

        yield log
