"""The error that blames the input rather than the program."""


class InputError(ValueError):
    """A file, option or model declaration cannot be used; the message says why and what to do."""
