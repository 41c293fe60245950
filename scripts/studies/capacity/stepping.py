"""Iterations, time per step and memory on large meshes."""

from __future__ import annotations

import statistics

from ..page import Page
from ..scaling import tabulate
from ..solver import DIRECT, MULTIGRID, Runner, Settings

# The cases with walls, and the time to which their shipped meshes are run to develop the flow.
DEVELOPED = {"wing": 10, "thin_plate": 6}
STEPS = 8
TIMED = ("--max-steps", str(STEPS))
# The refinement of the runs that are timed on one and two ranks.
REFINED = {"mesh.refine": 2}


def onward(run: Runner, case: str) -> Settings:
    """Settings that go on from the developed flow, with the step that error control chose for it."""
    end = DEVELOPED[case]
    coarse = run.once(case, {"time.end": end, "forces.0.window": [0, end]})
    history = zip(coarse.column("history.csv", "t"), coarse.column("history.csv", "dt"), strict=True)
    size = statistics.median(size for time, size in history if time > end / 2)
    return {"initial.from": coarse.folder, "time.step": f"{size:.3g}", "method.convection": "implicit"}


def iterations(page: Page, run: Runner) -> None:
    page.text("""
        ## Iterations on wall meshes

        Multigrid iterations for a reduction of 1e-8, in one backward Euler step of 0.01 with explicit convection.
        The wing's cells have aspects up to 21, and the plate's up to 1,400. The runs on 32 ranks are oversubscribed,
        which changes no count. Target: at most 30.
    """)
    rows = []
    for case in DEVELOPED:
        for level in range(4):
            results = {ranks: run.reduction(case, {"mesh.refine": level}, ranks) for ranks in (1, 32)}
            cells = [
                page.at_most(f"{key}; {case} refined {level}; {ranks} ranks", result[key], 30)
                for key in ("pressure_iterations", "viscous_iterations")
                for ranks, result in results.items()
            ]
            rows.append([f"`{case}.toml`", level, f"{results[1]['triangles']:,.0f}", *cells])
    page.table(["Case", "Refined", "Triangles", "Pressure, 1 rank", "32 ranks", "Viscous, 1 rank", "32 ranks"], rows)


def forces(page: Page, run: Runner) -> None:
    page.text("""
        ## Steps without a factor

        Each case runs under error control with both solvers: the wing for 2 time units from its developed flow, and the
        plates from their start, the one in 3D at degree 2. Targets: the factor's last forces within 0.1% of the larger,
        in at most 1.3 times its steps.
    """)
    cases: dict[str, Settings] = {
        "wing": {"initial.from": onward(run, "wing")["initial.from"], "time.end": 2, "forces.0.window": [0, 2]},
        "thin_plate": {},
        "plate_3d": {"method": "{degree=2}", "time.end": 3, "initial.velocity": "[1, 0, 0]"},
    }
    rows = []
    for case, settings in cases.items():
        both = direct, multigrid = [run.once(case, {**settings, **solver}) for solver in (DIRECT, MULTIGRID)]
        theirs, ours = ([result.force(name) for name in ("cd.last", "cl.last")] for result in both)
        gap = 100 * max(abs(a - b) for a, b in zip(ours, theirs, strict=True)) / max(map(abs, theirs))
        steps = page.check(f"{multigrid['steps']:.0f}", multigrid["steps"] <= 1.3 * direct["steps"], case)
        seconds = " and ".join(f"{result.seconds:.0f}" for result in both)
        rows.append(
            [f"`{case}.toml`", page.check(f"{gap:.4f}%", gap <= 0.1, case), f"{direct['steps']:.0f}", steps, seconds]
        )
    page.table(["Case", "Gap in the forces", "Steps, direct", "Multigrid", "Seconds, direct and multigrid"], rows)


