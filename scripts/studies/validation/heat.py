"""Scalars and buoyancy."""

import math

import numpy as np

from ..page import Page
from ..solver import MULTIGRID, Result, Runner, Settings, reference
from . import ORDER_SCATTER, order

MANUFACTURED = "manufactured_scalar"
MARCHES: dict[str, Settings] = {
    "BDF3, explicit": {"method.convection": "explicit"},
    "BDF3, implicit": {"method.convection": "implicit"},
    "BDF3, multigrid": MULTIGRID,
    "Time degree 2": {"method.time_degree": 2},
}


def expected(case: str) -> dict[str, float]:
    return {line["quantity"]: float(line["value"]) for line in reference("heat") if line["case"] == case}


def scalar_orders(page: Page, run: Runner) -> None:
    page.text("""
        ## Scalars: orders

        `manufactured_scalar.toml`: a buoyant scalar in the drifting vortex, with a value, two fluxes and a transfer
        coefficient on its four sides. In space: between 160 and 640 triangles. In time: between 48 and 96 steps at
        degree 10 on 8 triangles that deform. Targets: N + 1, and the integrator's order.
    """)
    rows = []
    for degree in (1, 2, 3, 4):
        settings = {"method.degree": degree, "method.order": 4, "time.end": 0.1, "time.step": 0.001}
        coarse, fine = (run(MANUFACTURED, {**settings, "mesh.refine": level})["errors.T_l2"] for level in (1, 2))
        rows.append((f"N = {degree}", order(coarse, fine, 2), degree + 1))
    sway = '["0.1*sin(pi*x)*sin(4*t)", "0.1*sin(pi*y)*cos(x)*sin(3*t)"]'
    common = {"method.degree": 10, "mesh.rectangle.triangles": 8, "method.tolerance": 1e-13, "time.end": 0.25}
    integrators: list[tuple[str, Settings, int]] = [(f"BDF{k}", {"method.order": k}, k) for k in (1, 2, 3)]
    integrators += [(f"Implicit BDF{k}", {"method.order": k, "method.convection": "implicit"}, k) for k in (2, 3)]
    integrators += [(f"p = {p}", {"method.time_degree": p}, p + 1) for p in (0, 1)]
    for name, method, target in integrators:
        every = [{**common, **method, "motion.displacement": sway, "time.step": 0.25 / steps} for steps in (48, 96)]
        coarse, fine = (run(MANUFACTURED, settings)["errors.T_l2"] for settings in every)
        rows.append((name, order(coarse, fine, 2), target))
    cells = [page.check(f"{observed:.2f}", observed > target - ORDER_SCATTER) for _, observed, target in rows]
    page.table([name for name, _, _ in rows], [cells])


def imbalance(result: Result) -> float:
    """The largest gap between the total's BDF2 derivative and the reported fluxes, times the step, over the total."""
    totals, step = np.array(result.column("history.csv", "blob_total")), result.column("history.csv", "dt")[-1]
    outflow = sum(np.array(result.column("fluxes/all.csv", f"blob_{part}")) for part in ("diffusive", "convective"))
    rates = (1.5 * totals[2:] - 2 * totals[1:-1] + 0.5 * totals[:-2]) / step
    return math.nan if result.failed else float(np.abs(rates + np.array(outflow)[2:]).max() * step / totals.max())


def conservation(page: Page, run: Runner) -> None:
    page.text("""
        ## Scalars: conservation and rest

        On the curved ring of `annulus.toml`, with `method.tolerance = 1e-12`. In the first two columns the fluid
        swirls and the mesh is stirred, for 40 steps. In the last, water with 5 K per metre of stable stratification
        rests for 200 s. Target: 1e-9.
    """)
    stirred = {
        "method.integrator": "bdf",
        "method.tolerance": 1e-12,
        "time": "{end=0.2, step=0.005}",
        "motion.displacement": '["0.1*sin(8*t)*(r2 - 1)*(4 - r2)", 0]',
        "boundary.inner": '{type="wall"}',
        "initial.velocity": '["-y*spin", "x*spin"]',
        "scalar.one": "{diffusivity=0.01, initial=1, exact=1}",
        "scalar.blob": '{diffusivity=0.01, initial="exp(-4*((x - 1.4)^2 + y^2))"}',
    }
    stratified = {
        "method.integrator": "bdf",
        "method.tolerance": 1e-12,
        "time.end": 200,
        "fluid.viscosity": 1e-6,
        "exact": "{velocity=[0, 0]}",
        "scalar.T": '{diffusivity=1.4e-7, initial="293 + 5*y", buoyancy=[0, 2e-3]}',
        **{f"boundary.{wall}": '{type="wall", scalar.T.value="293 + 5*y"}' for wall in ("inner", "outer")},
    }
    rows = []
    for name, method in MARCHES.items():
        chosen = {**method, "method.integrator": "space-time" if "method.time_degree" in method else "bdf"}
        moved = run("annulus", {**stirred, **chosen}, ranks=2)
        totals = moved.column("history.csv", "blob_total")
        figures = (
            moved["errors.one_l2"],
            np.ptp(totals[3:] or totals) / totals[0],
            run("annulus", {**stratified, **chosen}).error,
        )
        rows.append([name, *(page.check(f"{figure:.0e}", figure < 1e-9) for figure in figures)])
    page.table(["Integrator", "Error of a uniform scalar", "Drift of a total", "Velocity at rest"], rows)

    heated = {
        **stirred,
        "method.order": 2,
        "motion": '{boundary="inner", translation=["0.1*sin(8*t)", 0]}',
        "boundary.inner": '{type="wall", scalar.blob={transfer=0.1, ambient=1}}',
        "boundary.outer": '{type="outflow"}',
        "fluxes": '[{name="all", boundaries=["inner", "outer"]}]',
    }
    gaps = [imbalance(run("annulus", {**heated, "method.convection": kind})) for kind in ("explicit", "implicit")]
    explicit, implicit = (page.check(f"{gap:.0e}", gap < 1e-9) for gap in gaps)
    page.text(f"""
        With the inner wall heated and swinging, and the outer one open, the total's change in a BDF2 step differs from
        the reported fluxes by {explicit} of the total with explicit convection, and {implicit} with implicit.
    """)


