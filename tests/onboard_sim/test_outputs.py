"""Flights under limits on outputs, with kicks, free drifts and a mass, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
import sympy
from scipy import stats
from scipy.linalg import expm

from ground.problem.scenario import Scenario
from ground.world.dynamics.custom import equations
from onboard_sim.simulate import simulate
from tests.ephemeris_kit import EARTH_GM, ellipse, segment, write_oem
from tests.simulation_kit import HILL, RATE, compiled, hold, regulator

ORBIT = 2 * np.pi / RATE
TWO_BODY = {"model": "two_body", "gm": EARTH_GM}


def fly(scenario, folder, samples=20_000, burns=None):
    """Without feedback."""
    design = regulator(scenario)
    design = replace(
        design, gain=0 * design.gain, feedforward=0 * design.feedforward + (burns or 0)
    )
    return simulate(design, compiled(design, folder), samples=samples)


def near(share, right, samples=20_000):
    return np.all(np.abs(np.subtract(share, right)) < 4 * np.sqrt(right * (1 - right) / samples))


def swinging(*limits, **changes):
    """z is Gaussian at any time with a sigma of 10 m, and its amplitude is Rayleigh's."""
    scenario = hold(constraints=list(limits), **changes)
    return scenario.changed({"initial.velocity_3sigma": 0.03 * RATE, "target": None})


def test_bounds_at_nodes_at_all_times_and_on_free_drifts(tmp_path):
    box = {"kind": "bounds", "of": "z", "min": "-20 m", "max": "20 m", "risk": 0.1}
    drift = {"at": [0, 1], "free_drift": ORBIT / 2}
    limits = box | {"at": [1, 2]}, box | {"at": "always"}, box | drift
    scenario = swinging(*limits, schedule={"duration": ORBIT, "nodes": 3})
    at_nodes, always, drifting = fly(scenario, tmp_path).constraints
    assert at_nodes.verdict == "holds" and near(at_nodes.shares, 2 * stats.norm.sf(2))
    assert always.verdict == "violated" and near(always.value, stats.rayleigh.sf(2))
    assert drifting.shares == (always.value, always.value)


@pytest.mark.parametrize("control", ["impulsive", "held"])
def test_a_free_drift_has_no_burn_and_no_disturbance_and_may_outlast_the_mission(control, tmp_path):
    drift = {"kind": "bounds", "of": "z", "max": "20 m", "risk": 0.2, "at": 0, "free_drift": ORBIT}
    noise = {"acceleration": 1e-5, "kicks": [{"at": 50, "velocity_3sigma": 1e-3}]}
    scenario = swinging(drift, schedule={"times": [0, 100]}, disturbance=noise)
    scenario = scenario.changed({"dynamics.control": control})
    [check] = fly(scenario, tmp_path, burns=1e-4).constraints
    assert near(check.value, stats.rayleigh.sf(2))


def test_a_limit_is_watched_during_the_initial_coast(tmp_path):
    box = {"kind": "bounds", "of": "z", "min": "-20 m", "max": "20 m", "risk": 0.1}
    scenario = swinging(box | {"at": "always"}, box | {"at": "all"}, schedule={"times": [0, 1]})
    result = fly(scenario.changed({"initial.coast": ORBIT}), tmp_path)
    always, at_nodes = result.constraints
    assert always.verdict == "violated" and near(always.value, stats.rayleigh.sf(2))
    assert at_nodes.verdict == "holds"
    assert ["initial.coast, before node 0" in note for note in result.notes] == [True, True]


def test_a_cone_about_the_references_track(tmp_path):
    """One kilometre behind, with an offset across the axis whose size is Rayleigh's."""
    path, [chief] = write_oem(tmp_path, segment(np.arange(0, 601, 60.0))), ellipse(0)
    cone = {"kind": "cone", "of": "rtn", "axis": [0, -1, 0], "half_angle": 0.02, "risk": 0.2}
    [behind] = ellipse(-1 / np.linalg.norm(chief[3:]))
    scenario = Scenario(
        name="cone",
        dynamics=TWO_BODY,
        reference={"oem": path},
        initial={"state": behind, "position_3sigma": "30 m", "velocity_3sigma": 1e-9},
        schedule={"times": [0, 2]},
        constraints=[cone | {"at": 0}, cone | {"at": "always"}],
    )
    at_node, always = fly(scenario, tmp_path).constraints
    assert near(at_node.value, stats.rayleigh.sf(2)) and near(always.value, stats.rayleigh.sf(2))


def test_a_slot_across_the_wrap_is_watched_and_its_moments_are_taken(tmp_path):
    spin, gm = 3e-4, 4e-4
    body = {"model": "small_body", "gm": gm, "radius": 5, "c20": 0, "c22": 0, "spin_rate": spin}
    radius = (gm / spin**2) ** (1 / 3)
    slot = {"kind": "bounds", "min": np.pi - 0.002, "max": 0.002 - np.pi, "risk": 0.1}
    scenario = Scenario(
        name="slot",
        dynamics=body,
        initial={
            "state": [-radius, 0, 0, 0, 0, 0],
            "state_3sigma": [1e-9, 3e-3 * radius, 1e-9, 1e-12, 1e-12, 1e-12],
        },
        schedule={"times": [0, 300]},
        constraints=[
            {"of": "longitude", "at": "always"} | slot,
            {"of": "longitude", "at": "all", "kind": "spread", "max_3sigma": 0.004},
            {"of": "longitude", "at": 1, "kind": "mean", "target": -np.pi + 0.001},
        ],
    )
    box, spread, mean = fly(scenario, tmp_path).constraints
    assert near(box.value, 2 * stats.norm.sf(2))
    assert (spread.verdict, spread.value) == ("holds", pytest.approx(0.003, rel=0.02))
    assert (mean.verdict, mean.value) == ("violated", pytest.approx(-1, abs=0.04))


