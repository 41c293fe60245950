"""One mesh in every format, each file written by that format's own tools."""

import ctypes
import ctypes.util
import os
import shutil
import subprocess
from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt
from vtkmodules.util import numpy_support
from vtkmodules.vtkFiltersCore import vtkThreshold
from vtkmodules.vtkFiltersGeometry import vtkGeometryFilter
from vtkmodules.vtkIOLegacy import vtkUnstructuredGridReader
from vtkmodules.vtkIOXML import vtkXMLPolyDataWriter, vtkXMLUnstructuredGridWriter

from ..page import Page
from ..solver import Runner

# It has no type information.
ARRAYS: Any = numpy_support
TARGET = 1e-8
GROUPS = {"inlet": 1, "outlet": 2, "wall": 3}
FLUID = 4
DUCT = """
Point(1) = {0, 0, 0}; Point(2) = {1, 0.125, 0}; Point(3) = {2, 0, 0};
Point(4) = {2, 1, 0}; Point(5) = {1.25, 1, 0}; Point(6) = {0, 1, 0};
For i In {1:6}
  Line(i) = {i, i % 6 + 1};
EndFor
Line(7) = {2, 5};
Curve Loop(1) = {1, 7, 5, 6}; Plane Surface(1) = {1}; Curve Loop(2) = {2, 3, 4, -7}; Plane Surface(2) = {2};
Transfinite Curve{:} = 3; Transfinite Surface{:}; Recombine Surface{:};
Extrude {0, 0, 1} {Surface{1, 2}; Layers{2}; Recombine;}
inlet() = Surface In BoundingBox{-1, -1, -1, 0.1, 2, 2}; outlet() = Surface In BoundingBox{1.9, -1, -1, 3, 2, 2};
wall() = Abs(CombinedBoundary{Volume{:};}); wall() -= {inlet(), outlet()};
Physical Surface("inlet", 1) = inlet(); Physical Surface("outlet", 2) = outlet(); Physical Surface("wall", 3) = wall();
Physical Volume("fluid", 4) = Volume{:};
Mesh.SaveElementTagType = 2;
"""
CASE = """
mesh.file = "{mesh}"
fluid.viscosity = 0.1
method = {{integrator = "steady", degree = 2, tolerance = 1e-12}}
boundary.{inlet} = {{type = "velocity", velocity = ["16*y*(1 - y)*z*(1 - z)", 0, 0]}}
boundary.{outlet}.type = "outflow"
boundary.{wall}.type = "wall"
forces = [{{name = "wall", boundaries = ["{wall}"], reference_area = 2}}]
probes = [{{name = "poles", points = [[0.11, 0.43, 0.47], [1.87, 0.43, 0.47]]}}]
"""
# CGNS's numbers of QUAD_4, HEXA_8, RealDouble, Unstructured, BCGeneral, PointRange and FaceCenter.
QUAD, HEXA, DOUBLE, UNSTRUCTURED, GENERAL, RANGE, FACES = 7, 17, 4, 3, 8, 4, 4
# What the page calls a file, its writer, its path, and whether it keeps the groups' names.
File = tuple[str, str, Path, bool]


def execute(folder: Path, *command: str) -> None:
    environment = {"WM_PROJECT_DIR": "/usr/share/openfoam", **os.environ, "PWD": str(folder)}
    subprocess.run(command, cwd=folder, env=environment, check=True, stdout=subprocess.DEVNULL)


def by_gmsh(folder: Path) -> list[File]:
    (folder / "duct.geo").write_text(DUCT)
    for name, kind in [
        ("duct.msh", "msh41"),
        ("old.msh", "msh22"),
        *((f"duct.{x}", x) for x in ("su2", "mesh", "vtk")),
    ]:
        execute(folder, "gmsh", "-3", "duct.geo", "-format", kind, "-o", name)
    execute(folder, "gzip", "--keep", "duct.su2")
    execute(folder, "xz", "--keep", "old.msh")
    return [
        ("Gmsh 4.1", "Gmsh", folder / "duct.msh", True),
        ("Gmsh 2.2, xz", "Gmsh", folder / "old.msh.xz", True),
        ("SU2, gzip", "Gmsh", folder / "duct.su2.gz", True),
        ("Medit", "Gmsh", folder / "duct.mesh", False),
    ]


def by_openfoam(folder: Path) -> list[File]:
    for encoding in ("ascii", "binary"):
        system = folder / encoding / "system"
        system.mkdir(parents=True)
        control = f"deltaT 1; writeInterval 1; writeFormat {encoding}; writePrecision 17;"
        schemes = " ".join(f"{kind}Schemes {{}}" for kind in ("grad", "div", "laplacian"))
        for name, text in [("controlDict", control), ("fvSchemes", schemes), ("fvSolution", "")]:
            header = f"FoamFile {{version 2.0; format ascii; class dictionary; object {name};}}"
            (system / name).write_text(f"{header}\n{text}\n")
        execute(system.parent, "gmshToFoam", "../old.msh")
    execute(folder / "ascii", "foamMeshToFluent")
    return [
        ("OpenFOAM, text", "gmshToFoam", folder / "ascii", True),
        ("OpenFOAM, binary", "gmshToFoam", folder / "binary", True),
        ("Fluent", "foamMeshToFluent", folder / "ascii/fluentInterface/ascii.msh", True),
    ]


