"""Times stagflow and its peers back to back, and rewrites docs/performance.md."""

from ..page import machine
from ..solver import ROOT, Runner
from ..study import Study
from . import goals, heat, rivalry, steady, tetrahedra, throughput, unsteady, walls

SECTIONS = [
    steady.nozzle,
    steady.sphere,
    steady.cylinder_3d,
    steady.cavity_3d,
    unsteady.artery,
    unsteady.blood,
    unsteady.cylinder_pulse_3d,
    unsteady.two_ranks_3d,
    tetrahedra.abc_flow,
    walls.wing,
    walls.wing_in_space,
    walls.open_cylinder,
    walls.thin_plate,
    goals.sphere_to_accuracy,
    goals.nozzle_to_accuracy,
    goals.wing_to_accuracy,
    goals.open_cylinder_to_accuracy,
    rivalry.time_to_answer,
    rivalry.work_precision,
    rivalry.large_mesh,
    heat.heated_cavity,
    heat.scalar_cost,
    throughput.two_ranks,
    throughput.growth,
    throughput.moving_mesh,
    throughput.kernels,
    tetrahedra.throughput_3d,
]
INTRODUCTION = f"""
    # Performance

    `scripts/benchmark.sh` writes this page; `--only` measures single sections.
    The latest ran on: {machine()}.
    Machines and their speeds vary, so the two sides of every ratio run back to back. Short runs
    take turns, and each side keeps its best time. Runs on one core may share the machine with another job, so trust
    the ratios more than the seconds.
"""

runner = Runner(ROOT / "results/benchmark")
Study("scripts/benchmark.sh", ROOT / "docs/performance.md", INTRODUCTION, SECTIONS, runner).main(__doc__)
