"""A strong or weak scaling study of one case: a table and a plot of speed-up, efficiency and phases."""

from __future__ import annotations

import argparse
import math
import os
import shlex
from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from .page import Page
from .solver import Result, Runner

LAUNCHERS = {"mpirun": "mpirun", "srun": f"srun --mpi={os.environ.get('SLURM_MPI_TYPE') or 'pmix'}"}


def balance(result: Result) -> float:
    """How far the busiest rank is above the mean number of cells."""
    cells = "tetrahedra" if "tetrahedra" in result.summary else "triangles"
    return result[f"per_rank.{cells}.max"] / result[f"per_rank.{cells}.mean"] - 1


def speed_ups(results: Sequence[Result]) -> list[float]:
    """In cells advanced per second, so that it holds for weak studies too."""
    speeds = [result.cells / result["seconds.per_step"] for result in results]
    return [speed / speeds[0] for speed in speeds]


def efficiencies(results: Sequence[Result]) -> list[float]:
    return [gain * results[0]["ranks"] / one["ranks"] for gain, one in zip(speed_ups(results), results, strict=True)]


def phase_times(result: Result) -> dict[str, float]:
    """The time per step, split in the proportions of the phases on their slowest ranks."""
    phases: dict[str, float] = result.summary["phase_seconds"]
    return {name: seconds / sum(phases.values()) * result["seconds.per_step"] for name, seconds in phases.items()}


def busy_phases(results: Sequence[Result]) -> list[str]:
    shares = [{name: time / one["seconds.per_step"] for name, time in phase_times(one).items()} for one in results]
    return [name for name in shares[0] if any(share[name] > 0.005 for share in shares)]


def tabulate(page: Page, results: Sequence[Result]) -> None:
    phases, rows = busy_phases(results), []
    cells, sides = ("Tetrahedra", "faces") if "tetrahedra" in results[0].summary else ("Triangles", "edges")
    for result, gain, efficiency in zip(results, speed_ups(results), efficiencies(results), strict=True):
        sizes = [f"{result['ranks']:.0f}", f"{result.cells:,.0f}", result.solver]
        times = [result["seconds.per_step"], *(phase_times(result)[name] for name in phases)]
        shape = [f"{balance(result):.1%}", f"{result[f'per_rank.halo_{sides}.max']:.0f}"]
        rows.append([*sizes, f"{gain:.2f}", f"{efficiency:.0%}", *shape, *(f"{1e3 * time:.3g}" for time in times)])
    header = ["Ranks", cells, "Solver", "Speed-up", "Efficiency", "Imbalance", f"Halo {sides}", "ms per step"]
    page.table([*header, *phases], rows)


def draw(results: Sequence[Result], path: Path) -> None:
    ranks = [int(result["ranks"]) for result in results]
    labels, figure = [str(count) for count in ranks], Figure(figsize=(12, 3.8), layout="constrained")
    gain, efficiency, phases = figure.subplots(1, 3)
    gain.loglog(ranks, [count / ranks[0] for count in ranks], "--", color="grey", label="ideal")
    gain.loglog(ranks, speed_ups(results), "o-", label="measured")
    efficiency.semilogx(ranks, [100 * share for share in efficiencies(results)], "o-")
    efficiency.set_ylim(bottom=0)
    floor = [0.0] * len(results)
    for name in busy_phases(results):
        heights = [1e3 * phase_times(result)[name] for result in results]
        phases.bar(labels, heights, bottom=floor, label=name)
        floor = [below + height for below, height in zip(floor, heights, strict=True)]
    for axes, label in ((gain, "Speed-up"), (efficiency, "Efficiency, %"), (phases, "Milliseconds per step")):
        axes.set(xlabel="Ranks", ylabel=label)
    for axes in (gain, efficiency):
        axes.set_xticks(ranks, labels)
        axes.set_xticks([], minor=True)
    gain.legend()
    phases.legend()
    figure.savefig(path, dpi=100)


def grown(first: Result, factor: float) -> dict[str, object]:
    """Settings for a mesh about `factor` times as large. One from a file grows by powers of four, or eight in 3D."""
    mesh = first.summary["case"]["mesh"]
    for shape, cells in (("rectangle", "triangles"), ("box", "tetrahedra")):
        if shape in mesh:
            return {f"mesh.{shape}.{cells}": round(mesh[shape][cells] * factor)}
    dimension = 3 if "tetrahedra" in first.summary else 2
    return {"mesh.refine": int(mesh.get("refine", 0)) + math.floor(math.log2(factor) / dimension + 0.25)}


def rank_counts(text: str) -> list[int]:
    counts = sorted({int(word) for word in text.split(",")})
    if counts[0] < 1:
        raise ValueError(text)
    return counts


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/scaling.sh", description=__doc__)
    parser.add_argument("case", type=Path)
    parser.add_argument("--ranks", type=rank_counts, default=[1, 2], help="rank counts, such as 1,2,4,8")
    parser.add_argument("--weak", action="store_true", help="grow the mesh with the ranks")
    launchers = "mpirun; srun, with the plugin that SLURM_MPI_TYPE names or pmix; or a whole command that takes -n"
    parser.add_argument("--launcher", default="mpirun", help=launchers)
    parser.add_argument("--steps", type=int, default=32, help="steps per run; the later ones are timed")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="override a key of the case")
    parser.add_argument("--output", type=Path, default=Path("results/scaling"))
    arguments = parser.parse_args()
    if not arguments.case.is_file() or arguments.steps < 2:
        parser.error(f"{arguments.case} must be a case file, and --steps at least 2")

    launcher = shlex.split(LAUNCHERS.get(arguments.launcher, arguments.launcher))
    run = Runner(arguments.output, launcher)
    options = [word for setting in arguments.set for word in ("--set", setting)] + ["--max-steps", str(arguments.steps)]
    results: list[Result] = []
    for ranks in arguments.ranks:
        size = grown(results[0], ranks / arguments.ranks[0]) if arguments.weak and results else {}
        results.append(run(arguments.case, size, ranks, options))
        print(f"{ranks} rank(s): {results[-1]['seconds.per_step']:.3g} s per step", flush=True)

    page, cores = Page(), len(os.sched_getaffinity(0))
    page.text(f"# {'Weak' if arguments.weak else 'Strong'} scaling")
    tabulate(page, results)
    if launcher == ["mpirun"] and "SLURM_JOB_ID" not in os.environ and arguments.ranks[-1] > cores:
        page.text(f"Runs on more than {cores} ranks were oversubscribed: their counts hold, but not their times.")
    page.text("![Speed-up, efficiency and time per phase](scaling.png)")
    draw(results, arguments.output / "scaling.png")
    print("\n\n".join(page.blocks[:-1]))
    page.write(arguments.output / "scaling.md")


if __name__ == "__main__":
    main()
