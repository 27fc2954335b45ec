"""The error that blames the input rather than the program."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """A file, option or model declaration cannot be used; the message says why and what to do."""


@contextmanager
def wrap_user_error(context: str) -> Iterator[None]:
    """Say where a user's function failed, which a worker's traceback would bury."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        raise InputError(
            f"{context}: {type(error).__name__}: {error} ({frame.filename}, line {frame.lineno})."
        ) from error
