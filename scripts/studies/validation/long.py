"""Runs the long 3D validation cases on two ranks, and rewrites docs/validation-long.md."""

from ..page import machine
from ..solver import ROOT, Runner
from ..study import Study
from . import goals, tetrahedra

SECTIONS = [tetrahedra.cylinder_3d, tetrahedra.cavity_3d, tetrahedra.vortex_3d, goals.goals_3d]
INTRODUCTION = f"""
    # Validation: the long runs

    `scripts/validate-long.sh` writes this page. The shorter checks are under
    [validation](validation.md), and the sources of the reference values in `scripts/studies/reference/`. Times are of
    the whole process, on this machine: {machine()}.
"""

runner = Runner(ROOT / "results/validation")
Study("scripts/validate-long.sh", ROOT / "docs/validation-long.md", INTRODUCTION, SECTIONS, runner).main(__doc__)
