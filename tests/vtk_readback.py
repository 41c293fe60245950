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
    locations.SetData(numpy_to_vtk(np.c_[points, np.zeros(len(points))], deep=True))
    cloud.SetPoints(locations)
    prober = vtkProbeFilter()
    # Cells share no nodes, so the default search, which walks from node to cell, misses some points.
    prober.SetCellLocator(vtkStaticCellLocator())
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

    def test_the_series_has_the_output_times(self):
        _, times = last_snapshot("taylor_green_moving", 2, "output.every=0.25", "method.degree=1")
        self.assertEqual(times, [0, 0.25, 0.5])


if __name__ == "__main__":
    unittest.main()
