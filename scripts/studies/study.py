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
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass, replace
from pathlib import Path

from .page import MISSED, Page
from .solver import ROOT, Runner, without_folders

Section = Callable[[Page, Runner], None]
MARK = re.compile(r"^<!-- (\w+) -->$", re.MULTILINE)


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
        """Exits with status 1 if a target was missed."""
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
        arguments = parser.parse_args()

        pool = ThreadPoolExecutor(self.workers)
        try:
            chosen = dict.fromkeys(arguments.only)
            for job in as_completed(pool.submit(self.measure, sections[name], arguments.reuse) for name in chosen):
                self.store(*job.result())
        finally:
            pool.shutdown(cancel_futures=True)
        print(f"wrote {self.page}")
        if misses := self.page.read_text().count(MISSED):
            sys.exit(f"{misses} figure(s) missed their target")

    def measure(self, section: Section, reuse: bool) -> tuple[str, str]:
        """Returns its name and text. Whatever goes wrong becomes a miss of this section."""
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
        print(f"{section.__name__}: {part.misses} missed, {time.perf_counter() - start:.0f} s", flush=True)
        return section.__name__, str(part)

    def store(self, name: str, text: str) -> None:
        """Rewrites the page with this section, and the others as they are."""
        pieces = MARK.split(self.page.read_text() if self.page.exists() else "")
        texts = {**dict(zip(pieces[1::2], pieces[2::2], strict=True)), name: text}
        page = Page()
        page.text(self.introduction)
        for key in (section.__name__ for section in self.sections):
            absent = f"## `{key}`\n\n{page.check('Not measured', False)}: run `{self.script} --only {key}`."
            page.blocks += [f"<!-- {key} -->", texts.get(key, absent).strip()]
        self.page.write_text(f"{page}\n")
