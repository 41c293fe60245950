"""A result folder: its summary, tables, snapshots and pictures."""

import io
import json
import os
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from . import _notebook
from ._errors import Error, InputError
from ._program import call

if TYPE_CHECKING:
    import pyvista

AnyPath = str | os.PathLike[str]

AXES = ["x", "y", "z"]
# Times that agree to this share of the last one are the same, as in `stagflow sample`.
SAME_TIME = 1e-9


def read_table(data: bytes) -> pd.DataFrame:
    """To the last digit. A running job's last line may be cut short."""
    header, _, rows = data[: data.rfind(b"\n") + 1].decode().partition("\n")
    # The default parser of older pandas rounds, and NumPy's takes no empty cell.
    filled = rows.replace(",,", ",nan,").replace(",,", ",nan,").replace(",\n", ",nan\n")
    numbers = np.loadtxt(io.StringIO(filled), delimiter=",", ndmin=2) if rows else None
    table = pd.DataFrame(numbers, columns=header.split(",") if header else [], dtype=float)
    return table.astype({"step": int}) if header.startswith("step,") else table


class Tables(Mapping[str, pd.DataFrame]):
    """The monitors of one kind, by name."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def __iter__(self) -> Iterator[str]:
        return iter(sorted(path.name.removesuffix(".csv") for path in self.folder.glob("*.csv")))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in list(self):
            raise KeyError(f"there is no {name!r} among the {self.folder.name}, which are {list(self)}")
        return read_table((self.folder / f"{name}.csv").read_bytes())

    def __repr__(self) -> str:
        return f"<{self.folder.name}: {list(self)}>"


class Result:
    """The folder of a finished or running job. Each use reads the files as they are then."""

    __module__ = "stagflow"

    def __init__(self, folder: AnyPath) -> None:
        self.folder = Path(folder).absolute()
        if not any((self.folder / name).is_file() for name in ("summary.json", "history.csv", "solution.hdf.series")):
            raise InputError(f"{self.folder} holds no results; give the output folder of a run")
        self.forces = Tables(self.folder / "forces")
        self.fluxes = Tables(self.folder / "fluxes")
        self.probes = Tables(self.folder / "probes")
        self.lines = Tables(self.folder / "lines")
        self.surfaces = Tables(self.folder / "surfaces")

    @property
    def summary(self) -> dict[str, Any]:
        """`summary.json`. It is empty until the job ends."""
        file = self.folder / "summary.json"
        return dict(json.loads(file.read_bytes())) if file.exists() else {}

    @property
    def status(self) -> str:
        """`finished`, `steady`, `interrupted` or `failed`; `unfinished` for a job that is running, or was killed."""
        return str(self.summary.get("status", "unfinished"))

    @property
    def history(self) -> pd.DataFrame:
        """A row for each step."""
        return read_table((self.folder / "history.csv").read_bytes())

    @property
    def values(self) -> dict[str, float]:
        """The monitors' numbers, named as goals are: `forces.body.cd`, `fluxes.inlet.volume`, `probes.wake.0.u`.

        Those are the last values. An unsteady run adds such as `forces.body.cd.mean` and `forces.body.strouhal`, and
        `[accuracy]` each goal with its bar, `NAME.error`.
        """
        summary = self.summary
        values: dict[str, float | None] = {}
        for kind, tables in (("forces", self.forces), ("fluxes", self.fluxes), ("probes", self.probes)):
            for name, table in tables.items():
                values.update(last_values(f"{kind}.{name}", table, has_points=kind == "probes"))
        if summary.get("case", {}).get("method", {}).get("integrator") != "steady":
            for name, force in summary.get("forces", {}).items():
                values.update(force_statistics(f"forces.{name}", force))
        values.update({f"errors.{name}": error for name, error in (summary.get("errors") or {}).items()})
        for name, goal in (summary.get("accuracy") or {}).get("goals", {}).items():
            values.update({name: goal["value"], f"{name}.error": goal["error"]})
        return {name: float("nan" if value is None else value) for name, value in values.items()}

    @property
    def times(self) -> list[float]:
        """Those of the snapshots."""
        return list(self._series("solution"))

    def sample(self, points: ArrayLike, time: float | None = None, *, all: bool = False) -> pd.DataFrame:
        """The flow at any points, exactly, in a table like a probe's. Outside the mesh its values are NaN.

        `points` has a row for each, or is a table with the columns x, y and z. `time` is one of `times`, by default
        the last. `all` adds the vorticity and any averages.
        """
        table = (
            points
            if isinstance(points, pd.DataFrame)
            else pd.DataFrame(np.atleast_2d(points) if np.size(points) else None)
        )
        has_names = any(isinstance(column, str) for column in table.columns)
        axes = [column for column in table.columns if str(column).lower() in AXES]
        coordinates = table[axes] if axes else table
        flags = [*(["--all"] if all else []), *([] if time is None else [f"--time={float(time)!r}"])]
        with tempfile.TemporaryDirectory(prefix="stagflow.") as scratch:
            given, found = Path(scratch, "points"), Path(scratch, "samples")
            coordinates.to_csv(given, index=False, header=has_names, na_rep="nan")
            call(
                ["sample", self.folder, given, f"--output={found}", *flags],
                reword=lambda text: text.replace(str(given), "points"),
            )
            return read_table(found.read_bytes()).set_axis(table.index)

    def snapshot(self, time: float | None = None) -> "pyvista.UnstructuredGrid":
        """The volume at one of `times`, by default the last, in curved Lagrange cells."""
        return self._mesh("solution", time)

    def boundary(self, time: float | None = None) -> "pyvista.UnstructuredGrid":
        """The same of a 3D run's boundary, with its pressure, shear and fluxes."""
        return self._mesh("boundary", time)

    def plot(self) -> dict[str, Path]:
        """Draws the pictures and `report.html`, as `stagflow plot` does. Returns the files, by name without suffix."""
        files = map(Path, call(["plot", self.folder]).printed.split("\n"))
        return {file.stem: file for file in files if file.is_file()}

    def _series(self, kind: str) -> dict[float, Path]:
        file = self.folder / f"{kind}.hdf.series"
        entries = json.loads(file.read_bytes())["files"] if file.exists() else []
        return {float(entry["time"]): self.folder / entry["name"] for entry in entries}

    def _mesh(self, kind: str, time: float | None) -> "pyvista.UnstructuredGrid":
        try:
            import pyvista
        except ImportError as error:
            raise Error(f"snapshots need PyVista, so install it: {error}") from None
        series = self._series(kind)
        if not series:
            raise InputError(f"{self.folder} has no {kind}.hdf.series")
        wanted = max(series) if time is None else time
        nearest = min(series, key=lambda own: abs(own - wanted))
        if not abs(nearest - wanted) <= SAME_TIME * max(series):
            raise InputError(f"{self.folder} has no snapshot at t = {time}; the nearest is at {nearest}")
        return pyvista.UnstructuredGrid(pyvista.read(series[nearest]))

    def __repr__(self) -> str:
        return f"<stagflow.Result {self.folder}: {self.status}>"

    def _repr_html_(self) -> str:
        try:
            pictures, faults = self.plot(), []
        except Error as error:
            pictures, faults = {}, [f"no pictures: {error}"]
        return _notebook.html(f"{self.folder.name}: {self.status}", self.summary, self.values, pictures, faults)


def last_values(monitor: str, table: pd.DataFrame, has_points: bool) -> Iterator[tuple[str, float]]:
    if table.empty:
        return
    last = table[table["t"] == table["t"].iloc[-1]].drop(columns=["t", *AXES], errors="ignore")
    for point, row in enumerate(last.to_dict("records")):
        prefix = f"{monitor}.{point}" if has_points else monitor
        yield from ((f"{prefix}.{column}", value) for column, value in row.items())


def force_statistics(monitor: str, force: Mapping[str, Any]) -> Iterator[tuple[str, float | None]]:
    for column in ("cd", "cl", "cm"):
        for statistic in ("mean", "min", "max"):
            yield f"{monitor}.{column}.{statistic}", (force.get(column) or {}).get(statistic)
    yield f"{monitor}.strouhal", force.get("strouhal")
