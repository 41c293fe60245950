"""The order in time of the space-time integrator."""

import math

import numpy as np

from ..page import Page
from ..solver import Runner, Settings
from . import ORDER_SCATTER, order

DIAGONAL = '[{name="diagonal", from=[0.05, 0.1], to=[1.95, 1.8]}]'
# Below this, differences between runs are round-off.
NOISE = 3e-13


def observed_order(run: Runner, case: str, settings: Settings, steps: int) -> tuple[float, float]:
    """From the differences between runs of n, 2n and 4n steps, in which the error in space cancels.

    Also returns the smaller difference.
    """
    common = {**settings, "lines": DIAGONAL, "method.tolerance": 1e-14, "time.end": 0.5}
    runs = [run(case, {**common, "time.step": 0.5 / (steps * factor)}) for factor in (1, 2, 4)]
    if any(result.failed for result in runs):
        return math.nan, math.nan
    values = np.array([[result.column("lines/diagonal.csv", name) for name in "uv"] for result in runs])
    coarse, fine = np.sqrt((np.diff(values, axis=0) ** 2).mean(axis=(1, 2)))
    return order(coarse, fine, 2), float(fine)


def time_order(page: Page, run: Runner) -> None:
    page.text("""
        ## Order in time

        The Taylor-Green vortex drifting at (1, 0.5), with the default scheme: `taylor_green.toml` is periodic, and
        `taylor_green_box.toml` has velocity boundaries. The order comes from the differences between runs of n, 2n
        and 4n steps. Target: p + 1 for time degree p up to 2. Degrees 3 and 4 are only reported: the sweeps'
        splitting error and stiff modes then keep the order below p + 1.
    """)
    periodic = {"mesh.file": "meshes/periodic_26.msh", "method.degree": 6, "constants.U": 1, "constants.V": 0.5}
    box = {"mesh.rectangle.triangles": 8, "method.degree": 8}
    rows = []
    for name, case, settings, steps in (
        ("Periodic", "taylor_green", periodic, 24),
        ("Velocity", "taylor_green_box", box, 48),
    ):
        for viscosity in (0.01, 0.5):
            cells = []
            for degree in range(5):
                chosen = {**settings, "constants.nu": viscosity, "method.time_degree": degree}
                observed, difference = observed_order(run, case, chosen, steps)
                figure = "round-off" if difference <= NOISE else f"{observed:.2f}"
                cells.append(page.check(figure, degree > 2 or observed > degree + 1 - ORDER_SCATTER))
            rows.append([name, viscosity, steps, *cells])
    page.table(["Boundaries", "Viscosity", "n", *(f"p = {degree}" for degree in range(5))], rows)
