"""The exceptions and the warning."""

import inspect
import warnings
from pathlib import Path


class Error(Exception):
    """Something went wrong. If the program found it, this has its message and its exit `status`."""

    __module__ = "stagflow"

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class InputError(Error, ValueError):
    """The case, its mesh or an argument is at fault."""

    __module__ = "stagflow"


class RunError(Error, RuntimeError):
    """The run failed, or was stopped from outside."""

    __module__ = "stagflow"


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a run, which wrote a checkpoint first."""

    __module__ = "stagflow"


class RunWarning(UserWarning):
    """One of the program's warnings, such as that the mesh is too coarse."""

    __module__ = "stagflow"


def warn(message: str) -> None:
    """Blames the line that called into this package."""
    level, frame = 1, inspect.currentframe()
    while frame is not None and Path(frame.f_code.co_filename).parent == Path(__file__).parent:
        level, frame = level + 1, frame.f_back
    warnings.warn(message, RunWarning, stacklevel=level)
