"""Runs every validation case and rewrites docs/validation.md."""

from ..page import machine
from ..solver import CROWDED, ROOT, Runner
from ..study import Study
from . import bodies, devices, error_control, formats, goals, heat, motion, paper, tetrahedra, time_order, walls

SECTIONS = [
    paper.couette,
    paper.taylor_green,
    time_order.time_order,
    paper.cavity,
    paper.blasius,
    bodies.cylinder,
    error_control.error_control,
    error_control.shedding,
    error_control.units,
    bodies.curved_order,
    bodies.robustness,
    motion.free_stream,
    motion.orders,
    motion.oscillating_cylinder,
    heat.scalar_orders,
    heat.conservation,
    heat.heated_cavity,
    heat.convection,
    tetrahedra.orders_3d,
    tetrahedra.invariance_3d,
    walls.wall_layers,
    walls.smoothed_artery,
    walls.curved_solids,
    formats.formats,
    devices.solids,
    devices.porous,
    devices.vessels,
    devices.viscous_laws,
    goals.goals,
    goals.survey,
    goals.savings,
]
INTRODUCTION = f"""
    # Validation

    `scripts/validate.sh` writes this page; `--only` measures single sections.
    Every case is a file in `cases/`. Errors are absolute L2 norms. *The paper* is Romeo, Dumbser and
    Tavelli, arXiv:2003.06891 (its ALE columns); other reference values are in `scripts/studies/reference/`, each with
    its source. The [long 3D runs](validation-long.md) have a page of their own.

    Times are set-up plus stepping on one core, up to two runs at a time. The latest section ran on: {machine()}.
    The paper's are from other hardware, so they compare only roughly.
"""

runner = Runner(ROOT / "results/validation", CROWDED)
Study("scripts/validate.sh", ROOT / "docs/validation.md", INTRODUCTION, SECTIONS, runner, workers=2).main(__doc__)
