"""Sweeps: their table, what they skip, and where each run starts."""

from pathlib import Path

import numpy as np
import pytest

import stagflow


def starts(table):
    """The row that each run started from."""
    folders = list(table["folder"])
    sources = [stagflow.Result(folder).summary["case"].get("initial", {}).get("from") for folder in folders]
    return [source and folders.index(source) for source in sources]


def test_a_grid_has_the_exact_values_and_starts_from_neighbours(channel):
    table = stagflow.sweep(channel, {"constants.nu": [0.1, 0.2], "constants.U": np.array([1, 2])}, "out", ranks=2)
    assert np.allclose(table["forces.floor.fx"], 12 * table["constants.nu"] * table["constants.U"])
    assert list(table["constants.U"]) == [1, 2, 1, 2] and set(table["status"]) == {"steady"}
    assert starts(table) == [None, 0, 0, 2]


def test_only_what_is_new_or_changed_runs(channel):
    def runs(values, **more):
        lines = []
        table = stagflow.sweep(channel, {"constants.U": values}, "out", progress=lines.append, **more)
        return sum("floor: cd" in line.text for line in lines), table["forces.floor.fx"].iloc[-1]

    Path("nu.csv").write_text("0,0.1\n1,0.1\n")
    channel.update(tables={"measured": {"file": "nu.csv"}}, fluid={"viscosity": "measured(0)"})
    assert runs([1, 2]) == (2, pytest.approx(2.4))
    assert runs([2, 3, 1]) == (1, pytest.approx(1.2))
    Path("nu.csv").write_text("0,0.2\n1,0.2\n")
    assert runs([1]) == (1, pytest.approx(2.4))
    assert runs([1], set={"fluid.density": 2}) == (1, pytest.approx(4.8))
    channel["fluid"]["viscosity"] = 0.5
    del channel["tables"]
    assert runs([1]) == (1, pytest.approx(6))
    channel["accuracy"] = {}
    assert runs([1]) == (1, pytest.approx(6))


def test_an_included_geometry_counts_as_input(channel):
    Path("box.geo").write_text('Include "size.geo";\nSetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, length, 1};')
    for name, where in {"left": "x < 1e-9", "right": "x > 1 and y > 0 and y < 1"}.items():
        channel["boundary"][name]["where"] = where
    channel["boundary"].update(top={"type": "wall", "where": "y == 1"}, bottom={"type": "wall", "where": "y == 0"})
    for length in (2, 3):
        Path("size.geo").write_text(f"length = {length};\n")
        table = stagflow.sweep(channel, [{"mesh.file": "box.geo"}], "out")
        assert table["forces.floor.fx"].item() == pytest.approx(0.6 * length)


def test_a_start_that_decides_the_answer_is_not_replaced(channel, marched):
    del marched["initial"]
    parameters = {"constants.U": [0.1, 0.2]}
    assert starts(stagflow.sweep(marched, parameters, "out")) == [None, None]
    assert starts(stagflow.sweep(marched, parameters, "out", warm_start=True)) == [None, 0]
    assert starts(stagflow.sweep(channel, parameters, "out", warm_start=False)) == [None, None]
    channel["boundary"].update(left={"type": "wall"}, right={"type": "wall"})
    channel["scalar"] = {"T": {"diffusivity": 1, "initial": "300*U"}}
    channel["boundary"]["top"]["scalar"] = {"T": {"transfer": "2 - U", "ambient": 350}}
    assert np.allclose(stagflow.sweep(channel, {"constants.U": [1, 2]}, "out")["probes.taps.0.T"], [350, 600])
    channel["boundary"]["top"]["scalar"] = {"T": {"value": 350}}
    assert starts(stagflow.sweep(channel, parameters, "out")) == [None, 0]


def test_a_start_that_is_refused_is_dropped(channel):
    del channel["probes"]
    with pytest.warns(stagflow.RunWarning, match="starts afresh"):
        table = stagflow.sweep(channel, {"mesh.rectangle.x": [[0, 2], [5, 8]]}, "out")
    assert np.allclose(table["forces.floor.fx"], [1.2, 1.8])


def test_a_failure_gets_a_row_and_bad_input_raises():
    case = stagflow.Case.new("cavity")
    with pytest.warns(stagflow.RunWarning) as caught:
        table = stagflow.sweep(
            case, [{"time.step": 0.3}, {"time.step": 0.001, "time.end": 0.01}], "out", set={"constants.Re": 1000}
        )
    assert list(table["status"]) == ["failed", "finished"] and "at step" in table["message"][0]
    assert any("time.step = 0.3: " in str(warning.message) for warning in caught)
    with pytest.raises(stagflow.InputError, match="did you mean `Re`"):
        stagflow.sweep(case, {"constants.re": [1]}, "out")
    with pytest.raises(stagflow.InputError, match="a list of values"):
        stagflow.sweep(case, {"mesh.file": "a.msh"}, "out")


def test_a_stopped_sweep_resumes_its_run(marched):
    def stop(progress):
        if progress.done is not None:
            raise KeyboardInterrupt

    def stop_on_resuming(progress):
        if "resuming from" in progress.text:
            raise LookupError

    for watch, raised in [(stop, stagflow.Interrupted), (stop_on_resuming, LookupError)]:
        with pytest.raises(raised):
            stagflow.sweep(marched, {"time.end": [1e6]}, "out", progress=watch)
