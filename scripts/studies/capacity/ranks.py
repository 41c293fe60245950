"""Counts on more ranks than there are cores, and a model of still more."""

from __future__ import annotations

import math
import statistics
from dataclasses import dataclass

from ..page import Page
from ..scaling import balance
from ..solver import MULTIGRID, Result, Runner, Settings

# Ranks, and the divisions of the cube that give each about 500 tetrahedra. One rank has the mesh of the next.
DIVISIONS = {1: 11, 16: 11, 64: 17}
KINDS: dict[str, Settings] = {
    "Step": {"method": '{degree=2,order=1,convection="implicit"}', "time": "{end=1,step=0.1}"},
    "Steady": {"method": '{degree=2,integrator="steady"}', "time": "{}", "fluid.viscosity": 0.005},
}
# The share of the sweeps up to which the coarsest level is left whole.
COARSEST_SHARES = {"Step": 0.6, "Steady": 1.0}
# The model's assumptions: a message's latency in seconds, and a rank's bytes per second of messages and of memory.
LATENCY, BANDWIDTH, MEMORY_RATE = 2e-6, 1e9, 1e10
# PETSc's reductions per iteration of GMRES.
KRYLOV_REDUCTIONS = 2
# An aggregated separator's unknowns per rank that it passes; the bytes of the longest path per square of them all.
SEPARATOR_UNKNOWNS, PATH_BYTES = 14, 14
AIM, SHARE, AIM_RANKS, LARGEST = 0.7, 500, 1024, 10_000_000


def cavity(run: Runner, kind: str, ranks: int) -> Result:
    mesh = {"mesh.file": run.mesh("cavity_3d", {"n": DIVISIONS[ranks]}, dimension=3), "lines": "[]"}
    options = ["--max-steps", "4", *(["--", "-steady_ksp_rtol", "1e-2"] if kind == "Steady" else [])]
    return run.once("cavity_3d", {**KINDS[kind], **MULTIGRID, **mesh}, ranks, options)


