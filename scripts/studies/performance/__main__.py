"""Times stagflow and the peer back to back, and rewrites docs/performance.md."""

import argparse

from ..page import Page, machine
from ..solver import ROOT, Runner
from . import rivalry, throughput

argparse.ArgumentParser(prog="scripts/benchmark.sh", description=__doc__).parse_args()
runner, page = Runner(ROOT / "results/benchmark"), Page()
page.text(f"""
    # Performance

    `scripts/benchmark.sh` writes this page, and fails if a figure misses its target. Machine: {machine()}. Its
    speed varies, so the two sides of every ratio take turns in one run, and each keeps its best time.
""")
for section in (
    rivalry.time_to_answer,
    rivalry.work_precision,
    rivalry.large_mesh,
    throughput.two_ranks,
    throughput.growth,
    throughput.moving_mesh,
    throughput.kernels,
):
    section(page, runner)
    print(f"{section.__name__}: done", flush=True)
page.write(ROOT / "docs/performance.md")
