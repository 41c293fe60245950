"""stagflow against itself: ranks, sizes, mesh motion and kernels."""

from __future__ import annotations

import json
import subprocess
from collections.abc import Callable

from ..page import Page
from ..solver import PROGRAM, Result, Runner, Settings


def fastest(turns: int, *jobs: Callable[[], Result]) -> list[Result]:
    """Each job's run with the shortest step, the jobs taking turns."""
    rounds = [[job() for job in jobs] for _ in range(turns)]
    return [min(runs, key=lambda result: result["seconds.per_step"]) for runs in zip(*rounds, strict=True)]


def stepping(run: Runner, case: str, settings: Settings, steps: int, ranks: int = 1) -> Callable[[], Result]:
    return lambda: run(case, settings, ranks, ["--max-steps", str(steps)])


def two_ranks(page: Page, run: Runner) -> None:
    one, two = fastest(2, *(stepping(run, "bench/large", {}, 32, ranks) for ranks in (1, 2)))
    speed_up = one["seconds.per_step"] / two["seconds.per_step"]
    spent = one.summary.get("phase_seconds", {})
    phases = {name: seconds / one["seconds.stepping"] for name, seconds in spent.items()}
    shares = ", ".join(f"{name} {share:.0%}" for name, share in phases.items() if share > 0.01)
    page.text(f"""
        ## Two ranks

        `cases/bench/large.toml`, {one["triangles"]:,.0f} triangles at degree 3: a step takes
        {one["seconds.per_step"]:.3f} s on one rank and {two["seconds.per_step"]:.3f} s on two, a speed-up of
        {page.at_least("speed-up of the vortex", speed_up, 1.7, "{:.2f}")}. Target: 1.7. One rank advances
        {one["unknowns_per_second_per_core"]:.2e} velocity and pressure unknowns per second ({shares}). This is a
        periodic vortex on even cells; [scaling](scaling.md) has meshes with walls.
    """)


def growth(page: Page, run: Runner) -> None:
    sizes: list[Settings] = [
        {"mesh.rectangle": f'{{x=["-pi","pi"], y=["-pi","pi"], triangles={triangles}}}', "mesh.refine": 1}
        for triangles in (2500, 25000)
    ]
    small, large = fastest(1, stepping(run, "bench/large", sizes[0], 128), stepping(run, "bench/large", sizes[1], 24))
    iterations = [run.reduction("bench/large", size, 2)["pressure_iterations"] for size in sizes]
    page.text(f"""
        ## Growth with the mesh

        The same case with default settings, which here choose the {large.solver} pressure solver.
        Targets: growth of at most 12, and at most 25 multigrid iterations for a reduction of 1e-8.
    """)
    rows = []
    for name, key, digits in (("Seconds per step", "seconds.per_step", 3), ("Peak MB", "peak_memory_mb", 0)):
        ratio = page.at_most(f"growth of the vortex; {name}", large[key] / small[key], 12)
        rows.append([name, f"{small[key]:.{digits}f}", f"{large[key]:.{digits}f}", ratio])
    rows.append(["Set-up seconds", *(f"{result['seconds.setup']:.1f}" for result in (small, large)), ""])
    rows.append(["Multigrid iterations", *(page.check(f"{count:.1f}", count <= 25) for count in iterations), ""])
    page.table(["", "10,000 triangles", "100,000", "Growth"], rows)


def moving_mesh(page: Page, run: Runner) -> None:
    page.text("""
        ## Moving meshes

        Time per step and peak memory at degree 3: on the fixed path, on the moving path with zero motion (the paper's
        "ALE, V = 0"), and in motion, with the factorisations that it causes. Target: at most 3 times the fixed step.
    """)
    vortex = {"mesh.file": "../meshes/periodic_944.msh", "mesh.refine": 0, "time.step": 0.002}
    sway = '{displacement=["0.3*sin(x)*sin(y)*sin(t)", "0.3*sin(x + 1)*cos(y)*sin(t)"]}'
    cylinder = {"method.degree": 3, "time.step": 2e-4}
    shake = '{boundary="cylinder", translation=[0, "0.02*sin(6*pi*t)"]}'
    rows = []
    for name, case, settings, motion, steps in (
        ("Vortex, BDF3", "bench/large", vortex, sway, 256),
        ("Vortex, time degree 1", "bench/large", {**vortex, "method.time_degree": 1}, sway, 64),
        ("Cylinder, BDF3", "cylinder", cylinder, shake, 512),
    ):
        variants = [settings, {**settings, "motion": "{displacement=[0, 0]}"}, {**settings, "motion": motion}]
        results = fastest(2, *(stepping(run, case, variant, steps) for variant in variants))
        cells = [f"{1e3 * result['seconds.per_step']:.2f} ms, {result['peak_memory_mb']:.0f} MB" for result in results]
        ratio = results[2]["seconds.per_step"] / results[0]["seconds.per_step"]
        rows.append([name, f"{results[0]['triangles']:.0f}", *cells, page.check(f"{ratio:.1f}", ratio <= 3)])
    page.table(["Case", "Triangles", "Fixed", "Zero motion", "Moving", "Ratio"], rows)


def kernels(page: Page, _: Runner) -> None:
    cubic, quartic = (json.loads(subprocess.check_output([PROGRAM, "bench", "--json", "--degree", n])) for n in "34")
    page.text("""
        ## Kernels

        `stagflow bench`: nanoseconds per triangle at degree 3, against plain quadrature on one triangle at a time.
        Target: 3 times as fast.
    """)
    rows = []
    for timing in cubic["kernels"]:
        batched, plain = timing["batched_ns"], timing["plain_ns"]
        ratio = page.check(f"{plain / batched:.1f}", plain >= 3 * batched)
        rows.append([timing["kernel"], timing["scheme"], f"{batched:.0f}", f"{plain:.0f}", ratio])
    page.table(["Kernel", "Scheme", "Batched", "Plain", "Ratio"], rows)
    reached, peak = quartic["convection_gflops"], quartic["peak_gflops"]
    page.text(f"""
        At degree 4 the default convection kernel reaches {reached:.1f} GFlop/s, counting only its tensor products. That
        is {page.check(f"{reached / peak:.0%}", reached >= 0.4 * peak)} of the {peak:.1f} GFlop/s that the core manages
        on a loop of nothing but fused multiply-adds. Target: 40%.
    """)
