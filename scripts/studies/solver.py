"""Runs stagflow and reads its results."""

from __future__ import annotations

import csv
import hashlib
import json
import os
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[2]
PROGRAM = os.environ.get("STAGFLOW", "stagflow")
Settings = Mapping[str, object]


def case_file(name: str) -> Path:
    return ROOT / "cases" / f"{name}.toml"


def reference(name: str) -> list[dict[str, str]]:
    """The rows of a table in reference/, whose comments give its source."""
    lines = (Path(__file__).parent / "reference" / f"{name}.csv").read_text().splitlines()
    return list(csv.DictReader(line for line in lines if not line.startswith("#")))


@dataclass(frozen=True)
class Result:
    folder: Path
    summary: dict[str, Any]
    process_seconds: float

    def __getitem__(self, key: str) -> float:
        """A figure of the summary, such as `errors.velocity_l2`."""
        value: Any = self.summary
        for part in key.split("."):
            value = value[part]
        return float(value)

    @property
    def seconds(self) -> float:
        return self["seconds.setup"] + self["seconds.stepping"]

    @property
    def error(self) -> float:
        return self["errors.velocity_l2"]

    def column(self, file: str, name: str) -> list[float]:
        with (self.folder / file).open(newline="") as rows:
            return [float(row[name] or "nan") for row in csv.DictReader(rows)]

    def cavity_extrema(self) -> list[float]:
        """The least u on the vertical centre line, and the largest and least v on the horizontal one."""
        u, v = self.column("lines/vertical.csv", "u"), self.column("lines/horizontal.csv", "v")
        return [min(u), max(v), min(v)]


@dataclass(frozen=True)
class Runner:
    """Gives each run a folder of its own under `results`."""

    results: Path
    launcher: Sequence[str] = ("mpirun",)
    # Take the results of an identical earlier run as they are, even if the program has changed since.
    reuse: bool = False

    def __call__(
        self, case: str | Path, settings: Settings | None = None, ranks: int = 1, options: Sequence[str] = ()
    ) -> Result:
        path = case_file(case) if isinstance(case, str) else case
        overrides = [word for key, value in (settings or {}).items() for word in ("--set", f"{key}={value}")]
        # The settings win over any in the options, but must come before PETSc's.
        split = options.index("--") if "--" in options else len(options)
        arguments = [*options[:split], *overrides, *options[split:]]
        digest = hashlib.sha256(repr((path.read_bytes(), arguments, ranks)).encode()).hexdigest()
        folder = self.results / f"{path.stem}-{ranks}-{digest[:10]}"
        clock = folder / "process_seconds"
        if not (self.reuse and clock.exists()):
            # Slurm starts even a single rank itself, so that it lands on a compute node.
            launcher = [*self.launcher, "-n", str(ranks)] if ranks > 1 or "srun" in self.launcher else []
            command = [*launcher, PROGRAM, "run", str(path), "--quiet", "--overwrite", "--output", str(folder)]
            start = time.perf_counter()
            ended = subprocess.run(command + arguments, capture_output=True, text=True, stdin=subprocess.DEVNULL)
            if ended.returncode not in (0, 75):
                sys.exit(f"{' '.join(command + arguments)} failed:\n{ended.stderr}")
            clock.write_text(str(time.perf_counter() - start))
        return Result(folder, json.loads((folder / "summary.json").read_text()), float(clock.read_text()))
