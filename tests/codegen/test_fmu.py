"""The FMU, validated and flown by FMPy."""

import zipfile
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

from codegen.export import export
from codegen.status import Status
from onboard_sim.flying.navigator_code import exported_code
from onboard_sim.flying.navigators import HostNavigator
from tests.flight_kit import STRICT, law, run
from tests.simulation_kit import HILL, hold, regulator, sighted

fmpy = pytest.importorskip("fmpy")


@contextmanager
def running(path, folder):
    """A function that sets inputs by name, takes a step, and returns a reader of outputs."""
    from fmpy.validation import validate_fmu

    assert validate_fmu(str(path)) == []
    description = fmpy.read_model_description(path)
    unit = fmpy.instantiate_fmu(fmpy.extract(path, folder), description)
    unit.setupExperiment(startTime=0)
    unit.enterInitializationMode()
    unit.exitInitializationMode()

    def access(verb, name, *values):
        found = [each for each in description.modelVariables if each.name.split("[")[0] == name]
        return getattr(unit, verb + found[0].type)([each.valueReference for each in found], *values)

    def step(time, **inputs):
        for name, values in inputs.items():
            access("set", name, list(values))
        unit.doStep(time, 100)
        return lambda name: access("get", name)

    yield step
    unit.terminate()
    unit.freeInstance()


def test_it_flies_the_navigator_with_its_cut_off_in_closed_loop(tmp_path):
    design = sighted()
    flight = export(design.schedule, tmp_path, design=design, fmu=True)
    state, fired = np.array([0.01, -1.02, 0.005, 0, 1e-5, 0]), []
    now = at_cutoff = HostNavigator(exported_code(flight)).start(1)
    with running(tmp_path / "craft.fmu", tmp_path / "unit") as step:
        for time in range(0, 2400, 100):
            x, y, z = -state[:3]
            values = [np.linalg.norm(state[:3]), np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]
            taken = time % 200 == 0, time % 300 == 0
            if time % 600 == 0:
                at_cutoff = now.copy()
            for channel in np.flatnonzero(taken):
                now.measure(time * 10**6, channel, np.array([values[channel : 1 + 2 * channel]]))
            read = step(time, measurement=values, measured=taken)
            if read("fire") == [True]:
                fired.append((time, *read("node")))
                burn = law(design, time // 600, at_cutoff.predict(time * 10**6))
                np.testing.assert_allclose([read("burn")], burn, rtol=1e-9)
                now.burn(time * 10**6, burn)
            state = expm(100 * HILL) @ (state + np.r_[0, 0, 0, read("burn")])
        assert read("status") + read("missed") + read("rejected") == [Status.DONE, 0, 0]
        assert (expm(100 * HILL) @ read("estimate"))[:3] == pytest.approx(state[:3], abs=1e-3)
    assert fired == [(0, 0), (600, 1), (1200, 2), (1800, 3)]


def test_its_sources_build_alone_and_hold_a_control_until_the_next_node(tmp_path):
    design = regulator(hold().changed({"dynamics.control": "held"}))
    export(design.schedule, tmp_path, "float32", design=design, fmu=True)
    with zipfile.ZipFile(tmp_path / "hold.fmu") as given:
        given.extractall(tmp_path / "parts")
    library = next((tmp_path / "parts").glob("binaries/*/*"))
    library.unlink()
    units = (tmp_path / "parts").glob("sources/*.c")
    run("cc", "-std=c99", *STRICT, "-shared", "-fPIC", *units, "-lm", "-o", library)
    with zipfile.ZipFile(tmp_path / "rebuilt.fmu", "w") as rebuilt:
        for path in (tmp_path / "parts").rglob("*.*"):
            rebuilt.write(path, path.relative_to(tmp_path / "parts"))

    state = np.array([0.01, -1, 0, 0, 0, 0])
    with running(tmp_path / "rebuilt.fmu", tmp_path / "unit") as step:
        burn = step(0, estimate=state)("burn")
        np.testing.assert_allclose(burn, law(design, 0, state), rtol=1e-5)
        assert step(599, estimate=2 * state)("burn") == burn
        read = step(700)
        assert (read("burn"), read("missed"), read("fire")) == ([0, 0, 0], [1], [False])


def test_a_later_export_removes_it(tmp_path):
    design = regulator(hold())
    export(design.schedule, tmp_path, design=design, fmu=True)
    other = replace(design, gain=2 * design.gain)
    export(other.schedule, tmp_path, design=other)
    assert not list(tmp_path.glob("*.fmu"))
