#!/usr/bin/env python3
"""OpenFOAM baselines (Debian's `openfoam`) for steady flow in 3D: cases/nozzle.toml and cases/sphere.toml.

It runs simpleFoam, laminar, at second order and on one core, and prints one line of JSON. Only simpleFoam is timed.
"""

from __future__ import annotations

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import hexahedra
import numpy as np
from openfoam_peer import write

Report = dict[str, float]
ITERATIONS = 400
FLOW_RATE, DENSITY, BLOOD_VISCOSITY = 5.20624e-6, 1056, 0.0035
SPHERE_VISCOSITY = 0.01


@dataclass(frozen=True)
class Patch:
    centres: np.ndarray
    # Outward normals, as long as their faces are large.
    areas: np.ndarray
    owners: np.ndarray


@dataclass(frozen=True)
class Case:
    folder: Path

    def execute(self, *command: str) -> Report:
        """Its time and peak memory. The system's own record of a child's memory would include this script's."""
        environment = os.environ | {"WM_PROJECT_DIR": "/usr/share/openfoam", "PWD": str(self.folder)}
        log = self.folder / "log"
        start, kilobytes = time.perf_counter(), 0
        with log.open("w") as output:
            process = subprocess.Popen(command, cwd=self.folder, env=environment, stdout=output, stderr=output)
            while process.poll() is None:
                for peak in re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text()):
                    kilobytes = int(peak)
                with suppress(subprocess.TimeoutExpired):
                    process.wait(0.02)
        if process.returncode:
            sys.exit(log.read_text()[-1800:])
        return {"seconds": time.perf_counter() - start, "peak_memory_mb": kilobytes / 1024}

    def set_up(self, mesh: hexahedra.Mesh, viscosity: float, relaxation: float) -> None:
        files = {
            "constant/transportProperties": f"transportModel Newtonian; nu {viscosity};",
            "constant/turbulenceProperties": "simulationType laminar;",
            "system/controlDict": f"""startFrom latestTime; stopAt endTime; endTime {ITERATIONS}; deltaT 1;
                writeControl timeStep; writeInterval {ITERATIONS}; writePrecision 9; runTimeModifiable false;""",
            "system/fvSchemes": """ddtSchemes { default steadyState; } gradSchemes { default Gauss linear; }
                divSchemes { default Gauss linear; div(phi,U) bounded Gauss linearUpwind grad(U); }
                laplacianSchemes { default Gauss linear corrected; } interpolationSchemes { default linear; }
                snGradSchemes { default corrected; }""",
            "system/fvSolution": f"""solvers {{
                  p {{ solver GAMG; smoother DICGaussSeidel; tolerance 1e-9; relTol 0.1; }}
                  U {{ solver smoothSolver; smoother symGaussSeidel; tolerance 1e-10; relTol 0.1; }} }}
                SIMPLE {{ consistent yes; nNonOrthogonalCorrectors 0; residualControl {{ p 1e-4; U 1e-5; }} }}
                relaxationFactors {{ equations {{ U {relaxation}; }} }}""",
        }
        for name, body in files.items():
            write(self.folder / name, "dictionary", body)
        mesh.write(self.folder / "mesh.msh")
        self.execute("gmshToFoam", "mesh.msh")
        self.execute("renumberMesh", "-overwrite", "-constant")

    def solve(self, start: str, inlet: str, outlet: str) -> Report:
        """The arguments are the velocity: its first value, its value on the inlet, and its condition on the outlet."""
        velocity = {"inlet": f"fixedValue; value {inlet}", "outlet": outlet, "wall": "noSlip"}
        pressure = {"inlet": "zeroGradient", "outlet": "fixedValue; value uniform 0", "wall": "zeroGradient"}
        self.write_field("U", "volVectorField", "0 1 -1", start, velocity)
        self.write_field("p", "volScalarField", "0 2 -2", "0", pressure)
        cost = self.execute("simpleFoam")
        self.execute("postProcess", "-func", "writeCellCentres", "-latestTime")
        return {"cells": len(self.field("p")), "steps": self.steps(), **cost}

    def write_field(self, name: str, kind: str, units: str, value: str, conditions: Mapping[str, str]) -> None:
        patches = " ".join(f"{patch} {{ type {condition}; }}" for patch, condition in conditions.items())
        body = f"dimensions [{units} 0 0 0 0]; internalField uniform {value}; boundaryField {{ {patches} }}"
        write(self.folder / "0" / name, kind, body)

    def steps(self) -> int:
        return max(int(path.name) for path in self.folder.iterdir() if path.name.isdigit())

    def field(self, name: str) -> np.ndarray:
        """Its last value in each cell."""
        return np.array(rows(self.folder / str(self.steps()) / name), float).squeeze()

    def patch(self, name: str) -> Patch:
        mesh = self.folder / "constant/polyMesh"
        extent = rf"\b{name}\s*{{[^}}]*nFaces\s+(\d+);\s*startFace\s+(\d+)"
        count, first = map(int, re.findall(extent, (mesh / "boundary").read_text())[0])
        faces, owners = (np.array(rows(mesh / file)[first : first + count], int) for file in ("faces", "owner"))
        corners = np.array(rows(mesh / "points"), float)[faces[:, 1:]]
        return Patch(
            corners.mean(axis=1), np.cross(corners, np.roll(corners, -1, axis=1)).sum(axis=1) / 2, owners[:, 0]
        )


