"""VTK reads the snapshots back: the right cells, times and values, between the nodes too."""

import json
import os
import subprocess
import tempfile
import unittest
from pathlib import Path

import numpy as np
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonCore import reference, vtkPoints
from vtkmodules.vtkCommonDataModel import vtkPolyData, vtkStaticCellLocator
from vtkmodules.vtkFiltersCore import vtkProbeFilter
from vtkmodules.vtkIOHDF import vtkHDFReader

CASES = Path(__file__).parents[1] / "cases"


def last_snapshot(case, ranks, *settings):
    with tempfile.TemporaryDirectory() as folder:
        launcher = ["mpirun", "--bind-to", "none", "--mca", "pml", "ob1", "-n", str(ranks)] if ranks > 1 else []
        overrides = [word for setting in settings for word in ("--set", setting)]
        program = [os.environ["STAGFLOW"], "run", CASES / f"{case}.toml", "--quiet", "--output", folder]
        subprocess.run(launcher + program + overrides, check=True, timeout=120)
        series = json.loads(Path(folder, "solution.hdf.series").read_text())["files"]
        reader = vtkHDFReader()
        reader.SetFileName(str(Path(folder, series[-1]["name"])))
        reader.Update()
        return reader.GetOutput(), [entry["time"] for entry in series]


def probe(grid, points, name):
    cloud, locations = vtkPolyData(), vtkPoints()
    locations.SetData(numpy_to_vtk(np.c_[points, np.zeros((len(points), 3 - points.shape[1]))], deep=True))
    cloud.SetPoints(locations)
    prober = vtkProbeFilter()
    # Cells share no nodes, so the default search, which walks from node to cell, misses some points.
    prober.SetCellLocator(vtkStaticCellLocator())
    # With its own tolerance VTK settles for a tetrahedron near the point, and then discards it.
    prober.ComputeToleranceOff()
    prober.SetTolerance(1e-9)
    prober.SetInputData(cloud)
    prober.SetSourceData(grid)
    prober.Update()
    return vtk_to_numpy(prober.GetOutput().GetPointData().GetArray(name))


class Readback(unittest.TestCase):
    def test_a_polynomial_of_every_degree_is_exact_between_the_nodes(self):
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

    def test_pressure_and_vorticity_of_poiseuille_flow(self):
        grid, _ = last_snapshot("channel", 2)
        points = np.random.default_rng(4).uniform([0, 0], [4, 1], (200, 2))
        np.testing.assert_allclose(probe(grid, points, "pressure"), 0.8 * (4 - points[:, 0]), atol=1e-8)
        np.testing.assert_allclose(probe(grid, points, "vorticity"), 8 * points[:, 1] - 4, atol=1e-7)

    def test_curved_cells_follow_the_wall_between_their_nodes(self):
        grid, _ = last_snapshot("annulus", 2, "method.degree=5")
        on_wall = np.flatnonzero(vtk_to_numpy(grid.GetCellData().GetArray("on_boundary")))
        self.assertEqual(len(on_wall), 24)
        for index in on_wall:
            cell, position = grid.GetCell(int(index)), [0.0] * 3
            cell.EvaluateLocation(reference(0), [0.37, 0, 0], position, [0.0] * cell.GetNumberOfPoints())
            radius = np.hypot(position[0], position[1])
            self.assertAlmostEqual(radius, round(radius), delta=1e-7)

    def test_tetrahedra_of_every_degree_are_upright_and_exact_between_the_nodes(self):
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

    def test_a_curved_pipe_through_the_probe_filter(self):
        grid, _ = last_snapshot("pipe", 2)
        points = np.random.default_rng(5).uniform([0.1, -0.33, -0.33], [1.9, 0.33, 0.33], (100, 3))
        _, y, z = points.T
        np.testing.assert_allclose(probe(grid, points, "velocity")[:, 0], 2 - 8 * (y * y + z * z), atol=0.03)
        np.testing.assert_allclose(probe(grid, points, "vorticity"), np.c_[0 * y, -16 * z, 16 * y], atol=0.3)

    def test_the_series_has_the_output_times(self):
        _, times = last_snapshot("taylor_green_moving", 2, "output.every=0.25", "method.degree=1")
        self.assertEqual(times, [0, 0.25, 0.5])


if __name__ == "__main__":
    unittest.main()
