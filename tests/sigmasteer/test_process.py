"""What only a process of its own shows: imports, terminals, pipes and signals."""

import os
import re
import signal
import subprocess
import sys
import time

import pytest

from sigmasteer import interrupts, terminal

SIGMASTEER = [sys.executable, "-m", "sigmasteer"]
# Slow to import, and of no use to a plain scenario.
OPTIONAL = (
    *("matplotlib", "dask", "tqdm", "loky", "serial", "cvxpygen", "pint", "astropy", "erfa"),
    *("ccsds_ndm", "spiceypy", "jplephem", "numpy.f2py.f2py2e"),
)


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
    assert "ground.optimise" in modules
    assert not modules & {*OPTIONAL, "cffi", "jinja2"}


def test_simulate_imports_nothing_that_it_does_not_need(out):
    modules = imported("simulate", out, "--samples", "10")
    assert "onboard_sim.simulate" in modules
    assert not modules & {*OPTIONAL, "ground.optimise", "cvxpy", "clarabel", "heyoka"}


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


def test_a_terminal_shows_progress_and_ctrl_c_ends_the_run_cleanly(out, contents):
    termios = pytest.importorskip("termios")
    before, (screen, tty) = contents(out), os.openpty()
    termios.tcsetwinsize(tty, (24, 100))
    with subprocess.Popen(
        [*SIGMASTEER, "simulate", out, "--samples", "5e7"],
        stderr=tty,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # as in a terminal
    ) as process:
        os.close(tty)
        shown = b""
        while b"/50.0M" not in shown:
            shown += os.read(screen, 1000)
        process.send_signal(signal.SIGINT)
        while b"sigmasteer: interrupted" not in shown:
            shown += os.read(screen, 1000)
    os.close(screen)
    assert (process.returncode, contents(out)) == (130, before)
    assert b"Traceback" not in shown


# Native code that never returns to Python: it takes a lock twice, which no signal breaks into.
STUCK = """
import ctypes, sys, time, types
import sigmasteer
from sigmasteer.cli import main

def design(**_):
    if {library}:
        libc, lock = {library}(None), ctypes.create_string_buffer(128)
        libc.pthread_mutex_lock(lock)
        print("working", flush=True)
        libc.pthread_mutex_lock(lock)
    print("working", flush=True)
    time.sleep(600)

sigmasteer.commands = types.SimpleNamespace(design=design)
sys.exit(main())
"""


@pytest.mark.skipif(sys.platform != "linux", reason="a lock of zeros is glibc's")
@pytest.mark.parametrize(
    ("library", "code"),
    [("None", 130), ("ctypes.CDLL", 130), ("ctypes.PyDLL", -signal.SIGKILL)],
    ids=["python", "native code", "native code that holds the interpreter"],
)
def test_sigterm_ends_a_design_whatever_it_is_running(library, code):
    script = STUCK.format(library=library).replace("None(None)", "None")
    command = [sys.executable, "-c", script, "design", "any.toml", "--out", "any"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            assert process.stdout.readline() == b"working\n"
            time.sleep(0.3)  # for it to go from that line into the next
            process.terminate()
            said = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert process.returncode == code
    assert said == (b"sigmasteer: interrupted\n" if code == 130 else b"")
    assert interrupts.CLEAN_UP_SECONDS < interrupts.KILL_SECONDS < 2


def test_a_log_is_told_of_long_work_even_while_one_step_lasts(monkeypatch, capsys):
    with terminal.progress("design", "iterations") as show:
        show(1)
    assert capsys.readouterr().err == ""  # short work is silent

    monkeypatch.setattr(terminal, "FIRST_LINE_SECONDS", 0.01)
    said = ""
    with terminal.progress("design", "iterations") as show:
        show(7, note="cost 3.5")
        while said.count("]: iteration 7, cost 3.5\n") < 2:
            time.sleep(0.01)
            said += capsys.readouterr().err
    assert said.startswith("design [")
