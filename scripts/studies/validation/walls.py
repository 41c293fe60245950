"""Walls with their true shape: on layers of prisms, untangled, and recovered from facets."""

import json
import math
import subprocess
from pathlib import Path

import numpy as np
import numpy.typing as npt

from ..page import Page
from ..solver import PROGRAM, ROOT, Result, Runner, Settings
from . import ORDER_SCATTER, order

MESHES = ROOT / "cases/meshes"
SMOOTH = {"mesh.smooth": 40}
# Poiseuille flow along x, with this mean speed, into any mesh that has an `inlet` and a `wall`.
VESSEL = """
fluid = {{viscosity = "{viscosity}/1000", density = 1000}}
method.integrator = "steady"
surfaces = [{{name = "wall", boundaries = ["wall"]}}]
[boundary]
inlet = {{type = "velocity", velocity = ["2*{speed}*(1 - (y^2 + z^2)/{radius}^2)", 0, 0]}}
wall.type = "wall"
"""
# Between cylinders, with a swirl and a flow along the axis that are no polynomials.
RING = """
constants = {s = "x^2 + y^2", u = "-y/s", v = "x/s", w = "log(s)"}
fluid.viscosity = 1
method = {integrator = "steady", tolerance = 1e-10}
boundary.sides = {type = "velocity", velocity = ["u", "v", "w"]}
exact = {velocity = ["u", "v", "w"], pressure = "-0.5/s"}
"""
RINGS = {
    "Curved hexahedra": {"prisms": 0, "shells": 1},
    "Curved prisms": {"prisms": 1, "shells": 1},
    "Hexahedra curved at the walls": {"prisms": 0, "shells": 0},
    "Prisms curved at the walls": {"prisms": 1, "shells": 0},
    "Straight hexahedra": {"prisms": 0},
}


def written(run: Runner, name: str, text: str) -> Path:
    (run.results / name).write_text(text)
    return run.results / name


def shear_errors(
    result: Result, exact: float, stretch: tuple[float, float] = (-math.inf, math.inf)
) -> tuple[npt.NDArray[np.float64], ...]:
    """In per cent, at the wall's points in this stretch of x; with their areas."""
    x, area, *shear = (
        np.array(result.column("surfaces/wall.csv", name)) for name in ("x", "area", "shear_x", "shear_y", "shear_z")
    )
    errors = 100 * np.linalg.norm(np.array(shear).T - [exact, 0, 0], axis=1) / exact
    outside = (x < stretch[0]) | (x > stretch[1])
    return errors[~outside], area[~outside]


def wall_layers(page: Page, run: Runner) -> None:
    page.text("""
        ## Curved walls

        All have default settings but for those named. *Straight* rows show what the facets cost, and have no target.

        ### Sphere and pipe under prisms

        `sphere.toml` on `sphere_layers.geo`, which has two layers of prisms, against the same on its own mesh of curved
        tetrahedra. Target: 0.5%.
    """)
    drag = run("sphere").force("cd.last")
    straight = {"mesh.file": run.mesh("sphere_layers", {}, dimension=3)}
    variants: list[Settings] = [{"mesh.file": MESHES / "sphere_layers.geo"}, {**straight, **SMOOTH}, straight]
    curved, smoothed, faceted = (run("sphere", settings).force("cd.last") for settings in variants)
    page.table(
        ["Tetrahedra", "Prisms, from the `.geo` file", "Straight, with `mesh.smooth`", "Straight"],
        [[f"{drag:.5f}", page.within(curved, drag, 0.5), page.within(smoothed, drag, 0.5), f"{faceted:.5f}"]],
    )

    page.text("""
        Water at Re 100 in `pipe_layers.geo`: 24 facets round, and three layers of prisms, the first 1% or 0.1% of the
        radius thick. The figure is the largest error of the wall shear, as a vector, at any point.
        Targets: 1% from the `.geo` file, and 2% with `mesh.smooth`.
    """)
    text = VESSEL.format(viscosity=1e-3, speed=0.01, radius=0.005) + 'outlet.type = "outflow"\n'
    case, rows = written(run, "pipe_layers.toml", text), []
    for first in (0.01, 0.001):
        script = written(run, f"pipe_layers_{first}.geo", f'first = {first};\nInclude "{MESHES}/pipe_layers.geo";\n')
        straight = {"mesh.file": run.mesh("pipe_layers", {"first": first}, dimension=3)}
        variants = [{"mesh.file": script}, {**straight, **SMOOTH}, straight]
        errors = [shear_errors(run(case, settings), 4 * 1e-3 * 0.01 / 0.005)[0].max() for settings in variants]
        checked = [page.check(f"{error:.2f}%", error <= most) for error, most in zip(errors, (1, 2), strict=False)]
        rows.append([f"{first:.1%}", *checked, f"{errors[2]:.0f}%"])
    page.table(["First layer", "From the `.geo` file", "Straight, with `mesh.smooth`", "Straight"], rows)


