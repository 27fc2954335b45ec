"""The error for input that cannot be used, as opposed to a fault in the program."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """A file, an option or a model cannot be used. The message says why, and what to do.

    Examples
    --------
    >>> import bayes_kr as kr
    >>> try:
    ...     kr.models.sir(population=-1)
    ... except kr.InputError as error:
    ...     print(error)
    The population must be ...
    """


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
