"""Measures large runs and many ranks, and rewrites docs/scaling.md."""

from ..page import machine
from ..solver import ROOT, Runner
from ..study import Study
from . import ranks, steady, stepping

SECTIONS = [
    stepping.iterations,
    stepping.step,
    stepping.growth,
    steady.steady_cylinder,
    steady.steady_cavity,
    stepping.million,
    ranks.counts,
    ranks.model,
]
INTRODUCTION = f"""
    # Scaling

    `scripts/capacity.sh` writes this page, and fails if a figure misses its target; `--only` measures single
    sections. Machine: {machine()}. Each time is from one run, and runs on one core may share the machine with another
    job. *Multigrid* is `method.pressure_solver = "multigrid"`, which factorises no matrix of the whole mesh, and
    *direct* is `"direct"`; [the method](method.md#linear-solvers) gives the causes of multigrid's limits. The degree is
    3 unless stated. To study your own case on your own machine, see [clusters](clusters.md#scaling-studies).
"""

runner = Runner(ROOT / "results/capacity")
Study("scripts/capacity.sh", ROOT / "docs/scaling.md", INTRODUCTION, SECTIONS, runner).main(__doc__)
