"""VTK reads the snapshots back: the right cells, times and values, between the nodes too."""

import json
import os
import subprocess
import tempfile
import unittest
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonCore import reference, vtkPoints
from vtkmodules.vtkCommonDataModel import vtkDataSet, vtkPolyData, vtkStaticCellLocator, vtkUnstructuredGrid
from vtkmodules.vtkFiltersCore import vtkProbeFilter
from vtkmodules.vtkFiltersFlowPaths import vtkStreamTracer
from vtkmodules.vtkFiltersGeometry import vtkDataSetSurfaceFilter
from vtkmodules.vtkIOHDF import vtkHDFReader

CASES = Path(__file__).parents[1] / "cases"


@contextmanager
def results(case: str, ranks: int, *settings: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        launcher = ["mpirun", "--bind-to", "none", "-n", str(ranks)] if ranks > 1 else []
        overrides = [word for setting in settings for word in ("--set", setting)]
        program = [os.environ["STAGFLOW"], "run", str(CASES / f"{case}.toml"), "--quiet", "--output", folder]
        subprocess.run(launcher + program + overrides, check=True, timeout=120)
        yield Path(folder)


def last_of(series: Path) -> tuple[vtkUnstructuredGrid, list[float]]:
    files = json.loads(series.read_text())["files"]
    reader = vtkHDFReader()
    reader.SetFileName(str(series.parent / files[-1]["name"]))
    reader.Update()
    return reader.GetOutput(), [entry["time"] for entry in files]


def last_snapshot(case: str, ranks: int, *settings: str) -> tuple[vtkUnstructuredGrid, list[float]]:
    with results(case, ranks, *settings) as folder:
        return last_of(folder / "solution.hdf.series")


def cloud(points: np.ndarray) -> vtkPolyData:
    data, locations = vtkPolyData(), vtkPoints()
    locations.SetData(numpy_to_vtk(np.c_[points, np.zeros((len(points), 3 - points.shape[1]))], deep=True))
    data.SetPoints(locations)
    return data


def probe(grid: vtkDataSet, points: np.ndarray, name: str) -> np.ndarray:
    prober = vtkProbeFilter()
    # Cells share no nodes, so the default search, which walks from node to cell, misses some points.
    prober.SetCellLocator(vtkStaticCellLocator())
    # With its own tolerance VTK settles for a tetrahedron near the point, and then discards it.
    prober.ComputeToleranceOff()
    prober.SetTolerance(1e-9)
    prober.SetInputData(cloud(points))
    prober.SetSourceData(grid)
    prober.Update()
    return vtk_to_numpy(prober.GetOutput().GetPointData().GetArray(name))


class Triangles:
    """A surface as ParaView draws it at subdivision level 3."""

    def __init__(self, grid: vtkUnstructuredGrid) -> None:
        surface = vtkDataSetSurfaceFilter()
        surface.SetNonlinearSubdivisionLevel(3)
        surface.SetInputData(grid)
        surface.Update()
        self.data = surface.GetOutput()
        self.corners = vtk_to_numpy(self.data.GetPolys().GetConnectivityArray()).reshape(-1, 3)
        a, b, c = vtk_to_numpy(self.data.GetPoints().GetData())[self.corners.T]
        self.centres, self.normals = (a + b + c) / 3, np.cross(b - a, c - a) / 2
        self.areas = np.linalg.norm(self.normals, axis=1)

    def mean(self, name: str) -> np.ndarray:
        return vtk_to_numpy(self.data.GetPointData().GetArray(name))[self.corners].mean(axis=1)

    def on(self, boundary: str) -> np.ndarray:
        number = self.data.GetFieldData().GetArray(f"boundary.{boundary}").GetValue(0)
        return vtk_to_numpy(self.data.GetCellData().GetArray("boundary")) == number


class Readback(unittest.TestCase):
    def test_a_polynomial_of_every_degree_is_exact_between_the_nodes(self) -> None:
        points = np.random.default_rng(3).uniform(0.02, 1.98, (200, 2))
        for degree in range(11):
            with self.subTest(degree=degree):
                # A parallel flow of any profile is steady without viscosity.
                profile = f"((x - 2*y)/4)^{degree}"
                grid, _ = last_snapshot(
                    "taylor_green_box",
                    1 + degree % 3,
                    f"method.degree={degree}",
                    f"constants.u=2*{profile}",
                    f"constants.v={profile}",
                    "constants.nu=0",
                    "time={end=1e-3, step=1e-3}",
                )
                self.assertEqual(grid.GetNumberOfCells(), 3 * 16)
                exact = np.outer(((points[:, 0] - 2 * points[:, 1]) / 4) ** degree, [2, 1, 0])
                np.testing.assert_allclose(probe(grid, points, "velocity"), exact, atol=1e-9)

    def test_pressure_and_vorticity_of_poiseuille_flow(self) -> None:
        grid, _ = last_snapshot("channel", 2)
        points = np.random.default_rng(4).uniform([0, 0], [4, 1], (200, 2))
        np.testing.assert_allclose(probe(grid, points, "pressure"), 0.8 * (4 - points[:, 0]), atol=1e-8)
        np.testing.assert_allclose(probe(grid, points, "vorticity"), 8 * points[:, 1] - 4, atol=1e-7)

    def test_curved_cells_follow_the_wall_between_their_nodes(self) -> None:
        grid, _ = last_snapshot("annulus", 2, "method.degree=5")
        on_wall = np.flatnonzero(vtk_to_numpy(grid.GetCellData().GetArray("on_boundary")))
        self.assertEqual(len(on_wall), 24)
        for index in on_wall:
            cell, position = grid.GetCell(int(index)), [0.0] * 3
            cell.EvaluateLocation(reference(0), [0.37, 0, 0], position, [0.0] * cell.GetNumberOfPoints())
            radius = np.hypot(position[0], position[1])
            self.assertAlmostEqual(radius, round(radius), delta=1e-7)

    def test_tetrahedra_of_every_degree_are_upright_and_exact_between_the_nodes(self) -> None:
        for degree in range(1, 7):
            with self.subTest(degree=degree):
                profile = f"((x - 2*y + z)/4)^{degree}"
                flow = [f"constants.{name}={profile}" for name in "uvw"]
                settings = [f"method.degree={degree}", "mesh.box.tetrahedra=12", "constants.nu=0"]
                grid, _ = last_snapshot(
                    "ethier_steinman", 1 + degree % 2, *settings, *flow, "time={end=1e-3, step=1e-3}"
                )
                velocity = vtk_to_numpy(grid.GetPointData().GetArray("velocity"))
                self.assertEqual(grid.GetNumberOfCells(), 4 * 12)
                for index in range(grid.GetNumberOfCells()):
                    cell, position = grid.GetCell(index), [0.0] * 3
                    weights, corners = [0.0] * cell.GetNumberOfPoints(), vtk_to_numpy(cell.GetPoints().GetData())[:4]
                    cell.EvaluateLocation(reference(0), [0.13, 0.29, 0.41], position, weights)
                    self.assertGreater(np.linalg.det(corners[1:] - corners[0]), 0)
                    np.testing.assert_allclose(position, [0.17, 0.13, 0.29, 0.41] @ corners, atol=1e-12)
                    value = weights @ velocity[[cell.GetPointId(node) for node in range(len(weights))]]
                    np.testing.assert_allclose(value, (np.dot(position, [1, -2, 1]) / 4) ** degree, atol=1e-8)

    def test_a_curved_pipe_through_the_probe_filter(self) -> None:
        grid, _ = last_snapshot("pipe", 2)
        points = np.random.default_rng(5).uniform([0.1, -0.33, -0.33], [1.9, 0.33, 0.33], (100, 3))
        _, y, z = points.T
        np.testing.assert_allclose(probe(grid, points, "velocity")[:, 0], 2 - 8 * (y * y + z * z), atol=0.03)
        np.testing.assert_allclose(probe(grid, points, "vorticity"), np.c_[0 * y, -16 * z, 16 * y], atol=0.3)

    def test_the_boundary_of_a_curved_pipe_has_its_area_volume_shear_and_force(self) -> None:
        with results("pipe", 3, "fluid.density=2") as folder:
            surface = Triangles(last_of(folder / "boundary.hdf.series")[0])
            forces = np.genfromtxt(folder / "forces/wall.csv", delimiter=",", names=True)
        wall, inlet, areas = surface.on("wall"), surface.on("inlet"), surface.areas
        np.testing.assert_allclose([areas[wall].sum(), areas[inlet].sum()], [2 * np.pi, np.pi / 4], rtol=1e-3)
        # By Gauss's theorem, if every face looks outwards.
        np.testing.assert_allclose((surface.centres * surface.normals).sum() / 3, np.pi / 2, rtol=1e-3)
        shear = surface.mean("shear")[wall]
        np.testing.assert_allclose(shear, np.tile([0.16, 0, 0], (len(shear), 1)), atol=0.01)
        force = areas[wall] @ shear + surface.mean("pressure")[wall] @ surface.normals[wall]
        np.testing.assert_allclose(force, [forces[name] for name in ("fx", "fy", "fz")], atol=1e-3 * forces["fx"])
        np.testing.assert_allclose((surface.mean("velocity") * surface.normals)[inlet].sum(), -np.pi / 4, rtol=3e-3)

    def test_streamlines_get_through_with_the_cell_locator(self) -> None:
        grid, _ = last_snapshot("pipe", 1)
        seeds = np.random.default_rng(6).uniform([0.05, -0.28, -0.28], [0.06, 0.28, 0.28], (10, 3))
        tracer = vtkStreamTracer()
        tracer.SetInputData(grid)
        tracer.SetSourceData(cloud(seeds))
        tracer.SetInputArrayToProcess(0, 0, 0, 0, "velocity")
        tracer.SetCellLocatorToStaticCellLocator()
        tracer.SetIntegratorTypeToRungeKutta45()
        tracer.SetMaximumPropagation(3)
        # In cells. A line ends up to one step before the outlet.
        tracer.SetMaximumIntegrationStep(0.1)
        tracer.SetInitialIntegrationStep(0.1)
        tracer.Update()
        lines = tracer.GetOutput()
        ends = vtk_to_numpy(lines.GetPoints().GetData())[vtk_to_numpy(lines.GetLines().GetOffsetsArray())[1:] - 1]
        np.testing.assert_allclose(ends[:, 1:], seeds[:, 1:], atol=0.01)
        self.assertGreater(ends[:, 0].min(), 1.9)

    def test_the_series_has_the_output_times(self) -> None:
        _, times = last_snapshot("taylor_green_moving", 2, "output.every=0.25", "method.degree=1")
        self.assertEqual(times, [0, 0.25, 0.5])


if __name__ == "__main__":
    unittest.main()
