#!/usr/bin/env python3
"""The reference for cases/nozzle.toml: its axisymmetric flow, by Taylor-Hood elements in NGSolve.

x runs along the axis and y is the radius, both in mm. Speeds are in m/s.
"""

from __future__ import annotations

import argparse
import json
import math
import sys

import ngsolve as ng
import ngsolve.solvers
from netgen.geom2d import SplineGeometry
from ngsolve import CF, ds, dx, grad, y

DENSITY, RADIUS, THROAT, INLET, OUTLET = 1056, 6, 2, -80, 180
VISCOSITY = 1e3 * 0.0035 / DENSITY
PEAK = 2e6 * 5.20624e-6 / (math.pi * RADIUS**2)
# Multiples of the viscosity, on the way to it.
CONTINUATION = (30, 10, 5, 3, 2, 1.4, 1)


def make_mesh(size: float) -> ng.Mesh:
    """Graded towards the two corners that jut into the flow."""
    geometry = SplineGeometry()
    corners: list[tuple[float, float]] = [(INLET, 0), (OUTLET, 0), (OUTLET, RADIUS), (0, RADIUS), (0, THROAT)]
    corners += [(-40, THROAT), (-62.685, RADIUS), (INLET, RADIUS)]
    points = [geometry.AppendPoint(*at, maxh=size / 300 if at[1] == THROAT else size) for at in corners]
    for index, name in enumerate(["axis", "outlet", *["wall"] * 5, "inlet"]):
        geometry.Append(["line", points[index], points[(index + 1) % len(points)]], bc=name)
    return ng.Mesh(geometry.GenerateMesh(maxh=size, grading=0.5))


def solve(mesh: ng.Mesh, order: int) -> ng.GridFunction:
    """Returns the axial and the radial velocity, and the pressure over the density."""
    fixed = ("inlet|wall", "inlet|wall|axis")
    space = ng.FESpace([*(ng.H1(mesh, order=order, dirichlet=names) for names in fixed), ng.H1(mesh, order=order - 1)])
    (w, u, p), (s, v, q) = space.TnT()
    viscosity, wind = ng.Parameter(VISCOSITY), CF((w, u))
    friction = viscosity * (y * (grad(w) * grad(s) + grad(u) * grad(v)) + u * v / y)
    convection = y * (wind * grad(w) * s + wind * grad(u) * v)
    pressure = p * (y * (grad(s)[0] + grad(v)[1]) + v) + q * (y * (grad(w)[0] + grad(u)[1]) + u)
    equations = ng.BilinearForm(space, condense=True)
    equations += (friction + convection - pressure).Compile() * dx(bonus_intorder=order)
    # As through stagflow's `outflow`, fluid that comes back in does so from rest.
    equations += y * ng.IfPos(w, 0, -w) * (w * s + u * v) * ds("outlet", bonus_intorder=order)
    flow = ng.GridFunction(space)
    flow.components[0].Set(PEAK * (1 - (y / RADIUS) ** 2), definedon=mesh.Boundaries("inlet"))
    for multiple in CONTINUATION:
        viscosity.Set(multiple * VISCOSITY)
        status, _ = ng.solvers.Newton(equations, flow, maxerr=1e-8 if multiple == 1 else 1e-2, printing=False)
        if status != 0:
            sys.exit(f"Newton's method did not converge at {multiple} times the viscosity")
    return flow


def inlet_pressure(flow: ng.GridFunction) -> float:
    """Its mean, in Pa."""
    rule, mesh = ng.IntegrationRule(ng.SEGM, 60), flow.space.mesh
    shares = ((point.point[0], point.weight) for point in rule)
    return float(DENSITY * sum(2 * r * weight * flow.components[2](mesh(INLET, r * RADIUS)) for r, weight in shares))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--order", type=int, default=5, help="velocity degree")
    parser.add_argument("--size", type=float, default=1.0, help="of the cells, in mm")
    args = parser.parse_args()
    ng.SetNumThreads(1)
    flow = solve(make_mesh(args.size), args.order)
    report = {
        "unknowns": flow.space.ndof,
        "inlet_pressure": inlet_pressure(flow),
        "axis_speed_at_step": flow.components[0](flow.space.mesh(0, 0)),
    }
    print(json.dumps(report))


if __name__ == "__main__":
    main()
