"""Graded hexahedral meshes of the nozzle, and round the sphere and the cylinder, which suit finite volumes best."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

SIDES = [[0, 3, 2, 1], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]]
PATCHES = ("inlet", "outlet", "wall", "body")
# Along the nozzle's axis: its ends, and those of its cone. It steps from the throat back to the pipe at z = 0.
INLET, CONE, OUTLET = -0.08, (-0.062685, -0.04), 0.18
PIPE_RADIUS, THROAT_RADIUS = 0.006, 0.002
# The width and the height of the channel round the cylinder.
CHANNEL = 0.41


@dataclass(frozen=True)
class Mesh:
    points: np.ndarray
    cells: np.ndarray
    # Which of PATCHES the boundary face with these points is in.
    patch: Callable[[list[int]], str]

    def write(self, path: Path) -> None:
        """In Gmsh's format 2.2."""
        sides = self.cells[:, SIDES].reshape(-1, 4).tolist()
        shared = Counter(map(frozenset, sides))
        elements = [(3, 1 + PATCHES.index(self.patch(side)), side) for side in sides if shared[frozenset(side)] == 1]
        elements += [(5, 5, cell) for cell in self.cells.tolist()]
        blocks = {
            "PhysicalNames": [*(f'2 {tag} "{name}"' for tag, name in enumerate(PATCHES, 1)), '3 5 "fluid"'],
            "Nodes": [f"{k + 1} {' '.join(f'{x:.12g}' for x in self.points[k])}" for k in np.unique(self.cells)],
            "Elements": [
                f"{number} {kind} 2 {tag} {tag} {' '.join(str(k + 1) for k in nodes)}"
                for number, (kind, tag, nodes) in enumerate(elements, 1)
            ],
        }
        lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat"]
        for name, rows in blocks.items():
            lines += [f"${name}", str(len(rows)), *rows, f"$End{name}"]
        path.write_text("\n".join(lines) + "\n")


def graded(count: int, ratio: float) -> np.ndarray:
    """The far ends of intervals that fill (0, 1); the last is `ratio` times as long as the first."""
    lengths = ratio ** np.linspace(0, 1, count)
    return np.asarray(np.cumsum(lengths) / lengths.sum())


def layer(quadrilaterals: np.ndarray, index: int, points_per_sheet: int) -> np.ndarray:
    return np.hstack([quadrilaterals + index * points_per_sheet, quadrilaterals + (index + 1) * points_per_sheet])


def o_grid(arcs: int, rings: int) -> tuple[np.ndarray, np.ndarray]:
    """Points and quadrilaterals: a rounded square, `rings` rings out to radius 1, and as many again out to 3."""
    ticks = np.linspace(-1, 1, arcs + 1)
    points = np.array([(0.42 * a * (1.2 - 0.2 * b * b), 0.42 * b * (1.2 - 0.2 * a * a)) for b in ticks for a in ticks])
    grid = np.arange(len(points)).reshape(arcs + 1, arcs + 1)
    cells = quadrilaterals_of(grid)
    ring = np.r_[grid[0, :-1], grid[:-1, -1], grid[-1, :0:-1], grid[:0:-1, 0]]
    angles = np.pi * (np.arange(4 * arcs) / (2 * arcs) - 0.75)
    square, circle = points[ring], np.c_[np.cos(angles), np.sin(angles)]
    inside = [square + share * (circle - square) for share in graded(rings, 0.4)]
    for places in inside + [(1 + 2 * share) * circle for share in graded(rings, 2.5)]:
        outer = len(points) + np.arange(len(places))
        points = np.vstack([points, places])
        cells = np.vstack([cells, np.c_[np.roll(ring, 1), np.roll(outer, 1), outer, ring]])
        ring = outer
    return points, cells


def nozzle(arcs: int, rings: int, slices: int) -> Mesh:
    """The shape of cases/meshes/nozzle.geo: an O-grid with `arcs` cells per quarter circle, in 26 `slices` layers."""
    sheet, wide = o_grid(arcs, rings)
    narrow, stations = wide[: arcs * (arcs + 4 * rings)], [INLET]
    for end, count, ratio in ((CONE[0], 2, 1), (CONE[1], 5, 0.3), (-0.02, 4, 3), (0, 3, 0.4), (OUTLET, 12, 12)):
        stations += list(stations[-1] + (end - stations[-1]) * graded(count * slices, ratio))
    radii = np.interp(stations, CONE, [PIPE_RADIUS, THROAT_RADIUS])
    points = np.vstack([np.c_[r * sheet, np.full(len(sheet), z)] for r, z in zip(radii, stations, strict=True)])
    cells = np.vstack([layer(wide if z > -1e-9 else narrow, k, len(sheet)) for k, z in enumerate(stations[:-1])])

    def patch(face: list[int]) -> str:
        return "inlet" if max(face) < len(sheet) else "outlet" if min(face) >= len(points) - len(sheet) else "wall"

    return Mesh(points, cells, patch)


