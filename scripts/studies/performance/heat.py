"""What scalars cost, and natural convection against the NGSolve peer."""

from __future__ import annotations

from ..page import Page
from ..solver import Runner, Settings
from .rivalry import peer
from .throughput import fastest, stepping

NUSSELT = 8.8252


def scalar_cost(page: Page, run: Runner) -> None:
    page.text("""
        ## The cost of a scalar

        Time per step with one passive scalar, as diffusive as the fluid is viscous, and without. The steps are fixed,
        and the solvers are the default ones. Target: at most 35% more.
    """)
    vortex = {"scalar.T": '{diffusivity=0.01, initial="sin(x)*cos(y)"}'}
    walls = {"scalar.T.diffusivity": 1e-3, "boundary.inlet.scalar.T.value": 0, "boundary.cylinder.scalar.T.value": 1}
    cylinder = {"method.degree": 3, "method.order": 3}
    cases: list[tuple[str, str, Settings, Settings, int]] = [
        ("Vortex", "bench/large", {"mesh.refine": 1, "time.step": 1e-3}, vortex, 512),
        ("Vortex", "bench/large", {"time.step": 5e-4}, vortex, 32),
        ("Cylinder", "cylinder", {**cylinder, "time.step": 3e-4}, walls, 1024),
        (
            "Cylinder, implicit",
            "cylinder",
            {**cylinder, "time.step": 4e-3, "method.convection": "implicit"},
            walls,
            256,
        ),
    ]
    rows = []
    for name, case, settings, scalar, steps in cases:
        bare, laden = fastest(2, *(stepping(run, case, {**settings, **more}, steps) for more in ({}, scalar)))
        times = [result["seconds.per_step"] for result in (bare, laden)]
        extra = times[1] / times[0] - 1
        rows.append(
            [
                name,
                f"{bare['triangles']:,.0f}",
                *(f"{1e3 * time:.2f}" for time in times),
                page.at_most(f"cost of a scalar; {name}; {bare.cells:.0f}", extra, 0.35, "{:.0%}"),
            ]
        )
    page.table(["Case", "Triangles", "Without, ms", "With, ms", "Added"], rows)


def heated_cavity(page: Page, run: Runner) -> None:
    page.text("""
        ## Heated cavity

        Nu at Ra 1e6 to 0.01%, steady from rest. The peer, `scripts/peer/ngsolve_heat.py`, is Newton's method on
        Taylor-Hood elements with static condensation, UMFPACK and the same continuation. **Both sides are tuned**:
        each has the fastest that met the target among 16 graded meshes and degrees 4 to 7, partly because errors
        cancel. Target: 3 times as fast.
    """)
    turns = [(run("bench/heated_cavity"), peer("--mesh layers_40.msh --order 6", "ngsolve_heat")) for _ in range(7)]
    ours = min((result for result, _ in turns), key=lambda result: result.seconds)
    theirs = min((report for _, report in turns), key=lambda report: report["seconds"])
    ratio, nusselt = theirs["seconds"] / ours.seconds, -ours.column("fluxes/hot.csv", "T_diffusive")[-1]
    sides = [
        ("stagflow", ours["triangles"], ours["case.method.degree"], ours["steps"], nusselt, ours.seconds),
        ("NGSolve", theirs["elements"], theirs["order"], theirs["steps"], theirs["nusselt"], theirs["seconds"]),
    ]
    verdicts = [page.check(f"{ratio:.1f}", ratio >= 3), ""]
    rows = [
        [
            name,
            f"{triangles:.0f}, {degree:.0f}, {updates:.0f}",
            page.within(value, NUSSELT, 0.01),
            f"{seconds:.3f}",
            verdict,
        ]
        for (name, triangles, degree, updates, value, seconds), verdict in zip(sides, verdicts, strict=True)
    ]
    page.table(["Solver", "Triangles, degree, updates", "Nu", "Seconds", "Ratio"], rows)
