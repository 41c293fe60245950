"""The default tolerance in time, against runs that are converged in time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ..page import Page
from ..solver import QUANTITIES, ROOT, Result, Runner, Settings

LIMIT = 0.3
# About a thirtieth of the default.
TIGHT_TOLERANCE = 6e-5
SHEDDING = ("cd.mean", "cl.amplitude", "strouhal")


@dataclass(frozen=True)
class Comparison:
    case: str
    quantities: Sequence[str]
    # Half the case's `time.cfl`, where stability sets the step. Elsewhere it would needlessly bound implicit steps.
    half_cfl: float | None = None


AEROFOIL = Comparison("aerofoil", ("cd.mean", "cl.mean"))


def converged(run: Runner, comparison: Comparison, default: Result, settings: Settings) -> Result:
    """The run of `default` again, with a tighter tolerance and at least twice the steps in the forces' window."""
    if default.failed:
        return default
    window = default.summary["case"]["forces"][0].get("window")
    # A window that is given by formulas counts as the whole run.
    start, end = window if window and not any(isinstance(time, str) for time in window) else (0, default["time"])
    steps = sum(start <= time <= end for time in default.column("history.csv", "t"))
    finer = {"time.tolerance": TIGHT_TOLERANCE, "time.max_step": (end - start) / (2 * steps)}
    if comparison.half_cfl:
        finer["time.cfl"] = comparison.half_cfl
    return run.once(comparison.case, {**settings, **finer})


def rows(page: Page, title: str, quantities: Sequence[str], default: Result, fine: Result) -> list[list[str]]:
    label, lines = [title, f"{default['steps']:,.0f} and {fine['steps']:,.0f}"], []
    for quantity in quantities:
        target = fine.force(quantity)
        cells = [f"{target:.6g}", page.within(default.force(quantity), target, LIMIT)]
        lines.append([*label, QUANTITIES[quantity], *cells])
        label = ["", ""]
    return lines


def tabulate(page: Page, lines: list[list[str]]) -> None:
    page.table(["Case", "Steps, default and converged", "Quantity", "Converged", "Default"], lines)


def error_control(page: Page, run: Runner) -> None:
    page.text(f"""
        ## Error control

        The forces of the shipped unsteady cases, against the same case converged in time: with `time.tolerance`
        at {TIGHT_TOLERANCE}, and no step above half the default run's mean over the forces' window. The cylinders in
        a channel and in a tank also have `time.cfl` halved. Target: {LIMIT}%. `cylinder_pulse.toml` is DFG 2D-3, on
        which the rule for faint oscillations is tuned: only the other cases are independent checks.
    """)
    lines = []
    for comparison in (
        AEROFOIL,
        Comparison("thin_plate", ("cd.last",)),
        Comparison("pitching_aerofoil", ("cd.mean", "cl.max")),
        Comparison("oscillating_cylinder", ("cd.max",), half_cfl=0.5),
        Comparison("cylinder_pulse", ("cd.max", "cl.max"), half_cfl=0.5),
    ):
        default = run.once(comparison.case)
        fine = converged(run, comparison, default, {})
        lines += rows(page, f"`{comparison.case}.toml`", comparison.quantities, default, fine)
    tabulate(page, lines)


def shedding(page: Page, run: Runner) -> None:
    page.text("""
        ### Shedding

        Here both runs go on from the end of the shipped case, for five or six periods, and the last two or three are
        compared. So a drift that is slower than that would show only in part.
    """)
    lines = []
    for comparison, window in (
        (Comparison("cylinder", ("cd.max", "cl.max", "strouhal"), half_cfl=0.75), [1, 2]),
        (Comparison("wing", ("cl.mean", *SHEDDING)), [3.6, 8]),
        (Comparison("open_cylinder", SHEDDING), [13, 25]),
    ):
        developed = run.once(comparison.case)
        onward = {"initial.from": developed.folder, "time.end": window[1], "forces.0.window": window}
        default = run.once(comparison.case, onward)
        fine = converged(run, comparison, default, onward)
        lines += rows(page, f"`{comparison.case}.toml`", comparison.quantities, default, fine)
    tabulate(page, lines)


def write_scaled(source: Path, factor: float, target: Path) -> None:
    """`source` is a text file of Gmsh's format 4.1, in whose nodes only the coordinates come three to a line."""
    lines = source.read_text().splitlines()
    for index in range(lines.index("$Nodes") + 2, lines.index("$EndNodes")):
        if len(place := lines[index].split()) == 3:
            lines[index] = " ".join(repr(factor * float(coordinate)) for coordinate in place)
    target.write_text("\n".join(lines) + "\n")


def units(page: Page, run: Runner) -> None:
    chord, speed = 1e-3, 30
    page.text(f"""
        ### Other units

        `aerofoil.toml` with a chord of {chord} and a speed of {speed}, at the same Reynolds
        number, against the converged run in the original units.
    """)
    original = run.once(AEROFOIL.case)
    case, mesh, time = original.summary["case"], run.results / "aerofoil_scaled.msh", chord / speed
    write_scaled(ROOT / "cases" / case["mesh"]["file"], chord, mesh)
    settings = {
        "mesh.file": mesh,
        "fluid.viscosity": case["fluid"]["viscosity"] * chord * speed,
        "time.end": case["time"]["end"] * time,
        "boundary.far.velocity": f'["{speed}*cos(angle)", "{speed}*sin(angle)"]',
        "forces.0.window": [bound * time for bound in case["forces"][0]["window"]],
        "forces.0.reference_length": chord,
        "forces.0.reference_velocity": speed,
    }
    scaled, fine = run(AEROFOIL.case, settings), converged(run, AEROFOIL, original, {})
    tabulate(page, rows(page, "`aerofoil.toml`, scaled", AEROFOIL.quantities, scaled, fine))
