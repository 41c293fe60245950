"""Steady 3D jobs from rest, with default settings, against OpenFOAM and NGSolve."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..page import Page, percent
from ..solver import STEADY, Result, Runner
from ..validation.tetrahedra import CYLINDER_LIMITS, cavity_profile, cylinder_figures, expected
from .rivalry import Report, near, peer, report_of
from .tetrahedra import race_ngsolve

COSTS = ["Cells", "Updates", "Seconds", "Of OpenFOAM's time", "Peak MB", "kB per cell"]
PEER_NOZZLE, PEER_SPHERE = "nozzle 10 8 3", "sphere 16 38"
OUR_CYLINDER, PEER_CYLINDER = (
    {"h": 0.14, "arcs": 4, "rings": 4, "layers": 5},
    {"h": 0.16, "arcs": 4, "rings": 4, "layers": 3},
)
CAVITY = {"n": 9}


def deviation(value: float, target: float) -> str:
    return f"{value:.4g} ({percent(value, target):+.1f}%)"


def our_costs(page: Page, name: str, ours: Result, theirs: Report, time: float, kilobytes: float = np.inf) -> list[str]:
    """`time` is the most that it may take, as a multiple of the peer's."""
    return [
        f"{ours.cells:,.0f}",
        f"{ours['steps']:.0f}",
        f"{ours.process_seconds:.1f}",
        page.at_most(f"{name} over OpenFOAM", ours.process_seconds / theirs["seconds"], time, "{:.2f}"),
        f"{ours['peak_memory_mb']:,.0f}",
        page.at_most(f"kB of {name}", ours.kilobytes_per_cell, kilobytes, "{:.0f}"),
    ]


def peer_row(theirs: Report, answers: Sequence[str]) -> list[str]:
    cells, megabytes = theirs["cells"], theirs["peak_memory_mb"]
    costs = [f"{cells:,.0f}", f"{theirs['steps']:.0f}", f"{theirs['seconds']:.1f}", "", f"{megabytes:.0f}"]
    return ["OpenFOAM", *answers, *costs, f"{1024 * megabytes / cells:.1f}"]


def nozzle_figures(result: Result) -> list[float]:
    inlet, outlet = (result.column(f"fluxes/{name}.csv", "mean_pressure")[-1] for name in ("inlet", "outlet"))
    places, speeds = (result.column("lines/axis.csv", name) for name in "zw")
    return [inlet - outlet, float(np.interp(0, places, speeds))]


def nozzle(page: Page, run: Runner) -> None:
    drop, speed = expected("nozzle")["pressure_drop"], expected("nozzle")["axis_speed"]
    page.text(f"""
        ## Steady jobs in 3D

        Each starts from rest, with no `[method]` key but `integrator` unless a degree is named. Each solver runs once,
        on one core. Times leave out meshing, and against OpenFOAM they are of the whole process. Memory is the peak.

        `scripts/peer/openfoam_3d.py` runs OpenFOAM's `simpleFoam`, laminar and of second order, on graded hexahedra,
        which suit it best. Its meshes and settings had only a short search. stagflow has Gmsh's tetrahedra.

        ### Nozzle

        `nozzle.toml`: the FDA's, at a throat Re of 500. Converged axisymmetric computations give a pressure drop of
        {drop} Pa, and {speed} m/s on the axis at the step. Targets at degree 2: the drop within 1.5%, faster than
        OpenFOAM, in 130 kB per cell. At the default degree: both within 1%, in 2.5 times OpenFOAM's time and 280 kB.
    """)
    mesh = {"mesh.file": run.mesh("nozzle", {}, dimension=3, order=2)}
    quadratic = run("nozzle", {**mesh, "method.degree": 2})
    theirs, default = report_of("openfoam_3d", PEER_NOZZLE), run("nozzle", mesh)
    rough, fine = nozzle_figures(quadratic), nozzle_figures(default)
    rows = [
        [
            "stagflow, degree 2",
            page.within(rough[0], drop, 1.5),
            deviation(rough[1], speed),
            *our_costs(page, "nozzle at degree 2", quadratic, theirs, time=1, kilobytes=130),
        ],
        [
            "stagflow, default",
            page.within(fine[0], drop, 1),
            page.within(fine[1], speed, 1),
            *our_costs(page, "nozzle", default, theirs, time=2.5, kilobytes=280),
        ],
        peer_row(theirs, [deviation(theirs["pressure_drop"], drop), deviation(theirs["axis_speed"], speed)]),
    ]
    page.table(["Solver", "Pressure drop", "On the axis", *COSTS], rows)


def sphere(page: Page, run: Runner) -> None:
    cd = expected("sphere")["cd"]
    page.text(f"""
        ### Sphere

        `sphere.toml`: Re 100. The reference, {cd}, is stagflow's own in this box; in an unbounded stream cd is about
        1.09. Targets: within 0.5%, and faster than OpenFOAM's run that is about 1% off.
    """)
    ours = run("sphere", {"mesh.file": run.mesh("sphere", {}, dimension=3)})
    theirs = report_of("openfoam_3d", PEER_SPHERE)
    row = ["stagflow", page.within(ours.force("cd.last"), cd, 0.5), *our_costs(page, "sphere", ours, theirs, time=1)]
    page.table(["Solver", "cd", *COSTS], [row, peer_row(theirs, [deviation(theirs["cd"], cd)])])


def cylinder_3d(page: Page, run: Runner) -> None:
    page.text("""
        ### Cylinder in a channel

        `cylinder_3d.toml`, which is DFG 3D-1Z, at the default degree. The peer, `scripts/peer/ngsolve_3d.py`, has
        Taylor-Hood elements and one LU factor of the Jacobian. **Both meshes are tuned**, as are the peer's degree and
        tolerance, among a handful of choices each; meshes this coarse meet the targets partly because errors cancel.
        Seconds are set-up plus solving. Targets: drag within 0.1%, lift 3% and the pressure difference 0.5%, and 4
        times as fast as NGSolve.
    """)
    meshes = [run.mesh("cylinder_3d", numbers, dimension=3) for numbers in (OUR_CYLINDER, PEER_CYLINDER)]
    ours = run("cylinder_3d", {**STEADY, "mesh.file": meshes[0]})
    theirs = peer(f"cylinder --order 4 --tolerance 1e-3 --mesh {meshes[1]}", "ngsolve_3d")
    judge = near(list(expected("cylinder").values()), CYLINDER_LIMITS)
    figures = cylinder_figures(ours), [theirs[key] for key in ("drag", "lift", "pressure_difference")]
    race_ngsolve(page, "DFG 3D-1Z", ours, theirs, [page.check(*judge(side)) for side in figures], lead=4)


def cavity_3d(page: Page, run: Runner) -> None:
    page.text("""
        ### Cubic cavity

        `cavity_3d.toml` at Re 1000, solved steady, at the default degree on a finer mesh of its `.geo` file. It has no
        peer. Target: u on the vertical centre line within 0.005 of Albensoeder and Kuhlmann (2005).
    """)
    result = run("cavity_3d", {**STEADY, "time": "{}", "mesh.file": run.mesh("cavity_3d", CAVITY, dimension=3)})
    gap = float(np.max(np.abs(np.subtract(cavity_profile(result), list(expected("cavity").values())))))
    row = [page.check(f"{gap:.4f}", gap <= 0.005), f"{result.cells:,.0f}", f"{result['steps']:.0f}"]
    costs = [f"{result.process_seconds:.1f}", f"{result.kilobytes_per_cell:.0f}"]
    page.table(["Largest gap in u", "Cells", "Updates", "Seconds", "kB per cell"], [row + costs])
