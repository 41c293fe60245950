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

TOLERANCES = (0.01, 0.001)
DEGREE = {"method.degree": 3}


@dataclass(frozen=True)
class Job:
    case: str
    settings: Settings = field(default_factory=dict)
    # A .geo file of cases/meshes, with its constants.
    mesh: tuple[str, Mapping[str, float]] | None = None
    role: Literal["fitted", "added", "long"] = "fitted"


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
    "Conducting wall": Job("devices/conducting_wall", role="added"),
    "Porous channel": Job(
        "devices/porous_channel",
        {
            **DEGREE,
            "region.bed.forchheimer": 50,
            "mesh": '{rectangle={x=[0,0.25],y=[-1,1],triangles=8},periodic=[["left","right"]]}',
        },
        role="added",
    ),
    "Carreau channel": Job("devices/thinning_channel", {**DEGREE, "mesh.rectangle.triangles": 8}, role="added"),
    "Cavity, Re 400": Job("cavity_400", {**STEADY, **probes("[[0.3622,0]]")}, ("cavity", {"n": 5}), "added"),
    "Drifting vortex": Job("taylor_green", DRIFT, role="added"),
    "DFG 3D-1Z": Job("cylinder_3d", DEGREE, ("cylinder_3d", {"h": 0.2, "arcs": 2, "rings": 2, "layers": 3}), "long"),
    "Nozzle": Job("nozzle", {}, ("nozzle", {"scale": 1.6}), "long"),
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


def solve(run: Runner, name: str, tolerance: float) -> Result:
    goals = json.dumps(list(values_of(name)))
    return run.once(JOBS[name].case, {**crude(run, JOBS[name]), "accuracy": f"{{tolerance={tolerance},goals={goals}}}"})


def bars(page: Page, run: Runner, names: Sequence[str]) -> list[tuple[float, float]]:
    """Adds their table. Returns each goal's bar over its true error: at the most, and as it seems."""
    rows, ratios = [], []
    for name, tolerance in itertools.product(names, TOLERANCES):
        result = solve(run, name, tolerance)
        accuracy: dict[str, Any] = result.summary.get("accuracy", {"goals": {}, "rounds": 0, "met": False})
        rounds = page.check(str(accuracy["rounds"]), accuracy["met"], f"{name} to {tolerance:.1%}")
        costs = [name, f"{tolerance:.1%}", rounds, f"{result['unknowns']:,.0f}", f"{result.process_seconds:.1f}"]
        for goal, (value, uncertainty) in values_of(name).items():
            found = accuracy["goals"].get(goal, {})
            error, bar = abs((found.get("value") or math.nan) - value), found.get("error") or math.nan
            least_error = max(error - uncertainty, math.ulp(value))
            ratios.append((bar / least_error, bar / max(error, uncertainty)))
            ratio = page.check(f"{ratios[-1][1]:.1f}", 2 * bar >= least_error, f"{name}; {goal}")
            shares = (f"{100 * size / abs(value):.2g}%" for size in (error, bar))
            rows.append([*costs, f"`{goal}`", *shares, ratio])
            costs = [""] * len(costs)
    page.table(["Job", "Tolerance", "Rounds", "Unknowns", "Seconds", "Goal", "True error", "Bar", "Ratio"], rows)
    return ratios


def verdict(page: Page, name: str, ratios: Sequence[tuple[float, float]]) -> None:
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
        the true error for 19 in 20, and half of it for all; and the median ratio is at most 5. The jobs in 3D are among
        the [long runs](validation-long.md#bars-of-accuracy).

        **The bar's constants were chosen on these jobs**, on the nozzle, and on the benchmark's wing and open cylinder:
    """)
    ratios = bars(page, run, [name for name, job in JOBS.items() if job.role == "fitted"])
    page.text("These five goals were added once the rules that they fall under were fixed:")
    verdict(page, "2D", ratios + bars(page, run, [name for name, job in JOBS.items() if job.role == "added"]))


def goals_3d(page: Page, run: Runner) -> None:
    page.text("""
        ## Bars of `[accuracy]`

        As [in 2D](validation.md#bars-of-accuracy). Refined in three ways, the nozzle ends at 282.25 Pa, 0.12% above its
        reference. It is not known which of the two is off.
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
