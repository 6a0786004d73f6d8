"""The errors that users are meant to read."""


class DeedsError(Exception):
    """Base of every error that DEEDS raises on purpose. The text names the cause and the place."""

    exit_status = 2


class InputError(DeedsError, ValueError):
    """Bad input or usage, or a job past a stated limit."""


class RunError(DeedsError, RuntimeError):
    """The run broke: a bus or the broker was lost."""

    exit_status = 4
