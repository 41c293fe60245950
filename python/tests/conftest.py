from pathlib import Path

import pytest

import stagflow

ROOT = Path(__file__).parents[2]


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")


@pytest.fixture
def channel():
    """Steady Poiseuille flow, which the default degree holds exactly: u = 6 U y (1 - y), and p = 12 nu U (2 - x)."""
    return stagflow.Case(
        {
            "constants": {"nu": 0.1, "U": 1},
            "mesh": {"rectangle": {"x": (0, 2), "y": (0, 1), "triangles": 16}},
            "fluid": {"viscosity": "nu"},
            "method": {"integrator": "steady"},
            "boundary": {
                "left": {"type": "velocity", "velocity": ["6*U*y*(1 - y)", 0]},
                "right": {"type": "outflow"},
                "bottom": {"type": "wall"},
                "top": {"type": "wall"},
            },
            "forces": [{"name": "floor", "boundaries": ["bottom"]}],
            "fluxes": [{"name": "inlet", "boundaries": ["left"]}],
            "probes": [{"name": "taps", "points": [[1, 0.5], [1, 0.25]]}],
        }
    )


@pytest.fixture
def marched(channel):
    case = channel.copy()
    case.update(method={}, time={"end": 0.2, "step": 0.01}, initial={"velocity": ["6*U*y*(1 - y)", 0]})
    return case
