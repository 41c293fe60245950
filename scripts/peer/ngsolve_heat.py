#!/usr/bin/env python3
"""NGSolve baseline for the heated cavity: Newton's method on flow and temperature. See docs/performance.md."""

from __future__ import annotations

import argparse
import json
import math
import sys
import time

import ngsolve as ng
from ngsolve import Grad, InnerProduct, div, dx, grad, x
from ngsolve_peer import Case, read_mesh

PRANDTL = 0.71
# As in stagflow, continuation thickens the fluid, from this Rayleigh number and by at most this factor at a time.
EASY_RAYLEIGH, STRIDE = 2500, 4.5
# The update beside the velocity at which a problem is done with: on the way, and at the end.
ROUGH, FINAL = 0.5, 1e-2


def solve(mesh: ng.Mesh, order: int, rayleigh: float) -> tuple[float, int]:
    """Taylor-Hood elements with a temperature of the velocity's order. Returns Nu and the number of updates."""
    space = (
        ng.VectorH1(mesh, order=order, dirichlet=".*")
        * ng.H1(mesh, order=order - 1)
        * ng.H1(mesh, order=order, dirichlet="left|right")
    )
    (u, p, t), (v, q, s) = space.TnT()
    state, thickness = ng.GridFunction(space), ng.Parameter(1.0)
    w, _, warmth = state.components
    warmth.Set(1 - x)
    walls, previous = state.vec.CreateVector(), ng.GridFunction(w.space)
    walls.data = ng.Projector(space.FreeDofs(), False) * state.vec

    volume = dx(intrules={ng.TRIG: ng.IntegrationRule(ng.TRIG, 2 * order + 1)})
    jacobian = thickness * (PRANDTL * InnerProduct(Grad(u), Grad(v)) + grad(t) * grad(s))
    jacobian += -div(u) * q - div(v) * p - 1e-12 * p * q - rayleigh * PRANDTL * t * v[1]
    jacobian += (Grad(u) * w + Grad(w) * u) * v + (w * grad(t) + u * grad(warmth)) * s
    a = ng.BilinearForm(jacobian.Compile() * volume, condense=True)
    f = ng.LinearForm(((Grad(w) * w) * v + (w * grad(warmth)) * s).Compile() * volume)

    first, updates = math.sqrt(max(rayleigh / EASY_RAYLEIGH, 1)), 0
    strides = math.ceil(math.log(first, STRIDE))
    for remaining in range(strides, -1, -1):
        thickness.Set(first ** (remaining / max(strides, 1)))
        for _ in range(12):
            updates += 1
            a.Assemble()
            f.Assemble()
            f.vec.data += a.harmonic_extension_trans * f.vec
            inverse = a.mat.Inverse(space.FreeDofs(True), "umfpack")
            previous.vec.data = w.vec
            state.vec.data = walls + inverse * (f.vec - a.mat * walls)
            state.vec.data += a.harmonic_extension * state.vec
            state.vec.data += a.inner_solve * f.vec
            change, size = (ng.Integrate(z * z, mesh) for z in (w - previous, w))
            if change < (ROUGH if remaining else FINAL) ** 2 * size:
                break
        else:
            sys.exit("Newton did not converge")
    # The residual of the heat equation, tested with a function that is 1 on the hot wall and 0 on the cold.
    return ng.Integrate((w * grad(warmth)) * (1 - x) - grad(warmth)[0], mesh, order=3 * order), updates


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mesh", required=True, help="Gmsh file of the unit square, with named sides")
    parser.add_argument("--order", type=int, required=True, help="degree of the velocity and the temperature")
    parser.add_argument("--rayleigh", type=float, default=1e6)
    args = parser.parse_args()
    ng.SetNumThreads(1)
    ng.SetHeapSize(50_000_000)
    start = time.perf_counter()
    mesh = read_mesh(args.mesh, Case(PRANDTL, 0, "taylor-hood", 0, "left|right|bottom", "top"), args.order)
    ready = time.perf_counter()
    nusselt, updates = solve(mesh, args.order, args.rayleigh)
    times = {"setup_seconds": ready - start, "stepping_seconds": time.perf_counter() - ready}
    print(json.dumps({"elements": mesh.ne, "order": args.order, "steps": updates, "nusselt": nusselt, **times}))


if __name__ == "__main__":
    main()
