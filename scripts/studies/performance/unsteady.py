"""Unsteady 3D jobs with default settings, against OpenFOAM; and 3D jobs on two ranks."""

from __future__ import annotations

import statistics
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from ..page import Page, percent
from ..solver import Result, Runner, Settings
from ..validation.tetrahedra import expected
from .rivalry import extrapolated, report_of
from .steady import OUR_CYLINDER, deviation

BEAT, ROW, LIMIT, MOST_STEPS = 0.8, 0.02, 0.3, 800
OUTLETS = ("internal", "external")
CONVERGED = {"time.max_step": 5e-4}
# The peer's cells in millimetres, with its steps; and its cells per quarter of the cylinder, with its steps.
PEER_ARTERY = ("0.6 0.002", "0.42 0.002", "0.3 0.001")
PEER_CYLINDER = ("8 0.01", "12 0.008", "16 0.005")
CYLINDER_LIMITS = (0.3, 5)
TURNS = 5


def straight_artery(run: Runner) -> Settings:
    """The whole table, which leaves out the case's `mesh.smooth`."""
    return {"mesh": f'{{file="{run.mesh("artery", {}, dimension=3)}"}}'}


def mean_outflow(result: Result, outlet: str) -> float:
    times, flows = (np.array(result.column(f"fluxes/{outlet}.csv", name)) for name in ("t", "volume"))
    return float(np.diff(times, prepend=0) @ (flows + np.r_[flows[0], flows[:-1]]) / (2 * BEAT))


def largest_gap(ours: Result, fine: Result, file: str, names: tuple[str, ...]) -> float:
    """After the impulsive start, at every step, in per cent of the largest value. The force jumps at the table's rows,
    so each stretch between two is interpolated by itself."""
    (times, values), (fine_times, fine_values) = (
        (np.array(result.column(file, "t")), np.array([result.column(file, name) for name in names]).T)
        for result in (ours, fine)
    )
    stretches, gaps = np.floor(fine_times / ROW - 1e-6), []
    for time, value in zip(times[times > 1.001 * ROW], values[times > 1.001 * ROW], strict=True):
        same = np.flatnonzero(stretches == np.floor(time / ROW - 1e-6))
        nearest = same[np.argsort(abs(fine_times[same] - time))[:3]]
        fit = np.polyfit(fine_times[nearest] - time, fine_values[nearest], len(nearest) - 1)
        gaps.append(np.linalg.norm(value - fit[-1]))
    return float(100 * max(gaps) / np.linalg.norm(fine_values[fine_times > ROW], axis=1).max())


def artery(page: Page, run: Runner) -> None:
    page.text(f"""
        ## Unsteady jobs in 3D

        Both have default settings, and start from rest. `scripts/peer/openfoam_pulse.py` runs `pimpleFoam`, laminar and
        of second order, with steps and schemes that had only a short search. Each solver runs once, on one core, and is
        timed without its meshing.

        ### Artery

        `artery.toml`, not smoothed: one heartbeat.
        The gaps are the largest at any step after the first {ROW} s, as shares of the
        peak, to a run with no step above {CONVERGED["time.max_step"]} s. Targets: within {LIMIT}%, in under
        {MOST_STEPS} steps.
    """)
    mesh = straight_artery(run)
    ours, fine = run.once("artery", mesh), run.once("artery", {**mesh, **CONVERGED})
    gaps = [largest_gap(ours, fine, f"fluxes/{outlet}.csv", ("volume",)) for outlet in OUTLETS]
    gaps.append(largest_gap(ours, fine, "forces/wall.csv", ("fx", "fy", "fz")))
    names = (*OUTLETS, "wall force")
    row = [
        page.at_most(f"gap of the artery; {name}", gap, LIMIT, "{:.3f}%") for name, gap in zip(names, gaps, strict=True)
    ]
    steps = [page.check(f"{ours['steps']:.0f}", ours["steps"] < MOST_STEPS), f"{fine['steps']:,.0f}"]
    page.table(["Internal outflow", "External", "Force on the wall", "Steps", "The converged run's"], [row + steps])

    page.text("""
        The force's largest gaps are in the first step after the sharpest kinks, where the shear grows as the root of
        the time.

        OpenFOAM has cubes that `snappyHexMesh` fits to the same shape. The mean outflows are in mL/s, with their gaps
        to stagflow's, whose straight sides cut a little off the vessels. Target: faster than its first run that has
        both within 1%, or failing that its last.
    """)
    flows = [mean_outflow(ours, outlet) for outlet in OUTLETS]
    reports = [report_of("openfoam_pulse", f"artery {arguments}") for arguments in PEER_ARTERY]
    gap = [max(abs(percent(one[name], flow)) for name, flow in zip(OUTLETS, flows, strict=True)) for one in reports]
    rival = next((report for report, miss in zip(reports, gap, strict=True) if miss <= 1), reports[-1])
    ratio = page.at_most("artery over OpenFOAM", ours.process_seconds / rival["seconds"], 1, "{:.2f}")
    costs = [f"{ours.cells:,.0f}", f"{ours['steps']:.0f}", f"{ours.process_seconds:.0f}", ratio]
    rows = [["stagflow", *(f"{1e6 * flow:.4g}" for flow in flows), *costs, f"{ours['peak_memory_mb']:.0f}"]]
    for report in reports:
        answers = [deviation(1e6 * report[name], 1e6 * flow) for name, flow in zip(OUTLETS, flows, strict=True)]
        costs = [f"{report[key]:,.0f}" for key in ("cells", "steps", "seconds")]
        rows.append(["OpenFOAM", *answers, *costs, "", f"{report['peak_memory_mb']:.0f}"])
    page.table(["Solver", "Internal", "External", "Cells", "Steps", "Seconds", "Of OpenFOAM's time", "Peak MB"], rows)


