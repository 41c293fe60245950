"""Runs stagflow and reads its results."""

from __future__ import annotations

import csv
import hashlib
import json
import math
import os
import re
import shutil
import subprocess
import sys
import threading
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[2]
PROGRAM = os.environ.get("STAGFLOW", "stagflow")
Settings = Mapping[str, object]
MULTIGRID, DIRECT = ({"method.pressure_solver": name} for name in ("multigrid", "direct"))
STEADY = {"method": '{integrator="steady"}'}
# For more ranks than cores.
CROWDED = ("mpirun", "--bind-to", "none", "--mca", "pml", "ob1", "--mca", "mpi_yield_when_idle", "1")
# What the pages call the figures of `Result.force`.
QUANTITIES = {
    "cd.mean": "Mean cd",
    "cd.max": "Largest cd",
    "cd.last": "Last cd",
    "cl.mean": "Mean cl",
    "cl.max": "Largest cl",
    "cl.amplitude": "Lift amplitude",
    "strouhal": "St",
}
# By result folder, for sections that share a run and are measured at the same time.
LOCKS: dict[Path, threading.Lock] = {}


def case_file(name: str) -> Path:
    return ROOT / "cases" / f"{name}.toml"


def reference(name: str) -> list[dict[str, str]]:
    """The rows of a table in reference/, whose comments give its source."""
    lines = (Path(__file__).parent / "reference" / f"{name}.csv").read_text().splitlines()
    return list(csv.DictReader(line for line in lines if not line.startswith("#")))


def without_folders(text: str) -> str:
    """On one line, and with absolute paths cut to their last part, as a page needs it."""
    return re.sub(r"(?<![\w.])/(?:[\w.-]+/)+", "", " ".join(text.split()))


def program_version() -> str:
    """Changes whenever the program is rebuilt."""
    status = Path(shutil.which(PROGRAM) or PROGRAM).stat()
    return f"{status.st_size}-{status.st_mtime_ns}"


