"""Running a user's model file, and naming the line of any error in it."""

import inspect
import runpy
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bayes_kr.errors import InputError


def model_in_file(path: Path) -> Any:
    import bayes_kr as kr

    if not path.is_file():
        raise InputError(f"There is no model file {path}.")
    # Last, so that the file can import its neighbours but they cannot hide a library.
    sys.path.append(str(path.resolve().parent))
    with wrap_user_error(path):
        names = runpy.run_path(str(path))
    kinds = kr.Model | kr.Simulator
    declared = {id(value): value for value in names.values() if isinstance(value, kinds)}
    found = names.get("model", next(iter(declared.values())) if len(declared) == 1 else None)
    if not (isinstance(found, kinds) or inspect.isfunction(found)):
        raise InputError(
            f"{path} must define `model`: a kr.Model or a kr.Simulator, or a function that returns "
            "one and may take a population."
        )
    return found


@contextmanager
def wrap_user_error(path: Path) -> Iterator[None]:
    """Report an error in the user's own file by its line, in place of a traceback."""
    try:
        yield
    except Exception as error:
        if path.is_relative_to(Path(__file__).parents[1]):
            raise
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if Path(frame.filename) == path]
        where = f"{path}, line {lines[-1]}" if lines else str(path)
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        raise InputError(f"{where}: {kind}{error}") from None