def rows(path: Path) -> list[list[str]]:
    """The numbers in each entry of a text file's first list."""
    _, count, rest = re.split(r"\n(\d+)\n\(\n", path.read_text(), maxsplit=1)
    return [line.replace("(", " ").replace(")", " ").split() for line in rest.split("\n")[: int(count)]]


def nozzle(case: Case, cells: list[int]) -> Report:
    case.set_up(hexahedra.nozzle(*cells), BLOOD_VISCOSITY / DENSITY, relaxation=0.95)
    inlet = case.patch("inlet")
    speeds = 1 - np.sum(inlet.centres[:, :2] ** 2, axis=1) / hexahedra.PIPE_RADIUS**2
    speeds *= FLOW_RATE / abs(speeds @ inlet.areas[:, 2])
    profile = f"nonuniform List<vector> {len(speeds)}({' '.join(f'(0 0 {speed})' for speed in speeds)})"
    report = case.solve("(0 0 0)", profile, "inletOutlet; inletValue uniform (0 0 0); value uniform (0 0 0)")
    drop = DENSITY * np.average(case.field("p")[inlet.owners], weights=inlet.areas[:, 2])
    centres = case.field("C")
    radii = np.hypot(centres[:, 0], centres[:, 1])
    axis = np.flatnonzero(radii < 1.5 * radii.min() + 1e-9)
    axis = axis[np.argsort(centres[axis, 2])]
    speed = np.interp(0, centres[axis, 2], case.field("U")[axis, 2])
    return {**report, "pressure_drop": float(drop), "axis_speed": float(speed)}


def sphere(case: Case, cells: list[int]) -> Report:
    """The drag is that of the wall's terms in the discrete balance of momentum."""
    case.set_up(hexahedra.sphere(*cells), SPHERE_VISCOSITY, relaxation=0.9)
    report, wall = case.solve("(1 0 0)", "uniform (1 0 0)", "zeroGradient"), case.patch("wall")
    sizes = np.linalg.norm(wall.areas, axis=1)
    distances = np.sum((wall.centres - case.field("C")[wall.owners]) * wall.areas, axis=1) / sizes
    friction = SPHERE_VISCOSITY * (sizes / distances) @ case.field("U")[wall.owners, 0]
    return {**report, "cd": (case.field("p")[wall.owners] @ wall.areas[:, 0] + friction) / (np.pi / 8)}


def main() -> None:
    cases = {"nozzle": nozzle, "sphere": sphere}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=cases)
    parser.add_argument("cells", type=int, nargs="+", help="the arguments of the case's mesh in hexahedra.py")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        print(json.dumps(cases[args.case](Case(Path(name)), args.cells), allow_nan=False))


if __name__ == "__main__":
    main()
