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
        `taylor_green_box.toml` has velocity boundaries. The order comes from the differences between runs of n, 2n and
        4n steps. At time degrees 3 and 4, `method.tolerance` has each slab solved to round-off. Where the differences
        are then round-off too, n is halved until they are not, and stands in brackets. Target: p + 1 for time degree p.

        In the first row those two degrees miss it, at differences below 1e-11. The upwind flux has a kink in time where
        the flow turns along a side. That leaves an error of second order, in proportion to the jumps between cells: at
        degree 9 in space instead of 6 it is a thousand times smaller.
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
                count, (observed, difference) = steps, observed_order(run, case, chosen, steps)
                while difference <= NOISE and count % 2 == 0:
                    count //= 2
                    observed, difference = observed_order(run, case, chosen, count)
                form, figure = (
                    "{:.2f}" + f" ({count})" * (count < steps),
                    f"order in time; {name}; {viscosity}; {degree}",
                )
                cells.append(page.at_least(figure, observed, degree + 1 - ORDER_SCATTER, form))
            rows.append([name, viscosity, steps, *cells])
    page.table(["Boundaries", "Viscosity", "n", *(f"p = {degree}" for degree in range(5))], rows)
