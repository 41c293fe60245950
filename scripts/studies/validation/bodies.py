"""Curved walls, forces and robustness."""

import itertools
import math

from ..page import Page
from ..solver import Runner, reference
from . import ORDER_SCATTER, SCHEMES, order

# By benchmark: its case, and the limit in per cent on each quantity.
BENCHMARKS = {
    "2D-1": ("cylinder_steady", {"Cd": 0.01, "Cl": 0.5, "dp": 0.1}),
    "2D-2": ("cylinder", {"Cd_max": 0.2, "St": 0.2, "Cl_max": 1}),
    "2D-3": ("cylinder_pulse", {"Cd_max": 0.1, "Cl_max": 1, "dp_t8": 1}),
}
KEYS = {"Cd": "cd.last", "Cl": "cl.last", "Cd_max": "cd.max", "Cl_max": "cl.max", "St": "strouhal"}


def cylinder(page: Page, run: Runner) -> None:
    page.text("""
        ## Cylinder in a channel

        The DFG benchmarks of Schäfer and Turek (1996). The reference values are those of Nabh (1998), FeatFlow and
        John (2004), as quoted by DuMux and other public codes. `dp` is the pressure difference across the cylinder,
        and `dp_t8` the same at t = 8. One constant of the step controller, `TRANSPORT`, is fitted to 2D-3, so that case
        checks the scheme but does not validate the choice of steps.
    """)
    expected = {(line["case"], line["quantity"]): float(line["value"]) for line in reference("cylinder_dfg")}
    rows = []
    for benchmark, (case, limits) in BENCHMARKS.items():
        result = run.once(case)
        size = f"{result['triangles']:.0f} triangles, degree {result['case.method.degree']:.0f}"
        label = [benchmark, f"`{case}.toml`: {size}, {result.seconds:.0f} s"]
        for quantity, limit in limits.items():
            value = result.force(KEYS[quantity]) if quantity in KEYS else result.pressure_difference()
            target = expected[benchmark, quantity]
            rows.append([*label, quantity, f"{target:.6g}", page.within(value, target, limit), f"{limit}%"])
            label = ["", ""]
    page.table(["Benchmark", "Run", "Quantity", "Reference", "stagflow", "Target"], rows)


def curved_order(page: Page, run: Runner) -> None:
    page.text("""
        ## Order on a curved domain

        `annulus.toml`: the velocity error of Taylor-Couette flow. Target: order N + 1 with the default scheme, and N
        with the paper's. Its viscous flux is not symmetric, which at even degrees costs up to an order on fine meshes,
        straight ones too.
    """)
    rows = []
    for scheme, degree in itertools.product(SCHEMES, (2, 3, 4)):
        method = {"method.scheme": scheme, "method.degree": degree}
        errors = [run("annulus", {**method, "mesh.refine": level}).error for level in (1, 2, 3)]
        observed = order(errors[1], errors[2], 2)
        verdict = page.check(f"{observed:.2f}", observed > degree + (scheme != "published") - ORDER_SCATTER)
        rows.append([scheme, degree, *(f"{error:.2e}" for error in errors), verdict])
    page.table(["Scheme", "N", "160 triangles", "640", "2,560", "Last order"], rows)


def robustness(page: Page, run: Runner) -> None:
    energy = run("shear_layer").column("history.csv", "kinetic_energy")
    gain = max((after - before for before, after in itertools.pairwise(energy)), default=math.nan)
    aerofoil = run.once("aerofoil")
    divergences = aerofoil.column("history.csv", "divergence")
    largest = page.at_most("divergence round the aerofoil", max(divergences), 1e-6, "{:.1e}")
    coefficients = " and ".join(f"{aerofoil[f'forces.aerofoil.{name}.last']:.4f}" for name in ("cd", "cl"))
    finished = page.check(f"{aerofoil['steps']:.0f} steps", aerofoil.summary.get("warnings") == [])
    page.text(f"""
        ## Robustness

        `shear_layer.toml`, inviscid and unresolved: over {len(energy)} steps the largest change of kinetic energy is
        {page.check(f"{gain:.1e}", gain <= 0)}. Target: never a gain.

        `aerofoil.toml`, with stretched curved cells and no `[method]` table, finishes in {finished}
        ({aerofoil.seconds:.0f} s) with force coefficients {coefficients} along and across the chord. The L2 norm of
        the reconstructed velocity's divergence is at most {largest} over the whole run, and {divergences[-1]:.1e} at
        its end. Target: never above 1e-6.
    """)
