#!/usr/bin/env python3
"""OpenFOAM baselines for unsteady flow in 3D: cases/artery.toml and cases/cylinder_pulse_3d.toml.

It runs pimpleFoam, laminar, at second order and on one core, and prints one line of JSON. Only pimpleFoam is timed.
"""

from __future__ import annotations

import argparse
import json
import re
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

import hexahedra
import numpy as np
from openfoam_3d import BLOOD_VISCOSITY, DENSITY, Case, Report, rows
from openfoam_peer import write

CASES = Path(__file__).parents[2] / "cases"
BEAT, VESSEL_RADIUS = 0.8, 0.003
OUTLETS = ("internal", "external")


def write_controls(case: Case, viscosity: float, end: float, step: float, convection: str, functions: str) -> None:
    files = {
        "constant/transportProperties": f"transportModel Newtonian; nu {viscosity};",
        "constant/turbulenceProperties": "simulationType laminar;",
        "system/controlDict": f"""startFrom startTime; startTime 0; stopAt endTime; endTime {end}; deltaT {step};
            writeControl timeStep; writeInterval 100000000; writePrecision 9; runTimeModifiable false;
            functions {{ {functions} }}""",
        "system/fvSchemes": f"""ddtSchemes {{ default backward; }} gradSchemes {{ default Gauss linear; }}
            divSchemes {{ default Gauss linear; div(phi,U) Gauss {convection}; }}
            laplacianSchemes {{ default Gauss linear corrected; }} interpolationSchemes {{ default linear; }}
            snGradSchemes {{ default corrected; }}""",
        "system/fvSolution": """solvers {
              p { solver GAMG; smoother DICGaussSeidel; tolerance 1e-5; relTol 0.1; } pFinal { $p; relTol 0.01; }
              "U.*" { solver smoothSolver; smoother symGaussSeidel; tolerance 1e-6; relTol 0.01; } }
            PIMPLE { consistent yes; nOuterCorrectors 2; nCorrectors 2; nNonOrthogonalCorrectors 0; }""",
    }
    for name, body in files.items():
        write(case.folder / name, "dictionary", body)


def face_centres(case: Case, patch: str) -> np.ndarray:
    """Of faces with any number of corners."""
    mesh = case.folder / "constant/polyMesh"
    extent = rf"\b{patch}\s*{{[^}}]*nFaces\s+(\d+);\s*startFace\s+(\d+)"
    count, first = map(int, re.findall(extent, (mesh / "boundary").read_text())[0])
    points = np.array(rows(mesh / "points"), float)
    return np.array(
        [points[np.array(face[1:], int)].mean(axis=0) for face in rows(mesh / "faces")[first : first + count]]
    )


def march(case: Case, profile: np.ndarray, pulse: np.ndarray, outlets: Sequence[str], walls: Sequence[str]) -> Report:
    """The inlet's faces have these speeds along x, times the second column of `pulse` at the times in its first."""
    folder = case.folder / "constant/boundaryData/inlet"
    lists: dict[str, np.ndarray] = {"points": face_centres(case, "inlet")}
    lists |= {f"{time:.9g}/U": np.outer(factor * profile, [1, 0, 0]) for time, factor in pulse}
    for name, vectors in lists.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(f"{len(vectors)}({' '.join(f'({x} {y} {z})' for x, y, z in vectors)})\n")
    rest = "uniform (0 0 0)"
    velocity = {"inlet": "timeVaryingMappedFixedValue; mapMethod nearest", **dict.fromkeys(walls, "noSlip")}
    pressure = dict.fromkeys(velocity, "zeroGradient") | dict.fromkeys(outlets, "fixedValue; value uniform 0")
    velocity |= dict.fromkeys(outlets, f"inletOutlet; inletValue {rest}; value {rest}")
    case.write_field("U", "volVectorField", "0 1 -1", "(0 0 0)", velocity)
    case.write_field("p", "volScalarField", "0 2 -2", "0", pressure)
    cells = 1 + max(int(owner) for (owner,) in rows(case.folder / "constant/polyMesh/owner"))
    return {"cells": cells, **case.execute("pimpleFoam")}


def history(case: Case, function: str, file: str) -> np.ndarray:
    text = next(case.folder.glob(f"postProcessing/{function}/*/{file}")).read_text()
    return np.loadtxt(text.replace("(", " ").replace(")", " ").splitlines())


