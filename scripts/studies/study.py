"""A page made of sections, each of which can be measured on its own.

To add a section, write a function of a page and a runner, and list it in its study. Its name is the one that
`--only` takes.
"""

from __future__ import annotations

import argparse
import json
import os
import time
import traceback
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

from .page import Page
from .solver import ROOT, Runner, without_folders

Section = Callable[[Page, Runner], None]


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
            help=f"measure only these, and take the others from {results}/sections: {', '.join(sections)}",
        )
        parser.add_argument("--reuse", action="store_true", help=f"keep the runs of stagflow that {results} has")
        arguments = parser.parse_args()

        def measure(name: str) -> None:
            self.measure(sections[name], arguments.reuse)

        chosen = dict.fromkeys(arguments.only)
        if self.workers == 1:
            for name in chosen:
                measure(name)
        else:
            with ThreadPoolExecutor(self.workers) as pool:
                list(pool.map(measure, chosen))

        page = Page()
        page.text(self.introduction)
        for section in self.sections:
            page.extend(self.recall(section))
        page.write(self.page)

    def cache(self, section: Section) -> Path:
        return self.runner.results / "sections" / f"{section.__name__}.json"

    def measure(self, section: Section, reuse: bool) -> None:
        """Whatever goes wrong becomes a miss of this section."""
        part, start = Page(), time.perf_counter()
        failures: list[str] = []
        cache = self.cache(section)
        cache.parent.mkdir(parents=True, exist_ok=True)
        try:
            section(part, replace(self.runner, reuse=reuse, failures=failures))
        except Exception as error:
            traceback.print_exc()
            failures.append(without_folders(f"The section `{section.__name__}` stopped early: {error!r}"))
        for failure in dict.fromkeys(failures):
            part.text(f"{part.check('Failed', False)}. {failure}")
        draft = cache.with_suffix(".draft")
        draft.write_text(json.dumps({"blocks": part.blocks, "misses": part.misses}, indent=1))
        os.replace(draft, cache)
        print(f"{section.__name__}: {part.misses} missed, {time.perf_counter() - start:.0f} s", flush=True)

    def recall(self, section: Section) -> Page:
        part, name = Page(), section.__name__
        if self.cache(section).exists():
            stored = json.loads(self.cache(section).read_text())
            part.blocks, part.misses = stored["blocks"], stored["misses"]
        else:
            part.text(f"## `{name}`\n\n{part.check('Not measured', False)}: run `{self.script} --only {name}`.")
        return part