def blood(page: Page, run: Runner) -> None:
    page.text("""
        ### Thinning blood and Windkessels

        The same beat on the same mesh, and then as `artery_blood.toml` has it: with Carreau's law, Womersley's profile
        and two Windkessels. Both run at once, on a core each. Target: at most 1.5 times as long.
    """)
    cases, mesh = ("artery", "artery_blood"), straight_artery(run)
    with ThreadPoolExecutor(len(cases)) as pool:
        plain, thinning = pool.map(lambda case: run(case, mesh), cases)
    ratio = page.at_most("blood over the plain artery", thinning.process_seconds / plain.process_seconds, 1.5, "{:.2f}")
    rows = [
        [
            f"`{case}.toml`",
            f"{result['steps']:.0f}",
            f"{result.process_seconds:.0f}",
            f"{result['peak_memory_mb']:.0f}",
            cell,
        ]
        for case, result, cell in zip(cases, (plain, thinning), ("", ratio), strict=True)
    ]
    page.table(["Case", "Steps", "Seconds", "Peak MB", "Of the first's time"], rows)


def cylinder_pulse_3d(page: Page, run: Runner) -> None:
    page.text("""
        ### Cylinder in a swelling flow

        `cylinder_pulse_3d.toml`, which is DFG 3D-3Z, against Bayraktar, Mierka and Turek (2012). **Its mesh is tuned**,
        among a handful. The lift is 0.3% of the drag, and needs five rings of mirrored cells round the cylinder: the
        mesh of the steady case above misses it. OpenFOAM has graded hexahedra. **Its time at the targets is
        extrapolated**: each error, and the time, are fitted as powers of the number of cells. Targets: the largest cd
        within 0.3%, the least cl within 5%, and 5 times as fast.
    """)
    targets, (drag_limit, lift_limit) = list(expected("cylinder_pulse").values()), CYLINDER_LIMITS
    ours = run.once("cylinder_pulse_3d")
    coarse = run.once("cylinder_pulse_3d", {"mesh.file": run.mesh("cylinder_3d", OUR_CYLINDER, dimension=3)})
    rows = []
    for mesh, result in {"its own mesh": ours, "the steady case's": coarse}.items():
        gap = abs(percent(result.force("cl.min"), targets[1]))
        lift = page.at_most(f"least lift of DFG 3D-3Z; {mesh}", gap, lift_limit, "{:.1f}% off")
        answers = [page.within(result.force("cd.max"), targets[0], drag_limit), f"{result.force('cl.min'):.4g}, {lift}"]
        costs = [f"{result.cells:,.0f}", f"{result['steps']:,.0f}", f"{result.process_seconds:,.0f}"]
        rows.append([f"stagflow, {mesh}", *answers, *costs])
    reports, keys = [report_of("openfoam_pulse", f"cylinder {each}") for each in PEER_CYLINDER], ("cd_max", "cl_min")
    for report in reports:
        answers = [deviation(report[key], target) for key, target in zip(keys, targets, strict=True)]
        rows.append(["OpenFOAM", *answers, *(f"{report[key]:,.0f}" for key in ("cells", "steps", "seconds"))])
    errors = [[percent(report[key], target) for report in reports] for key, target in zip(keys, targets, strict=True)]
    rival = extrapolated(reports, list(zip(errors, CYLINDER_LIMITS, strict=True)), dimension=3)
    lead = page.at_least("DFG 3D-3Z at both targets against OpenFOAM", rival["seconds"] / ours.process_seconds, 5)
    coarse_lead = page.at_least("DFG 3D-3Z against OpenFOAM", rival["seconds"] / coarse.process_seconds, 5)
    rows += [
        ["OpenFOAM, extrapolated", "", "", f"{rival['cells']:,.0f}", "", f"{rival['seconds']:,.0f}"],
        ["Times as fast, on its own mesh", "", "", "", "", lead],
        ["On the steady case's", "", "", "", "", coarse_lead],
    ]
    page.table(["Solver", "Largest cd", "Least cl", "Cells", "Steps", "Seconds"], rows)


def two_ranks_3d(page: Page, run: Runner) -> None:
    page.text(f"""
        ### Two ranks in 3D

        The first 6 updates of `nozzle.toml` at degree 2, and 8 implicit steps of `artery.toml`, of 2 ms, from the end
        of its beat. One and two ranks take {TURNS} turns. The times are those of the steps, set-up left out, and the
        speed-up is the median of the turns'. Target: 1.8.
    """)
    fork = straight_artery(run)
    steps = {"initial.from": run.once("artery", fork).folder, "time.step": 2e-3, "method.convection": "implicit"}
    jobs: dict[str, tuple[Settings, str]] = {
        "nozzle": ({"mesh.file": run.mesh("nozzle", {}, dimension=3, order=2), "method.degree": 2}, "6"),
        "artery": ({**fork, **steps}, "8"),
    }
    rows, afresh = [], replace(run, reuse=False)
    for case, (settings, count) in jobs.items():
        turns = [
            [afresh(case, settings, ranks, ["--max-steps", count])["seconds.stepping"] for ranks in (1, 2)]
            for _ in range(TURNS)
        ]
        gains = [one / two for one, two in turns]
        verdict = page.at_least(f"speed-up of the {case}", statistics.median(gains), 1.8, "{:.2f}")
        seconds = [f"{statistics.median(times):.1f}" for times in zip(*turns, strict=True)]
        rows.append([f"`{case}.toml`", *seconds, verdict, f"{min(gains):.2f} to {max(gains):.2f}"])
    page.table(["Case", "One rank, s", "Two ranks, s", "Speed-up", "All turns"], rows)
