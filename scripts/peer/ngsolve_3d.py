#!/usr/bin/env python3
"""NGSolve baselines on tetrahedra: the drifting ABC flow, and DFG 3D-1Z. See docs/performance.md."""

from __future__ import annotations

import argparse
import json
import math
import sys
import time
from contextlib import redirect_stdout

import meshio
import netgen.meshing
import ngsolve as ng
import numpy as np
from ngsolve import CF, Grad, InnerProduct, div, dx, grad, x, y, z
from ngsolve.meshes import MakeStructured3DMesh
from ngsolve_peer import Case, Discretisation, Operator, march

Report = dict[str, float]

# Their factors do not keep them alive.
FORMS: list[ng.BilinearForm] = []
DRIFT, HEIGHT = (1.0, 0.5, 0.25), 0.41
ABC = Case(1e-2, 1.0, "taylor-hood", 4, periodic=True)
INFLOW = CF((16 * 0.45 * y * z * (HEIGHT - y) * (HEIGHT - z) / HEIGHT**4, 0, 0))
CYLINDER = Case(1e-3, 0.0, "taylor-hood", 0, "walls|cylinder", "inlet", INFLOW, grad_div=0.0005)


def abc_flow(t: float) -> CF:
    a, b, c = (coordinate - speed * t for coordinate, speed in zip((x, y, z), DRIFT, strict=True))
    waves = CF((ng.sin(c) + ng.cos(b), ng.sin(a) + ng.cos(c), ng.sin(b) + ng.cos(a)))
    return CF(DRIFT) + math.exp(-ABC.nu * t) * waves


def condensed_inverse(form: ng.comp.SumOfIntegrals, space: ng.FESpace, symmetric: bool = True) -> ng.BaseMatrix:
    a = ng.BilinearForm(form, condense=True, symmetric=symmetric).Assemble()
    FORMS.append(a)
    one = ng.IdentityMatrix(space.ndof)
    inverse = a.mat.Inverse(space.FreeDofs(True), "sparsecholesky" if symmetric else "umfpack")
    return (one + a.harmonic_extension) @ inverse @ (one + a.harmonic_extension_trans) + a.inner_solve


def product(operator: ng.BaseMatrix) -> Operator:
    """The same operator on arrays."""
    source, result = operator.CreateRowVector(), operator.CreateColVector()

    def apply(values: np.ndarray) -> np.ndarray:
        source.FV().NumPy()[:] = values
        operator.Mult(source, result)
        return np.array(result.FV().NumPy())

    return apply