def step(page: Page, run: Runner) -> None:
    page.text(f"""
        ## Time per step, on one and two cores

        Each case is refined twice and starts from the developed flow of its shipped mesh. It takes {STEPS} steps with
        implicit convection, fixed at the size that error control chose there; the later half are timed. Targets:
        multigrid takes at most 1.5 times the direct step, and is 1.85 times as fast on two ranks.
    """)
    rows, phases = [], Page()
    for case in DEVELOPED:
        settings = {**onward(run, case), **REFINED}
        direct = run(case, {**settings, **DIRECT}, 1, TIMED)
        one, two = (run(case, {**settings, **MULTIGRID}, ranks, TIMED) for ranks in (1, 2))
        times = [result["seconds.per_step"] for result in (direct, one, two)]
        cost, gain = times[1] / times[0], times[1] / times[2]
        verdicts = [
            page.at_most(f"multigrid over direct; {case}", cost, 1.5, "{:.2f}"),
            page.at_least(f"speed-up with multigrid; {case}", gain, 1.85, "{:.2f}"),
        ]
        memory = " and ".join(f"{result.kilobytes_per_cell:.0f}" for result in (direct, one))
        rows.append([f"`{case}.toml`", f"{one['triangles']:,.0f}", *(f"{t:.3f}" for t in times), *verdicts, memory])
        if not (one.failed or two.failed):
            phases.text(f"`{case}.toml` with multigrid, by phase:")
            tabulate(phases, [one, two])
    header = ["Case", "Triangles", "Direct, s", "Multigrid, s", "On two ranks, s", "Multigrid over direct", "Speed-up"]
    page.table([*header, "kB per triangle, direct and multigrid"], rows)
    page.extend(phases)


def growth(page: Page, run: Runner) -> None:
    page.text("""
        ## Growth with the mesh

        The wing, stepped in the same way with the default choice of solvers. The smaller mesh is the shipped one
        refined once; the larger is a finer one of `wing.geo`, refined twice. Target: growth of at most 12.
    """)
    settings = onward(run, "wing")
    finer = run.mesh("wing", {"first_layer": 0.00063, "segments": 64}, scale=0.55)
    small = run("wing", {**settings, "mesh.refine": 1}, 1, TIMED)
    large = run("wing", {**settings, "mesh.file": finer, "mesh.refine": 2}, 1, TIMED)
    sizes = small["triangles"], large["triangles"]
    rows = [["Triangles", *(f"{size:,.0f}" for size in sizes), f"{sizes[1] / sizes[0]:.1f}"]]
    for name, key, digits in (
        ("Set-up seconds", "seconds.setup", 1),
        ("Seconds per step", "seconds.per_step", 3),
        ("Peak MB", "peak_memory_mb", 0),
    ):
        verdict = page.at_most(f"growth of the wing; {name}", large[key] / small[key], 12)
        rows.append([name, f"{small[key]:.{digits}f}", f"{large[key]:.{digits}f}", verdict])
    rows.append(["Pressure solver", small.solver, large.solver, ""])
    page.table(["", "Smaller", "Larger", "Growth"], rows)


def million(page: Page, run: Runner) -> None:
    settings = {"mesh.rectangle": '{x=["-pi","pi"], y=["-pi","pi"], triangles=15626}', "method.degree": 2}
    page.text("""
        ## One million triangles

        `cases/bench/large.toml`, a periodic vortex on even cells with no walls, which is the easiest case for the
        solvers. Degree 2, default solvers, three steps; the mesh is refined three times after distribution. The time
        per step is that of the last two. Memory is the peak, which includes writing the snapshot and the checkpoint.
        On a machine with room for it, `auto` turns to implicit convection, whose steps are longer and dearer.
    """)
    rows = []
    for ranks in (1, 2):
        result = run("bench/large", settings, ranks, ["--max-steps", "3"])
        memory = [f"{result['peak_memory_mb']:,.0f}", f"{result.kilobytes_per_cell:.1f}"]
        times = [f"{result[f'seconds.{part}']:.1f}" for part in ("setup", "per_step")]
        convection = "auto" if "implicit when" in result.summary["plan"] else "explicit"
        rows.append([ranks, f"{result['triangles']:,.0f}", result.solver, convection, *memory, *times])
    header = ["Ranks", "Triangles", "Solver", "Convection", "MB per rank", "kB per triangle"]
    page.table([*header, "Set-up seconds", "Seconds per step"], rows)
