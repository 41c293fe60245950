"""Progress, Ctrl-C, and limits."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import stagflow

ENDLESS = {"time.end": 1e6, "output.every": 1e6}
SCRIPT = """
import stagflow
try:
    stagflow.Case.load("case.toml").run("out", ranks={ranks}, set={overrides})
except stagflow.Interrupted:
    raise SystemExit(42)
"""


def wait_until(condition):
    """The deadline only turns a hang into a failure."""
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "it hangs"
        time.sleep(0.01)


def assert_goes_on(case, ranks):
    steps = stagflow.Result("out").summary["steps"]
    result = case.run("out", ranks=ranks, set=ENDLESS, restart=True, max_steps=steps + 3)
    assert result.status == "interrupted" and list(result.history["step"].tail(5)) == list(range(steps - 1, steps + 4))


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 42), (signal.SIGKILL, -signal.SIGKILL)])
def test_ctrl_c_or_the_interpreters_death_leaves_a_checkpoint(marched, ranks, number, status):
    marched.save("case.toml")
    command = [sys.executable, "-c", SCRIPT.format(ranks=ranks, overrides=ENDLESS)]
    # A shell's background jobs ignore SIGINT, and so would their children.
    with subprocess.Popen(
        command, start_new_session=True, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as script:
        try:
            wait_until(lambda: Path("out/history.csv").exists() and len(stagflow.Result("out").history) > 5)
            assert stagflow.Result("out").status == "unfinished"
        finally:
            # As a terminal does, to the whole group.
            os.killpg(script.pid, number)
        assert script.wait(120) == status
    wait_until(lambda: stagflow.Result("out").status == "interrupted")
    assert_goes_on(marched, ranks)


def test_a_function_sees_the_progress_and_may_stop_the_run(marched):
    seen = []

    def watch(progress):
        seen.append(progress)
        if progress.done is not None:
            raise LookupError

    with pytest.raises(LookupError):
        marched.run("out", ranks=2, set=ENDLESS, progress=watch)
    assert seen[0].done is None and seen[-1].done == 0 and "step" in seen[-1].text
    assert_goes_on(marched, 1)


def test_a_notebook_gets_a_bar(marched, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "ipykernel", sys)
    assert marched.run(set=ENDLESS, wall_time=1).status == "interrupted"
    assert "\r[      " in capsys.readouterr().out


def test_a_job_that_another_stops_or_kills_raises(marched):
    def end_with(number):
        def watch(progress):
            if progress.done is not None:
                for child in Path(f"/proc/self/task/{os.getpid()}/children").read_text().split():
                    os.kill(int(child), number)

        marched.run(set=ENDLESS, overwrite=True, progress=watch)

    with pytest.raises(stagflow.RunError, match="a signal stopped the run"):
        end_with(signal.SIGTERM)
    with pytest.raises(stagflow.RunError, match="killed by SIGKILL"):
        end_with(signal.SIGKILL)
