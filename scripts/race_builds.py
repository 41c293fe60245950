"""Times two builds of the program in turns, on two ranks: race_builds.py FIRST SECOND."""

import os
import statistics
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import stagflow

CASES = Path(__file__).parents[1] / "cases"
TURNS = 5
JOBS: dict[str, dict[str, Any]] = {"cylinder": {}, "pipe": {"mesh.refine": 1}}


def seconds(program: str, name: str) -> float:
    os.environ["STAGFLOW"] = program
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        stagflow.Case.load(CASES / f"{name}.toml").run(folder, ranks=2, set=JOBS[name], progress=False)
        return time.perf_counter() - start


def main() -> None:
    for name in JOBS:
        turns = [[seconds(program, name) for program in sys.argv[1:3]] for _ in range(TURNS)]
        first, second = (statistics.median(times) for times in zip(*turns, strict=True))
        ratio = statistics.median(later / earlier for earlier, later in turns)
        print(f"{name}: {first:.1f} s and {second:.1f} s; the median ratio is {ratio:.2f}")


if __name__ == "__main__":
    main()
