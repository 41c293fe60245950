"""Runs every validation case and rewrites docs/validation.md."""

import argparse
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from ..page import Page, machine
from ..solver import ROOT, Runner
from . import bodies, motion, paper, time_order

SECTIONS = [
    paper.couette,
    paper.taylor_green,
    time_order.time_order,
    paper.cavity,
    paper.blasius,
    bodies.cylinder,
    bodies.curved_order,
    bodies.robustness,
    motion.free_stream,
    motion.orders,
    motion.oscillating_cylinder,
]

parser = argparse.ArgumentParser(prog="scripts/validate.sh", description=__doc__)
parser.add_argument("--reuse", action="store_true", help="keep the runs that results/validation already has")
launcher = ("mpirun", "--bind-to", "none", "--mca", "pml", "ob1", "--mca", "mpi_yield_when_idle", "1")
runner = Runner(ROOT / "results/validation", launcher, parser.parse_args().reuse)


def fill(section: Callable[[Page, Runner], None]) -> Page:
    part = Page()
    section(part, runner)
    print(f"{section.__name__}: {part.misses} missed", flush=True)
    return part


page = Page()
page.text(f"""
    # Validation

    `scripts/validate.sh` writes this page, and fails if a figure misses its target. Every case is a file in
    `cases/`. Errors are absolute L2 norms. *The paper* is Romeo, Dumbser and Tavelli, arXiv:2003.06891 (its ALE
    columns); other reference values are in `scripts/studies/reference/`, each with its source.

    Times are set-up plus stepping on one core of this machine, two runs at a time: {machine()}. The paper's
    are from other hardware, so they compare only roughly.
""")
with ThreadPoolExecutor(2) as pool:
    for part in pool.map(fill, SECTIONS):
        page.extend(part)
page.write(ROOT / "docs/validation.md")