class SplitSolver:
    """A Poisson solve for the pressure and a Helmholtz solve for each component, all of one degree.

    Without walls this splitting has no error, and in 3D its two scalar factors cost far less than a coupled one.
    Velocities are broken polynomials. With Piola's map on one factor, convection and the gradient need no geometry.
    """

    def __init__(self, mesh: ng.Mesh, order: int, tau: float):
        self.tau, self.broken = tau, ng.VectorL2(mesh, order=order)
        scalar, piola = ng.L2(mesh, order=order), ng.VectorL2(mesh, order=order, piola=True)
        space = ng.Periodic(ng.H1(mesh, order=order))
        (u, v), embed = space.TnT(), ng.ConvertOperator(space, scalar).DeleteZeroElements(1e-12)
        poisson = condensed_inverse((grad(u) * grad(v) + 1e-9 * u * v) * dx, space)
        helmholtz = condensed_inverse((ABC.nu * grad(u) * grad(v) + u * v / tau) * dx, space)
        self.component = product(embed @ helmholtz @ embed.T)

        gradient = ng.BilinearForm(trialspace=scalar, testspace=piola, nonassemble=True, geom_free=True)
        gradient += grad(scalar.TrialFunction()) * piola.TestFunction() * dx
        divergence = ng.BilinearForm(trialspace=piola, testspace=scalar, nonassemble=True, geom_free=True)
        divergence += piola.TrialFunction() * grad(scalar.TestFunction()) * dx
        self.pressure_force = product(gradient.mat @ embed @ poisson @ embed.T @ divergence.mat)
        both = ng.comp.ProductSpace(self.broken, piola)
        (carried, wind), test = both.TrialFunction(), self.broken.TestFunction()
        convection = ng.BilinearForm(trialspace=both, testspace=self.broken, nonassemble=True, geom_free=True)
        convection += ((Grad(carried) * wind) * test).Compile() * dx
        self.transport = product(convection.mat)
        FORMS.extend((gradient, divergence, convection))

        mass = ng.BilinearForm(InnerProduct(*scalar.TnT()) * dx).Assemble()
        self.masses = np.tile(product(mass.mat)(np.ones(scalar.ndof)), 3)
        constants = (ng.VectorL2(mesh, order=0, piola=is_piola) for is_piola in (False, True))
        convert = product(ng.ConvertOperator(*constants))
        self.maps = np.array([convert(np.repeat(axis, mesh.ne)).reshape(3, -1) for axis in np.eye(3)])

    def mapped(self, values: np.ndarray, indices: str) -> np.ndarray:
        return np.asarray(np.einsum(indices, self.maps, values.reshape(3, self.maps.shape[2], -1)).ravel())

    def mass(self, velocity: np.ndarray) -> np.ndarray:
        return np.asarray(self.masses * velocity)

    def convection(self, velocity: np.ndarray) -> np.ndarray:
        return self.transport(np.concatenate((velocity, self.mapped(velocity, "cpe,cem->pem"))))

    def solve(self, load: np.ndarray, _time: float) -> np.ndarray:
        force = self.mapped(self.pressure_force(self.mapped(load / self.masses, "cpe,cem->pem")), "cpe,pem->cem")
        self.velocity = np.concatenate([self.component(part) for part in (load - force).reshape(3, -1)])
        return self.velocity


def run_abc(args: argparse.Namespace) -> Report:
    start = time.perf_counter()
    periodic = {f"periodic_{axis}": True for axis in "xyz"}
    scale = 2 * math.pi
    mesh = MakeStructured3DMesh(False, *args.bricks, mapping=lambda *point: [scale * s for s in point], **periodic)
    step = ABC.end_time / args.steps
    solver = SplitSolver(mesh, args.order, step / sum(1 / lag for lag in range(1, args.time_order + 1)))
    initial = ng.GridFunction(solver.broken)
    initial.Set(abc_flow(0).Compile())
    ready = time.perf_counter()
    for _ in march(solver, solver.mass, solver.convection, initial.vec.FV().NumPy(), args.time_order, step, args.steps):
        pass
    times = {"setup_seconds": ready - start, "stepping_seconds": time.perf_counter() - ready}
    initial.vec.FV().NumPy()[:] = solver.velocity
    error = initial - abc_flow(ABC.end_time)
    l2 = math.sqrt(ng.Integrate(error * error, mesh, order=2 * args.order + 4))
    return {"elements": mesh.ne, "order": args.order, "steps": args.steps, "velocity_l2_error": l2, **times}


def read_cylinder(path: str, order: int) -> ng.Mesh:
    """The vertices of a Gmsh mesh, with the cylinder curved to `order`."""
    with redirect_stdout(sys.stderr):
        data = meshio.read(path, "gmsh")
    blocks = list(zip(data.cells, data.cell_data["gmsh:physical"], strict=True))
    tetrahedra = np.vstack([cells.data[:, :4] for cells, _ in blocks if cells.dim == 3])
    faces = np.vstack([np.c_[cells.data[:, :3], tags] for cells, tags in blocks if cells.dim == 2])
    used, number = np.unique(tetrahedra), np.zeros(len(data.points), np.int32)
    number[used] = np.arange(len(used))
    raw = netgen.meshing.Mesh(dim=3)
    raw.AddPoints(data.points[used])
    raw.AddElements(3, raw.AddRegion("fluid", 3), np.ascontiguousarray(number[tetrahedra][:, [0, 2, 1, 3]]))
    for name, (tag, dimension) in data.field_data.items():
        if dimension == 2:
            raw.AddElements(2, raw.AddRegion(name, 2), np.ascontiguousarray(number[faces[faces[:, 3] == tag, :3]]))
    mesh, radius = ng.Mesh(raw), CF((x - 0.5, y - 0.2, 0))
    shift = ng.GridFunction(ng.VectorH1(mesh, order=order))
    shift.Set(radius * (0.05 / ng.Norm(radius) - 1), dual=True, definedon=mesh.Boundaries("cylinder"))
    mesh.SetDeformation(shift)
    return mesh


