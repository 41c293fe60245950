"""Three dimensions. The last three sections are long, and each takes both cores."""

import math

import numpy as np

from ..page import Page
from ..solver import Result, Runner, Settings, reference
from . import ORDER_SCATTER, order

# In per cent: drag, lift and pressure difference.
CYLINDER_LIMITS = (0.1, 3, 0.5)
SWAY = '["0.1*sin(3*y + z)*sin(9*t)", "0.1*cos(2*x)*sin(7*t)", "0.2*x*y*t"]'


def expected(case: str) -> dict[str, float]:
    return {line["quantity"]: float(line["value"]) for line in reference("three_dimensions") if line["case"] == case}


def cylinder_figures(result: Result) -> list[float]:
    return [result.force("cd.last"), result.force("cl.last"), result.pressure_difference()]


def cavity_profile(result: Result) -> list[float]:
    """u on the vertical centre line, at the heights of the reference."""
    heights, speeds = (result.column("lines/vertical.csv", name) for name in "yu")
    return [float(np.interp(float(y), heights, speeds)) for y in expected("cavity")]


def orders_3d(page: Page, run: Runner) -> None:
    page.text("""
        ## 3D: orders

        Orders of the velocity's error, by the cube root of the number of cells. The two exact flows are on Gmsh's
        unstructured meshes of a cube, for 40 or 50 steps at viscosity 0.1. The pipe is steady at Re 10, with geometry
        of order N + 1 up to 4; its profile is a polynomial, so a force bends it into `cos(pi r)`. Target: N + 1.
    """)
    sizes = [run.mesh("periodic_3d", {"h": size}, dimension=3) for size in (1.3, 0.65)]
    small = [run.mesh("periodic_3d", {"h": size / math.pi, "L": 2}, dimension=3) for size in (1.3, 0.65)]
    pipes = [run.mesh("pipe", {"h": size}, dimension=3) for size in (0.3, 0.16)]
    marched = {"constants.nu": 0.1, "time.end": 0.1, "time.step": 0.002, "method.order": 4}
    bent = {
        "constants.nu": 0.1,
        "constants.r": "sqrt(y^2 + z^2) + 1e-30",
        "constants.u": "cos(pi*r)",
        "fluid.force": '["nu*pi*(pi*cos(pi*r) + sin(pi*r)/r)", 0, 0]',
        "exact.pressure": 0,
    }
    flows: list[tuple[str, Settings, list[Settings]]] = [
        ("ethier_steinman", {"time.end": 0.04, "time.step": 0.001}, [{"mesh": f'{{file="{mesh}"}}'} for mesh in small]),
        ("abc_flow", marched, [{"mesh": f'{{file="{mesh}", periodic="mesh"}}'} for mesh in sizes]),
        ("pipe", bent, [{"mesh.file": mesh} for mesh in pipes]),
    ]
    rows = []
    for case, settings, meshes in flows:
        cells = []
        for degree in (1, 2, 3, 4):
            coarse, fine = (run(case, {**settings, **mesh, "method.degree": degree}) for mesh in meshes)
            observed = order(coarse.error, fine.error, (fine["tetrahedra"] / coarse["tetrahedra"]) ** (1 / 3))
            cells.append(page.check(f"{observed:.2f}", observed > degree + 1 - ORDER_SCATTER))
        rows.append([f"`{case}.toml`", f"{coarse['tetrahedra']:,.0f} and {fine['tetrahedra']:,.0f}", *cells])
    page.table(["Case", "Tetrahedra", "N = 1", "N = 2", "N = 3", "N = 4"], rows)


def invariance_3d(page: Page, run: Runner) -> None:
    strict = {"method.tolerance": 1e-12, "time.step": 0.005}
    errors = [run("ethier_steinman", strict, ranks).error for ranks in (1, 2, 3, 4)]
    spread = np.ptp(errors) / errors[0]
    uniform = {
        **strict,
        "method.integrator": "bdf",
        "time.end": 0.2,
        "constants.u": 1,
        "initial.velocity": "[1, 0, 0]",
        "boundary.wall": '{type="velocity", velocity=[1, 0, 0]}',
        "motion.displacement": SWAY,
    }
    drift = run("pipe", uniform, 2).error
    page.text(f"""
        ## 3D: ranks and motion

        With `method.tolerance = 1e-12`, the error of `ethier_steinman.toml` on 1 to 4 ranks differs by
        {page.check(f"{spread:.0e}", spread < 1e-6)} of itself (target: 1e-6). Uniform flow through the curved cells of
        `pipe.toml`, while they sway for 40 steps, has an error of
        {page.check(f"{drift:.0e}", drift < 1e-9)} (target: 1e-9).
    """)


def cost(page: Page, result: Result) -> str:
    minutes = result.process_seconds / 60
    return (
        f"{result['tetrahedra']:,.0f} tetrahedra at degree {result['case.method.degree']:.0f}, {result['steps']:,.0f} "
        f"steps or updates, {page.check(f'{minutes:.1f}', minutes < 30)} minutes on two ranks (target: 30)"
    )


def cylinder_3d(page: Page, run: Runner) -> None:
    result = run("cylinder_3d", ranks=2)
    page.text(f"## DFG 3D-1Z\n\n`cylinder_3d.toml`: {cost(page, result)}.")
    figures = zip(expected("cylinder").items(), cylinder_figures(result), CYLINDER_LIMITS, strict=True)
    rows = [[name, value, page.within(ours, value, limit), f"{limit}%"] for (name, value), ours, limit in figures]
    page.table(["Quantity", "Reference", "stagflow", "Target"], rows)


def cavity_3d(page: Page, run: Runner) -> None:
    result, profile = run("cavity_3d", ranks=2), expected("cavity")
    ours = cavity_profile(result)
    page.text(f"## Cubic cavity at Re 1000\n\n`cavity_3d.toml`: {cost(page, result)}. Target: u within 0.005.")
    cells = [page.check(f"{u:.5f}", abs(u - value) <= 0.005) for u, value in zip(ours, profile.values(), strict=True)]
    page.table(["y", *profile], [["Reference", *(f"{value:.5f}" for value in profile.values())], ["stagflow", *cells]])


def vortex_3d(page: Page, run: Runner) -> None:
    result = run("vortex_3d", {"method.degree": 4, "mesh.box.tetrahedra": 8000}, ranks=2)
    times, energies = (np.array(result.column("history.csv", name)) for name in ("t", "kinetic_energy"))
    rises = math.nan if result.failed else int(np.count_nonzero(np.diff(energies) > 0))
    page.text(f"""
        ## Taylor-Green vortex at Re 1600

        `vortex_3d.toml`, refined but still under-resolved: {cost(page, result)}. The energy rises in
        {page.check(f"{rises}", rises == 0)} steps. Targets: none, and 3%.
    """)
    means = {time: float(np.interp(float(time), times, energies)) / math.pi**3 for time in expected("vortex")}
    rows = [[time, value, page.within(means[time], value, 3)] for time, value in expected("vortex").items()]
    page.table(["t", "Reference mean energy", "stagflow"], rows)
