"""The time that `[accuracy]` takes over all its rounds, against OpenFOAM's at the same error."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping, Sequence

from ..page import Page, percent
from ..solver import ROOT, Result, Runner
from ..validation.goals import Job, crude, solve
from ..validation.tetrahedra import expected
from .rivalry import Report, extrapolated, report_of
from .walls import PEER_KEYS, openfoam

# The least lead, by the tolerance.
STEADY_LEADS = {0.01: 1, 0.002: 10}
UNSTEADY_LEADS = {0.01: 10}


def to_accuracy(run: Runner, job: Job, goals: Sequence[str], tolerance: float) -> Result:
    return run.once(job.case, {**crude(run, job), "accuracy": f"{{tolerance={tolerance},goals={json.dumps(goals)}}}"})


def race(
    page: Page,
    name: str,
    ours: Mapping[float, Result],
    theirs: Sequence[Report],
    references: Mapping[str, float],
    leads: Mapping[float, float],
) -> None:
    """`references` go by the keys of the peer's reports, in the order of our goals."""
    dimension = 3 if leads is STEADY_LEADS else 2
    errors = [[percent(report[key], value) for report in theirs] for key, value in references.items()]
    rows = [
        [
            "OpenFOAM",
            ", ".join(f"{gap:+.2f}%" for gap in gaps),
            f"{report['cells']:,.0f}",
            f"{report['seconds']:,.1f}",
            "",
        ]
        for report, *gaps in zip(theirs, *errors, strict=True)
    ]
    for tolerance, result in ours.items():
        accuracy = result.summary.get("accuracy", {"goals": {}, "met": False})
        found = zip(accuracy["goals"].values(), references.values(), strict=False)
        gaps = [percent(goal["value"] or math.nan, value) for goal, value in found]
        is_right = accuracy["met"] and max(map(abs, gaps)) <= 100 * tolerance
        answers = page.check(", ".join(f"{gap:+.2f}%" for gap in gaps), is_right)
        rival = extrapolated(theirs, [(series, 100 * tolerance) for series in errors], dimension)
        ratio = rival["seconds"] / result.process_seconds
        lead = page.at_least(f"{name} to {tolerance:.1%} against OpenFOAM", ratio, leads[tolerance], "{:.2f}")
        rows += [
            [f"OpenFOAM at {tolerance:.1%}", "", f"{rival['cells']:,.0f}", f"{rival['seconds']:,.1f}", ""],
            [f"stagflow to {tolerance:.1%}", answers, f"{result.cells:,.0f}", f"{result.process_seconds:,.1f}", lead],
        ]
    page.table(["Solver", "Errors", "Cells", "Seconds", "Times as fast"], rows)


def sphere_to_accuracy(page: Page, run: Runner) -> None:
    page.text("""
        ## Time to an accuracy

        stagflow has [`[accuracy]`](accuracy.md) and a crude mesh. Its time is that of the whole process on one core,
        with the meshing and every round. OpenFOAM runs on three meshes. **Its time at each tolerance is extrapolated**,
        and is of that one run, which would not know its own error. Targets for the steady jobs: faster at 1%, and 10
        times as fast at 0.2%. For the unsteady ones: 10 times as fast at 1%.

        ### The sphere's drag
    """)
    job = Job("sphere", {}, ("sphere", {"h": 0.4}))
    ours = {tolerance: to_accuracy(run, job, ["forces.sphere.cd"], tolerance) for tolerance in STEADY_LEADS}
    theirs = [report_of("openfoam_3d", f"sphere {cells}") for cells in ("10 24", "16 38", "24 57")]
    race(page, "sphere", ours, theirs, {"cd": expected("sphere")["cd"]}, STEADY_LEADS)


def nozzle_to_accuracy(page: Page, run: Runner) -> None:
    page.text("### The nozzle's pressure drop")
    ours = {tolerance: solve(run, "Nozzle", tolerance) for tolerance in STEADY_LEADS}
    theirs = [report_of("openfoam_3d", f"nozzle {cells}") for cells in ("6 5 2", "10 8 3", "14 11 4")]
    race(page, "nozzle", ours, theirs, {"pressure_drop": expected("nozzle")["pressure_drop"]}, STEADY_LEADS)


def shedding(
    page: Page, run: Runner, job: Job, force: str, theirs: Sequence[Report], values: Mapping[str, float]
) -> None:
    goals = [f"forces.{force}.{quantity}" for quantity in values]
    ours = {tolerance: to_accuracy(run, job, goals, tolerance) for tolerance in UNSTEADY_LEADS}
    race(
        page, job.case, ours, theirs, {PEER_KEYS[quantity]: value for quantity, value in values.items()}, UNSTEADY_LEADS
    )


def wing_to_accuracy(page: Page, run: Runner) -> None:
    page.text("""
        ### The wing's mean forces

        The reference is stagflow's own, [at degree 5](#the-wings-error-in-space).
    """)
    problem = (
        "--inlet far --outlet outlet --wall wing --nu 0.001 --velocity 0.9659258263 0.2588190451 --end 30 --window 22"
    )
    theirs = []
    for share in (0.45, 0.67, 1):
        mesh = run.mesh("wing", {"first_layer": 0.002 / share, "segments": round(110 * share), "order": 1}, 0.3 / share)
        theirs.append(dict(openfoam(run, mesh, f"{problem} --dt {0.004 / share} --outer 2", "linearUpwind grad(U)")))
    job = Job("wing", {}, ("wing", {"first_layer": 0.004, "segments": 16, "scale": 2.5}))
    shedding(page, run, job, "wing", theirs, {"cd.mean": 0.091712, "cl.mean": 0.74829})


def open_cylinder_to_accuracy(page: Page, run: Runner) -> None:
    page.text("""
        ### The open cylinder's mean drag and Strouhal number

        The reference is stagflow's own, at degree 5 on a finer mesh.
    """)
    mesh = ROOT / "cases/meshes/open_cylinder_2129.msh"
    problem = "--inlet inlet --outlet outlet --wall wall --nu 0.005 --kick 0.3 --end 100 --window 70 --outer 2"
    theirs = [dict(openfoam(run, mesh, f"{problem} --refine {level} --dt {0.04 / 2**level}")) for level in range(3)]
    job = Job("open_cylinder", {}, ("open_cylinder", {"h": 0.3}))
    shedding(page, run, job, "wall", theirs, {"cd.mean": 1.398, "strouhal": 0.2020})
