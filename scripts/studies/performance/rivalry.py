"""stagflow against the NGSolve peer."""

from __future__ import annotations

import json
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from ..page import Page, percent
from ..solver import ROOT, Result, Runner, Settings, reference

Report = dict[str, float]
# Shows the errors of the figures, and says whether they meet the target.
Judge = Callable[[Sequence[float]], tuple[str, bool]]


def report_of(script: str, arguments: str) -> Report:
    """`arguments` are the peer's own, with meshes relative to cases/bench/meshes."""
    command = [sys.executable, str(ROOT / f"scripts/peer/{script}.py"), *arguments.split()]
    ended = subprocess.run(command, cwd=ROOT / "cases/bench/meshes", capture_output=True, text=True)
    if ended.returncode:
        print(ended.stderr, file=sys.stderr)
        raise RuntimeError(f"{script}.py failed on {arguments}")
    report: Report = json.loads(ended.stdout)
    return report


def peer(arguments: str, script: str = "ngsolve_peer") -> Report:
    start = time.perf_counter()
    report = report_of(script, arguments)
    seconds = report["setup_seconds"] + report["stepping_seconds"]
    return {**report, "seconds": seconds, "process_seconds": time.perf_counter() - start}


def extrapolated(reports: Sequence[Report], errors: Sequence[tuple[Sequence[float], float]], dimension: int) -> Report:
    """The cells and seconds at which each series of errors meets its limit, with all fitted as powers of the cells."""
    cells = np.log([report["cells"] for report in reports])
    needed = -np.inf
    for series, limit in errors:
        # No error falls more slowly than at second order in the end, which favours the peer.
        slope = min(np.polyfit(cells, np.log(np.abs(series)), 1)[0], -2 / dimension)
        needed = max(needed, cells[-1] + np.log(limit / abs(series[-1])) / slope)
    growth = np.polyfit(cells, np.log([report["seconds"] for report in reports]), 1)[0]
    return {"cells": np.exp(needed), "seconds": reports[-1]["seconds"] * np.exp(growth * (needed - cells[-1]))}


def near(expected: Sequence[float], limits: Sequence[float]) -> Judge:
    def judge(figures: Sequence[float]) -> tuple[str, bool]:
        errors = [abs(percent(*pair)) for pair in zip(figures, expected, strict=True)]
        met = all(error <= limit for error, limit in zip(errors, limits, strict=True))
        return ", ".join(f"{error:.2f}%" for error in errors), met

    return judge


def below(limit: float) -> Judge:
    return lambda figures: (f"{figures[0]:.1e}", figures[0] <= limit)


@dataclass(frozen=True)
class Race:
    title: str
    case: str
    settings: Settings
    peer: str
    judge: Judge
    turns: int
    # The least speed ratio; 0 if it is only reported.
    target: float = 2


def our_figures(case: str, result: Result) -> list[float]:
    if case == "cylinder":
        return [result["forces.cylinder.cd.max"], result["forces.cylinder.cl.max"]]
    return [result.error] if case == "taylor_green" else result.cavity_extrema()


def peer_figures(report: Report) -> list[float]:
    return [
        report[key] for key in ("max_drag", "max_lift", "u_min", "v_max", "v_min", "velocity_l2_error") if key in report
    ]


def our_vortex(triangles: int, degree: int, order: int, steps: int) -> Settings:
    method = {"method.degree": degree, "method.order": order}
    return {"mesh.file": f"meshes/honeycomb_{triangles}.msh", **method, "time.step": 1 / steps}


def peer_vortex(triangles: int, degree: int, order: int, steps: int) -> str:
    return f"taylor-green --mesh honeycomb_{triangles}.msh --order {degree} --time-order {order} --dt {1 / steps}"


def races() -> list[Race]:
    dfg = {line["quantity"]: float(line["value"]) for line in reference("cylinder_dfg") if line["case"] == "2D-3"}
    cavity = near([float(line["value"]) for line in reference("cavity_extrema") if line["Re"] == "1000"][:3], [0.5] * 3)
    return [
        Race(
            "DFG 2D-3: drag 0.1%, lift 1%",
            "cylinder",
            {},
            "cylinder --mesh wake_192.msh --order 4 --dt 0.00135",
            near([dfg["Cd_max"], dfg["Cl_max"]], [0.1, 1]),
            turns=3,
        ),
        Race(
            "Cavity, Re 1000, to t = 40: extrema 0.5%",
            "cavity",
            {},
            "cavity --mesh grid_32.msh --order 5 --dt 0.032 --end-time 40",
            cavity,
            turns=5,
        ),
        Race("The same, steady", "cavity_steady", {}, "cavity --mesh grid_32.msh --order 5 --newton", cavity, turns=7),
        Race("Taylor-Green: 1e-6", "taylor_green", {}, peer_vortex(16, 9, 4, 68), below(1e-6), turns=9),
        Race(
            "Taylor-Green: 1e-8",
            "taylor_green",
            our_vortex(24, 10, 4, 215),
            peer_vortex(24, 10, 5, 134),
            below(1e-8),
            turns=5,
            target=0,
        ),
    ]


