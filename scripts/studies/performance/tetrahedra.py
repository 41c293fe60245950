"""Three dimensions: against the NGSolve peer, and against stagflow itself."""

from __future__ import annotations

import json
import subprocess

from ..page import Page
from ..solver import PROGRAM, Runner, Settings
from ..validation.tetrahedra import CYLINDER_LIMITS, cylinder_figures, expected
from .rivalry import below, near, peer
from .throughput import fastest, stepping

# The L2 norm of the ABC flow's velocity at t = 1.
ABC_NORM = 32.48
OUR_ABC: Settings = {"mesh.box.tetrahedra": 288, "method.degree": 6, "time.cfl": 1.4, "time.max_step": 1}
PEER_ABC = "abc --order 7 --bricks 3 3 3 --steps 85"
OUR_CYLINDER: Settings = {"method.degree": 3, "method.tolerance": 2e-5}
OUR_MESH = {"h": 0.14, "arcs": 4, "rings": 4, "layers": 5}
PEER_CYLINDER, PEER_MESH = "cylinder --order 4 --tolerance 1e-3", {"h": 0.16, "arcs": 4, "rings": 4, "layers": 3}


def time_to_answer_3d(page: Page, run: Runner) -> None:
    page.text("""
        ## 3D: time to an answer

        The peer is `scripts/peer/ngsolve_3d.py`. For the ABC flow it splits off the pressure and keeps two scalar
        Cholesky factors; for DFG 3D-1Z it has Taylor-Hood elements and one LU factor of the Jacobian. **Both sides
        are tuned**, in mesh, degree, step and tolerance, among a handful of choices each. Meshes this coarse meet
        the DFG targets partly because errors cancel. Seconds are set-up plus stepping on one core. Target: twice as
        fast.
    """)
    meshes = [run.mesh("cylinder_3d", numbers, dimension=3) for numbers in (OUR_MESH, PEER_MESH)]
    abc, their_abc = run("abc_flow", OUR_ABC), peer(PEER_ABC, "ngsolve_3d")
    cylinder = run("cylinder_3d", {**OUR_CYLINDER, "mesh.file": meshes[0]})
    their_cylinder = peer(f"{PEER_CYLINDER} --mesh {meshes[1]}", "ngsolve_3d")
    races = [
        (
            "ABC flow: a relative 1e-5",
            below(1e-5),
            (abc, [abc.error / ABC_NORM]),
            (their_abc, [their_abc["velocity_l2_error"] / ABC_NORM]),
        ),
        (
            "DFG 3D-1Z: drag 0.1%, lift 3%, pressure 0.5%",
            near(list(expected("cylinder").values()), CYLINDER_LIMITS),
            (cylinder, cylinder_figures(cylinder)),
            (their_cylinder, [their_cylinder[key] for key in ("drag", "lift", "pressure_difference")]),
        ),
    ]
    rows = []
    for title, judge, (ours, our_figures), (theirs, their_figures) in races:
        ratio = theirs["seconds"] / ours.seconds
        sizes = ", ".join(f"{ours[key]:.0f}" for key in ("tetrahedra", "case.method.degree", "steps"))
        verdict = page.check(f"{ratio:.1f}", ratio >= 2)
        rows.append([title, "stagflow", sizes, page.check(*judge(our_figures)), f"{ours.seconds:.1f}", verdict])
        sizes = ", ".join(f"{theirs[key]:.0f}" for key in ("elements", "order", "steps"))
        rows.append(["", "NGSolve", sizes, page.check(*judge(their_figures)), f"{theirs['seconds']:.1f}", ""])
    page.table(["Problem", "Solver", "Tetrahedra, degree, steps", "Errors", "Seconds", "Ratio"], rows)


def throughput_3d(page: Page, run: Runner) -> None:
    sizes = [(10_000, 1), (10_000, 2), (100_000, 1)]
    jobs = (stepping(run, "vortex_3d", {"mesh.box.tetrahedra": count}, 32, ranks) for count, ranks in sizes)
    small, paired, large = fastest(2, *jobs)
    kernels = json.loads(subprocess.check_output([PROGRAM, "bench", "--json", "--dimension", "3"]))
    page.text("""
        ## 3D: size, ranks and kernels

        The first 32 steps of `vortex_3d.toml`, with default settings at degree 3. Memory is the peak, with the
        program's own. On the larger mesh viscosity is stiff enough for the momentum to need a multigrid too, which
        adds about 16 kB per tetrahedron. Targets: 60 kB per tetrahedron, and growth of at most 12.
    """)
    rows = [
        [
            f"{one['tetrahedra']:,.0f}",
            f"{one['seconds.per_step']:.2f}",
            page.check(f"{one.kilobytes_per_cell:.0f}", one.kilobytes_per_cell <= 60),
            f"{one['pressure_iterations']:.1f}",
        ]
        for one in (small, large)
    ]
    ratios = [large[key] / small[key] for key in ("seconds.per_step", "peak_memory_mb")]
    rows.append(["Growth", *(page.check(f"{ratio:.1f}", ratio <= 12) for ratio in ratios), ""])
    page.table(["Tetrahedra", "Seconds per step", "kB per tetrahedron", "Pressure iterations"], rows)
    speed_up = small["seconds.per_step"] / paired["seconds.per_step"]
    share = kernels["convection_gflops"] / kernels["peak_gflops"]
    least = min(timing["plain_ns"] / timing["batched_ns"] for timing in kernels["kernels"])
    page.text(f"""
        On the smaller mesh two ranks are {page.check(f"{speed_up:.2f}", speed_up >= 1.8)} times as fast as one
        (target: 1.8). In `stagflow bench --dimension 3`, convection reaches
        {page.check(f"{share:.0%}", share >= 0.4)} of the core's peak
        (target: 40%), and every batched kernel is at least {least:.0f} times as fast as its plain version.
    """)
