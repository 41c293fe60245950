"""Tables, samples and snapshots."""

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT

import stagflow


def test_samples_are_exact_and_keep_their_rows(channel):
    result = channel.run()
    points = np.random.default_rng(0).random((1000, 2)) * [2, 1]
    table = result.sample(points, all=True)
    assert (table[["x", "y"]].to_numpy() == points).all()
    x, y = points.T
    assert np.allclose(table[["u", "p", "vorticity"]].T, [6 * y * (1 - y), 1.2 * (2 - x), 12 * y - 6], atol=1e-7)
    probes = result.probes["taps"]
    pd.testing.assert_frame_equal(result.sample(probes[::-1]), probes[::-1], atol=1e-12)
    assert result.sample(pd.DataFrame({"Y": [0.5], "tap": ["a"], "X": [1]}))["p"].item() == pytest.approx(1.2)
    assert result.sample([1, 0.5])["u"].item() == pytest.approx(1.5) and result.sample([]).empty
    with pytest.warns(stagflow.RunWarning, match="1 of 2 points are outside"):
        assert list(result.sample([[1, 0.5], [3, 0.5]])["u"].isna()) == [False, True]
    for bad, words in [([[1, 0.5, 2]], "points:1: z is 2"), ([[1, 0.5], [1, np.nan]], "points:2: `nan`")]:
        with pytest.raises(stagflow.InputError, match=words):
            result.sample(bad)


def test_a_marched_run_has_its_times_and_statistics(marched):
    marched.run("out", set={"output.every": 0.1})
    result = stagflow.Result("out")
    assert result.times == pytest.approx([0, 0.1, 0.2]) and result.history["step"].iloc[-1] == 20
    assert result.sample([[1, 0.5]], time=0.1)["t"].item() == pytest.approx(0.1)
    assert result.snapshot(0.1)["velocity"][:, 0].max() == pytest.approx(1.5, rel=1e-3)
    assert result.values["forces.floor.cd.mean"] == pytest.approx(2.4, rel=1e-3)
    with pytest.raises(stagflow.InputError, match="the nearest is at 0.1"):
        result.snapshot(0.11)
    with pytest.raises(KeyError, match="floor"):
        result.forces["flor"]


def test_a_curved_3d_result_has_a_volume_and_a_boundary():
    result = stagflow.Case.new("pipe").run(ranks=2)
    volume, wall = result.snapshot(), result.boundary().threshold(0.5, scalars="wall")
    assert volume.n_cells == 4 * result.summary["tetrahedra"]
    assert volume.tessellate().volume == pytest.approx(np.pi / 2, rel=0.01)
    assert wall["shear"][:, 0].mean() == pytest.approx(0.08, rel=0.01)
    points = np.random.default_rng(0).uniform([0, -0.35, -0.35], [2, 0.35, 0.35], (200, 3))
    assert np.allclose(result.sample(points)["u"], 2 * (1 - 4 * (points[:, 1:] ** 2).sum(1)), atol=0.01)


def test_a_result_of_the_first_release_opens():
    result = stagflow.Result(ROOT / "tests/fixtures/snapshot_1")
    mesh = result.snapshot()
    assert np.allclose(result.sample(mesh.points)["u"], mesh["velocity"][:, 0], atol=1e-8)
