"""Finds the program and its MPI launcher, and runs them. Nothing passes through a shell."""

import contextlib
import ctypes
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from ._errors import Error, InputError, Interrupted, RunError, warn

BAD_INPUT = 2
STOPPED = 75
PR_SET_PDEATHSIG = 1
# Seconds between looks at the output, between requests to stop, and until a job that must end is killed.
POLL, REMINDER, GRACE = 0.1, 2.0, 3.0

DEFAULTS = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    # Notebooks often run as root in a container, and with fewer cores than ranks.
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}
# The program's message ends where a launcher's remarks begin.
MESSAGE = re.compile(r"^error: (.*?)(?=^[-=]{20}|^srun: |^Abort\(|^application called|\Z)", re.MULTILINE | re.DOTALL)


def find_program() -> Path:
    """The one that STAGFLOW names, or else the one of this Python's environment, of the PATH or of cargo."""
    if named := os.environ.get("STAGFLOW"):
        if found := shutil.which(named):
            return Path(found).absolute()
        raise Error(f"STAGFLOW is set to {named}, which is no program; correct it, or unset it")
    cargo = Path(os.environ.get("CARGO_HOME", "~/.cargo")).expanduser()
    folders = [str(Path(sys.prefix, "bin")), *os.get_exec_path(), str(cargo / "bin")]
    if found := shutil.which("stagflow", path=os.pathsep.join(folders)):
        return Path(found).absolute()
    raise Error(
        "the stagflow program was not found: install it as its README says, "
        "and put it on the PATH or set STAGFLOW to its path"
    )


def find_launcher(program: Path, ranks: int) -> list[str]:
    """What goes before the program. A launcher beside it is of the MPI that it was built with."""
    if named := os.environ.get("STAGFLOW_LAUNCHER"):
        return [*shlex.split(named), "-n", str(ranks)]
    if ranks == 1:
        return []
    folders = os.pathsep.join([str(program.resolve().parent), *os.get_exec_path()])
    if found := shutil.which("mpirun", path=folders):
        return [found, "-n", str(ranks)]
    raise Error("mpirun was not found: put it on the PATH, or set STAGFLOW_LAUNCHER to another launcher")


@dataclass(frozen=True)
class Exit:
    status: int
    printed: str


class Log:
    """A process's output. In a file it never blocks the process, and outlasts an interpreter that dies."""

    def __init__(self, file: IO[bytes]) -> None:
        self.file = file
        self.lines: list[str] = []
        self.position = 0

    def new_lines(self, is_last: bool) -> list[str]:
        descriptor = self.file.fileno()
        data = os.pread(descriptor, os.fstat(descriptor).st_size - self.position, self.position)
        whole = data if is_last else data[: data.rfind(b"\n") + 1]
        self.position += len(whole)
        lines = [line.decode(errors="replace") for line in whole.splitlines()]
        self.lines += lines
        return lines


def call(
    arguments: Sequence[str | Path],
    ranks: int | None = None,
    on_line: Callable[[str], None] = lambda line: None,
    reword: Callable[[str], str] = lambda message: message,
) -> Exit:
    """Runs a verb to its end or to a checkpoint. Without `ranks` it needs no MPI. `reword` edits its messages."""
    with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as err:
        printed, complaints = Log(out), Log(err)

        def relay(is_last: bool) -> None:
            for line in printed.new_lines(is_last):
                on_line(reword(line))
            for line in complaints.new_lines(is_last):
                if line.startswith("warning: "):
                    warn(reword(line.removeprefix("warning: ")))

        process = start(arguments, ranks, out, err)
        try:
            while not has_ended(process, POLL):
                relay(is_last=False)
        except BaseException as cause:
            stop(process)
            if isinstance(cause, KeyboardInterrupt) and process.returncode == STOPPED:
                raise Interrupted("stopped at a checkpoint; go on with restart=True") from None
            raise
        relay(is_last=True)
    remarks = reword("".join(f"{line}\n" for line in complaints.lines if not line.startswith("warning: ")))
    if process.returncode not in (0, STOPPED):
        raise failure(process.returncode, remarks, printed.lines)
    if process.returncode == 0:
        sys.stderr.write(remarks)
    return Exit(process.returncode, "\n".join(printed.lines))


def start(
    arguments: Sequence[str | Path], ranks: int | None, out: IO[bytes], err: IO[bytes]
) -> subprocess.Popen[bytes]:
    program = find_program()
    command = [*([] if ranks is None else find_launcher(program, ranks)), program, *arguments]
    # An environment that was never activated still has its own Gmsh and MPI helpers.
    path = os.pathsep.join([*os.get_exec_path(), str(program.resolve().parent)])
    prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None
    try:
        return subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=out,
            stderr=err,
            env={**DEFAULTS, **os.environ, "PATH": path},
            # The terminal's Ctrl-C must not reach a launcher, which would kill the ranks before their checkpoint.
            start_new_session=True,
            # If the interpreter dies, the job checkpoints and ends.
            preexec_fn=(lambda: prctl(PR_SET_PDEATHSIG, int(signal.SIGUSR1))) if prctl else None,
        )
    except (OSError, ValueError) as error:
        raise Error(f"cannot start {command[0]}: {error}") from None


def has_ended(process: subprocess.Popen[bytes], seconds: float) -> bool:
    """Waits for at most so long. `Popen.wait` would hold a KeyboardInterrupt back."""
    deadline = time.monotonic() + seconds
    while process.poll() is None and time.monotonic() < deadline:
        time.sleep(0.005)
    return process.returncode is not None


def stop(process: subprocess.Popen[bytes]) -> None:
    """Waits for a checkpoint. A second Ctrl-C ends the job without one."""
    try:
        # A launcher passes the signal only to the ranks that it has started so far.
        while process.poll() is None:
            process.send_signal(signal.SIGUSR1)
            has_ended(process, REMINDER)
    except KeyboardInterrupt:
        process.terminate()
        with contextlib.suppress(KeyboardInterrupt):
            has_ended(process, GRACE)
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()


def failure(status: int, remarks: str, printed: Sequence[str]) -> Error:
    if found := MESSAGE.search(remarks):
        return (InputError if status == BAD_INPUT else RunError)(found[1].strip(), status)
    ending = f"was killed by {signal.Signals(-status).name}" if status < 0 else f"ended with status {status}"
    last_words = remarks.strip() or "\n".join(printed[-10:])
    return RunError(f"the program {ending}\n{last_words}".strip(), status)
