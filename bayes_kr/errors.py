"""The error for input that cannot be used, as opposed to a fault in the program."""

import traceback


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


def as_input_error(context: str, error: Exception) -> InputError:
    """Say where a user's function failed, which is hard to find in a worker's traceback."""
    frame = traceback.extract_tb(error.__traceback__)[-1]
    where = f"({frame.filename}, line {frame.lineno})"
    text = f"{context}: {type(error).__name__}: {error} {where}."
    return InputError(str(error) if isinstance(error, InputError) else text)