def labelled(grid: Any, label: int) -> Any:
    threshold: Any = vtkThreshold(lower_threshold=label, upper_threshold=label)
    threshold.SetInputArrayToProcess(0, 0, 0, "vtkDataObject::FIELD_ASSOCIATION_CELLS", "CellEntityIds")
    return threshold(grid)


def save(writer: Any, data: Any, path: Path) -> None:
    writer.SetFileName(str(path))
    writer.SetInputData(data)
    writer.Write()


def by_vtk(folder: Path, grid: Any) -> list[File]:
    save(vtkXMLUnstructuredGridWriter(), grid, folder / "duct.vtu")
    surfaces = folder / "mesh-complete/mesh-surfaces"
    surfaces.mkdir(parents=True)
    raw = vtkXMLUnstructuredGridWriter(encode_appended_data=False)
    save(raw, labelled(grid, FLUID), surfaces.parent / "mesh-complete.mesh.vtu")
    outline: Any = vtkGeometryFilter()
    for name, label in GROUPS.items():
        save(vtkXMLPolyDataWriter(), outline(labelled(grid, label)), surfaces / f"{name}.vtp")
    return [
        ("VTU, with labels", "VTK", folder / "duct.vtu", False),
        ("VTU and VTP, in SimVascular's layout", "VTK", surfaces.parent, True),
    ]


def write_cgns(path: Path, container: int, grid: Any) -> None:
    library, file, index = ctypes.CDLL(ctypes.util.find_library("cgns")), ctypes.c_int(), ctypes.c_int()

    def call(function: str, *arguments: object) -> None:
        if getattr(library, function)(*arguments):
            raise RuntimeError(f"{function} failed on {path}")

    def write(function: str, *arguments: object) -> None:
        """Into the only zone."""
        call(function, file, 1, 1, *arguments, ctypes.byref(index))

    def sizes(values: npt.ArrayLike) -> object:
        return np.ascontiguousarray(values, size).ctypes

    def elements(label: int) -> npt.NDArray[np.int64]:
        part = labelled(grid, label)
        numbers = ARRAYS.vtk_to_numpy(part.GetPointData().GetArray("GlobalNodeID"))
        return np.reshape(
            numbers[ARRAYS.vtk_to_numpy(part.GetCells().GetConnectivityArray())], (part.GetNumberOfCells(), -1)
        )

    call("cg_set_file_type", container)
    call("cg_open", bytes(path), 1, ctypes.byref(file))
    call("cg_precision", file, ctypes.byref(index))
    size: Any = ctypes.c_int64 if index.value == 64 else ctypes.c_int32
    points, cells = ARRAYS.vtk_to_numpy(grid.GetPoints().GetData()), elements(FLUID)
    call("cg_base_write", file, b"Base", 3, 3, ctypes.byref(index))
    call("cg_zone_write", file, 1, b"duct", sizes([len(points), len(cells), 0]), UNSTRUCTURED, ctypes.byref(index))
    for axis, values in zip("XYZ", points.T, strict=True):
        write("cg_coord_write", DOUBLE, f"Coordinate{axis}".encode(), np.ascontiguousarray(values, float).ctypes)
    last = len(cells)
    write("cg_section_write", b"fluid", HEXA, size(1), size(last), 0, sizes(cells))
    for name, label in GROUPS.items():
        faces = elements(label)
        first, last = last + 1, last + len(faces)
        write("cg_section_write", f"faces {label}".encode(), QUAD, size(first), size(last), 0, sizes(faces))
        write("cg_boco_write", name.encode(), GENERAL, RANGE, size(2), sizes([first, last]))
        call("cg_boco_gridlocation_write", file, 1, 1, index, FACES)
    call("cg_close", file)


def write_files(folder: Path) -> list[File]:
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    files = by_gmsh(folder) + by_openfoam(folder)
    reader: Any = vtkUnstructuredGridReader(file_name=str(folder / "duct.vtk"))
    grid = reader()
    numbers = ARRAYS.numpy_to_vtk(np.arange(1, grid.GetNumberOfPoints() + 1, dtype=np.int32), deep=True)
    numbers.SetName("GlobalNodeID")
    grid.GetPointData().AddArray(numbers)
    files += by_vtk(folder, grid)
    for number, container in enumerate(("ADF", "HDF5"), 1):
        write_cgns(folder / f"{container}.cgns", number, grid)
        files.append((f"CGNS, {container}", "libcgns", folder / f"{container}.cgns", True))
    return files


def formats(page: Page, run: Runner) -> None:
    page.text(f"""
        ## Mesh formats

        Steady flow at degree 2 through a pinched duct of 16 hexahedra, which Gmsh meshes and other tools convert. The
        difference is the larger relative one of the two figures from the first row's. Target: {TARGET:.0e}.
    """)
    folder, figures, rows = run.results / "formats", [], []
    for number, (name, writer, mesh, has_names) in enumerate(write_files(folder)):
        case = folder / f"format_{number}.toml"
        groups = {group: group if has_names else label for group, label in GROUPS.items()}
        case.write_text(CASE.format(mesh=mesh.relative_to(folder), **groups))
        result = run(case)
        figures.append(np.array([result.force("cd.last"), result.pressure_difference()]))
        difference = np.max(np.abs(figures[-1] / figures[0] - 1))
        checked = page.check(f"{difference:.0e}", difference < TARGET, name)
        rows.append([name, writer, *(f"{figure:.10f}" for figure in figures[-1]), checked])
    page.table(["Format", "Written by", "Wall's cd", "Pressure drop", "Difference"], rows)
