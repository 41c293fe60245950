"""A case: built, loaded, checked and run."""

import operator
import os
import re
import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import tomli
import tomli_w

from ._document import decode, inline, plain, split, with_paths
from ._errors import InputError, RunError
from ._program import STOPPED, Exit, call
from ._progress import Display, Watcher
from ._result import AnyPath, Result


class Case(dict[str, Any]):
    """The tables of a case file, as a dictionary that you may change.

    Its paths, and those of overrides, are relative to `folder`: that of its file, or else the current one.
    """

    __module__ = "stagflow"

    def __init__(self, tables: Mapping[str, Any], folder: AnyPath | None = None) -> None:
        super().__init__(plain(tables))
        own = tables.folder if isinstance(tables, Case) else Path.cwd()
        self.folder: Path = own if folder is None else Path(folder).absolute()
        self.file: Path | None = None

    @classmethod
    def load(cls, file: AnyPath) -> "Case":
        """Reads a TOML file."""
        path = Path(file).absolute()
        try:
            tables = read(path)
        except (OSError, ValueError) as error:
            fault = f"cannot read {path}: {error}"
        else:
            case = cls(tables, path.parent)
            case.file = path
            return case
        # The program's message has the line and the likely fix.
        call(["check", path])
        raise InputError(fault)

    @classmethod
    def new(cls, name: str, folder: AnyPath = ".") -> "Case":
        """Writes a bundled case with its mesh, as `stagflow new` does, and loads it."""
        call(["new", "--", name, Path(folder).absolute()])
        return cls.load(Path(folder, name).with_suffix(".toml"))

    def copy(self) -> "Case":
        """One that shares no table with this."""
        case = Case(self)
        case.file = self.file
        return case

    def save(self, file: AnyPath) -> None:
        """Writes a TOML file, whose paths lead to the same places. Comments are not kept."""
        folder = Path(file).absolute().parent.resolve()

        def moved(path: str) -> str:
            return path if os.path.isabs(path) else os.path.relpath(os.path.realpath(self.folder / path), folder)

        tables = plain(self) if folder == self.folder.resolve() else with_paths(plain(self), moved)
        Path(file).write_text(tomli_w.dumps(tables), encoding="utf-8")

    def check(self, *, ranks: int = 1, set: Mapping[str, Any] | None = None) -> str:
        """Validates the case and its mesh, and returns the program's forecast of sizes and memory."""
        return self._call("check", ranks, set or {}, []).printed

    def run(
        self,
        output: AnyPath | None = None,
        *,
        ranks: int = 1,
        set: Mapping[str, Any] | None = None,
        overwrite: bool = False,
        restart: bool = False,
        wall_time: float | str | None = None,
        max_steps: int | None = None,
        petsc: Sequence[str] = (),
        progress: Watcher = True,
    ) -> Result:
        """Solves the case into the folder `output`, by default `results/CASE`.

        `set` maps keys such as `"method.degree"` to values. It and the next four are the flags of `stagflow run`, and
        `petsc` is the options after them. A run that reaches `wall_time` or `max_steps` returns with the status
        `"interrupted"`. `progress` is true to print, false for silence, or a function that takes a `Progress`.

        Ctrl-C waits for a checkpoint and raises `Interrupted`; a second one does not wait.
        """
        folder = Path(Path("results", self.file.stem if self.file else "case") if output is None else output).absolute()
        display = Display(progress)
        switches = {"--overwrite": overwrite, "--restart": restart}
        limits = {"--wall-time": wall_time, "--max-steps": max_steps}
        flags = [f"--output={folder}", *display.flags(), *(flag for flag, is_on in switches.items() if is_on)]
        flags += [f"{flag}={limit}" for flag, limit in limits.items() if limit is not None]
        try:
            ended = self._call("run", ranks, set or {}, [*flags, "--", *petsc], display.take)
        finally:
            display.clear()
        if ended.status == STOPPED and wall_time is None and max_steps is None:
            raise RunError(f"a signal stopped the run in {folder} at a checkpoint; go on with restart=True", STOPPED)
        return Result(folder)

    def _call(
        self,
        verb: str,
        ranks: int,
        overrides: Mapping[str, Any],
        flags: Sequence[str],
        on_line: Callable[[str], None] = lambda line: None,
    ) -> Exit:
        """A case that is still as in its file runs from there, so that messages have its lines."""
        if operator.index(ranks) < 1:
            raise InputError(f"ranks must be 1 or more, but is {ranks}")
        if self.file and self._is_as_in(self.file):
            settings = [f"--set={key}={inline(plain(value, key))}" for key, value in overrides.items()]
            return call([verb, self.file, *settings, *flags], ranks, on_line)
        whole = self.folder.joinpath
        settings = [
            f"--set={key}={inline(with_paths(plain(value, key), whole, split(key)))}"
            for key, value in overrides.items()
        ]
        with tempfile.TemporaryDirectory(prefix="stagflow.") as scratch:
            file = Path(scratch, "case.toml")
            file.write_text(tomli_w.dumps(with_paths(plain(self), whole)), encoding="utf-8")
            # The lines of a file that the user never sees would only mislead.
            place = re.compile(re.escape(str(file)) + r"(:\d+)?")
            return call([verb, file, *settings, *flags], ranks, on_line, lambda text: place.sub("case", text))

    def _is_as_in(self, file: Path) -> bool:
        try:
            return self.folder == file.parent and inline(read(file)) == inline(plain(self))
        except (OSError, ValueError):
            return False


def read(file: Path) -> Any:
    return plain(tomli.loads(decode(file.read_bytes())))
