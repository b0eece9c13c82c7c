"""CCSDS messages, read back by two libraries that share nothing with the one that writes them."""

import re
import warnings
from dataclasses import replace
from datetime import datetime, timedelta

import ccsds_ndm
import numpy as np
import pytest
from beyond.io import ccsds
from oem import OrbitEphemerisMessage

import sigmasteer
from sigmasteer.orbit_messages import burns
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
    assert (ending.code, ending.err.count(orbit.name), "target" in ending.err) == (2, 1, True)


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


def test_the_numbers_and_the_date_obey_the_standard(command, orbit, written):
    _, out = written
    orbit.write_text(CIRCLE.replace("UTC", "TT"))
    command("propagate", orbit, "--out", out / "path.xml")
    for name in ("trajectory.oem", "burns.opm", "path.xml"):
        text = re.sub(
            r'COMMENT[^<\n]*|\d{4}-[-\dT:.]+|VERS.*|"[^"]*"', "", (out / name).read_text()
        )
        reals = re.findall(r"\d+\.\d+", text)
        assert len(reals) > 30 and max(map(len, reals)) == 1 + 16
    assert "<CREATION_DATE>2024-07-19T11:58:50.816" in (out / "path.xml").read_text()
    assert "departs from CCSDS" in (out / "burns.opm").read_text()


def test_the_burns_take_their_mass_by_the_rocket_equation(orbit, tmp_path):
    engine = {"propulsion": {"mass": "500 kg", "isp": "300 s"}}
    made = regulator(sigmasteer.Scenario.load(orbit).changed(SPREAD | engine))
    feedforward = np.array([[0.3, 0.4, 0], [0, 0, 0], [0, 0, 0], [0, 0, 0.1]])
    text = burns(replace(made, feedforward=feedforward))
    left = 500 * np.exp(-np.array([0, 500, 600]) / (300 * 9.80665))
    masses = [float(value) for value in re.findall(r"MASS += (\S+)", text)]
    assert masses == pytest.approx([500, *np.diff(left)])
    assert len(ccsds.loads(text).maneuvers) == 2
    assert ccsds_ndm.Opm.from_str(text, "kvn").to_str("xml").count("<maneuverParameters>") == 2


@pytest.mark.parametrize(("perigee", "coast"), [(6377, 0), (6379, 0), (5000, 7000)])
def test_a_path_that_enters_a_body_is_said_to(command, orbit, perigee, coast):
    speed = (2 * GM * perigee / RADIUS / (RADIUS + perigee)) ** 0.5
    text = CIRCLE.replace(str(RATE * RADIUS), str(speed)).replace('"2 h"', "3000")
    orbit.write_text(f"{text}coast = {coast}")
    said = command("propagate", orbit, "--out", orbit.with_name("path.oem")).out
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        sigmasteer.propagate(orbit)
    for text in (said, orbit.with_name("path.oem").read_text(), str([w.message for w in warned])):
        assert ("below the surface of Earth" in text) == (perigee < 6378.1)
    if coast:  # at the eccentric anomaly of the equatorial radius, from apogee
        axis, eccentricity = 6000, 1 / 6
        anomaly = np.arccos((6378.1366 / axis - 1) / eccentricity)
        time = (anomaly + eccentricity * np.sin(anomaly)) * (axis**3 / GM) ** 0.5 - coast
        assert float(re.search(r"at (\S+) s from node 0", said)[1]) == pytest.approx(time, abs=1)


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
