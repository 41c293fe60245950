"""A page made of sections, each of which can be measured on its own.

To add a section, write a function of a page and a runner, and list it in its study. Its name is the one that
`--only` takes, and stands before it on the page as a comment.
"""

from __future__ import annotations

import argparse
import re
import sys
import time
import traceback
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass, replace
from pathlib import Path

from .page import Page, open_goals
from .solver import ROOT, Runner, without_folders

Section = Callable[[Page, Runner], None]
MARK = re.compile(r"^<!-- (\w+) -->$", re.MULTILINE)
MISSED = re.compile(r"\(missed(,\sstanding)?\)\*\*")
VERDICTS = """
    A figure that misses its target is in bold. A *standing* miss is a known one that still holds its baseline in
    `scripts/studies/reference/baselines.csv`; any other fails the script. With `--goals`, every miss on the page does.
"""


@dataclass(frozen=True)
class Study:
    script: str
    page: Path
    introduction: str
    sections: Sequence[Section]
    runner: Runner
    # How many sections are measured at once.
    workers: int = 1

    def main(self, description: str | None) -> None:
        """Exits with status 1 if a figure that it measured misses its target and holds no baseline."""
        sections = {section.__name__: section for section in self.sections}
        results = self.runner.results.relative_to(ROOT)
        parser = argparse.ArgumentParser(prog=self.script, description=description)
        parser.add_argument(
            "--only",
            nargs="*",
            choices=sections,
            default=list(sections),
            metavar="SECTION",
            help=f"measure only these, and keep the others as the page has them: {', '.join(sections)}",
        )
        parser.add_argument("--reuse", action="store_true", help=f"keep the runs of stagflow that {results} has")
        parser.add_argument("--goals", action="store_true", help="fail on any miss on the page, standing ones too")
        arguments = parser.parse_args()

        pool = ThreadPoolExecutor(self.workers)
        failures: list[str] = []
        try:
            chosen = dict.fromkeys(arguments.only)
            for job in as_completed(pool.submit(self.measure, sections[name], arguments.reuse) for name in chosen):
                name, part = job.result()
                self.store({name: str(part)})
                failures += [f"{name}: {failure}" for failure in part.failures]
        finally:
            pool.shutdown(cancel_futures=True)
        self.store({})
        (ROOT / "docs/goals.md").write_text(f"{open_goals()}\n")
        misses = len(MISSED.findall(self.page.read_text()))
        print(f"wrote {self.page}, on which {misses} figure(s) miss their target")
        if failures:
            sys.exit("\n  ".join(["these miss their target, and hold no baseline:", *failures]))
        if misses and arguments.goals:
            sys.exit(1)

    def measure(self, section: Section, reuse: bool) -> tuple[str, Page]:
        """Returns its name and its part of the page. Whatever goes wrong becomes a miss of this section."""
        part, start = Page(), time.perf_counter()
        failures: list[str] = []
        self.runner.results.mkdir(parents=True, exist_ok=True)
        try:
            section(part, replace(self.runner, reuse=reuse, failures=failures))
        except Exception as error:
            traceback.print_exc()
            failures.append(without_folders(f"The section `{section.__name__}` stopped early: {error!r}"))
        for failure in dict.fromkeys(failures):
            part.text(f"{part.check('Failed', False)}. {failure}")
        print(f"{section.__name__}: {len(part.failures)} failure(s), {time.perf_counter() - start:.0f} s", flush=True)
        return section.__name__, part

    def store(self, measured: Mapping[str, str]) -> None:
        """Rewrites the page with these sections, and the others as they are."""
        pieces = MARK.split(self.page.read_text() if self.page.exists() else "")
        texts = {**dict(zip(pieces[1::2], pieces[2::2], strict=True)), **measured}
        page = Page()
        page.text(self.introduction)
        page.text(VERDICTS)
        for key in (section.__name__ for section in self.sections):
            absent = f"## `{key}`\n\n{page.check('Not measured', False)}: run `{self.script} --only {key}`."
            page.blocks += [f"<!-- {key} -->", texts.get(key, absent).strip()]
        self.page.write_text(f"{page}\n")
