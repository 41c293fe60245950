"""`[accuracy]`: whether its bars hold the true errors, from crude meshes."""

from __future__ import annotations

import json
import math
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ..page import Page
from ..solver import STEADY, Result, Runner, Settings, reference

TOLERANCES = (0.01, 0.001)
DEGREE = {"method.degree": 3}


@dataclass(frozen=True)
class Job:
    case: str
    settings: Settings = field(default_factory=dict)
    # A .geo file of cases/meshes, its constants, and its dimension.
    mesh: tuple[str, Mapping[str, float], int] | None = None


def probes(points: str) -> Settings:
    return {"probes": f'[{{name="extrema",points={points}}}]'}


CHANNEL = ("cylinder", {"h": 0.2, "stretch": 1.5}, 2)
SQUARE = ("heated_cavity", {"nx": 4, "ny": 4, "bump_x": 1, "bump_y": 1}, 2)
JOBS = {
    "DFG 2D-1": Job("cylinder_steady", DEGREE, CHANNEL),
    "Flap": Job("flap"),
    "Two streams, Pe 1e3": Job("two_streams", {"constants.Pe": 1e3}),
    "Two streams, Pe 1e4": Job("two_streams"),
    "Heated cavity, Ra 1e5": Job("heated_cavity", {**DEGREE, "constants.Ra": 1e5}, SQUARE),
    "Heated cavity, Ra 1e6": Job("heated_cavity", DEGREE, SQUARE),
    "Cavity, Re 1000": Job(
        "cavity_1000", {**STEADY, **probes("[[0,-0.3283],[-0.3422,0],[0.4092,0]]")}, ("cavity", {"n": 5}, 2)
    ),
    "Annulus": Job("annulus", {}, ("annulus", {"h": 1.2}, 2)),
    "Pipe, Re 1000": Job("pipe", {"constants.nu": 1e-3}, ("pipe", {"h": 0.5}, 3)),
    "DFG 2D-2": Job("cylinder", {"method": "{}", "time": "{end=10}", "output": "{}"}, CHANNEL),
    "DFG 3D-1Z": Job("cylinder_3d", DEGREE, ("cylinder_3d", {"h": 0.2, "arcs": 2, "rings": 2, "layers": 3}, 3)),
    "Nozzle": Job("nozzle"),
}


def values_of(name: str) -> dict[str, tuple[float, float]]:
    """Each goal's reference value, and its uncertainty."""
    rows = (row for row in reference("goals") if row["job"] == name)
    return {row["goal"]: (float(row["value"]), float(row["uncertainty"])) for row in rows}


def crude(run: Runner, job: Job) -> Settings:
    if job.mesh is None:
        return job.settings
    source, numbers, dimension = job.mesh
    return {**job.settings, "mesh.file": run.mesh(source, numbers, dimension=dimension)}


def solve(run: Runner, name: str, tolerance: float) -> Result:
    goals = json.dumps(list(values_of(name)))
    return run.once(JOBS[name].case, {**crude(run, JOBS[name]), "accuracy": f"{{tolerance={tolerance},goals={goals}}}"})