def heated_cavity(page: Page, run: Runner) -> None:
    page.text("""
        ## Heated cavity

        `heated_cavity.toml`, steady from rest at degree 4 on 512 triangles. Target: Nu within 0.02%.
    """)
    rows = []
    for rayleigh, nusselt in expected("cavity").items():
        result = run("heated_cavity", {"constants.Ra": rayleigh})
        ours = page.within(-result.column("fluxes/hot.csv", "T_diffusive")[-1], nusselt, 0.02)
        rows.append([rayleigh, nusselt, ours, f"{result['steps']:.0f}", f"{result.seconds:.1f}"])
    page.table(["Ra", "Reference", "stagflow", "Newton updates", "Seconds"], rows)


def growth_rate(run: Runner, rayleigh: float) -> float:
    result = run("rolls", {"constants.Ra": rayleigh, "constants.kick": 1e-4, "time": "{end=4}"})
    times, energies = (result.column("history.csv", name) for name in ("t", "kinetic_energy"))
    return float(np.diff(np.interp([2, 4], times, np.log(energies)))[0] / 4)


def oscillation(result: Result) -> tuple[float, float]:
    """The period at the probe, and the mean Nu, over the whole periods of the last 50 time units."""
    times, values = (np.array(result.column("probes/corner.csv", name)) for name in ("t", "T"))
    times, values = times[times > times[-1] - 50], values[times > times[-1] - 50]
    values = values - values.mean()
    rises = np.flatnonzero((values[:-1] < 0) & (values[1:] >= 0))
    if len(rises) < 2:
        return math.nan, math.nan
    crossings = times[rises] - values[rises] * np.diff(times)[rises] / np.diff(values)[rises]
    even = np.linspace(crossings[0], crossings[-1], 20000, endpoint=False)
    instants, fluxes = (result.column("fluxes/hot.csv", name) for name in ("t", "T_diffusive"))
    heat = np.interp(even, instants, fluxes).mean()
    return float(np.diff(crossings).mean()), float(-heat * math.sqrt(3.4e5 * 0.71) / 8)


def channel_nusselt(result: Result) -> float:
    y, u, temperature = (np.array(result.column("lines/section.csv", name)) for name in ("y", "u", "T"))
    if result.failed:
        return math.nan
    simpson = np.where(np.arange(len(y)) % 2 == 1, 2.0, 1.0)
    bulk = np.sum(simpson * u * temperature) / np.sum(simpson * u)
    return float(2 / (0.5 * (temperature[0] + temperature[-1]) - bulk))


def convection(page: Page, run: Runner) -> None:
    page.text("""
        ## Rolls, a heated channel and the 8:1 cavity

        Onset is where the growth rates of a small disturbance at Ra 1700 and 1715 interpolate to zero. The rolls and
        the cavity are marched with error control. The channel's Nu is at x = 9.
    """)
    rolls, tall = expected("rolls"), expected("tall")
    below, above = (growth_rate(run, rayleigh) for rayleigh in (1700, 1715))
    steady, channel, cavity = run("rolls"), run("heated_channel"), run("tall_cavity")
    period, nusselt = oscillation(cavity)
    heat = steady.column("fluxes/top.csv", "T_diffusive")[-1]
    figures = [
        ("rolls", "Ra at onset", rolls["onset"], 1700 + 15 * below / (below - above), 0.1, None),
        ("rolls", "Nu", rolls["Nu"], heat * 3.117 / (2 * math.pi), 0.01, steady),
        ("heated_channel", "Nu", 140 / 17, channel_nusselt(channel), 0.01, channel),
        ("tall_cavity", "Period", tall["period"], period, 0.1, cavity),
        ("tall_cavity", "Mean Nu", tall["Nu"], nusselt, 0.1, None),
    ]
    rows = [
        [
            f"`{case}.toml`",
            name,
            f"{target:.7g}",
            page.within(value, target, limit),
            f"{limit}%",
            f"{result.seconds:.1f}" if result else "",
        ]
        for case, name, target, value, limit, result in figures
    ]
    page.table(["Case", "Quantity", "Reference", "stagflow", "Target", "Seconds"], rows)
