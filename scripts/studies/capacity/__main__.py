"""Measures large runs and many ranks, and rewrites docs/scaling.md."""

from ..page import machine
from ..solver import ROOT, Runner
from ..study import Study
from . import memory, ranks, steady, stepping

SECTIONS = [
    steady.plate_2d,
    steady.cavity_2d,
    steady.plate_3d,
    steady.growth_3d,
    stepping.iterations,
    stepping.forces,
    stepping.step,
    stepping.growth,
    steady.steady_cylinder,
    steady.steady_cavity,
    stepping.million,
    memory.forecasts,
    memory.reading,
    ranks.counts,
    ranks.model,
]
INTRODUCTION = f"""
    # Scaling

    `scripts/capacity.sh` writes this page; `--only` measures single sections.
    Machine: {machine()}. Each time is from one run, and runs on one core may share the machine with another
    job. *Multigrid* and *direct* are values of `method.pressure_solver`, which despite its name chooses
    [every linear solver](method.md#linear-solvers), not only the pressure's. The degree is
    3 unless stated. To study your own case on your own machine, see [clusters](clusters.md#scaling-studies).
"""

runner = Runner(ROOT / "results/capacity")
Study("scripts/capacity.sh", ROOT / "docs/scaling.md", INTRODUCTION, SECTIONS, runner).main(__doc__)
