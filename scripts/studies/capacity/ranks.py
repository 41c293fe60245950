"""Counts on more ranks than there are cores, and a model of still more."""

from __future__ import annotations

import math
import statistics
from dataclasses import dataclass

from ..page import Page
from ..scaling import balance
from ..solver import MULTIGRID, Result, Runner
from .stepping import REFINED, TIMED, onward

COUNTED_RANKS = (4, 32)
# The model's assumptions: a message's latency in seconds, bytes per second per rank, and bytes per edge and exchange.
LATENCY, BANDWIDTH, EDGE_BYTES = 2e-6, 1e9, 64
# PETSc's reductions per Krylov iteration.
KRYLOV_REDUCTIONS = 2
# The algebraic multigrid cycle: exchanges per level, the most neighbours, and the vertices on its last level.
LEVEL_EXCHANGES, MOST_NEIGHBOURS, COARSEST = 6, 64, 10
AIM, SHARE = 0.8, 500


def wing(run: Runner, ranks: int) -> Result:
    """On one or two ranks it is the run that the section `step` timed."""
    return run.once("wing", {**onward(run, "wing"), **REFINED, **MULTIGRID}, ranks, TIMED)


def iterations(result: Result, system: str) -> float:
    """Per step, over the later half of the steps, like the other counts."""
    counts = result.column("history.csv", f"{system}_iterations")
    return statistics.fmean(counts[len(counts) // 2 :])


def counts(page: Page, run: Runner) -> None:
    page.text("""
        ## Counts on 4 and 32 ranks

        The wing refined twice, stepped as above with multigrid. These runs are oversubscribed, so only counts are
        given: each is that of the busiest rank. Messages and reductions are stagflow's own, without PETSc's. Target:
        balance within 5%.
    """)
    rows, keys = [], ("halo_edges", "neighbours", "messages_per_step", "reductions_per_step")
    for ranks in COUNTED_RANKS:
        result = wing(run, ranks)
        imbalance = page.check(f"{balance(result):.1%}", balance(result) <= 0.05)
        traffic = [f"{result[f'per_rank.{key}.max']:.0f}" for key in keys]
        solves = [f"{iterations(result, system):.1f}" for system in ("pressure", "viscous")]
        rows.append([ranks, imbalance, *traffic, *solves, f"{result['peak_memory_mb']:.0f}"])
    header = ["Ranks", "Imbalance", "Halo edges", "Neighbours", "Messages per step", "Reductions per step"]
    page.table([*header, "Pressure iterations per step", "Viscous", "MB per rank"], rows)


@dataclass(frozen=True)
class Model:
    """One step, from a timed run on one rank and a counted one on many."""

    # Seconds per triangle on one rank, and the factor that imbalance and further iterations add to it.
    cost: float
    excess: float
    # Halo edges over the square root of a rank's triangles.
    perimeter: float
    neighbours: float
    messages: float
    reductions: float
    pressure: float
    viscous: float

    @staticmethod
    def of(alone: Result, crowded: Result) -> Model:
        pressure, viscous = iterations(crowded, "pressure"), iterations(crowded, "viscous")
        more = (pressure + viscous) / (iterations(alone, "pressure") + iterations(alone, "viscous"))
        return Model(
            cost=alone["seconds.per_step"] / alone["triangles"],
            excess=max(more, 1) * (1 + balance(crowded)),
            perimeter=crowded["per_rank.halo_edges.max"] / math.sqrt(crowded["per_rank.triangles.mean"]),
            neighbours=crowded["per_rank.neighbours.max"],
            messages=crowded["per_rank.messages_per_step.max"],
            reductions=crowded["per_rank.reductions_per_step.max"] + KRYLOV_REDUCTIONS * (pressure + viscous + 2),
            pressure=pressure,
            viscous=viscous,
        )

    def coarse_cycle(self, triangles: float, ranks: int) -> float:
        """Seconds for the messages of one cycle on the vertices, with the exchanges to and from them."""
        levels = math.ceil(math.log(triangles / 2 / COARSEST, 4))
        neighbours = [min(self.neighbours * 2**level, MOST_NEIGHBOURS, ranks - 1) for level in range(levels)]
        return LATENCY * (2 * self.neighbours + LEVEL_EXCHANGES * sum(neighbours))

    def seconds(self, triangles: float, ranks: int) -> dict[str, float]:
        share, cycle = triangles / ranks, self.coarse_cycle(triangles, ranks)
        message_bytes = EDGE_BYTES * self.perimeter * math.sqrt(share) / self.neighbours
        return {
            "work": self.cost * share * self.excess,
            "halo exchange": self.messages * (LATENCY + message_bytes / BANDWIDTH),
            "reductions": self.reductions * 2 * math.log2(ranks) * LATENCY,
            "pressure coarse cycles": (self.pressure + 1) * cycle,
            "viscous coarse cycles": 2 * (self.viscous + 1) * cycle,
        }


def model(page: Page, run: Runner) -> None:
    page.text("## A model up to 4,096 ranks")
    alone, crowded = wing(run, 1), wing(run, COUNTED_RANKS[-1])
    if alone.failed or crowded.failed:
        page.text(f"{page.check('No model', False)}: a run that it needs has failed.")
        return
    step = Model.of(alone, crowded)
    measured = alone["seconds.per_step"] / wing(run, 2)["seconds.per_step"]
    page.text(f"""
        **This is a model, not a measurement.** It is of one implicit step of the wing with multigrid. Measured on one
        rank: {1e6 * step.cost:.1f} µs of work per triangle. Counted on {crowded["ranks"]:.0f} oversubscribed ranks:
        {step.pressure:.1f} pressure and {step.viscous:.1f} viscous iterations, {step.excess:.2f} times the work through
        imbalance and further iterations, a halo of {step.perimeter:.1f} √n edges for n triangles, and
        {step.messages:.0f} messages to {step.neighbours:.0f} neighbours.

        Assumed: {1e6 * LATENCY:.0f} µs per message, none of it overlapped with work; {BANDWIDTH / 1e9:.0f} GB/s per
        rank; {EDGE_BYTES} bytes per halo edge and exchange; and 2 log₂ P message times per reduction on P ranks. Each
        iteration, and the start of each solve, adds {KRYLOV_REDUCTIONS} reductions in PETSc, which makes
        {step.reductions:.0f} in all. It also adds a coarse cycle: one for the pressure, and one for each component of
        the velocity. That cycle coarsens fourfold per level, with {LEVEL_EXCHANGES} exchanges on each, whose neighbours
        double from level to level up to {MOST_NEIGHBOURS}. Left out: contention for memory and for the network, the
        messages that rebuild a preconditioner, and any further growth of the iterations.

        **Measured, the same step is {measured:.2f} times as fast on two ranks as on one**, an efficiency of
        {measured / 2:.0%}, where the model has almost no overhead. So take its efficiencies as upper bounds.

        Times are milliseconds per step. Aim: {AIM:.0%} efficiency at {SHARE} triangles per rank.
    """)
    sizes = [(SHARE * ranks, ranks) for ranks in (64, 256, 1024, 4096)]
    rows = []
    for triangles, ranks in sizes + [(1_000_000, ranks) for ranks in (16, 64, 256, 1024, 4096)]:
        times, share = step.seconds(triangles, ranks), triangles / ranks
        efficiency = step.cost * share / sum(times.values())
        verdict = page.at_least(
            f"modelled efficiency on {ranks} ranks", efficiency, AIM if share == SHARE else 0, "{:.0%}"
        )
        cells = [f"{1e3 * time:.2f}" for time in times.values()]
        rows.append([f"{triangles:,}", f"{ranks:,}", f"{share:,.0f}", *cells, verdict])
    times = step.seconds(*sizes[-1])
    page.table(["Triangles", "Ranks", "Triangles each", *map(str.capitalize, times), "Modelled efficiency"], rows)
    limit = max((name for name in times if name != "work"), key=lambda name: times[name])
    page.text(f"At {SHARE} triangles on each of 4,096 ranks, the model's largest overhead is the {limit}.")
