"""What only a process of its own shows: imports, terminals, pipes and signals."""

import os
import re
import signal
import subprocess
import sys

import pytest

SIGMASTEER = [sys.executable, "-m", "sigmasteer"]


def imported(*arguments):
    command = [sys.executable, "-v", *SIGMASTEER[1:], *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    return set(re.findall(r"^import '(.+?)'", done.stderr, re.MULTILINE))


def test_help_imports_nothing_heavy():
    modules = imported("--help")
    assert "sigmasteer.cli" in modules
    assert not modules & {"numpy", "cvxpy", "scipy", "sympy", "pydantic", "jinja2"}


def test_design_imports_nothing_that_it_does_not_need(scenario, tmp_path):
    modules = imported("design", scenario, "--out", tmp_path / "out")
    assert "ground.convex.scvx" in modules
    assert not modules & {"matplotlib", "cffi", "dask", "tqdm", "loky", "serial", "cvxpygen"}


def test_a_closed_pipe_and_an_ascii_locale_change_nothing(out):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(
        [*SIGMASTEER, "simulate", out, "--samples", "2000", "--fault", "missed-burn:0"],
        stdout=writer,
        stderr=subprocess.PIPE,
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
    )
    os.close(writer)
    assert (done.returncode, done.stderr) == (4, b"")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_terminal_shows_progress_and_a_signal_ends_the_run_cleanly(out, contents, number):
    termios = pytest.importorskip("termios")
    before, (screen, terminal) = contents(out), os.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    with subprocess.Popen(
        [*SIGMASTEER, "simulate", out, "--samples", "5e7"],
        stderr=terminal,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # as in a terminal
    ) as process:
        os.close(terminal)
        shown = b""
        while b"/50.0M" not in shown:
            shown += os.read(screen, 1000)
        process.send_signal(number)
        while b"sigmasteer: interrupted" not in shown:
            shown += os.read(screen, 1000)
    os.close(screen)
    assert (process.returncode, contents(out)) == (130, before)
    assert b"Traceback" not in shown
