"""CCSDS messages, read back by two libraries that share nothing with the one that writes them."""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest
from beyond.io import ccsds
from oem import OrbitEphemerisMessage

import sigmasteer
from tests.simulation_kit import HOLD, hold, regulator

GM, RADIUS = 398600.4418, 7000.0
RATE = (GM / RADIUS**3) ** 0.5
START = datetime(2024, 7, 19, 12)
CIRCLE = f"""
name = "circle"
dynamics = {{model = "two_body", gm = {GM}}}
schedule = {{duration = "2 h", nodes = 5, no_burn = [1]}}
[initial]
epoch = "{START.isoformat()} UTC"
frame = "EME2000"
state = [{RADIUS}, 0, 0, 0, {RATE * RADIUS}, 0]
"""
SPREAD = {
    "initial.position_3sigma": "300 m",
    "initial.velocity_3sigma": "30 cm/s",
    "constraints": [{"kind": "spread", "of": "position", "at": "final", "max_3sigma": "9 km"}],
}


def circle(times):
    cos, sin, zero = np.cos(RATE * times), np.sin(RATE * times), 0 * times
    return RADIUS * np.c_[cos, sin, zero, -RATE * sin, RATE * cos, zero]


def seconds(epoch):
    return (epoch.utc.datetime - START).total_seconds()


@pytest.fixture
def orbit(tmp_path):
    (tmp_path / "circle.toml").write_text(CIRCLE)
    return tmp_path / "circle.toml"


@pytest.fixture
def written(orbit, tmp_path):
    """A design with a burn out of the plane at its last chance, and its folder."""
    made = regulator(sigmasteer.Scenario.load(orbit).changed(SPREAD))
    feedforward, mean = made.feedforward.copy(), made.mean.copy()
    feedforward[3, 2] = 1e-5
    mean[4, [2, 5]] = 1e-5 * np.array([np.sin(RATE * 1800) / RATE, np.cos(RATE * 1800)])
    covariance = made.covariance[::-1]  # so that node 0 has correlations
    made = replace(made, feedforward=feedforward, mean=mean, covariance=covariance)
    sigmasteer.export(made, tmp_path / "out")
    return made, tmp_path / "out"


def test_propagate_needs_no_spread_target_or_constraint(command, orbit):
    assert sigmasteer.propagate(orbit) == pytest.approx(circle(np.linspace(0, 7200, 5)), abs=1e-3)
    ending = command("check", orbit)
    assert (ending.code, ending.err.count(orbit.name), "3sigma" in ending.err) == (2, 1, True)


@pytest.mark.parametrize("name", ["path.oem", "path.xml"])
def test_the_uncontrolled_path_is_dense_enough_to_interpolate(command, orbit, name):
    assert command("propagate", orbit, "--out", orbit.with_name(name)).code == 0
    [segment] = message = OrbitEphemerisMessage.open(orbit.with_name(name))
    place = [segment.metadata[key] for key in ("CENTER_NAME", "REF_FRAME", "TIME_SYSTEM")]
    assert place == ["EARTH", "EME2000", "UTC"]
    states = list(message.steps(1234.5))
    times = np.array([seconds(state.epoch) for state in states])
    assert len(times) == 6
    assert [state.position for state in states] == pytest.approx(circle(times)[:, :3], abs=1e-3)


def test_propagate_replaces_its_own_file_and_no_other(command, scenario, tmp_path):
    for _ in range(2):
        ending = command("propagate", scenario, "--out", tmp_path / "path.oem")
        assert (ending.code, "has no epoch" in ending.out) == (0, True)
    ending = command("propagate", scenario, "--out", scenario)
    assert (ending.code, scenario.read_text()) == (2, HOLD)


def test_the_trajectory_breaks_at_burns_and_has_each_nodes_covariance(written):
    made, out = written
    segments = list(OrbitEphemerisMessage.open(out / "trajectory.oem"))
    paths = [list(segment.states) for segment in segments]
    assert [seconds(path[0].epoch) for path in paths] == pytest.approx([0, 3600, 5400], abs=1e-3)
    assert [path[-1].vector for path in paths] == pytest.approx(made.mean[2:], abs=1e-9)
    jump = paths[2][0].vector - paths[1][-1].vector
    assert jump == pytest.approx([0, 0, 0, 0, 0, 1e-5], abs=1e-12)
    covariances = [each for segment in segments for each in segment.covariances]
    assert [seconds(each.epoch) for each in covariances] == pytest.approx(made.times, abs=1e-3)
    np.testing.assert_allclose([each.matrix for each in covariances], made.covariance, 1e-9, 1e-20)


def test_the_burns_are_manoeuvres_of_an_opm(written):
    made, out = written
    state = ccsds.loads((out / "burns.opm").read_text())  # which is in metres
    assert (state.date.datetime, state.frame.name) == (START, "EME2000")
    assert np.asarray(state) == pytest.approx(1e3 * made.mean[0])
    assert np.asarray(state.cov) == pytest.approx(1e6 * made.covariance[0])
    delays = [(each.date.datetime - START) / timedelta(seconds=1) for each in state.maneuvers]
    assert delays == pytest.approx([0, 3600, 5400], abs=1e-3)
    assert state.maneuvers[-1].dv(state) == pytest.approx([0, 0, 0.01])


def test_a_users_name_for_a_frame_stays_one_word(orbit, tmp_path):
    scenario = sigmasteer.Scenario.load(orbit).changed(SPREAD | {"initial.frame": "my\nX = é"})
    sigmasteer.export(regulator(scenario), tmp_path)
    [segment, *_] = OrbitEphemerisMessage.open(tmp_path / "trajectory.oem")
    assert segment.metadata["REF_FRAME"] == "MY_X____"


def test_states_relative_to_a_chief_are_not_labelled_as_inertial(tmp_path):
    place = {"initial.epoch": f"{START.isoformat()} UTC", "initial.frame": "EME2000"}
    sigmasteer.export(regulator(hold().changed(place)), tmp_path)
    text = (tmp_path / "trajectory.oem").read_text()
    assert ("EME2000" in text, "centred on the chief" in text) == (False, True)


def test_the_messages_go_with_their_design(written, command, scenario):
    _, out = written
    assert command("design", scenario, "--out", out).code == 0
    assert {path.name for path in out.iterdir()} == {"design.json"}


def test_propagate_meets_a_week_of_capstones_tracked_path(shared):
    path = sigmasteer.propagate(shared / "scenarios" / "capstone_week.toml")
    assert np.linalg.norm(path[-1, :3] - [-17070.940, 26003.290, -60216.272]) < 1
