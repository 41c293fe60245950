"""Shows what the program prints, or passes its progress to the user's function."""

import re
import shutil
import sys
from collections.abc import Callable
from dataclasses import dataclass

LINE = re.compile(r" *(\d+)%  .*")
BAR_WIDTH = 24


@dataclass(frozen=True)
class Progress:
    """A line that the program printed."""

    __module__ = "stagflow"

    text: str
    done: float | None
    """From 0 to 1, if the line tells how far a marched run or round has come."""


Watcher = bool | Callable[[Progress], object]


class Display:
    """In a terminal or a notebook progress is a bar that is drawn again and again; in a log it is lines."""

    def __init__(self, watcher: Watcher) -> None:
        self.watcher = watcher
        self.has_bar = watcher is True and (sys.stdout.isatty() or "ipykernel" in sys.modules)
        self.shown = ""

    def flags(self) -> list[str]:
        return ["--progress-every=0.2"] if self.has_bar or callable(self.watcher) else []

    def take(self, line: str) -> None:
        found = LINE.fullmatch(line)
        if callable(self.watcher):
            self.watcher(Progress(line, int(found[1]) / 100 if found else None))
        elif found and self.has_bar:
            self.draw(f"[{'=' * (BAR_WIDTH * int(found[1]) // 100):{BAR_WIDTH}}] {line}")
        elif self.watcher is True:
            self.clear()
            print(line, flush=True)

    def flash(self, progress: Progress) -> None:
        """Shows a line only until the next one, and in a log not at all."""
        if self.has_bar:
            self.draw(progress.text[: shutil.get_terminal_size().columns - 1])

    def draw(self, bar: str) -> None:
        print(f"\r{bar:{len(self.shown)}}", end="", flush=True)
        self.shown = bar

    def clear(self) -> None:
        if self.shown:
            self.draw("")
            print("\r", end="", flush=True)
