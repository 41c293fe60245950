"""`[accuracy]`: whether its bars hold the true errors, from crude meshes."""

from __future__ import annotations

import itertools
import json
import math
import re
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from ..page import Page
from ..solver import ROOT, STEADY, Result, Runner, Settings, case_file, reference

# A bar over its true error: at the most, and as it seems.
Ratios = tuple[float, float]

TOLERANCES = (0.01, 0.001)
DEGREE = {"method.degree": 3}


@dataclass(frozen=True)
class Job:
    case: str
    settings: Settings = field(default_factory=dict)
    # A .geo file of cases/meshes, with its constants.
    mesh: tuple[str, Mapping[str, float]] | None = None
    role: Literal["fitted", "added", "surveyed", "long"] = "fitted"


def probes(points: str) -> Settings:
    return {"probes": f'[{{name="extrema",points={points}}}]'}


CHANNEL = ("cylinder", {"h": 0.2, "stretch": 1.5})
SQUARE = ("heated_cavity", {"nx": 4, "ny": 4, "bump_x": 1, "bump_y": 1})
DRIFT = {
    **DEGREE,
    **probes("[[1,2]]"),
    **{f"constants.{name}": value for name, value in {"U": 1, "V": 0.5, "nu": 0.01}.items()},
    "time.end": 2,
    "mesh.file": ROOT / "cases/bench/meshes/honeycomb_24.msh",
}
CONDUCTOR = {
    "boundary.shaft": '{type="wall",scalar.T.value=303}',
    "boundary.bearing.scalar.T.value": 293,
    "scalar.T.diffusivity": 1,
    "fluxes": '[{name="bearing",boundaries=["bearing"]}]',
}
SUCTION = {
    **STEADY,
    **probes("[[0.2,0.97]]"),
    "fluid": "{viscosity=0.02}",
    "boundary.bottom": '{type="velocity",velocity=[0,1]}',
    "boundary.top": '{type="velocity",velocity=[1,1]}',
}
SUDDEN = {
    "fluid": "{viscosity=0.05}",
    "time.end": 0.5,
    "boundary.bottom": '{type="velocity",velocity=[1,0]}',
    "forces": '[{name="wall",boundaries=["bottom"]}]',
}
JOBS = {
    "DFG 2D-1": Job("cylinder_steady", DEGREE, CHANNEL),
    "Flap": Job("flap"),
    "Two streams, Pe 1e3": Job("two_streams", {"constants.Pe": 1e3}),
    "Two streams, Pe 1e4": Job("two_streams"),
    "Heated cavity, Ra 1e5": Job("heated_cavity", {**DEGREE, "constants.Ra": 1e5}, SQUARE),
    "Heated cavity, Ra 1e6": Job("heated_cavity", DEGREE, SQUARE),
    "Cavity, Re 1000": Job(
        "cavity_1000", {**STEADY, **probes("[[0,-0.3283],[-0.3422,0],[0.4092,0]]")}, ("cavity", {"n": 5})
    ),
    "Annulus": Job("annulus", {}, ("annulus", {"h": 1.2})),
    "Pipe, Re 1000": Job("pipe", {"constants.nu": 1e-3}, ("pipe", {"h": 0.5}), "long"),
    "DFG 2D-2": Job("cylinder", {"method": "{}", "time": "{end=10}", "output": "{}"}, CHANNEL),
    "DFG 2D-3": Job("cylinder_pulse", DEGREE, CHANNEL),
    "DFG 2D-3, lift": Job("cylinder_pulse", DEGREE, CHANNEL),
    "Conducting wall": Job("devices/conducting_wall"),
    "Porous channel": Job(
        "devices/porous_channel",
        {
            **DEGREE,
            "region.bed.forchheimer": 50,
            "mesh": '{rectangle={x=[0,0.25],y=[-1,1],triangles=8},periodic=[["left","right"]]}',
        },
    ),
    "Carreau channel": Job("devices/thinning_channel", {**DEGREE, "mesh.rectangle.triangles": 8}),
    "Cavity, Re 400": Job("cavity_400", {**STEADY, **probes("[[0.3622,0]]")}, ("cavity", {"n": 5})),
    "Drifting vortex": Job("taylor_green", DRIFT),
    "Heated cavity, Ra 1e7": Job("heated_cavity", {**DEGREE, "constants.Ra": 1e7}, SQUARE),
    "Heated cavity, Ra 1e8": Job("heated_cavity", {**DEGREE, "constants.Ra": 1e8}, SQUARE),
    "Rolls": Job("rolls", {**DEGREE, "mesh.rectangle.triangles": 16}),
    "Half-porous channel": Job("devices/porous_channel", {**DEGREE, "constants.top": 0}),
    "Square duct": Job("devices/square_duct", {"mesh.box.tetrahedra": 24}),
    "Varying viscosity": Job("devices/varying_viscosity", probes("[[0.9,1.1]]")),
    "Journal bearing": Job("goals/bearing"),
    "Kovasznay's wake": Job("goals/kovasznay"),
    "Graetz's plug flow": Job("goals/graetz"),
    "L-shaped duct": Job("goals/l_duct"),
    "Pulsing channel": Job("goals/pulsing_channel"),
    "Confined cylinder": Job("goals/confined_cylinder", role="added"),
    "Elliptic pipe": Job("goals/l_duct", {"mesh.file": ROOT / "cases/goals/elliptic_pipe.geo"}, role="added"),
    "Eccentric conductor": Job("goals/bearing", CONDUCTOR, role="added"),
    "Suction layer": Job("goals/pulsing_channel", SUCTION, role="added"),
    "Sudden wall": Job("goals/pulsing_channel", SUDDEN, role="added"),
    "DFG 3D-1Z": Job("cylinder_3d", DEGREE, ("cylinder_3d", {"h": 0.2, "arcs": 2, "rings": 2, "layers": 3}), "long"),
    "Nozzle": Job("nozzle", {}, ("nozzle", {"scale": 1.6}), "long"),
}


