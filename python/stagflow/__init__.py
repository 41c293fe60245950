"""Runs the stagflow flow solver, and reads its results.

    case = stagflow.Case.load("cylinder.toml")
    result = case.run("results/a", ranks=2, set={"constants.Re": 200})
    result.forces["body"]["cd"]

The program runs as a process of its own, and makes every check: an error here is its message.
"""

from ._case import Case
from ._errors import Error, InputError, Interrupted, RunError, RunWarning
from ._progress import Progress
from ._result import Result
from ._sweep import sweep

__all__ = ["Case", "Error", "InputError", "Interrupted", "Progress", "Result", "RunError", "RunWarning", "sweep"]