@dataclass(frozen=True)
class Result:
    """Every figure of a failed run is NaN, which meets no target."""

    folder: Path
    summary: dict[str, Any]
    process_seconds: float

    @property
    def failed(self) -> bool:
        return not self.summary

    def __getitem__(self, key: str) -> float:
        """A figure of the summary, such as `errors.velocity_l2`."""
        if self.failed:
            return math.nan
        value: Any = self.summary
        for part in key.split("."):
            value = value[part]
        return math.nan if value is None else float(value)

    def force(self, quantity: str) -> float:
        """A figure of the case's only force monitor, such as `cd.mean`; or `cl.amplitude`."""
        if quantity == "cl.amplitude":
            return (self.force("cl.max") - self.force("cl.min")) / 2
        (name,) = self.summary.get("forces", ["none"])
        return self[f"forces.{name}.{quantity}"]

    @property
    def solver(self) -> str:
        return str(self.summary.get("pressure_solver", "none"))

    @property
    def cells(self) -> float:
        return self["tetrahedra" if "tetrahedra" in self.summary else "triangles"]

    @property
    def kilobytes_per_cell(self) -> float:
        """The peak memory of all ranks."""
        return 1024 * self["ranks"] * self["per_rank.peak_memory_mb.mean"] / self.cells

    @property
    def seconds(self) -> float:
        return self["seconds.setup"] + self["seconds.stepping"]

    @property
    def error(self) -> float:
        return self["errors.velocity_l2"]

    def column(self, file: str, name: str) -> list[float]:
        if self.failed:
            return [math.nan]
        with (self.folder / file).open(newline="") as rows:
            return [float(row[name] or "nan") for row in csv.DictReader(rows)]

    def residuals(self) -> list[list[float]]:
        """The norms of each linear solve, as one of PETSc's `ksp_monitor` options printed them."""
        printed = "" if self.failed else (self.folder / "printed.txt").read_text()
        solves: list[dict[str, float]] = []
        for iteration, norm in re.findall(r"(\d+) KSP Residual norm (\S+)", printed):
            if iteration == "0":
                solves.append({})
            # A restart prints its iteration again.
            solves[-1][iteration] = float(norm)
        return [list(norms.values()) for norms in solves]

    def pressure_difference(self) -> float:
        """Across the cylinder in a channel, at the end."""
        pressures = self.column("probes/poles.csv", "p")
        return math.nan if self.failed else pressures[-2] - pressures[-1]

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
    # The same, but only if this very program made them.
    reuse_current: bool = False
    # Collects what went wrong. Without it, a failure ends the script.
    failures: list[str] | None = None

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
        record, summary = folder / "process.json", folder / "summary.json"
        with LOCKS.setdefault(folder, threading.Lock()):
            if not self.may_reuse(record):
                record.unlink(missing_ok=True)
                command = [PROGRAM, "run", str(path), "--quiet", "--overwrite", "--output", str(folder), *arguments]
                command = [*self.launch(ranks), *command]
                version, start = program_version(), time.perf_counter()
                ended = subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL)
                if ended.returncode not in (0, 75):
                    errors = re.findall(r"^error: (.*)", ended.stderr, re.MULTILINE)
                    reason = errors[0] if errors else f"exit status {ended.returncode}"
                    self.fail(f"`{path.name}` on {ranks} rank(s)", reason, f"{' '.join(command)}\n{ended.stderr}")
                    return Result(folder, {}, math.nan)
                (folder / "printed.txt").write_text(ended.stdout)
                record.write_text(json.dumps({"seconds": time.perf_counter() - start, "program": version}))
            return Result(folder, json.loads(summary.read_text()), json.loads(record.read_text())["seconds"])

    def may_reuse(self, record: Path) -> bool:
        if not record.exists():
            return False
        return self.reuse or (self.reuse_current and json.loads(record.read_text())["program"] == program_version())

    def launch(self, ranks: int) -> list[str]:
        crowded = self.launcher == ("mpirun",) and ranks > len(os.sched_getaffinity(0))
        # Slurm starts even a single rank itself, so that it lands on a compute node.
        if ranks == 1 and "srun" not in self.launcher:
            return []
        return [*(CROWDED if crowded else self.launcher), "-n", str(ranks)]

    def fail(self, what: str, reason: str, details: str) -> None:
        print(f"{what} failed:\n{details}", file=sys.stderr, flush=True)
        if self.failures is None:
            sys.exit(1)
        self.failures.append(without_folders(f"{what}: {reason}"))

    def once(self, case: str, settings: Settings | None = None, ranks: int = 1, options: Sequence[str] = ()) -> Result:
        """A run that sections share: it is repeated only if the program has changed."""
        return replace(self, reuse_current=True)(case, settings, ranks, options)

    def reduction(self, case: str, settings: Settings, ranks: int) -> Result:
        """One step, in which multigrid reduces the pressure and the viscous residual by 1e-8."""
        step = {"method.order": 1, "method.convection": "explicit", "time.step": 0.01, "time.tolerance": 0.9}
        options = ["--max-steps", "1", "--", "-pressure_ksp_rtol", "1e-8", "-viscous_ksp_rtol", "1e-8"]
        return self(case, {**settings, **MULTIGRID, **step}, ranks, options)

    def mesh(
        self, source: str, numbers: Mapping[str, float], scale: float = 1, dimension: int = 2, order: int = 1
    ) -> Path:
        """Meshes a `.geo` file of cases/meshes with other values of its constants, and its sizes scaled.

        The file's own `Mesh.ElementOrder` wins over `order`.
        """
        path = self.results / f"{source}_{'_'.join(map(str, [*numbers.values(), scale]))}.msh"
        constants = [word for name, value in numbers.items() for word in ("-setnumber", name, str(value))]
        command = [
            "gmsh",
            f"-{dimension}",
            str(ROOT / f"cases/meshes/{source}.geo"),
            *constants,
            "-clscale",
            str(scale),
            "-order",
            str(order),
        ]
        subprocess.run([*command, "-v", "1", "-o", str(path)], check=True, stdout=subprocess.DEVNULL)
        return path
