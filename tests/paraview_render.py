"""Run by pvbatch on the results of the moving Taylor-Green case and of the pipe: does what the manual says to do."""

import sys
from pathlib import Path
from typing import Any

from paraview import servermanager, simple
from vtkmodules.util.numpy_support import vtk_to_numpy


def show(source: Any, array: str) -> Any:
    view = simple.CreateRenderView()
    display = simple.Show(source, view)
    display.NonlinearSubdivisionLevel = 3
    simple.ColorBy(display, ("POINTS", array))
    display.RescaleTransferFunctionToDataRange()
    return view


def render(view: Any, picture: Path) -> None:
    simple.ResetCamera(view)
    simple.SaveScreenshot(str(picture), view, ImageResolution=[600, 600])
    colours = simple.PNGSeriesReader(FileNames=[str(picture)])
    colours.UpdatePipeline()
    reds, blues = (colours.PointData["PNGImage"].GetRange(channel) for channel in (0, 2))
    assert reds[1] - reds[0] > 100 and blues[1] - blues[0] > 100, "the picture is blank"
    print(f"ParaView rendered {picture}")


def check_series(folder: Path) -> None:
    series = simple.OpenDataFile(str(folder / "solution.hdf.series"))
    assert list(series.TimestepValues) == [0, 0.25, 0.5], list(series.TimestepValues)
    view = show(series, "vorticity")
    peaks = []
    for time in series.TimestepValues:
        view.ViewTime = time
        series.UpdatePipeline(time)
        peaks.append(series.PointData["vorticity"].GetRange()[1])
    assert series.CellData["rank"].GetRange() == (0, 1)
    # The exact peak is 2 exp(-0.1 t).
    assert all(abs(peak - exact) < 0.03 for peak, exact in zip(peaks, [2, 1.951, 1.902], strict=True)), peaks
    render(view, folder / "paraview.png")


def check_boundary(folder: Path) -> None:
    boundary = simple.OpenDataFile(str(folder / "boundary.hdf.series"))
    boundary.UpdatePipeline()
    number = boundary.FieldData["boundary.wall"].GetRange()[0]
    wall = simple.Threshold(boundary, Scalars=["CELLS", "boundary"], LowerThreshold=number, UpperThreshold=number)
    wall.UpdatePipeline()
    # Poiseuille's is 8 nu U / D.
    assert all(abs(shear - 0.08) < 0.01 for shear in wall.PointData["shear"].GetRange(0))
    view = show(boundary, "pressure")
    view.CameraPosition = [-2, 2, 4]
    render(view, folder / "paraview.png")


def check_streamlines(folder: Path) -> None:
    volume = simple.OpenDataFile(str(folder / "solution.hdf.series"))
    volume.UpdatePipeline()
    tracer = simple.StreamTracer(Input=volume, SeedType="Line", Vectors=["POINTS", "velocity"])
    tracer.SeedType.Point1, tracer.SeedType.Point2 = [0.05, -0.3, -0.25], [0.05, 0.3, 0.27]
    tracer.SeedType.Resolution = 29
    tracer.IntegrationDirection = "FORWARD"
    tracer.InterpolatorType = "Interpolator with Cell Locator"
    tracer.MaximumStreamlineLength = 20
    # In cells. A line ends up to one step before the outlet.
    tracer.InitialStepLength = tracer.MaximumStepLength = 0.1
    lines = servermanager.Fetch(tracer)
    ends = vtk_to_numpy(lines.GetPoints().GetData())[vtk_to_numpy(lines.GetLines().GetOffsetsArray())[1:] - 1]
    assert (ends[:, 0] > 1.9).sum() == 30, ends


check_series(Path(sys.argv[1], "vortex"))
check_boundary(Path(sys.argv[1], "pipe"))
check_streamlines(Path(sys.argv[1], "pipe"))
