"""The reference firmware on an emulated Cortex-M4."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from codegen.export import export
from ground.errors import ToolError
from onboard_sim.flying.controller import HostController
from onboard_sim.flying.faults import inject
from onboard_sim.flying.link import emulated_controller
from onboard_sim.flying.link.emulator import COMPILER, EMULATOR
from onboard_sim.simulate import simulate
from tests.flight_kit import halo, need, states_at, synthetic, tiny

ROOT = Path(__file__).parents[4]


@pytest.fixture
def started(monkeypatch):
    """The emulators that a test starts. None may outlive it."""
    need(COMPILER, EMULATOR)
    processes = []

    class Recorded(subprocess.Popen):
        def __init__(self, command, **options):
            super().__init__(command, **options)
            if command[0] == EMULATOR:
                processes.append(self)

    monkeypatch.setattr(subprocess, "Popen", Recorded)
    yield processes
    assert all(process.poll() is not None for process in processes)


class Recorder:
    """A controller that keeps the bits of every command."""

    portable = False

    def __init__(self, inner):
        self.inner, self.export, self.description, self.log = inner, inner.export, "recorded", []

    def command(self, node, estimates):
        commands = self.inner.command(node, estimates)
        assert not commands.refused.any()
        self.log.append((node, commands.burns.tobytes(), commands.outside.tobytes()))
        return commands


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_the_halo_flies_as_on_the_host_bit_for_bit(tmp_path, started, precision):
    export(halo().schedule, tmp_path, precision)
    with emulated_controller(tmp_path) as link:
        host, target = Recorder(HostController(tmp_path)), Recorder(link)
        for controller in (host, target):
            simulate(halo(), controller, samples=200)
    assert sum(len(outside) for _, _, outside in target.log) == 200 * 18
    assert target.log == host.log


def test_faults_and_new_gains_without_a_rebuild(tmp_path, started):
    first, second = synthetic("first", 3), synthetic("second", 6, seed=1)
    export(first, tmp_path / "first", "float32")
    new = export(second, tmp_path / "second", "float32")
    with emulated_controller(tmp_path / "first") as target:
        faulty = inject(target, ["corrupt-upload:0", "nan-estimate:1"])
        states = states_at(first, 0, 5)
        host = HostController(tmp_path / "first").command(0, states)
        assert (faulty.command(0, states).burns == host.burns).all()
        assert faulty.command(1, states).refused.all()

        assert target.command(4, states).refused.all()
        target.install(new)
        host = HostController(new.folder).command(4, states)
        assert host.burns.all() and (target.command(4, states).burns == host.burns).all()
    assert len(started) == 1


def test_an_emulator_that_dies_is_reported(tmp_path, started):
    export(tiny(), tmp_path)
    with pytest.raises(ToolError, match="ended with"), emulated_controller(tmp_path) as target:
        started[0].kill()
        started[0].wait()
        target.command(0, np.zeros((1, 2)))


def test_a_table_edited_after_export_fails_the_firmwares_self_test(tmp_path, started):
    export(tiny(), tmp_path)
    source = tmp_path / "tiny_gains.c"
    source.write_text(source.read_text().replace("-0.125", "0.125"))
    with pytest.raises(ToolError, match="self-test with 4"), emulated_controller(tmp_path):
        pass


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux ends a child with its parent")
def test_killing_the_host_outright_leaves_no_emulator(tmp_path):
    need(COMPILER, EMULATOR)
    export(tiny(), tmp_path / "flight")
    script = (
        "import os, subprocess, sys, tempfile\n"
        "from onboard_sim.flying.link import emulated_controller\n"
        "class Told(subprocess.Popen):\n"
        "    def __init__(self, *a, **k): super().__init__(*a, **k); print(self.pid, flush=True)\n"
        "subprocess.Popen, tempfile.tempdir = Told, sys.argv[1]\n"
        "with emulated_controller(sys.argv[1] + '/flight'): os.kill(os.getpid(), 9)\n"
    )
    done = subprocess.run([sys.executable, "-c", script, tmp_path], cwd=ROOT, capture_output=True)
    assert done.returncode == -9
    status = Path(f"/proc/{int(done.stdout.split()[-1])}/status")

    def running():
        try:
            return "zombie" not in status.read_text()
        except OSError:
            return False

    deadline = time.monotonic() + 20
    while running() and time.monotonic() < deadline:
        time.sleep(0.02)
    assert not running()


def test_missing_tools_are_named_with_their_packages(tmp_path, monkeypatch):
    export(tiny(), tmp_path)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(ToolError, match="apt install"), emulated_controller(tmp_path):
        pass