def cycles(result: Result, kind: str) -> float:
    """Per step or update, over the later half of them, like the other counts. GMRES makes one before it iterates."""
    counts = result.column("history.csv", "pressure_iterations")
    return statistics.fmean(counts[len(counts) // 2 :]) + (kind == "Steady")


@dataclass(frozen=True)
class Cycle:
    """What the busiest rank does in one cycle."""

    cells: float
    messages: float
    bytes: float
    reductions: float
    # The bytes that the busiest ranks of a sweep's turns read, and those of the coarsest level's longest path.
    sweeps: float
    coarsest: float
    # Of those sweeps, over the mean rank's.
    waiting: float

    @staticmethod
    def of(result: Result, kind: str) -> Cycle:
        keys = ("messages", "message_bytes", "reductions")
        messages, sent, reductions = (result[f"per_rank.{key}_per_step.max"] / cycles(result, kind) for key in keys)
        reductions += KRYLOV_REDUCTIONS * (kind == "Steady")
        even, sweeps, coarsest = (result[f"cycle_bytes.{key}"] for key in ("even", "sweeps", "coarsest"))
        return Cycle(result.cells / result["ranks"], messages, sent, reductions, sweeps, coarsest, sweeps / even)


def counts(page: Page, run: Runner) -> None:
    page.text("""
        ## Counts on up to 64 ranks

        `cavity_3d.toml` at degree 2, with the coupled multigrid: the third and fourth implicit step of 0.1 from rest,
        and the same updates of a steady run at Re 200, solved to two digits. A cube has the largest separators of any
        shape. The runs are oversubscribed, so only counts are given, each for one cycle on the busiest rank. *Sweeps*
        are the bytes that the busiest rank of each turn reads, over the mean rank's. *Coarsest* is the serial part of
        that level's two solves, as a share of the sweeps. Target: cells balanced within 5%.
    """)
    rows = []
    for kind in KINDS:
        for ranks in DIVISIONS:
            result = cavity(run, kind, ranks)
            cycle, imbalance = Cycle.of(result, kind), page.check(f"{balance(result):.1%}", balance(result) <= 0.05)
            traffic = [f"{cycle.messages:.0f}", f"{cycle.bytes / 1e6:.1f}", f"{cycle.reductions:.1f}"]
            waits = [f"{cycle.waiting:.2f}", f"{cycle.coarsest / cycle.sweeps:.2f}"]
            rows.append(
                [kind, ranks, f"{result.cells:,.0f}", imbalance, f"{cycles(result, kind):.1f}", *traffic, *waits]
            )
    header = ["", "Ranks", "Tetrahedra", "Imbalance", "Cycles per solve", "Messages", "MB sent", "Reductions"]
    page.table([*header, "Sweeps", "Coarsest"], rows)


@dataclass(frozen=True)
class Model:
    """One cycle with its residual, from a timed run on one rank and a counted one on many."""

    kind: str
    # Seconds per tetrahedron on one rank, and the factor that many ranks put on the number of cycles.
    cost: float
    more_cycles: float
    counted: Cycle

    def seconds(self, share: float, ranks: int) -> dict[str, float]:
        counted, growth = self.counted, share / self.counted.cells
        top = 2 * PATH_BYTES * (SEPARATOR_UNKNOWNS * ranks ** (2 / 3)) ** 2
        return {
            "work": self.cost * share * counted.waiting,
            "messages": counted.messages * LATENCY + counted.bytes * growth ** (2 / 3) / BANDWIDTH,
            "reductions": counted.reductions * 2 * math.log2(ranks) * LATENCY,
            "coarsest level": (COARSEST_SHARES[self.kind] * counted.sweeps * growth + top) / MEMORY_RATE,
        }

    def efficiency(self, share: float, ranks: int) -> float:
        return self.cost * share / (self.more_cycles * sum(self.seconds(share, ranks).values()))


def model(page: Page, run: Runner) -> None:
    page.text(f"""
        ## A model up to 4,096 ranks

        **This is a model, not a measurement.** It takes the time of a cycle and its residual from one rank, and the
        counts above from {max(DIVISIONS)}; *more cycles* is the ratio of those two runs' cycles, which holds the finer
        mesh's effect too.

        Assumed: {1e6 * LATENCY:.0f} µs per message and {BANDWIDTH / 1e9:.0f} GB/s per rank, none of it overlapped with
        work; 2 log₂ P message times per reduction on P ranks; and {MEMORY_RATE / 1e9:.0f} GB/s from memory. The
        coarsest level takes all the share of the sweeps that it may before it is aggregated. Its aggregated top adds
        {PATH_BYTES} s² bytes to each of its two solves, for a separator of s = {SEPARATOR_UNKNOWNS} P^(2/3) unknowns.
        Left out: contention for memory and for the network, the rebuilding of the multigrid, and any further growth of
        the cycles. So take the efficiencies as upper bounds; [performance](performance.md) has two ranks timed.

        Times are milliseconds per cycle. Aim: {AIM:.0%} for a step at {SHARE} tetrahedra on each of {AIM_RANKS:,}
        ranks.
    """)
    sizes = [(SHARE * ranks, ranks) for ranks in (64, 256, 1024, 4096)] + [(LARGEST, ranks) for ranks in (1024, 4096)]
    rows = []
    for kind in KINDS:
        alone, crowded = cavity(run, kind, 1), cavity(run, kind, max(DIVISIONS))
        cost, more = (
            alone["seconds.per_step"] / cycles(alone, kind) / alone.cells,
            cycles(crowded, kind) / cycles(alone, kind),
        )
        cycle = Model(kind, cost, max(more, 1), Cycle.of(crowded, kind))
        for cells, ranks in sizes:
            share, aim = cells / ranks, AIM * ((kind, cells, ranks) == ("Step", SHARE * AIM_RANKS, AIM_RANKS))
            verdict = page.at_least("modelled efficiency", cycle.efficiency(share, ranks), aim, "{:.0%}")
            times = [f"{1e3 * time:.1f}" for time in cycle.seconds(share, ranks).values()]
            rows.append([kind, f"{cells:,}", f"{ranks:,}", *times, f"{cycle.more_cycles:.2f}", verdict])
    header = [
        "",
        "Tetrahedra",
        "Ranks",
        "Work",
        "Messages",
        "Reductions",
        "Coarsest level",
        "More cycles",
        "Efficiency",
    ]
    page.table(header, rows)