def variant(name: str, points: str, settings: Settings) -> Job:
    job = JOBS[name]
    return Job(job.case, {**job.settings, **probes(points), **settings}, job.mesh, "surveyed")


def steady_body(case: str, wall: str, viscosity: float, mesh: Mapping[str, float]) -> Job:
    settings = {**STEADY, "fluid.viscosity": viscosity, "forces": f'[{{name="body",boundaries=["{wall}"]}}]'}
    return Job(case, {**settings, "output": "{}"}, (case, mesh), "surveyed")


INLET = {"fluxes": '[{name="inlet",boundaries=["inlet"]}]'}
JOBS |= {
    "Cylinder, Re 0.02": variant("DFG 2D-1", "[[0.3,0.3]]", {**INLET, "fluid.viscosity": 1}),
    "Cylinder, Re 20": variant("DFG 2D-1", "[[0.4,0.25],[0.2,0.3]]", INLET),
    "Cylinder, Re 40": variant("DFG 2D-1", "[[0.5,0.2]]", {**INLET, "fluid.viscosity": 5e-4}),
    "Heated cavity, Ra 1e4": variant("Heated cavity, Ra 1e5", "[[0.12,0.47]]", {"constants.Ra": 1e4}),
    "Heated cavity, Ra 6e5": variant("Heated cavity, Ra 1e5", "[[0.04,0.47],[0.48,0.85]]", {"constants.Ra": 6e5}),
    "Cavity, Re 100": variant("Cavity, Re 400", "[[0.1,0.22]]", {"fluid.viscosity": 0.01}),
    "Behind the flap": variant("Flap", "[[2.5,0.6]]", {"forces": '[{name="walls",boundaries=["walls"]}]'}),
    "Two streams, Pe 300": variant("Two streams, Pe 1e4", "[[4.1,0.68]]", {"constants.Pe": 300}),
    "Two streams, Pe 3000": variant("Two streams, Pe 1e4", "[[8.1,0.58]]", {"constants.Pe": 3000}),
    "Wing, Re 200": steady_body("wing", "wing", 0.005, {"first_layer": 0.004, "segments": 16, "scale": 2.5}),
    "Open cylinder, Re 40": steady_body("open_cylinder", "wall", 0.025, {"h": 0.3}),
}


