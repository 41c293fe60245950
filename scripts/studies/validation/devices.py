"""Inlets by flow rate, lumped outlets, viscous laws, solids and porous regions: the cases of cases/devices."""

import cmath
import math

import numpy as np

from ..page import Page, percent
from ..solver import MULTIGRID, Result, Runner, Settings, reference
from . import ORDER_SCATTER, order

SOLVERS: dict[str, tuple[Settings, int]] = {"Default solvers": ({}, 1), "Multigrid, 3 ranks": (MULTIGRID, 3)}
ROUND_OFF = 1e-10


def expected(case: str) -> dict[str, float]:
    return {line["quantity"]: float(line["value"]) for line in reference("devices") if line["case"] == case}


def last(result: Result, table: str, name: str) -> float:
    return result.column(f"{table}.csv", name)[-1]


def both(run: Runner, case: str, settings: Settings) -> list[Result]:
    return [run(f"devices/{case}", {**settings, **solver}, ranks) for solver, ranks in SOLVERS.values()]


def small(page: Page, value: float, limit: float) -> str:
    return page.check(f"{value:.0e}", abs(value) <= limit)


def imbalance(result: Result) -> float:
    cold, *others = (last(result, f"fluxes/{name}", "T_diffusive") for name in ("cold", "wetted", "hot"))
    return max(abs(other / cold + 1) for other in others)


def solids(page: Page, run: Runner) -> None:
    page.text("""
        ## Devices

        These cases are in `cases/devices/`.

        ### Conducting solids

        `slab.toml` has an exact solution of degree 4. Target: round-off. `conducting_wall.toml` gives the Nusselt
        number, at a ratio of the wall's conductivity to the fluid's. Target: 0.02%. Its imbalance is the largest gap
        between the heat through the cold, the wetted and the hot side, over the first. Target: 1e-8.
    """)
    slabs = both(run, "slab", {})
    rows = [
        [f"Slab: error of {field}", *(small(page, slab[f"errors.{field}_l2"], ROUND_OFF) for slab in slabs)]
        for field in ("velocity", "pressure", "T")
    ]
    for name, nusselt in expected("conducting_wall").items():
        grashof, ratio = name.split()
        results = both(run, "conducting_wall", {"constants.Gr": grashof, "constants.ratio": ratio})
        cells = [page.within(last(result, "fluxes/cold", "T_diffusive"), nusselt, 0.02) for result in results]
        rows.append([f"Nu at Gr {grashof}, ratio {ratio}", *cells])
    for ratio in ("1e-3", "1", "1e2", "1e4"):
        results = both(run, "conducting_wall", {"constants.ratio": ratio})
        rows.append([f"Imbalance at Gr 1e5, ratio {ratio}", *(small(page, imbalance(one), 1e-8) for one in results)])
    page.table(["Figure", *SOLVERS], rows)


def porous(page: Page, run: Runner) -> None:
    page.text("""
        ### Porous regions

        `porous_channel.toml`: the speed in the middle, and the mean. Target: 0.01%. `plug.toml`, in 3D: the pressure
        drop in pascals over a plug of permeability 1e-12 m² in a pipe of 1 cm, against Darcy's law. That
        leaves out a wall layer of a micrometre, worth 0.04%. Target: 0.1%.
    """)
    channels: dict[str, Settings] = {
        "Darcy": {},
        "Forchheimer": {"region.bed.forchheimer": 50},
        "Half": {"constants.top": 0},
    }
    rows = []
    for name, settings in channels.items():
        results, values = both(run, "porous_channel", settings), expected(f"porous {name}")
        speeds = [page.within(last(result, "probes/centre", "u"), values["middle"], 0.01) for result in results]
        means = [page.within(last(result, "fluxes/section", "volume") / 2, values["mean"], 0.01) for result in results]
        rows += [[f"{name}: middle", *speeds], [f"{name}: mean", *means]]
    plugs = both(run, "plug", {})
    drops = [page.within(last(plug, "fluxes/inlet", "mean_pressure") - 101325, 1e4, 0.1) for plug in plugs]
    page.table(["Figure", *SOLVERS], [*rows, ["Plug", *drops]])


def impedance(result: Result) -> complex:
    """At 1 Hz, over the second period."""
    times, flows, pressures = (
        np.array(result.column("fluxes/outlet.csv", name)) for name in ("t", "volume", "mean_pressure")
    )
    if result.failed:
        return complex(math.nan, math.nan)
    late = times > 1
    waves = np.array([np.ones(late.sum()), np.cos(2 * np.pi * times[late]), -np.sin(2 * np.pi * times[late])]).T
    flow, pressure = (np.linalg.lstsq(waves, signal[late], rcond=None)[0] for signal in (flows, pressures))
    return complex(pressure[1], pressure[2]) / complex(flow[1], flow[2])


def bessel(order: int, argument: complex) -> complex:
    terms = (
        (-1) ** k * (argument / 2) ** (2 * k + order) / (math.factorial(k) * math.factorial(k + order))
        for k in range(40)
    )
    return sum(terms, 0j)


