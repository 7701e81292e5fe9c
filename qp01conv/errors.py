"""One exception per kind of failure. Each message is written for the user."""

import warnings


class Error(Exception):
    """The base of everything qp01conv raises on purpose."""

    exit_status = 1


class ReadError(Error):
    """A file cannot be opened, is malformed, or has no agreed meaning."""


class WriteError(Error):
    """A file cannot be written."""


class SolverError(Error):
    """A solver is missing, has no licence for the job, or failed."""


class CheckError(Error):
    """A solution, a report or a converted model does not fit the original model."""


class UsageError(Error, ValueError):
    """An option or argument is invalid."""

    exit_status = 2


class UnsupportedError(Error):
    """A valid model lies outside the method or the target format, or past a stated limit."""

    exit_status = 3


class InfeasibleError(Error):
    """No point satisfies the model's rows, bounds and types."""

    exit_status = 3


class ModelWarning(UserWarning):
    """The work goes on, but perhaps not as the user meant it."""


def warn(message: str) -> None:
    warnings.warn(message, ModelWarning, stacklevel=2)
