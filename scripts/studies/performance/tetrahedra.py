"""Unsteady flow in 3D: against the NGSolve peer, and against stagflow itself."""

from __future__ import annotations

import json
import subprocess
from collections.abc import Sequence

from ..page import Page
from ..solver import PROGRAM, Result, Runner, Settings
from .rivalry import Report, below, peer
from .throughput import fastest, stepping

# The L2 norm of the ABC flow's velocity at t = 1.
ABC_NORM = 32.48
OUR_ABC: Settings = {"mesh.box.tetrahedra": 288, "method.degree": 6, "time.cfl": 1.4, "time.max_step": 1}
PEER_ABC = "abc --order 7 --bricks 3 3 3 --steps 85"


def abc_flow(page: Page, run: Runner) -> None:
    page.text("""
        ## 3D: the ABC flow

        To a relative error of 1e-5. The peer, `scripts/peer/ngsolve_3d.py`, splits off the pressure and keeps two
        scalar Cholesky factors. **Both sides are tuned**, in mesh, degree and step, among a handful of choices each.
        Seconds are set-up plus stepping on one core. Target: twice as fast.
    """)
    ours, theirs = run("abc_flow", OUR_ABC), peer(PEER_ABC, "ngsolve_3d")
    errors = ([error / ABC_NORM] for error in (ours.error, theirs["velocity_l2_error"]))
    race_ngsolve(page, "ABC flow", ours, theirs, [page.check(*below(1e-5)(error)) for error in errors], lead=2)


def race_ngsolve(page: Page, name: str, ours: Result, theirs: Report, errors: Sequence[str], lead: float) -> None:
    our_sizes = ", ".join(f"{ours[key]:.0f}" for key in ("tetrahedra", "case.method.degree", "steps"))
    their_sizes = ", ".join(f"{theirs[key]:.0f}" for key in ("elements", "order", "steps"))
    ratio = page.at_least(f"{name} against NGSolve", theirs["seconds"] / ours.seconds, lead)
    rows = [
        ["stagflow", our_sizes, errors[0], f"{ours.seconds:.1f}", ratio],
        ["NGSolve", their_sizes, errors[1], f"{theirs['seconds']:.1f}", ""],
    ]
    page.table(["Solver", "Tetrahedra, degree, steps", "Errors", "Seconds", "Times as fast"], rows)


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
            page.at_most(f"kB on {count} tetrahedra", one.kilobytes_per_cell, 60, "{:.0f}"),
            f"{one['pressure_iterations']:.1f}",
        ]
        for count, one in ((10_000, small), (100_000, large))
    ]
    ratios = [large[key] / small[key] for key in ("seconds.per_step", "peak_memory_mb")]
    rows.append(["Growth", *(page.check(f"{ratio:.1f}", ratio <= 12) for ratio in ratios), ""])
    page.table(["Tetrahedra", "Seconds per step", "kB per tetrahedron", "Pressure iterations"], rows)
    speed_up = small["seconds.per_step"] / paired["seconds.per_step"]
    gain = page.at_least("speed-up in 3D", speed_up, 1.8, "{:.2f}")
    share = kernels["convection_gflops"] / kernels["peak_gflops"]
    least = min(timing["plain_ns"] / timing["batched_ns"] for timing in kernels["kernels"])
    page.text(f"""
        On the smaller mesh two ranks are {gain} times as fast as one
        (target: 1.8). In `stagflow bench --dimension 3`, convection reaches
        {page.check(f"{share:.0%}", share >= 0.4)} of the core's peak
        (target: 40%), and every batched kernel is at least {least:.0f} times as fast as its plain version.
    """)