def womersley_speed(radius: float, time: float) -> float:
    """That of `womersley.toml`; the radius is in radii of the pipe."""
    speed = 0.1 * 2 * (1 - radius**2)
    for harmonic, amplitude in ((1, -0.2j), (2, 0.05)):
        k = 5 * cmath.sqrt(-1j * harmonic)
        shape = (bessel(0, k) - bessel(0, k * radius)) / (bessel(0, k) - 2 * bessel(1, k) / k)
        speed += (amplitude * shape * cmath.exp(2j * math.pi * harmonic * time)).real
    return speed / (math.pi * 0.25)


def womersley_gap(result: Result) -> float:
    """The largest over the second period, at both probes, in per cent of the largest speed."""
    times, speeds = (result.column("probes/middle.csv", name) for name in ("t", "w"))
    exact = np.array([womersley_speed(0.8 * (row % 2), time) for row, time in enumerate(times)])
    late = ~(np.array(times) <= 1)
    return float(100 * np.abs(np.array(speeds) * 7 / 6 - exact)[late].max() / np.abs(exact).max())


def vessels(page: Page, run: Runner) -> None:
    page.text("""
        ### Inlets, outlets and averaged shear

        Default settings, against exact values. Targets: the Windkessel's impedance within 0.1% and 0.1 degree; the
        speed in Womersley's pipe within 0.3% of its peak, on the axis and near the wall, over the second period; the
        rest within 0.05%.
    """)
    values, impedances = expected("vessels"), [impedance(result) for result in both(run, "windkessel", {})]
    phases = [math.degrees(cmath.phase(one)) for one in impedances]
    rows = [
        ["`windkessel.toml`: impedance", *(page.within(abs(one), values["impedance"], 0.1) for one in impedances)],
        ["Its phase, in degrees", *(page.check(f"{one:.4f}", abs(one - values["phase"]) <= 0.1) for one in phases)],
    ]
    figures: list[tuple[str, str, Settings, str, str]] = [
        ("flow rate", "stiff_resistance", {}, "fluxes/outlet", "volume"),
        ("flow rate", "stiff_resistance", {"time": "{end=3000, step=100}"}, "fluxes/outlet", "volume"),
        ("peak", "square_duct", {}, "probes/axis", "u"),
        ("tawss", "oscillating_shear", {}, "surfaces/floor", "tawss"),
        ("osi", "oscillating_shear", {}, "surfaces/floor", "osi"),
    ]
    for name, case, settings, table, column in figures:
        cells = [page.within(last(result, table, column), values[name], 0.05) for result in both(run, case, settings)]
        rows.append([f"`{case}.toml`: {name}{', with steps of 100' if settings else ''}", *cells])
    gaps = [womersley_gap(result) for result in both(run, "womersley", {})]
    rows.append(["`womersley.toml`: largest gap", *(page.check(f"{gap:.3f}%", gap <= 0.3) for gap in gaps)])
    page.table(["Figure", *SOLVERS], rows)


def viscous_laws(page: Page, run: Runner) -> None:
    page.text("""
        ### Viscosity as a formula

        `thinning_channel.toml`: the flow rate's relative error, with n = 0.5. Target: 1e-4.
    """)
    laws: dict[str, Settings] = {
        "Carreau 1": {"constants.lambda": 1},
        "Carreau 10": {},
        "Power law": {"fluid.viscosity": "power_law"},
    }
    rows = []
    for name, settings in laws.items():
        rates = [last(result, "fluxes/section", "volume") for result in both(run, "thinning_channel", settings)]
        rows.append([name, *(small(page, percent(rate, expected("thinning")[name]) / 100, 1e-4) for rate in rates)])
    page.table(["Law", *SOLVERS], rows)

    page.text("""
        `varying_viscosity.toml`, whose viscosity depends on the place, the shear rate and a reacting scalar: the
        velocity's order between 288 and 1,152 triangles, and between 384 and 3,072 tetrahedra. Target: N + 1.
    """)
    box = {
        "mesh": "{box={x=[0.3, 1.8], y=[0.1, 1.6], z=[0, 1.5], tetrahedra=48}}",
        "fluid.force": '["fx", "fy", 0]',
        "boundary.all.velocity": '["u", "v", 0]',
        "exact.velocity": '["u", "v", 0]',
    }
    meshes: list[tuple[int, Settings, int]] = [(2, {}, degree) for degree in (1, 2, 3, 4)]
    meshes += [(3, box, degree) for degree in (1, 2)]
    cells = []
    for dimension, mesh, degree in meshes:
        levels = [
            {**mesh, "method.degree": degree, "method.tolerance": 1e-10, "mesh.refine": level - dimension}
            for level in (4, 5)
        ]
        coarse, fine = (run("devices/varying_viscosity", settings).error for settings in levels)
        observed = order(coarse, fine, 2)
        cells.append(page.check(f"{observed:.2f}", observed > degree + 1 - ORDER_SCATTER))
    page.table([f"{dimension}D, N = {degree}" for dimension, _, degree in meshes], [cells])