def values_of(name: str) -> dict[str, tuple[float, float]]:
    """Each goal's reference value, and its uncertainty."""
    rows = (row for row in reference("goals") if row["job"] == name)
    return {row["goal"]: (float(row["value"]), float(row["uncertainty"])) for row in rows}


def crude(run: Runner, job: Job) -> Settings:
    if job.mesh is None:
        return job.settings
    source, numbers = job.mesh
    script = run.results / f"crude_{source}_{'_'.join(map(str, numbers.values()))}.geo"
    constants = "".join(f"{name} = {value};\n" for name, value in numbers.items())
    script.write_text(f'{constants}Include "{ROOT}/cases/meshes/{source}.geo";\n')
    return {**job.settings, "mesh.file": script}


def solve(run: Runner, name: str, tolerance: float, only: str | None = None) -> Result:
    goals = json.dumps([only] if only else list(values_of(name)))
    return run.once(JOBS[name].case, {**crude(run, JOBS[name]), "accuracy": f"{{tolerance={tolerance},goals={goals}}}"})


def gaps(result: Result, name: str, goal: str) -> tuple[float, float, Ratios]:
    """A goal's true error and its bar, as shares of it; and their ratios."""
    value, uncertainty = values_of(name)[goal]
    found = result.summary.get("accuracy", {"goals": {}})["goals"].get(goal, {})
    error, bar = abs((found.get("value") or math.nan) - value), found.get("error") or math.nan
    ratios = (bar / max(error - uncertainty, math.ulp(value)), bar / max(error, uncertainty))
    return error / abs(value), bar / abs(value), ratios


def corrected_share(result: Result, name: str, goal: str) -> float | None:
    """The share of a goal's true error that its check leaves, if it had one."""
    value, uncertainty = values_of(name)[goal]
    found = result.summary.get("accuracy", {"goals": {}})["goals"].get(goal, {})
    if found.get("corrected") is None:
        return None
    return float(abs(found["corrected"] - value) / max(abs(found["value"] - value), uncertainty))


def bars(page: Page, run: Runner, names: Sequence[str]) -> list[Ratios]:
    """Adds their table."""
    rows, ratios = [], []
    for name, tolerance in itertools.product(names, TOLERANCES):
        result = solve(run, name, tolerance)
        accuracy: dict[str, Any] = result.summary.get("accuracy", {"goals": {}, "rounds": 0, "met": False})
        rounds = page.check(str(accuracy["rounds"]), accuracy["met"], f"{name} to {tolerance:.1%}")
        costs = [name, f"{tolerance:.1%}", rounds, f"{result['unknowns']:,.0f}", f"{result.process_seconds:.1f}"]
        for goal in values_of(name):
            error, bar, (most, seeming) = gaps(result, name, goal)
            ratios.append((most, seeming))
            ratio = page.check(f"{seeming:.1f}", most >= 0.5, f"{name}; {goal}")
            rows.append([*costs, f"`{goal}`", f"{100 * error:.2g}%", f"{100 * bar:.2g}%", ratio])
            costs = [""] * len(costs)
    page.table(["Job", "Tolerance", "Rounds", "Unknowns", "Seconds", "Goal", "True error", "Bar", "Ratio"], rows)
    return ratios


def verdict(page: Page, name: str, ratios: Sequence[Ratios]) -> None:
    held = sum(most >= 1 for most, _ in ratios)
    median = statistics.median(seeming for _, seeming in ratios)
    row = [
        page.at_least(f"share of bars that hold; {name}", held / len(ratios), 0.95, f"{held} of {len(ratios)}"),
        page.at_most(f"median bar over its error; {name}", median, 5),
    ]
    page.table(["Bars that hold the true error", "Median ratio"], [row])