def test_a_flight_whose_output_is_undefined_breaks_the_limit(tmp_path):
    """The escape speed is one sigma below the mean."""
    escape = np.sqrt(2 * EARTH_GM / 9000)
    wide = {"kind": "bounds", "of": "b_dot_t", "max": 1e30, "risk": 0.1}
    scenario = Scenario(
        name="escape",
        dynamics=TWO_BODY,
        initial={
            "state": [9000, 0, 0, 0, escape + 1e-3, 0],
            "state_3sigma": [1e-6] * 3 + [3e-3] * 3,
        },
        schedule={"times": [0, 100]},
        constraints=[
            wide | {"at": 1},
            wide | {"at": "always"},
            {"kind": "spread", "of": "b_dot_t", "max_3sigma": 1e30, "at": 1},
        ],
    )
    at_node, always, spread = checks = fly(scenario, tmp_path).constraints
    assert {check.verdict for check in checks} == {"violated"}
    assert near(at_node.value, stats.norm.sf(1))
    assert always.value == at_node.value == spread.value / 20_000


@pytest.mark.parametrize("undefined", [False, True])
def test_a_brief_excursion_of_an_expression_is_seen(undefined, tmp_path):
    """The flights are straight, so that one step would pass over it."""
    x, v, t = sympy.symbols("x v t")
    pulse = x + sympy.exp(-(((t - 0.37) / 1e-3) ** 2)) - 2
    limit = {"kind": "bounds", "of": "a", "max": 9 * undefined, "at": "always", "risk": 0.2}
    value = sympy.sqrt(-pulse) if undefined else pulse
    scenario = Scenario(
        name="pulse",
        dynamics=equations({x: v, v: 0}, position=[x], velocity=[v]),
        initial={"state": [0, 0], "state_3sigma": [3, 1e-9]},
        schedule={"times": [0, 1]},
        outputs={"a": {"kind": "expression", "value": value, "unit": ""}},
        constraints=[limit],
    )
    [check] = fly(scenario, tmp_path, 4000).constraints
    assert near(check.value, stats.norm.sf(1), 4000)


def test_kicks_come_at_their_times_and_before_a_nodes_burn(tmp_path):
    kicks = [{"at": [0, 250, 600], "velocity_3sigma": "9 cm/s"}]
    result = fly(hold(schedule={"times": [0, 600]}, disturbance={"kicks": kicks}), tmp_path)
    start, kick = result.predicted.covariance[0], np.diag(np.repeat([0, 3e-5], 3) ** 2)
    flows = [expm(HILL * span) for span in (600, 350, 0)]
    end = flows[0] @ start @ flows[0].T + sum(flow @ kick @ flow.T for flow in flows)
    for flown, right in zip(result.flown.covariance, (start + kick, end), strict=True):
        np.testing.assert_allclose(np.diag(flown), np.diag(right), rtol=0.04)


def test_thrust_propellant_and_a_risk_for_the_whole_flight(tmp_path):
    """The mass halves over each segment, so that only the first thrust is near its limit."""
    push = np.log(2) * 10 * 9.80665e-3 / 100  # km/s², for 100 s at an Isp of 10 s
    thrust = {"kind": "burn", "max": f"{1.002 * 500 * 1e3 * push} N", "risk": 0.03}
    size = {"kind": "burn", "max": 1.002 * push, "risk": 0.03, "at": "always"}
    scenario = hold(
        schedule={"duration": 300, "nodes": 4},
        propulsion={"mass": 500, "isp": 10, "dry_mass": 62.5},
        execution={"proportional_magnitude": 0.001},
        target={},
    ).changed({"dynamics.control": "held", "constraints": [thrust, size]})
    result = fly(scenario, tmp_path, burns=[0, 0, push])
    empty, newtons, whole = result.constraints
    each, used = stats.norm.sf(2), result.propellant
    assert newtons.verdict == "holds" and near(newtons.shares[0], each)
    assert newtons.shares[1:] == (0, 0)
    assert newtons.largest[1] == pytest.approx(250 * 1e3 * push, rel=0.01)
    assert whole.verdict == "violated" and near(whole.value, 1 - (1 - each) ** 3)
    sigma = 62.5 * np.log(2) * 0.001 * 3**0.5
    assert abs(used.mean - 437.5) < 4 * used.mean_error < sigma / 30
    assert abs(used.p99 - 437.5 - stats.norm.ppf(0.99) * sigma) < 4 * used.p99_error < sigma / 5
    assert (empty.label, empty.node) == ("flights out of propellant", 3)
    assert near(empty.value / 20_000, 0.5) and "437.5" in str(result)


def test_the_surface_is_an_ellipsoid(tmp_path):
    """A pass over the pole, within the equator's radius, grazes one sigma below its mean."""
    scenario = Scenario(
        name="polar",
        dynamics={"model": "two_body", "gm": 1e-6, "radii": {"centre": [1000, 800]}},
        initial={"state": [-2000, 0, 801, 1, 0, 0], "state_3sigma": [3] * 3 + [1e-9] * 3},
        schedule={"times": [0, 4000]},
        constraints=[{"kind": "spread", "of": "z", "at": 1, "max_3sigma": 9}],
    )
    below, _ = fly(scenario, tmp_path).constraints
    assert near(below.value / 20_000, stats.norm.sf(1))
