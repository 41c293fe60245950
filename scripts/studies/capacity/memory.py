"""The forecast of memory against the peak, and what the first rank needs to read a large mesh."""

import re
import subprocess
from pathlib import Path

from ..page import Page
from ..solver import PROGRAM, ROOT, Runner

SECONDS = 40
# These reach their dearest solver later than that, and get other options.
LATE = {"artery": ["--wall-time", str(SECONDS), "--set", "method.convection=implicit"], "nozzle": []}
MISS = 25
# A case whose peak is below this many MB consists mostly of the libraries, and gets no row.
SMALL = 100
RANKS = 8
# Gmsh cuts each of these cubed into six tetrahedra.
DIVISIONS = 94
BLOCK = """
Point(1) = {{0, 0, 0}};
For k In {{1 : {n}}}
  ones[k - 1] = 1; levels[k - 1] = (k/{n})^{power};
EndFor
Extrude {{1, 0, 0}} {{ Point{{1}}; Layers{{{n}}}; }}
Extrude {{0, 1, 0}} {{ Curve{{1}}; Layers{{{n}}}; }}
Extrude {{0, 0, 1}} {{ Surface{{Surface{{:}}}}; Layers{{ones[], levels[]}}; }}
Physical Surface("wall") = Surface{{:}}; Physical Volume("fluid") = Volume{{:}};
"""
CASE = """
mesh.file = "block.msh"
fluid.viscosity = 1
method.degree = 1
time = { end = 1, step = 1 }
boundary.wall.type = "wall"
"""
# The job would be refused before it is partitioned, so the machine pretends to have a thousand times its memory.
ROOMY = """
#include <unistd.h>
long __sysconf(int);
long sysconf(int name) { return __sysconf(name) * (name == _SC_PHYS_PAGES ? 1000 : 1); }
"""


def forecast_mb(case: Path) -> float:
    printed = subprocess.run([PROGRAM, "check", str(case)], capture_output=True, text=True, check=True).stdout
    return float(re.findall(r"memory: about (\d+) MB", printed)[0])


def forecasts(page: Page, run: Runner) -> None:
    page.text(f"""
        ## The forecast of memory

        `stagflow check` against the peak of each shipped case, on one rank and over its first {SECONDS} s. The
        nozzle runs to its end, and the artery takes implicit steps from the start, as it does later on.
        **The forecast's constants were fitted to these.** Target: within {MISS}%.
    """)
    rows, small = [], []
    for case in sorted((ROOT / "cases").glob("*.toml")):
        options = LATE.get(case.stem, ["--wall-time", str(SECONDS)])
        peak = run(case, options=options)["peak_memory_mb"] * 2**20 / 1e6
        forecast = forecast_mb(case)
        miss = 100 * (forecast / peak - 1)
        if peak < SMALL and abs(miss) <= MISS:
            small.append(miss)
        else:
            verdict = page.check(f"{miss:+.0f}%", abs(miss) <= MISS, case.name)
            rows.append([f"`{case.name}`", f"{forecast:,.0f}", f"{peak:,.0f}", verdict])
    rows.append([f"{len(small)} others", "", f"under {SMALL}", f"{min(small):+.0f}% to {max(small):+.0f}%"])
    page.table(["Case", "Forecast, MB", "Peak, MB", "Miss"], rows)


def first_rank(run: Runner, case: Path) -> tuple[int, float, float]:
    """The cells, seconds and MB that `check` reports. It is stopped there."""
    mock = run.results / "roomy.so"
    subprocess.run(["cc", "-shared", "-fPIC", "-x", "c", "-o", str(mock), "-"], input=ROOMY, text=True, check=True)
    command = [*run.launch(RANKS), "env", f"LD_PRELOAD={mock}", PROGRAM, "check", str(case)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stdin=subprocess.DEVNULL, text=True) as job:
        lines = (re.search(r"partitioned (\d+) \w+ in (\S+) s, with (\d+) MB", line) for line in job.stdout or [])
        cells, seconds, peak = next(line.groups() for line in lines if line)
        job.terminate()
    return int(cells), float(seconds), float(peak)


def reading(page: Page, run: Runner) -> None:
    page.text(f"""
        ## Reading a large mesh

        A cube of straight tetrahedra in Gmsh's binary format, read and dealt out to {RANKS} oversubscribed ranks.
        Memory is the first rank's peak, libraries included. Target: 400 bytes per cell.
    """)
    case, script, mesh = (run.results / f"block.{ending}" for ending in ("toml", "geo", "msh"))
    case.write_text(CASE)
    rows = []
    for name, power in (("Uniform", 1), ("With a wall layer", 2.5)):
        script.write_text(BLOCK.format(n=DIVISIONS, power=power))
        subprocess.run(["gmsh", "-3", "-bin", "-v", "1", str(script), "-o", str(mesh)], check=True)
        cells, seconds, peak = first_rank(run, case)
        each = page.at_most(f"bytes of reading; {name}", 1e6 * peak / cells, 400, "{:.0f}")
        rows.append([name, f"{cells:,}", f"{seconds:.0f}", f"{peak:,.0f}", each])
    mesh.unlink()
    page.table(["Mesh", "Tetrahedra", "Seconds", "Peak, MB", "Bytes per cell"], rows)
