"""Burn directions, the mass, saturation and kicks, as a scenario gives them."""

import numpy as np
import pytest
import spiceypy
from numpy.testing import assert_allclose

from ground.errors import InputError
from tests.ephemeris_kit import PERIOD, following, segment, write_oem
from tests.ground.kit import ARCS, mission

ENGINE = {"mass": "1000 kg", "isp": "300 s"}


def test_directions_are_the_axes_of_the_state():
    state = np.array(ARCS["two_body"][0], float)
    chosen = {"directions": ["Cross_track", "along_track"]}
    turn = spiceypy.twovec(state[:3], 1, state[3:], 2)
    actuator = mission("two_body", propulsion=chosen).actuator
    assert_allclose(actuator.basis(state), turn[1:].T, atol=1e-15)
    assert (mission("two_body").actuator.basis(state) == np.eye(3)).all()
    assert (mission(propulsion=chosen).actuator.basis(state) == np.eye(3)[:, 1:]).all()  # Hill's
    with pytest.raises(InputError, match="no angular momentum"):
        actuator.basis(np.array([7000.0, 0, 0, 1, 0, 0]))


def test_the_rocket_equation():
    actuator = mission(propulsion=ENGINE | {"dry_mass": "400 kg"}).actuator
    halving = 300 * 9.80665e-3 * np.log(2)
    assert_allclose(actuator.masses([0, halving]), [1000, 500])
    actuator.require_propellant(halving)
    with pytest.raises(InputError, match=r"mass runs out.* 250 kg of 1000 kg"):
        actuator.require_propellant(2 * halving)


def test_a_thruster_saturates():
    gates = mission(execution={"max_burn": "2 km/s"}).actuator.gates
    commands, normals = np.outer([0, 1, 1.8, 3, 1e30], [0.6, 0, 0.8]), np.ones((5, 3))
    right = np.outer([0, 1, 1.8, 2, 2], [0.6, 0, 0.8])
    assert_allclose(gates.deliver(commands, normals), right)
    assert_allclose(gates.deliver_smoothly(commands, normals), right, rtol=0.0011)


def test_kicks_are_sorted_and_merged_and_one_near_a_node_is_at_it():
    kicks = [
        {"at": ["15 min", 600.7], "velocity_3sigma": "3 m/s"},
        {"at": 599.5, "velocity_3sigma": [0, "4 m/s", 0]},
    ]
    first, second = mission(disturbance={"kicks": kicks}).plant.noise.kicks
    assert (first.time, second.time) == (600, 900)
    assert_allclose(3e3 * np.diag(first.root @ first.root.T) ** 0.5, [0, 0, 0, 3, 5, 3])


def test_nodes_and_kicks_at_apsides(tmp_path):
    path = write_oem(tmp_path, segment(np.arange(0, 2.1 * PERIOD, 120)))
    kicks = [{"at": "periapsis", "velocity_3sigma": 1e-5}]
    both = following(path, schedule={"at": "apsides", "nodes": 5}, disturbance={"kicks": kicks})
    assert_allclose(both.times, np.arange(5) * PERIOD / 2, atol=0.01)
    assert [kick.time for kick in both.plant.noise.kicks] == both.times[[2, 4]].tolist()


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"propulsion": {"directions": ["tangential"]}}, r"directions\[0\] is .tangential."),
        ({"propulsion": {"directions": []}}, "directions has 0 entries"),
        ({"propulsion": {"isp": 300}}, "mass is missing, and isp needs it"),
        ({"propulsion": {"mass": 5}}, "isp is missing, and mass needs it"),
        ({"propulsion": ENGINE | {"isp": "3 km/s"}}, "isp .* a speed; give a time"),
        ({"propulsion": ENGINE | {"dry_mass": 1000}}, "dry_mass is not below mass"),
        ({"execution": {"max_burn": 1, "minimum_burn": 2}}, "max_burn is not above minimum_burn"),
        ({"disturbance": {"kicks": [{"at": "9 h", "velocity_3sigma": 1}]}}, "after the last node"),
        ({"disturbance": {"kicks": [{"at": [], "velocity_3sigma": 1}]}}, "no choice of times"),
        ({"disturbance": {"kicks": [{"at": "apoapsis", "velocity_3sigma": 1}]}}, r"no \[reference"),
    ],
)
def test_bad_keys(tables, words):
    with pytest.raises(InputError, match=words):
        mission(**tables)
