"""Run by pvbatch on the results of the moving Taylor-Green case: checks the times and the picture."""

import sys
from pathlib import Path

from paraview import simple

folder = Path(sys.argv[1])
series = simple.OpenDataFile(str(folder / "solution.hdf.series"))
assert list(series.TimestepValues) == [0, 0.25, 0.5], list(series.TimestepValues)

view = simple.GetActiveViewOrCreate("RenderView")
display = simple.Show(series, view)
display.NonlinearSubdivisionLevel = 3
simple.ColorBy(display, ("POINTS", "vorticity"))
peaks = []
for time in series.TimestepValues:
    view.ViewTime = time
    series.UpdatePipeline(time)
    peaks.append(series.PointData["vorticity"].GetRange()[1])
assert series.CellData["rank"].GetRange() == (0, 1)
# The exact peak is 2 exp(-0.1 t).
assert all(abs(peak - exact) < 0.03 for peak, exact in zip(peaks, [2, 1.951, 1.902], strict=True)), peaks

display.RescaleTransferFunctionToDataRange()
simple.ResetCamera(view)
picture = folder / "paraview.png"
simple.SaveScreenshot(str(picture), view, ImageResolution=[600, 600])
colours = simple.PNGSeriesReader(FileNames=[str(picture)])
colours.UpdatePipeline()
reds, blues = (colours.PointData["PNGImage"].GetRange(channel) for channel in (0, 2))
assert reds[1] - reds[0] > 100 and blues[1] - blues[0] > 100, "the picture is blank"
print(f"ParaView rendered {picture}")