def cube_surface(arcs: int) -> tuple[np.ndarray, np.ndarray]:
    """Points at even angles, and quadrilaterals that face outwards."""
    ticks = np.tan(np.linspace(-1, 1, arcs + 1) * np.pi / 4)
    numbers: dict[tuple[float, ...], int] = {}
    cells = []
    for axis, sign, i, j in itertools.product(range(3), (-1, 1), range(arcs), range(arcs)):
        corners = [(i, j), (i + 1, j), (i + 1, j + 1), (i, j + 1)]
        places = (tuple(np.roll([sign, ticks[a], ticks[b]], axis).round(9)) for a, b in corners)
        cells.append([numbers.setdefault(place, len(numbers)) for place in places][::sign])
    return np.array(list(numbers)), np.array(cells)


def sphere(arcs: int, shells: int) -> Mesh:
    """The shape of cases/meshes/sphere.geo, in shells of 6 `arcs`² cells that turn from the sphere into the box."""
    cube, quadrilaterals = cube_surface(arcs)
    near, far = cube / np.linalg.norm(cube, axis=1)[:, None], 8 * cube
    far[:, 0] += 8 * np.maximum(cube[:, 0], 0) ** 2
    reach = np.linalg.norm(far, axis=1)[:, None]
    sheets = [
        (near * (1 - share) + far / reach * share) * (0.5 + share * (10 * (1 - share) + reach * share - 0.5))
        for share in (0, *graded(shells, 300))
    ]
    points = np.vstack(sheets)

    def patch(face: list[int]) -> str:
        return "wall" if max(face) < len(cube) else "outlet" if points[face, 0].min() > 16 - 1e-6 else "inlet"

    return Mesh(points, np.vstack([layer(quadrilaterals, k, len(cube)) for k in range(shells)]), patch)


def quadrilaterals_of(grid: np.ndarray) -> np.ndarray:
    return np.stack([grid[:-1, :-1], grid[:-1, 1:], grid[1:, 1:], grid[1:, :-1]], axis=-1).reshape(-1, 4)


def cylinder(arcs: int) -> Mesh:
    """The shape of cases/meshes/cylinder_3d.geo: an O-grid between two blocks, in `arcs` layers, an even number."""
    centre, ticks = np.array([0.5, 0.2]), np.linspace(0, 1, arcs + 1)
    corners = np.array([(0.3, 0), (0.7, 0), (0.7, CHANNEL), (0.3, CHANNEL), (0.3, 0)])
    box = np.vstack([a + np.outer(ticks[:-1], b - a) for a, b in itertools.pairwise(corners)] + [corners[:1]])
    angles = np.pi * (np.arange(4 * arcs + 1) / (2 * arcs) - 0.75)
    circle = centre + 0.05 * np.c_[np.cos(angles), np.sin(angles)]
    blocks = [np.array([circle + share * (box - circle) for share in (0, *graded(arcs, 10))]).swapaxes(0, 1)]
    for columns in (0.3 * ticks[::2], 0.7 + 1.8 * np.r_[0, graded(3 * arcs // 2, 5)]):
        blocks.append(np.stack(np.meshgrid(columns, CHANNEL * ticks), axis=-1))
    numbers: dict[tuple[float, ...], int] = {}
    grids = [[[numbers.setdefault(tuple(p.round(9)), len(numbers)) for p in row] for row in block] for block in blocks]
    sheet, quadrilaterals = np.array(list(numbers)), np.vstack([quadrilaterals_of(np.array(grid)) for grid in grids])
    heights = CHANNEL * (ticks - 0.7 * np.sin(2 * np.pi * ticks) / (2 * np.pi))
    points = np.vstack([np.c_[sheet, np.full(len(sheet), z)] for z in heights])

    def patch(face: list[int]) -> str:
        if np.linalg.norm(points[face, :2] - centre, axis=1).max() < 0.05 + 1e-6:
            return "body"
        return "inlet" if points[face, 0].max() < 1e-6 else "outlet" if points[face, 0].min() > 2.5 - 1e-6 else "wall"

    return Mesh(points, np.vstack([layer(quadrilaterals, k, len(sheet)) for k in range(arcs)]), patch)
