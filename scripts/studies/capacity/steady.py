"""The steady solver without a factor, against the same with one."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from ..page import Page
from ..solver import DIRECT, MULTIGRID, Result, Runner, Settings

KILOBYTES, AGREEMENT = 30, 1e-6
Figures = Callable[[Result], Sequence[float]]


def compare(page: Page, run: Runner, case: str, settings: Settings, names: Sequence[str], figures: Figures) -> None:
    steady = {**settings, "method.integrator": "steady", "method.degree": 3}
    start, fine = run(case, steady).folder, {**steady, "mesh.refine": 3}
    direct = run(case, {**fine, **DIRECT, "initial.from": start})
    multigrid = run(case, {**fine, **MULTIGRID, "initial.from": start})
    rows = []
    for name, target, value in zip(names, figures(direct), figures(multigrid), strict=True):
        gap = abs(value / target - 1)
        rows.append([name, f"{target:.8g}", page.check(f"{value:.8g} ({gap:.0e})", gap <= AGREEMENT)])
    memory = multigrid.kilobytes_per_cell
    rows += [
        ["Triangles", *(f"{result['triangles']:,.0f}" for result in (direct, multigrid))],
        ["Seconds", *(f"{result.seconds:.0f}" for result in (direct, multigrid))],
        ["kB per triangle", f"{direct.kilobytes_per_cell:.1f}", page.check(f"{memory:.1f}", memory <= KILOBYTES)],
    ]
    page.table(["", "Direct", "Multigrid (relative gap)"], rows)


def steady_cylinder(page: Page, run: Runner) -> None:
    page.text(f"""
        ## Steady flow without a factor

        Each mesh is refined three times. Both solvers start from the solution on the unrefined mesh, by
        `initial.from`; a start from rest is not measured here. Targets: the direct solver's answer
        to {AGREEMENT:.0e}, in at most {KILOBYTES} kB per triangle.

        ### Cylinder

        `cylinder_steady.toml`, which is DFG 2D-1, on a finer mesh of `cylinder.geo`.
    """)

    def figures(result: Result) -> list[float]:
        return [result.force("cd.last"), result.force("cl.last"), result.pressure_difference()]

    mesh = {"mesh.file": run.mesh("cylinder", {"h": 0.052})}
    compare(page, run, "cylinder_steady", mesh, ["cd", "cl", "Pressure difference"], figures)


def steady_cavity(page: Page, run: Runner) -> None:
    page.text("### Cavity\n\n`cavity_1000.toml` with the steady solver: the extrema on the centre lines.")
    compare(page, run, "cavity_1000", {}, ["min u", "max v", "min v"], Result.cavity_extrema)
