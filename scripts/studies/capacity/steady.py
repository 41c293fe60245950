"""The steady solver without a factor: its iterations, its answers against a factor's, and its growth."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from ..page import Page
from ..solver import DIRECT, MULTIGRID, STEADY, Result, Runner, Settings
from ..validation.tetrahedra import expected

KILOBYTES, AGREEMENT = 30, 1e-6
# In 3D a default run ends at a share of the error in space.
AGREEMENT_IN_3D = 1e-4
Figures = Callable[[Result], Sequence[float]]
ITERATIONS, RANKS, LAST_SOLVES = 15, (1, 16), 3
REFINEMENTS: list[Settings] = [{"mesh.refine": level} for level in range(3)]
# The size of cell that gives the sphere about 5,000 tetrahedra; and the most growth for ten times as many.
SPHERE_SIZE, GROWTH = 0.18, 13


def two_digits(norms: Sequence[float]) -> int:
    """The iterations that cut the residual a hundredfold. A solve that stopped sooner goes on at its mean rate."""
    if norms[-1] <= norms[0] / 100:
        return next(count for count, norm in enumerate(norms) if norm <= norms[0] / 100)
    return math.ceil(2 * (len(norms) - 1) / max(math.log10(norms[0] / norms[-1]), 1e-3))


def late_iterations(result: Result) -> float:
    solves = [norms for norms in result.residuals() if norms[-1] < norms[0] / 10]
    return max(map(two_digits, solves[-LAST_SOLVES:]), default=math.nan)


def drag(result: Result) -> list[float]:
    return [result.force("cd.last")]


def refine(page: Page, run: Runner, case: str, meshes: Sequence[Settings], start: Settings, figures: Figures) -> None:
    """`start` is that of the factor's first run."""
    rows = []
    for level, mesh in enumerate(meshes):
        direct = run(case, {**STEADY, **DIRECT, **mesh, **start})
        start = {"initial.from": direct.folder}
        for ranks in RANKS:
            settings = {**STEADY, **MULTIGRID, **mesh, "initial": "{}"}
            result = run(case, settings, ranks, ["--", "-steady_ksp_monitor"])
            gap = max(abs(ours / theirs - 1) for ours, theirs in zip(figures(result), figures(direct), strict=True))
            agreement = AGREEMENT_IN_3D if case == "plate_3d" else AGREEMENT
            name = f"{case} refined {level}; {ranks} ranks"
            rows.append(
                [
                    f"{result.cells:,.0f}",
                    ranks,
                    f"{result['steps']:.0f}",
                    f"{sum(result.column('history.csv', 'pressure_iterations')):.0f}",
                    page.at_most(f"two digits; {name}", late_iterations(result), ITERATIONS, "{:.0f}"),
                    f"{figures(direct)[0]:.7g}",
                    page.check(f"{gap:.0e}", gap <= agreement, f"gap to the factor; {name}"),
                    f"{result.seconds:.1f}" if ranks == 1 else "",
                ]
            )
    header = ["Cells", "Ranks", "Updates", "Iterations in all", "For two digits", "The factor's answer", "Gap to it"]
    page.table([*header, "Seconds"], rows)


def plate_2d(page: Page, run: Runner) -> None:
    page.text(f"""
        ## Steady flow without a factor

        Multigrid starts from rest on each mesh. The iterations *for two digits* are those that cut the residual of
        `-steady_ksp_monitor` a hundredfold: the most in the last {LAST_SOLVES} linear solves, where convection is at
        its full strength. A solve that stopped after one digit is carried on at its mean rate. The factor starts
        each finer mesh from its own answer on the one before. Runs on {RANKS[-1]} ranks are oversubscribed, which
        changes no count. Targets: at most {ITERATIONS} iterations, and the factor's answer to a relative
        {AGREEMENT:.0e}, or in 3D, where a default run stops sooner, {AGREEMENT_IN_3D:.0e}.

        ### Thin plate

        `thin_plate.toml`, with aspects up to 1,400, refined twice. The answer is cd.
    """)
    refine(page, run, "thin_plate", REFINEMENTS, {}, drag)


def cavity_2d(page: Page, run: Runner) -> None:
    page.text("""
        ### Cavity at Re 1000

        `cavity_1000.toml`, refined twice. The answer is the least u on the vertical centre line, and the gap is the
        largest of the three extrema's.
    """)
    refine(page, run, "cavity_1000", REFINEMENTS, {}, Result.cavity_extrema)


def plate_3d(page: Page, run: Runner) -> None:
    page.text("""
        ### Plate in 3D

        `plate_3d.toml`, with aspects of 1,000 to 1,250. Its cells are refined to two thirds and to half of their
        size, since a factor of much finer meshes would not fit. The answer is cd.
    """)
    meshes = [{"mesh.file": run.mesh("plate_3d", {"n": n}, dimension=3)} for n in (2, 3, 4)]
    refine(page, run, "plate_3d", meshes, {"initial.velocity": "[1, 0, 0]"}, drag)


def growth_3d(page: Page, run: Runner) -> None:
    limit = GROWTH ** math.log10(8)
    page.text(f"""
        ## Growth of a steady run in 3D

        `sphere.toml` on a finer mesh, and on that refined once, from rest, with default settings on one core. The time
        is that of the whole process, without meshing. Targets: cd within 0.5%, and time and memory that grow at most
        {GROWTH} times for ten times the cells, which is {limit:.1f} times here.
    """)
    mesh = {"mesh.file": run.mesh("sphere", {"h": SPHERE_SIZE}, dimension=3)}
    small, large = (run("sphere", {**mesh, "mesh.refine": level}) for level in (0, 1))
    rows = [["Tetrahedra", f"{small.cells:,.0f}", f"{large.cells:,.0f}", f"{large.cells / small.cells:.1f}"]]
    for name, less, more in (
        ("Seconds", small.process_seconds, large.process_seconds),
        ("Peak MB", small["peak_memory_mb"], large["peak_memory_mb"]),
    ):
        verdict = page.at_most(f"growth of the sphere; {name}", more / less, limit)
        rows.append([name, f"{less:,.0f}", f"{more:,.0f}", verdict])
    rows += [
        ["Updates", *(f"{result['steps']:.0f}" for result in (small, large)), ""],
        ["Iterations per solve", *(f"{result['pressure_iterations']:.1f}" for result in (small, large)), ""],
        ["cd", *(page.within(drag(result)[0], expected("sphere")["cd"], 0.5) for result in (small, large)), ""],
        ["Solver", small.solver, large.solver, ""],
    ]
    page.table(["", "Smaller", "Larger", "Growth"], rows)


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
        [
            "kB per triangle",
            f"{direct.kilobytes_per_cell:.1f}",
            page.at_most(f"kB without a factor; {case}", memory, KILOBYTES),
        ],
    ]
    page.table(["", "Direct", "Multigrid (relative gap)"], rows)


def steady_cylinder(page: Page, run: Runner) -> None:
    page.text(f"""
        ## Steady flow on large 2D meshes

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
