"""Gain schedules, and the outside tools, for the tests of the flight C."""

import os
import re
import shutil
import subprocess
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from codegen.compiler import compile_and_load
from codegen.status import Status
from ground.problem.gain_schedule import GainSchedule
from ground.world.astro.placement import Placement
from ground.world.axis import Axis

STRICT = ["-Wall", "-Wextra", "-Wconversion", "-Wdouble-promotion", "-pedantic", "-Werror"]
SAMPLES = Path(__file__).parent / "codegen" / "samples"
RELEASED = SAMPLES / "0.1.0"  # the design and flight C of an Earth orbiter, from that release


@cache
def halo():
    """The halo example, designed once for all the tests that fly it."""
    import sigmasteer

    return sigmasteer.design(Path(__file__).parent.parent / "examples/halo_cut4.toml")


def synthetic(name="halo", nodes=19, nx=6, nu=3, seed=0, condition=1e12, impulsive=True):
    """A schedule of the halo's sizes and magnitudes: the first half of the state is position."""
    rng = np.random.default_rng(seed)
    position = np.arange(nx) < (nx + 1) // 2
    sigma = 10 ** np.where(
        position, rng.uniform(1, 2.8, (nodes, nx)), rng.uniform(-5, -3, (nodes, nx))
    )
    turns = np.linalg.qr(rng.standard_normal((nodes, nx, nx)))[0]
    shape = (turns * np.geomspace(1, 1 / condition, nx)) @ turns.mT
    reach = 4.7 * sigma / np.sqrt(np.diagonal(shape, axis1=1, axis2=2))
    envelope = reach[:, :, None] * shape * reach[:, None, :]
    return GainSchedule(
        name=name,
        states=tuple(Axis(f"x{j}", "km" if position[j] else "km/s") for j in range(nx)),
        controls=tuple(Axis(f"u{i}", "km/s") for i in range(nu)),
        time_unit="s",
        frame="rotating, barycentric",
        impulsive=impulsive,
        times=136275.3 * np.arange(nodes),
        mean=rng.uniform(-1, 1, (nodes, nx)) * np.where(position, 4.5e5, 0.3),
        feedforward=1e-5 * rng.standard_normal((nodes - 1, nu)),
        gain=rng.standard_normal((nodes - 1, nu, nx)) * np.where(position, 3e-6, 0.5),
        envelope=(envelope + envelope.mT) / 2,
    )


def states_at(schedule, node, count, radius=0.5, seed=0):
    """States at `radius` times the distance from the mean to the envelope's edge."""
    white = np.random.default_rng([seed, node]).standard_normal((count, len(schedule.states)))
    white *= radius / np.linalg.norm(white, axis=1, keepdims=True)
    return schedule.mean[node] + white @ np.linalg.cholesky(schedule.envelope[node]).T


def law(schedule, node, states):
    return schedule.feedforward[node] + (states - schedule.mean[node]) @ schedule.gain[node].T


def need(*tools):
    """Skip without these programs, or fail where SIGMASTEER_REQUIRE_TOOLS=1."""
    if missing := [tool for tool in tools if not shutil.which(tool)]:
        lack(" and ".join(missing))


def lack(what):
    stop = pytest.fail if os.environ.get("SIGMASTEER_REQUIRE_TOOLS") == "1" else pytest.skip
    stop(f"needs {what}; see docs/in-the-loop.md")


def run(*command, cwd=None):
    """Run a program that must succeed, and return what it printed."""
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, f"status {done.returncode}\n{done.stdout}{done.stderr}"
    return done.stdout + done.stderr


def tiny():
    """The schedule of the samples in tests/codegen/samples."""
    return GainSchedule(
        name="tiny",
        states=(Axis("x", "m"), Axis("v", "m/s")),
        controls=(Axis("dv", "m/s"),),
        time_unit="s",
        frame="inertial",
        impulsive=True,
        times=np.array([0.0, 10, 25]),
        mean=np.array([[100.0, 1], [110, 1.5], [130, 1]]),
        feedforward=np.array([[0.5], [-0.1]]),
        gain=np.array([[[-0.125, -1]], [[0, -0.75]]]),
        envelope=np.array([[[4.0, 0], [0, 0.25]], [[4, 1], [1, 0.5]], [[1, 0], [0, 1]]]),
    )


def placed(centre="", frame="", body=(), **others):
    """The tiny schedule, somewhere. `body` is the values of its constants."""
    constants = tuple((f"c{index}", value) for index, value in enumerate(body))
    return replace(tiny(), placement=Placement(centre, frame, constants, **others))


def year_long(ephemeris=True):
    """The tiny schedule, about the Moon for a year, at times that float32 cannot hold."""
    epoch = {"epoch": "2027-01-04T12:00:00.25", "time_scale": "TDB", "epoch_tdb": 852336000.25}
    schedule = placed("MOON", "ICRF", [4902.8], ephemeris=ephemeris, **epoch)
    return replace(schedule, times=np.array([0, 17_000_000.9371, 31_557_601.123456]))


def flight_library(flight):
    """cffi's (ffi, lib) for an export's C, as its own headers declare it."""
    headers = "sgs_controller.h", "sgs_loader.h", "sgs_sequencer.h", "link/sgs_link.h"
    text = "".join(flight.read(name).decode() for name in ("sgs_config.h", *headers))
    text = re.sub(r"#ifdef __cplusplus.*?#endif", "", text.replace("\\\n", ""), flags=re.S)
    text = re.sub(r"^#(?!define \w+ \d+u).*$", "", text, flags=re.M)
    text = re.sub(r"\b(\d+)u\b", r"\1", text) + f"extern sgs_table {flight.name}_table;"
    paths = *flight.folder.glob("sgs_*.[ch]"), *flight.folder.glob("*_gains.[ch]")
    files = {path.name: path.read_text() for path in (*paths, *flight.folder.glob("link/*"))}
    files["sgs_config.h"] = re.sub(r"#define sgs_.*", "", files["sgs_config.h"])  # plain names
    return compile_and_load(files, text, ["-std=c99", "-O1", "-ffp-contract=off"])


class Store:
    """An `sgs_store` that starts with the export's compiled table."""

    def __init__(self, flight, values=4000):
        self.ffi, self.c = ffi, c = flight_library(flight)
        self.table = ffi.addressof(c, f"{flight.name}_table")
        self.memory = ffi.new("sgs_real[]", 2 * values)
        self.pointer = ffi.new("sgs_store *")
        assert c.sgs_store_init(self.pointer, self.table, self.memory, 2 * values) == 0

    def load(self, image):
        return Status(self.c.sgs_load(self.pointer, bytes(image), len(image)))

    def activate(self, crc):
        return Status(self.c.sgs_activate(self.pointer, crc))

    @property
    def active(self):
        return self.c.sgs_active(self.pointer)

    def burn(self, node, state):
        """The status and the burn, from the active table."""
        burn = self.ffi.new("sgs_real[]", [7] * self.active.nu)
        return Status(self.c.sgs_control(self.active, node, list(state), burn)), list(burn)
