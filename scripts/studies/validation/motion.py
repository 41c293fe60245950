"""Moving meshes."""

import itertools
import math

import numpy as np

from ..page import Page
from ..solver import Runner, reference
from . import ORDER_SCATTER, order
from .time_order import observed_order

CASE = "taylor_green_moving"


def free_stream(page: Page, run: Runner) -> None:
    page.text("""
        ## Uniform flow on a moving mesh

        `taylor_green_moving.toml` with `constants.A = 0`: the largest velocity error after ten steps, over degrees
        0 to 10 in space. Target: 1e-11.
    """)
    uniform = {"constants.A": 0, "mesh.file": "meshes/periodic_26.msh", "time.end": 0.05, "time.step": 0.005}
    rows = []
    for name, key, values in (
        ("Space-time, degrees 0 to 4", "method.time_degree", range(5)),
        ("BDF, orders 1 to 5", "method.order", range(1, 6)),
    ):
        every = [{**uniform, "method.degree": n, key: value} for n, value in itertools.product(range(11), values)]
        worst = [np.max([run(CASE, settings, ranks).error for settings in every]) for ranks in (1, 3)]
        rows.append([name, *(page.check(f"{error:.1e}", error < 1e-11) for error in worst)])
    page.table(["Integrator", "1 rank", "3 ranks"], rows)


def orders(page: Page, run: Runner) -> None:
    page.text("""
        ## Orders on a deforming mesh

        `taylor_green_moving.toml`. In space: between 472 and 1,888 triangles. In time: from runs of 32, 64 and 128
        steps at degree 6 on 26 triangles. Targets: N + 1 and p + 1.
    """)
    rows = []
    for degree in (1, 2, 3, 4):
        settings = {"method.degree": degree, "method.order": 4, "time.end": 0.2, "time.step": 0.002}
        coarse, fine = (run(CASE, {**settings, "mesh.refine": level}).error for level in (1, 2))
        rows.append((f"Space, N = {degree}", order(coarse, fine, 2), degree + 1))
    for degree in (0, 1, 2):
        slabs = {"mesh.file": "meshes/periodic_26.msh", "method.degree": 6, "method.time_degree": degree}
        rows.append((f"Time, p = {degree}", observed_order(run, CASE, slabs, 32)[0], degree + 1))
    cells = [page.check(f"{observed:.2f}", observed > target - ORDER_SCATTER) for _, observed, target in rows]
    page.table([name for name, _, _ in rows], [cells])


def oscillating_cylinder(page: Page, run: Runner) -> None:
    result, omega = run.once("oscillating_cylinder"), 2 * math.pi / 5
    times = np.linspace(25, 35, 4000, endpoint=False)
    force = np.interp(times, result.column("forces/cylinder.csv", "t"), result.column("forces/cylinder.csv", "cd"))
    in_phase, lagging = (2 * float(np.mean(force * wave(omega * times))) for wave in (np.cos, np.sin))
    ours = {"Cd": 3 * math.pi * in_phase / 8, "Ci": -2 * lagging / (math.pi * omega)}
    page.text(f"""
        ## Oscillating cylinder

        `oscillating_cylinder.toml` ({result.seconds:.0f} s): Morison's drag and added-mass coefficients from periods 6
        and 7, against Dütsch, Durst, Becker and Lienhart (1998) as quoted by a public code. Target: 2%.
    """)
    expected = reference("oscillating_cylinder")[0]
    rows = [[name, expected[name], page.within(value, float(expected[name]), 2)] for name, value in ours.items()]
    page.table(["Coefficient", "Reference", "stagflow"], rows)
