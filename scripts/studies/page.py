"""Builds a Markdown page whose figures are checked against their targets."""

from __future__ import annotations

import os
import platform
import re
import sys
import textwrap
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from .solver import reference

GOALS = reference("baselines")
BASELINES = {line["figure"]: float(line["baseline"]) for line in GOALS}


def machine() -> str:
    info = Path("/proc/cpuinfo").read_text().splitlines()
    names = [line.partition(":")[2].strip() for line in info if line.startswith("model name")]
    vectors = next((name for name in ("avx512f", "avx2") if any(name in line for line in info)), "no AVX2")
    return f"{names[0] if names else platform.machine()} ({vectors}), {os.cpu_count()} cores"


def percent(value: float, expected: float) -> float:
    return 100 * (value / expected - 1)


def spell_out(text: str) -> str:
    """The figures of a failed run are NaN."""
    return re.sub(r"\+?\bnan\b%?", "n/a", text)


class Page:
    def __init__(self) -> None:
        self.blocks: list[str] = []
        # The figures that miss their targets and hold no baseline.
        self.failures: list[str] = []

    def __str__(self) -> str:
        return "\n\n".join(self.blocks)

    def text(self, text: str) -> None:
        """Paragraphs, separated by blank lines; they may be indented and wrapped anyhow."""
        for paragraph in textwrap.dedent(text).strip().split("\n\n"):
            joined = spell_out(" ".join(paragraph.split()))
            self.blocks.append(textwrap.fill(joined, 110, break_long_words=False, break_on_hyphens=False))

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        lines = [header, ["---"] * len(header), *rows]
        self.blocks.append(spell_out("\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)))

    def check(self, figure: str, met: bool, name: str = "") -> str:
        """The figure, marked if it misses its target."""
        if met:
            return figure
        self.failures.append(f"{name}: {figure}" if name else figure)
        return f"**{figure} (missed)**"

    def at_most(self, name: str, value: float, target: float, form: str = "{:.1f}") -> str:
        """Like `check`, but a miss is no failure while it holds the baseline of this name, if there is one."""
        return self.bounded(name, value, form, lambda bound: value <= bound, target)

    def at_least(self, name: str, value: float, target: float, form: str = "{:.1f}") -> str:
        return self.bounded(name, value, form, lambda bound: value >= bound, target)

    def bounded(self, name: str, value: float, form: str, meets: Callable[[float], bool], target: float) -> str:
        if not meets(target) and name in BASELINES and meets(BASELINES[name]):
            return f"**{form.format(value)} (missed, standing)**"
        return self.check(form.format(value), meets(target), name)

    def within(self, value: float, expected: float, limit: float) -> str:
        """A value with its deviation, which must be within `limit` per cent."""
        deviation = percent(value, expected)
        return self.check(f"{value:.6g} ({deviation:+.3f}%)", abs(deviation) <= limit)

    def extend(self, other: Page) -> None:
        self.blocks += other.blocks
        self.failures += other.failures

    def write(self, path: Path) -> None:
        """Exits with status 1 if a target was missed."""
        path.write_text(f"{self}\n")
        print(f"wrote {path}")
        if self.failures:
            sys.exit(f"{len(self.failures)} figure(s) missed their target")


def open_goals() -> Page:
    page = Page()
    page.text("""
        # Open goals

        Every figure that is known to miss its target, by the name that its script prints. The pages have the measured
        values. A script fails if one gets worse than its baseline, and on any other miss.
    """)
    rows = [
        [goal["figure"], f"[{goal['page']}]({goal['page']}.md)", goal["target"], goal["baseline"]] for goal in GOALS
    ]
    page.table(["Figure", "Page", "Target", "Baseline"], rows)
    return page