def run_cylinder(args: argparse.Namespace) -> Report:
    """Stokes flow by a Cholesky factor; then one LU factor of the Jacobian there, with Anderson's acceleration."""
    start = time.perf_counter()
    disc = Discretisation(mesh := read_cylinder(args.mesh, args.order), CYLINDER, args.order)
    (u, p), (v, q) = disc.space.TnT()
    inverse = condensed_inverse(disc.stokes(CYLINDER.nu, 0), disc.space)
    terms = InnerProduct(CYLINDER.nu * Grad(u), Grad(v)) + (CYLINDER.grad_div * div(u) - p) * div(v) - div(u) * q
    volume = dx(intrules={ng.TET: ng.IntegrationRule(ng.TET, 2 * args.order)})
    equations = ng.BilinearForm((terms + (Grad(u) * u) * v).Compile() * volume, nonassemble=True)
    solution = disc.solution.vec
    solution.data = disc.boundary_vector(INFLOW, "inlet", CYLINDER.walls)
    residual, update = solution.CreateVector(), solution.CreateVector()
    ng.BilinearForm(terms.Compile() * volume, nonassemble=True).Apply(solution, residual)
    solution.data -= inverse * residual
    ready, images, updates = time.perf_counter(), [], []
    wind = disc.solution.components[0]
    convection = ((Grad(u) * wind + Grad(wind) * u) * v).Compile() * volume
    inverse = condensed_inverse(disc.stokes(CYLINDER.nu, 0) + convection, disc.space, symmetric=False)
    for _ in range(300):
        equations.Apply(solution, residual)
        update.data = inverse * residual
        updates.append(update.FV().NumPy()[: disc.space.components[0].ndof].copy())
        images.append(solution.FV().NumPy() - update.FV().NumPy())
        if np.linalg.norm(updates[-1]) < args.tolerance * np.linalg.norm(updates[0]):
            break
        recent = np.array(updates[-30:])
        weights = np.linalg.lstsq(recent @ recent.T, np.ones(len(recent)), rcond=1e-14)[0]
        solution.FV().NumPy()[:] = weights @ np.array(images[-30:]) / weights.sum()
    else:
        sys.exit("the iteration did not converge")
    tests = (disc.boundary_vector(CF(direction), "cylinder") for direction in ((1, 0, 0), (0, 1, 0)))
    drag, lift = (-2 * InnerProduct(test, residual) / (0.2**2 * 0.1 * HEIGHT) for test in tests)
    times = {"setup_seconds": ready - start, "stepping_seconds": time.perf_counter() - ready}
    # The points of the straight mesh that the curving takes to the two poles.
    shift, difference = mesh.deformation, 0.0
    mesh.UnsetDeformation()
    for sign in (1, -1):
        difference += sign * disc.solution.components[1](mesh(0.5 - sign * (0.05 + 1e-7), 0.2, 0.205))
    mesh.SetDeformation(shift)
    sizes = {"elements": mesh.ne, "order": args.order, "steps": len(updates)}
    return {**sizes, "drag": drag, "lift": lift, "pressure_difference": difference, **times}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=("abc", "cylinder"))
    parser.add_argument("--order", type=int, required=True, help="velocity degree")
    parser.add_argument("--bricks", type=int, nargs=3, default=[4, 4, 4], help="along each side of the ABC flow's box")
    parser.add_argument("--steps", type=int, default=100)
    parser.add_argument("--time-order", type=int, default=4)
    parser.add_argument("--mesh", help="Gmsh file of the channel, with a line of edges along each pole")
    parser.add_argument("--tolerance", type=float, default=1e-4, help="of the steady iteration")
    args = parser.parse_args()
    ng.SetNumThreads(1)
    ng.SetHeapSize(500_000_000)
    print(json.dumps(run_abc(args) if args.case == "abc" else run_cylinder(args), allow_nan=False))


if __name__ == "__main__":
    main()