def snap_to_artery(case: Case, size: float) -> None:
    """Cubes of this size in millimetres, snapped to the surface of artery.geo."""
    surface = case.folder / "constant/triSurface/artery.stl"
    surface.parent.mkdir(parents=True)
    options = ["-setnumber", "h", "0.3", "-string", "Mesh.StlOneSolidPerSurface = 2;", "-v", "1"]
    subprocess.run(["gmsh", "-2", str(CASES / "meshes/artery.geo"), *options, "-o", str(surface)], check=True)
    low, counts = np.array([-13.03, -16.01, -4.02]), np.ceil(np.array([31, 30, 8]) / size).astype(int)
    corners = [(low + size * counts * [i ^ j, j, k]) / 1e3 for k in (0, 1) for j in (0, 1) for i in (0, 1)]
    regions = " ".join(f"{name} {{ name {name}; }}" for name in ("inlet", *OUTLETS, "wall"))
    files: Mapping[str, str] = {
        "blockMeshDict": f"""vertices ({" ".join(f"({x} {y} {z})" for x, y, z in corners)});
            blocks (hex (0 1 2 3 4 5 6 7) ({" ".join(map(str, counts))}) simpleGrading (1 1 1));
            boundary (); defaultPatch {{ name outside; type patch; }}""",
        "snappyHexMeshDict": f"""castellatedMesh true; snap true; addLayers false; mergeTolerance 1e-6;
            geometry {{ artery.stl {{ type triSurfaceMesh; name artery; regions {{ {regions} }} }} }}
            castellatedMeshControls {{ maxLocalCells 10000000; maxGlobalCells 10000000; minRefinementCells 0;
                nCellsBetweenLevels 1; features (); refinementSurfaces {{ artery {{ level (0 0); }} }}
                resolveFeatureAngle 30; refinementRegions {{}} locationInMesh (-0.00601 0.00011 0.00013);
                allowFreeStandingZoneFaces true; }}
            snapControls {{ nSmoothPatch 3; tolerance 2; nSolveIter 30; nRelaxIter 5; nFeatureSnapIter 10;
                implicitFeatureSnap true; explicitFeatureSnap false; multiRegionFeatureSnap true; }}
            addLayersControls {{}}
            meshQualityControls {{ maxNonOrtho 65; maxBoundarySkewness 20; maxInternalSkewness 4; maxConcave 80;
                minVol 1e-20; minTetQuality 1e-30; minArea -1; minTwist 0.02; minDeterminant 0.001; minFaceWeight 0.05;
                minVolRatio 0.01; minTriangleTwist -1; nSmoothScale 4; errorReduction 0.75; }}""",
    }
    for name, body in files.items():
        write(case.folder / "system" / name, "dictionary", body)
    case.execute("blockMesh")
    case.execute("snappyHexMesh", "-overwrite")


def artery(case: Case, size: float, step: float) -> Report:
    """The mean outflows, in cubic metres per second."""
    flux = 'type surfaceFieldValue; libs ("libfieldFunctionObjects.so"); regionType patch; operation sum; fields (phi);'
    functions = " ".join(f"{name} {{ {flux} name {name}; writeFields false; log false; }}" for name in OUTLETS)
    write_controls(case, BLOOD_VISCOSITY / DENSITY, BEAT, step, "linearUpwind grad(U)", functions)
    snap_to_artery(case, size)
    case.execute("renumberMesh", "-overwrite", "-constant", "-noFunctionObjects")
    radii = np.linalg.norm(face_centres(case, "inlet")[:, 1:], axis=1) / VESSEL_RADIUS
    pulse = np.loadtxt(CASES / "artery_flow.csv", delimiter=",", skiprows=1)
    report = march(case, 2e-6 / (np.pi * VESSEL_RADIUS**2) * (1 - radii**2), pulse, OUTLETS, ["wall"])
    flows = {name: history(case, name, "surfaceFieldValue.dat")[:, 1] for name in OUTLETS}
    return {**report, "steps": len(flows[OUTLETS[0]]), **{name: float(flow.mean()) for name, flow in flows.items()}}


def cylinder(case: Case, size: float, step: float) -> Report:
    """`size` is the number of cells per quarter of the circle."""
    forces = (
        'body { type forces; libs ("libforces.so"); patches (body); rho rhoInf; rhoInf 1; CofR (0 0 0); log false; }'
    )
    write_controls(case, 1e-3, 8, step, "linear", forces)
    hexahedra.cylinder(int(size)).write(case.folder / "mesh.msh")
    case.execute("gmshToFoam", "mesh.msh")
    case.execute("renumberMesh", "-overwrite", "-constant", "-noFunctionObjects")
    _, y, z = face_centres(case, "inlet").T / hexahedra.CHANNEL
    times = step * np.arange(round(8 / step) + 1)
    pulse = np.c_[times, np.sin(np.pi * times / 8)]
    report = march(case, 36 * y * z * (1 - y) * (1 - z), pulse, ["outlet"], ["wall", "body"])
    drag, lift = (2 * history(case, "body", "force.dat")[:, 1:3] / (0.1 * hexahedra.CHANNEL)).T
    return {**report, "steps": len(drag), "cd_max": float(drag.max()), "cl_min": float(lift.min())}


def main() -> None:
    cases = {"artery": artery, "cylinder": cylinder}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=cases)
    parser.add_argument(
        "size", type=float, help="of the artery's cells in mm, or the cells per quarter of the cylinder"
    )
    parser.add_argument("step", type=float)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        print(json.dumps(cases[args.case](Case(Path(name)), args.size, args.step), allow_nan=False))


if __name__ == "__main__":
    main()
