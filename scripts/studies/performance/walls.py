"""Default settings on meshes graded towards walls, against OpenFOAM."""

from __future__ import annotations

import json
import math
import subprocess
import sys
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

from ..page import Page, percent
from ..solver import QUANTITIES, ROOT, Result, Runner, reference

PEER_KEYS = {"cd.mean": "cd_mean", "cl.mean": "cl_mean", "cl.amplitude": "cl_amplitude", "strouhal": "strouhal"}
KILOBYTES = 120


def openfoam(run: Runner, mesh: Path, options: str, convection: str = "linear") -> Mapping[str, float]:
    """The peer's report, in which a figure that it could not give is NaN."""
    script = ROOT / "scripts/peer/openfoam_peer.py"
    command = [sys.executable, str(script), "--mesh", str(mesh), "--convection", convection, *options.split()]
    ended = subprocess.run(command, capture_output=True, text=True)
    if ended.returncode:
        run.fail(f"OpenFOAM on {mesh.name}", f"exit status {ended.returncode}", ended.stderr)
    return defaultdict(lambda: math.nan, {} if ended.returncode else json.loads(ended.stdout))


def expected(case: str) -> dict[str, float]:
    return {line["quantity"]: float(line["value"]) for line in reference("wall_meshes") if line["case"] == case}


def memory(page: Page, result: Result) -> str:
    return page.check(f"{result.kilobytes_per_cell:.0f}", result.kilobytes_per_cell < KILOBYTES)


def race(page: Page, case: str, ours: Result, theirs: Mapping[str, float], limit: float, lead: float) -> None:
    """Our answers must be within `limit` per cent, and come `lead` times as fast."""
    rows = []
    for quantity, target in expected(case).items():
        peer = theirs[PEER_KEYS[quantity]]
        cells = [page.within(ours.force(quantity), target, limit), f"{peer:.4g} ({percent(peer, target):+.1f}%)"]
        rows.append([QUANTITIES[quantity], f"{target:.4g}", *cells])
    ratio = theirs["seconds"] / ours.process_seconds
    rows += [
        ["Cells", "", f"{ours['triangles']:,.0f}", f"{theirs['cells']:,.0f}"],
        ["Steps", "", f"{ours['steps']:,.0f}", f"{theirs['steps']:,.0f}"],
        ["Seconds", "", f"{ours.process_seconds:.0f}", f"{theirs['seconds']:.0f}"],
        ["Times as fast", "", page.at_least(f"{case} against OpenFOAM", ratio, lead), ""],
        ["kB per triangle", "", memory(page, ours), ""],
    ]
    page.table(["", "Reference", "stagflow", "OpenFOAM"], rows)


def wing(page: Page, run: Runner) -> None:
    page.text(f"""
        ## Default settings on wall meshes

        These are shipped cases with no `[method]` table and no step given. Each solver runs once, on one core, and
        the time is that of its whole process. Memory is the peak, MPI and PETSc included. Target: under {KILOBYTES} kB
        per triangle.

        The peer, `scripts/peer/openfoam_peer.py`, runs OpenFOAM's `pimpleFoam`, laminar and of second order. Its step
        and schemes are tuned for each case, though not exhaustively. The reference values come from other runs
        of stagflow itself; [validation](validation.md) has the comparisons with published ones.

        ### Wing

        `wing.toml`: a NACA 0012 at Re 1000 and 15 degrees. The reference is a run of 116,000 explicit steps on the same
        mesh, so stagflow's gap to it is **its error in time only**; that in space is
        [below](#the-wings-error-in-space). OpenFOAM has a finer mesh of the same `.geo` file. Its gap holds its own
        errors and stagflow's in space, so the two gaps do not say which solver is the more accurate. Targets: each
        value within 0.5%, and faster than OpenFOAM.
    """)
    mesh = run.mesh("wing", {"first_layer": 0.002, "segments": 110, "order": 1}, scale=0.3)
    ours = run.once("wing")
    problem = "--inlet far --outlet outlet --wall wing --nu 0.001 --velocity 0.9659258263 0.2588190451"
    theirs = openfoam(run, mesh, f"{problem} --end 30 --window 22 --dt 0.004 --outer 2", "linearUpwind grad(U)")
    race(page, "wing", ours, theirs, limit=0.5, lead=1)


def wing_in_space(page: Page, run: Runner) -> None:
    page.text("""
        ### The wing's error in space

        Each degree goes on from the end of the shipped case for 8 time units, of which the last 4.4 are compared. The
        gaps are to the highest degree.
    """)
    onward = {"initial.from": run.once("wing").folder, "time.end": 8, "forces.0.window": [3.6, 8]}
    results = {degree: run.once("wing", {**onward, "method.degree": degree}) for degree in (3, 4, 5)}
    rows = []
    for quantity in expected("wing"):
        *lower, best = (result.force(quantity) for result in results.values())
        rows.append(
            [QUANTITIES[quantity], *(f"{one:.5g} ({percent(one, best):+.2f}%)" for one in lower), f"{best:.5g}"]
        )
    page.table(["", *(f"Degree {degree}" for degree in results)], rows)


def open_cylinder(page: Page, run: Runner) -> None:
    page.text("""
        ### Open cylinder

        `open_cylinder.toml`: shedding at Re 200, on its shipped mesh. The reference is at degree 5 on a finer mesh of
        the same domain, that of PyFR's cylinder example. OpenFOAM has the shipped mesh, refined twice, which was not
        tuned for it. Targets: each value within 1%, and 4 times as fast as OpenFOAM.
    """)
    ours, mesh = run("open_cylinder"), ROOT / "cases/meshes/open_cylinder_2129.msh"
    problem = "--inlet inlet --outlet outlet --wall wall --nu 0.005 --kick 0.3"
    theirs = openfoam(run, mesh, f"{problem} --end 100 --window 70 --outer 2 --refine 2 --dt 0.01")
    race(page, "open_cylinder", ours, theirs, limit=1, lead=4)


def thin_plate(page: Page, run: Runner) -> None:
    page.text("""
        ### Thin plate

        `thin_plate.toml`: Re 100,000, on cells of aspect up to 1,400. The reference is the steady solver's on the
        same mesh. Targets: within 0.3%, in under 1,000 steps.
    """)
    result, target = run("thin_plate"), expected("thin_plate")["cd.last"]
    row = [
        target,
        page.within(result.force("cd.last"), target, 0.3),
        f"{result['triangles']:,.0f}",
        page.check(f"{result['steps']:,.0f}", result["steps"] < 1000),
        f"{result.process_seconds:.1f}",
        memory(page, result),
    ]
    page.table(["Reference cd", "stagflow", "Triangles", "Steps", "Seconds", "kB per triangle"], [row])
