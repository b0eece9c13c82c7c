"""White noise, limits and surfaces between the nodes, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
import sympy
from scipy import stats
from scipy.linalg import expm

from ground.problem.scenario import Scenario, mission_of
from ground.world.dynamics.custom import equations
from onboard_sim.flying.planning import plan_campaign
from onboard_sim.simulate import simulate
from tests.simulation_kit import HILL, RATE, compiled, hold, regulator, van_loan

ORBIT = 2 * np.pi / RATE


def coasting(scenario, folder):
    design = regulator(scenario)
    design = replace(design, gain=0 * design.gain)
    return design, compiled(design, folder)


@pytest.mark.parametrize("orbits", [0.01, 1.5, 8])
def test_the_kicks_add_up_to_van_loans_covariance(orbits, tmp_path):
    span = orbits * ORBIT
    scenario = hold(schedule={"times": [0, span]}, disturbance={"acceleration": 1e-6})
    design, controller = coasting(scenario, tmp_path)
    timeline = plan_campaign(design, mission_of(scenario), controller, 0, True).truth.timeline
    kicked, right = np.zeros((6, 6)), van_loan(span, 1e-6)
    for legs in timeline.legs(0, span, True):
        for time, weight in zip(legs.times, legs.weights, strict=True):
            effect = 1e-6 * expm(HILL * (span - time))[:, 3:]
            kicked += weight * effect @ effect.T
    np.testing.assert_allclose(np.diag(kicked) ** 0.5, np.diag(right) ** 0.5, rtol=4e-4)
    flown = simulate(design, controller, samples=6400).flown.covariance[-1]
    drift = expm(HILL * span)
    right += drift @ design.covariance[0] @ drift.T
    np.testing.assert_allclose(np.diag(flown) ** 0.5, np.diag(right) ** 0.5, rtol=0.035)


def swing(at):
    """z swings through a whole period between the nodes, at which it has a sigma of 10 m."""
    limit = {"kind": "half_space", "of": "z", "normal": [1], "max": 0.025, "at": at, "risk": 0.01}
    scenario = hold(schedule={"duration": 2 * ORBIT, "nodes": 3}, constraints=[limit])
    return scenario.changed({"initial.velocity_3sigma": 0.03 * RATE, "target": None})


def test_a_limit_that_always_applies_counts_each_flights_amplitude(tmp_path):
    [check] = simulate(*coasting(swing("always"), tmp_path), samples=40_000).constraints
    assert (check.verdict, check.always, check.joint_share) == ("violated", True, check.value)
    assert abs(check.value - stats.rayleigh.sf(2.5)) < 4 * check.error
    assert check.shares[1:] == (check.value, check.value)


def test_a_limit_at_the_nodes_holds_there_and_warns_of_the_path(tmp_path):
    result = simulate(*coasting(swing("all"), tmp_path), samples=40_000)
    [check], [note] = result.constraints, result.notes
    assert (check.verdict, check.always) == ("holds", False)
    assert abs(check.joint_share - stats.norm.sf(2.5)) < 4 * check.error
    share = float(note.split("%")[0].split()[-1]) / 100
    assert share == pytest.approx(stats.rayleigh.sf(2.5) - stats.norm.sf(2.5), rel=0.1)
    assert "between" in note and note in str(result)


def test_the_joint_share_of_independent_nodes(tmp_path):
    scenario = swing("all").changed({"schedule.duration": ORBIT / 2})
    [check] = simulate(*coasting(scenario, tmp_path), samples=40_000).constraints
    each = stats.norm.sf(2.5)  # the first and last nodes are opposite, and the middle is its own
    assert check.joint_share == pytest.approx(1 - (1 - 2 * each) * (1 - each), rel=0.12)
    np.testing.assert_allclose(check.shares, each, rtol=0.2)
    np.testing.assert_allclose(check.largest, 0.042, rtol=0.2)


def test_white_noise_crosses_an_edge_as_often_as_the_reflection_principle_says(tmp_path):
    x, v = sympy.symbols("x v")
    limit = {"kind": "half_space", "of": "v", "normal": [1], "max": 1.5, "risk": 0.2}
    scenario = Scenario(
        name="walk",
        dynamics=equations({x: v, v: 0}, position=[x], velocity=[v]),
        initial={"state": [0, 0], "state_3sigma": 1e-3},
        schedule={"duration": 1, "nodes": 2},
        disturbance={"acceleration": 1},
        constraints=[limit | {"at": "always"}],
    )
    [check] = simulate(*coasting(scenario, tmp_path), samples=100_000).constraints
    assert abs(check.value - 2 * stats.norm.sf(1.5)) < 4 * check.error


def test_flights_whose_perigee_is_below_the_surface_fail_the_run(tmp_path):
    """Both nodes are at apogee. The speed that grazes the surface is one sigma below the mean."""
    gm, radius, apogee, sigma = 398600.0, 6378.0, 9000.0, 1e-3
    grazing = np.sqrt(2 * gm * radius / (apogee * (apogee + radius)))
    scenario = Scenario(
        name="graze",
        dynamics={"model": "two_body", "gm": gm, "j2": 1e-12, "radius": radius},
        initial={
            "state": [apogee, 0, 0, 0, grazing + sigma, 0],
            "state_3sigma": [1e-6] * 3 + [3 * sigma] * 3,
        },
        schedule={"duration": 6700, "nodes": 2},
        constraints=[{"kind": "spread", "of": "position", "at": "all", "max_3sigma": 500}],
    )
    result = simulate(*coasting(scenario, tmp_path), samples=10_000)
    below, spread = result.constraints
    assert (result.verdict, below.node, spread.verdict) == ("violated", 1, "holds")
    assert below.value == pytest.approx(10_000 * stats.norm.sf(1), rel=0.08)
    assert "below the surface" in below.label and "below the surface" in result.notes[0]