def time_to_answer(page: Page, run: Runner) -> None:
    page.text("""
        ## Tuned settings on small meshes

        The peer, `scripts/peer/ngsolve_peer.py`, uses NGSolve with Taylor-Hood or H(div)-HDG elements, IMEX BDF, static
        condensation, one Cholesky factor and matrix-free convection. Both solvers run on one core.

        **Both sides are tuned**, in mesh, degree and step, to just meet each target, and the meshes have only 16 to 192
        even triangles. Ours are in `cases/bench/`, and the peer's in `scripts/studies/performance/rivalry.py`. Meshes
        this coarse meet the targets partly because errors cancel, for both solvers alike. The shipped cases of the
        same flows are finer and take far longer: [validation](validation.md) has their times.

        *Seconds* are set-up plus stepping. *Process* adds loading libraries, and for stagflow writing every result
        file. Target: at least twice as fast, on all but the last row.
    """)
    rows = []
    for race in races():
        turns = [(run(f"bench/{race.case}", race.settings), peer(race.peer)) for _ in range(race.turns)]
        ours = min((result for result, _ in turns), key=lambda result: result.seconds)
        theirs = min((report for _, report in turns), key=lambda report: report["seconds"])
        processes = min(result.process_seconds for result, _ in turns), min(one["process_seconds"] for _, one in turns)
        ratio = theirs["seconds"] / ours.seconds
        sides = [
            ("stagflow", ours["triangles"], ours["case.method.degree"], ours["steps"], our_figures(race.case, ours)),
            ("NGSolve", theirs["elements"], theirs["order"], theirs["steps"], peer_figures(theirs)),
        ]
        verdicts = [page.check(f"{ratio:.1f}", ratio >= race.target), ""]
        for side, (name, triangles, degree, steps, figures) in enumerate(sides):
            sizes = f"{triangles:.0f}, {degree:.0f}, {steps:.0f}"
            times = f"{(ours.seconds, theirs['seconds'])[side]:.3f}", f"{processes[side]:.2f}"
            rows.append(
                [("", race.title)[side == 0], name, sizes, page.check(*race.judge(figures)), *times, verdicts[side]]
            )
    page.table(["Problem", "Solver", "Triangles, degree, steps", "Errors", "Seconds", "Process", "Ratio"], rows)


def work_precision(page: Page, run: Runner) -> None:
    # Triangles and degree; then each solver's order in time and steps.
    sweep = [
        ((16, 5), (4, 44), (4, 32)),
        ((16, 7), (4, 64), (4, 48)),
        ((16, 9), (4, 85), (4, 68)),
        ((24, 9), (4, 180), (5, 124)),
        ((24, 10), (4, 215), (5, 134)),
    ]
    curves: dict[str, list[tuple[float, float]]] = {"stagflow": [], "NGSolve": []}
    for space, our_time, peer_time in sweep:
        ours, theirs = [], []
        for _ in range(3):
            result = run("bench/taylor_green", our_vortex(*space, *our_time))
            report = peer(peer_vortex(*space, *peer_time))
            ours.append((result.seconds, result.error))
            theirs.append((report["seconds"], report["velocity_l2_error"]))
        curves["stagflow"].append(min(ours))
        curves["NGSolve"].append(min(theirs))
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    for name, points in curves.items():
        axes.loglog(*zip(*points, strict=True), "o-", label=name)
    axes.set(xlabel="Seconds, set-up plus stepping", ylabel="Velocity error", title="Drifting Taylor-Green vortex")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_xticks([], minor=True)
    axes.grid(alpha=0.3, which="both")
    axes.legend()
    figure.savefig(ROOT / "docs/work_precision.png", dpi=110)
    page.text("""
        The vortex again, with both sides tuned, on 16 and 24 triangles:

        ![Error against time for both solvers](work_precision.png)
    """)


def large_mesh(page: Page, run: Runner) -> None:
    settings = {"mesh.file": "meshes/periodic_6604.msh", "mesh.refine": 0, "method.degree": 4, "time.step": 0.001}
    ours, theirs = [], []
    for _ in range(2):
        result = run("bench/large", settings, options=["--max-steps", "64"])
        report = peer("taylor-green --mesh periodic_6604.msh --order 4 --time-order 3 --dt 0.001 --end-time 0.064")
        ours.append((result["seconds.per_step"], result["seconds.setup"], result["peak_memory_mb"]))
        # Each of its two starting steps has four stages.
        theirs.append((report["stepping_seconds"] / (64 + 6), report["setup_seconds"], report["peak_rss_mb"]))
    (step, setup, memory), (peer_step, peer_setup, peer_memory) = min(ours), min(theirs)
    page.text("""
        ## Time per step

        The vortex on 6,604 even triangles at degree 4, with BDF3 and the same fixed step. Target: twice as fast, in
        no more memory.
    """)
    ratio = page.at_least("step against NGSolve", peer_step / step, 2)
    rows = [
        ["stagflow", f"{step:.4f}", f"{setup:.1f}", page.check(f"{memory:.0f}", memory <= peer_memory), ratio],
        ["NGSolve", f"{peer_step:.4f}", f"{peer_setup:.1f}", f"{peer_memory:.0f}", ""],
    ]
    page.table(["Solver", "Seconds per step", "Set-up", "Peak MB", "Ratio"], rows)