def smoothed_artery(page: Page, run: Runner) -> None:
    page.text("""
        ### Artery from a scan

        Steady flow at Re 290 through `artery.geo`: on its straight cells, and on those that fill an STL file of its
        surface, in millimetres, with triangles of 0.5 mm. The figure is the share of the parent vessel's wall, from
        10 to 5 mm before the fork, where the shear is within 5% of Poiseuille's. Nearer than that the flow feels the
        fork. Target: 90%.
    """)
    surface = run.results / "artery.stl"
    script = written(run, "artery_surface.geo", f'h = 0.5;\nInclude "{MESHES}/artery.geo";\nMesh.ScalingFactor = 1;\n')
    subprocess.run(["gmsh", "-2", script, "-v", "1", "-o", surface], check=True, stdout=subprocess.DEVNULL)
    # As a scan has it: one solid, without names.
    lines = [line for line in surface.read_text().splitlines() if "solid" not in line]
    surface.write_text("\n".join(["solid", *lines, "endsolid", ""]))
    text, rows = VESSEL.format(viscosity=3.3e-3, speed=0.16, radius=0.003), []
    meshes: list[tuple[str, Settings, tuple[str, ...]]] = [
        ("`artery.geo`", {"mesh.file": MESHES / "artery.geo"}, ("inlet", "internal", "external")),
        ("STL", {"mesh.file": surface, "mesh.scale": 1e-3}, ("cap1", "cap2", "cap3")),
    ]
    for name, mesh, (inlet, *outlets) in meshes:
        ends = "".join(f'{outlet}.type = "outflow"\n' for outlet in outlets)
        case, shares = written(run, f"artery_{inlet}.toml", text.replace("inlet", inlet) + ends), []
        for result in (run(case, {**mesh, **SMOOTH}), run(case, mesh)):
            errors, areas = shear_errors(result, 4 * 3.3e-3 * 0.16 / 0.003, (-0.01, -0.005))
            shares.append(100 * areas[errors <= 5].sum() / areas.sum())
        rows.append(
            [name, f"{result.cells:,.0f}", page.check(f"{shares[0]:.1f}%", shares[0] >= 90), f"{shares[1]:.0f}%"]
        )
    page.table(["Mesh", "Cells", "With `mesh.smooth`", "Straight"], rows)


def curved_solids(page: Page, run: Runner) -> None:
    page.text("""
        ### Orders, and a cube

        An exact swirling flow between two cylinders, on `ring_3d.geo` with elements of order N + 1: 8 and 10 across
        the gap at degree 1, 5 and 7 at degree 2, and 4 and 6 at degree 3. Target: N + 1. Curved cells follow this
        flow, and have less error than straight ones. So where only the walls' layers are curved, the error rises
        towards that of straight cells as those layers thin, and the order is low for a while.
    """)
    case, rows = written(run, "ring_3d.toml", RING), []
    for name, numbers in RINGS.items():
        cells = []
        for degree, counts in enumerate([(8, 10), (5, 7), (4, 6)], 1):
            geometry = 1 if name.startswith("Straight") else degree + 1
            meshes = [run.mesh("ring_3d", {**numbers, "n": n, "N": degree}, 1, 3, geometry) for n in counts]
            coarse, fine = (run(case, {"mesh.file": mesh, "method.degree": degree}).error for mesh in meshes)
            observed, least = order(coarse, fine, counts[1] / counts[0]), degree + 1 - ORDER_SCATTER
            cells.append(page.at_least(f"order on the ring; {name}; {degree}", observed, least, "{:.2f}"))
        rows.append([name, *cells, f"{coarse:.2e}, {fine:.2e}"])
    page.table(["Elements", "Degree 1", "2", "3", "Errors at degree 3"], rows)

    command = [PROGRAM, "mesh", str(run.mesh("cavity_3d", {}, dimension=3)), "--json"]
    given, smoothed = (json.loads(subprocess.check_output([*command, *more])) for more in ([], ["--smooth", "40"]))
    verdict = page.check(f"{smoothed['curved_tetrahedra']} curved cells", smoothed == given)
    page.text(f"Smoothed, the cube of `cavity_3d.geo` has {verdict}. Target: it is unchanged.")