def goals(page: Page, run: Runner) -> None:
    page.text("""
        ## Bars of `[accuracy]`

        Each job starts from a crude mesh, and has [its goals](accuracy.md) to a tolerance. The ratio is of the bar to
        the true error, or to the reference's own uncertainty if that is more. Targets: every goal is met; the bar holds
        the true error for 19 in 20, and half of it for all; and the median ratio is at most 5. The larger jobs in 3D
        are among the [long runs](validation-long.md#bars-of-accuracy).

        **The bar's constants were fitted to these jobs**, to the [survey](#a-survey-of-other-goals), to the long runs,
        and to those of the benchmark:
    """)
    ratios = bars(page, run, [name for name, job in JOBS.items() if job.role == "fitted"])
    page.text("These five goals came last, and had no part in the fit:")
    verdict(page, "2D", ratios + bars(page, run, [name for name, job in JOBS.items() if job.role == "added"]))


def survey(page: Page, run: Runner) -> None:
    names = [name for name, job in JOBS.items() if job.role == "surveyed"]
    jobs = [(name, goal, tolerance) for name in names for goal in values_of(name) for tolerance in TOLERANCES]
    page.text(f"""
        ### A survey of other goals

        {len(jobs) // len(TOLERANCES)} more forces, pressures, fluxes and probes of {len(names)} steady flows, each on
        its own and at both tolerances. Their references are stagflow's own, from finer rounds, and the constants were
        fitted to them. The targets are the same.
    """)
    results = [(solve(run, name, tolerance, goal), name, goal) for name, goal, tolerance in jobs]
    ratios = [gaps(*solved)[2] for solved in results]
    verdict(page, "survey", ratios)
    least = min(0.0 if math.isnan(most) else most for most, _ in ratios)
    shares = [share for solved in results if (share := corrected_share(*solved)) is not None]
    page.text(f"""
        The least ratio is {page.at_least("least bar over its error; survey", least, 0.5)}. Of these runs {len(shares)}
        end with a [check](accuracy.md#the-check), whose corrected value has a median of {statistics.median(shares):.2f}
        of the error.
    """)


def goals_3d(page: Page, run: Runner) -> None:
    page.text("""
        ## Bars of `[accuracy]`

        As [in 2D](validation.md#bars-of-accuracy). The nozzle's reference is an axisymmetric computation in NGSolve.
    """)
    verdict(page, "3D", bars(page, run, [name for name, job in JOBS.items() if job.role == "long"]))


def savings(page: Page, run: Runner) -> None:
    page.text("""
        ### Against uniform refinement

        The same crude meshes are refined uniformly at the default degree, up to three times. The unknowns at which that
        has the true error of `[accuracy]` at 0.1% are **extrapolated** from its last two. Target: a fifth of those.
    """)
    rows = []
    for name in ("Flap", "Two streams, Pe 1e4"):
        ((goal, (value, _)),) = values_of(name).items()
        kind, monitor, column = goal.split(".")
        plain = run.results / f"plain_{JOBS[name].case}.toml"
        text = re.sub(r"\[accuracy\].*?\n\n", "", case_file(JOBS[name].case).read_text(), flags=re.DOTALL)
        plain.write_text(text.replace('"meshes/', f'"{ROOT}/cases/meshes/'))
        results = [solve(run, name, 0.001), *(run(plain, {"mesh.refine": level}) for level in (2, 3))]
        errors = [abs(result.column(f"{kind}/{monitor}.csv", column)[-1] / value - 1) for result in results]
        unknowns = [result["unknowns"] for result in results]
        power = math.log(unknowns[2] / unknowns[1]) / math.log(errors[1] / errors[2])
        needed = unknowns[2] * (errors[2] / errors[0]) ** power
        cells = [f"{100 * error:.2g}% with {count:,.0f}" for error, count in zip(errors, unknowns, strict=True)]
        rows.append(
            [
                name,
                *cells,
                f"{needed:,.0f}",
                page.at_most(f"unknowns saved; {name}", unknowns[0] / needed, 0.2, "{:.2g}"),
            ]
        )
    page.table(["Job", "`[accuracy]`", "Refined twice", "Three times", "Needed", "Share"], rows)
