"""Measures large runs and many ranks, and rewrites docs/scaling.md."""

from __future__ import annotations

import argparse
import math
from dataclasses import replace

from .page import Page, machine
from .scaling import balance, tabulate
from .solver import ROOT, Result, Runner

CASE = "bench/large"
MULTIGRID = {"method.pressure_solver": "multigrid"}
CROWDED = ("mpirun", "--bind-to", "none", "--mca", "pml", "ob1", "--mca", "mpi_yield_when_idle", "1")
# The model's assumptions: a message's latency in seconds, bytes per second per rank, and the mesh.
LATENCY, BANDWIDTH, TRIANGLES = 2e-6, 1e9, 1_000_000


def million(page: Page, run: Runner) -> None:
    settings = {"mesh.rectangle": '{x=["-pi","pi"], y=["-pi","pi"], triangles=15626}', "method.degree": 2}
    page.text("""
        ## One million triangles

        Degree 2, default solvers, three steps; the mesh is refined three times after distribution. The time per step
        is that of the last two. Memory is the peak, which includes writing the snapshot and the checkpoint. On four
        ranks the viscous system is factorised, which takes more of it.
    """)
    rows = []
    for ranks in (1, 2, 4):
        result = (run if ranks < 4 else replace(run, launcher=CROWDED))(CASE, settings, ranks, ["--max-steps", "3"])
        memory = result["peak_memory_mb"]
        per_triangle = 1024 * ranks * result["per_rank.peak_memory_mb.mean"] / result["triangles"]
        times = [
            f"{result[f'seconds.{part}']:.1f}" if ranks < 4 else "oversubscribed" for part in ("setup", "per_step")
        ]
        rows.append([ranks, f"{result['triangles']:,.0f}", f"{memory:,.0f}", f"{per_triangle:.1f}", *times])
    page.table(["Ranks", "Triangles", "MB per rank", "kB per triangle", "Set-up seconds", "Seconds per step"], rows)


def measured(page: Page, run: Runner) -> Result:
    """Returns the multigrid run on one rank."""
    page.text("## One and two cores\n\n`cases/bench/large.toml`, with each pressure solver.")
    for settings in ({}, MULTIGRID):
        results = [run(CASE, settings, ranks, ["--max-steps", "16"]) for ranks in (1, 2)]
        tabulate(page, results)
    return results[0]


def counted(page: Page, run: Runner) -> Result:
    """Returns the run on the most ranks."""
    page.text("""
        ## Counts on 4 to 32 ranks

        The same case with multigrid, oversubscribed, so only counts are given: each is that of the busiest rank.
        Messages and reductions are stagflow's own; PETSc adds two reductions and one coarse cycle per iteration.
        Target: balance within 5%.
    """)
    rows, keys = [], ("halo_edges", "neighbours", "messages_per_step", "reductions_per_step")
    for ranks in (4, 8, 16, 32):
        result = replace(run, launcher=CROWDED)(CASE, MULTIGRID, ranks, ["--max-steps", "16"])
        imbalance = page.check(f"{balance(result):.1%}", balance(result) <= 0.05)
        counts = [f"{result[f'per_rank.{key}.max']:.0f}" for key in keys]
        rows.append([ranks, imbalance, *counts, f"{iterations(result):.1f}", f"{result['peak_memory_mb']:.0f}"])
    header = ["Ranks", "Imbalance", "Halo edges", "Neighbours", "Messages per step", "Reductions per step"]
    page.table([*header, "Pressure iterations per step", "MB per rank"], rows)
    return result


def iterations(result: Result) -> float:
    """Over the later half of the steps, like the other counts."""
    counts = result.column("history.csv", "pressure_iterations")
    return sum(counts[len(counts) // 2 :]) / (len(counts) - len(counts) // 2)


def model(page: Page, alone: Result, crowded: Result) -> None:
    cost, cycles = alone["seconds.per_step"] / alone["triangles"], iterations(crowded)
    messages, neighbours = crowded["per_rank.messages_per_step.max"], crowded["per_rank.neighbours.max"]
    perimeter = crowded["per_rank.halo_edges.max"] / math.sqrt(crowded["per_rank.triangles.mean"])
    reductions = crowded["per_rank.reductions_per_step.max"] + 2 * cycles
    levels = math.ceil(math.log(TRIANGLES / 2 / 10, 4))
    page.text(f"""
        ## A model up to 4,096 ranks

        **This is a model, not a measurement.** It is for {TRIANGLES:,} triangles at degree 3 with multigrid. From the
        runs above: {1e6 * cost:.1f} µs of work per triangle and step, a halo of {perimeter:.1f} √n edges for n
        triangles (64 bytes each per exchange), {messages:.0f} messages, {reductions:.0f} reductions and {cycles:.1f}
        iterations per step. Assumed: {1e6 * LATENCY:.0f} µs per message, {BANDWIDTH / 1e9:.0f} GB/s per rank, 2 log₂ P
        message times per reduction, and a coarse cycle of {levels} levels with six exchanges each, whose neighbours
        double from level to level up to 64. It leaves out contention for memory and for the network, and the
        iterations that the viscous solve needs at this size.
    """)
    rows, limit = [], ""
    for ranks in (16, 64, 256, 1024, 4096):
        share = TRIANGLES / ranks
        work = cost * share * (1 + balance(crowded))
        coarse_messages = sum(6 * min(neighbours * 2**level, 64, ranks - 1) for level in range(levels))
        overheads = {
            "halo exchange": messages * (LATENCY + 64 * perimeter * math.sqrt(share) / neighbours / BANDWIDTH),
            "reductions": reductions * 2 * math.log2(ranks) * LATENCY,
            "the coarse cycle": cycles * coarse_messages * LATENCY,
        }
        limit = max(overheads, key=lambda name: overheads[name])
        efficiency = cost * share / (work + sum(overheads.values()))
        times = [f"{1e3 * time:.2f}" for time in (work, *overheads.values())]
        rows.append([f"{ranks:,}", f"{share:,.0f}", *times, f"{efficiency:.0%}"])
    page.table(["Ranks", "Triangles each", "Work, ms", "Halo", "Reductions", "Coarse cycle", "Efficiency"], rows)
    page.text(f"""
        The first limit is the latency of {limit}, which does not shrink with the work. The direct solvers stop scaling
        sooner, since the top of each factor is serial: above 16 ranks they are chosen only for small meshes.
    """)


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/capacity.sh", description=__doc__)
    parser.add_argument("--reuse", action="store_true", help="keep the runs that results/capacity already has")
    run, page = Runner(ROOT / "results/capacity", reuse=parser.parse_args().reuse), Page()
    page.text(f"""
        # Scaling

        `scripts/capacity.sh` writes this page. Machine: {machine()}. To study your own case on your own machine, see
        [clusters](clusters.md#scaling-studies).
    """)
    model_input = measured(page, run), counted(page, run)
    model(page, *model_input)
    million(page, run)
    page.write(ROOT / "docs/scaling.md")


if __name__ == "__main__":
    main()
