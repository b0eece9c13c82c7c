"""Timing, saturation and faults against closed forms; and truths that flight code cannot know."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

from ground.errors import InputError
from ground.problem.scenario import Scenario, mission_of
from onboard_sim.flying.faults import inject
from onboard_sim.flying.navigation_plan import plan_navigation
from onboard_sim.flying.planning import plan_campaign
from onboard_sim.simulate import check_truth, simulate
from tests.simulation_kit import BEARING, HILL, RANGE, compiled, hold, regulator, sighted

BURN, START = np.array([0, 0, 0, 0, 1e-3, 0]), np.array([0, -1, 0, 0, 0, 0])


def one_burn(**changes):
    """A burn of 1 m/s at node 1, no feedback, and almost no spread."""
    tight = {"initial.position_3sigma": 1e-9, "initial.velocity_3sigma": 1e-12}
    design = regulator(hold().changed(tight | changes))
    design.feedforward[1] = BURN[3:] / (
        1 if mission_of(design.scenario).dynamics.impulsive else 600
    )
    return replace(design, gain=0 * design.gain)


@pytest.fixture(scope="module")
def flown(tmp_path_factory):
    return (design := one_burn()), compiled(design, tmp_path_factory.mktemp("flight"))


@pytest.fixture(scope="module")
def tracked(tmp_path_factory):
    return sighted(), compiled(sighted(), tmp_path_factory.mktemp("flight"))


@pytest.mark.parametrize(
    ("faults", "changes", "size", "delay"),
    [
        (["late-burn:1:1.5 min"], {}, 1, 90),
        (["reset:1"], {}, 1, 0),
        (["repeated-burn:1"], {}, 2, 0),
        ([], {"execution.max_burn": "0.2 m/s"}, 0.2, 0),
    ],
)
def test_a_burn_is_what_the_fault_or_the_thruster_makes_it(flown, faults, changes, size, delay):
    truth = flown[0].scenario.changed(changes)
    result = simulate(flown[0], inject(flown[1], faults), samples=10, truth=truth)
    right = START + expm(HILL * (1800 - delay)) @ BURN * size
    np.testing.assert_allclose(result.flown.mean[-1], right, atol=1e-7)
    assert result.dv_mean == pytest.approx(1e-3 * size) and not result.nominal


@pytest.mark.parametrize("control", ["impulsive", "held"])
def test_a_timing_error_spreads_the_flights_as_firing_at_other_times_does(control, tmp_path):
    design = one_burn(**{"execution.timing": 40, "dynamics.control": control})
    result = simulate(design, compiled(design, tmp_path), samples=6400)
    delays, weights = np.polynomial.hermite_e.hermegauss(9)
    driven = np.block([[HILL, BURN[:, None] / 600], [np.zeros((1, 7))]])

    def moments(effect):
        values = np.array([effect(40 * delay) for delay in delays])
        return weights @ values / weights.sum(), np.cov(values.T, aweights=weights, bias=True)

    if control == "impulsive":
        mean, covariance = moments(lambda late: expm(HILL * (1800 - late)) @ BURN)
    else:  # the thrust starts and stops with errors of its own
        on, off = (
            moments(lambda late, t=t: expm(driven * (t - late))[:6, 6]) for t in (1800, 1200)
        )
        mean, covariance = on[0] - off[0], on[1] + off[1]
    sigma, plane = np.sqrt(np.diag(covariance)), [0, 1, 3, 4]
    found = np.sqrt(np.diag(result.flown.covariance[-1]))
    np.testing.assert_allclose(found[plane], sigma[plane], rtol=0.03)
    assert (abs(result.flown.mean[-1] - START - mean)[plane] < 0.04 * sigma[plane]).all()


def test_a_stale_estimate_is_the_state_of_that_earlier_time(tmp_path, tracked):
    design = one_burn()
    design.gain[2, 0, 0] = 1e-4
    faulty = inject(compiled(design, tmp_path), ["stale-estimate:2:120"])
    radial = (expm(HILL * 480) @ BURN)[0]
    assert simulate(design, faulty, samples=10).burns.mean[2, 0] == pytest.approx(1e-4 * radial)

    fresh = simulate(*tracked, samples=320)
    stale = simulate(tracked[0], inject(tracked[1], ["stale-estimate:1:5 min"]), samples=320)
    assert stale.knowledge.consistency == "consistent"
    assert np.trace(stale.knowledge.claimed[1]) > 1.2 * np.trace(fresh.knowledge.claimed[1])
    with pytest.raises(InputError, match="reaches to the node before"):
        simulate(tracked[0], inject(tracked[1], ["stale-estimate:1:10 min"]), samples=10)


def test_neither_a_reset_nor_a_worker_changes_a_digit_of_a_tracked_flight(tracked):
    plain = simulate(*tracked, samples=20)
    reset = simulate(tracked[0], inject(tracked[1], ["reset:0", "reset:2"]), samples=20)
    assert (plain.scatter.closed_loop == reset.scatter.closed_loop).all()
    design, controller = tracked
    navigation = plan_navigation(design, design.scenario, controller, None)
    campaign = plan_campaign(design, mission_of(design.scenario), controller, 0, True, navigation)
    sent = pickle.loads(pickle.dumps(campaign))
    assert (sent(range(5)).closed_loop == plain.scatter.closed_loop[:5]).all()


def test_the_navigator_is_not_told_what_a_truth_has_changed(tracked):
    def flown_with(*measurements):
        changes = {"filter.measurements": list(measurements)}
        return simulate(*tracked, samples=320, truth=tracked[0].scenario.changed(changes))

    moved = flown_with(RANGE, BEARING | {"to": [0.01, 0, 0]})
    assert moved.knowledge.consistency in ("inconsistent", "diverged")
    assert "of (0.01, 0, 0) for the right ascension of (0, 0, 0)" in str(moved)
    fix = {"kind": "position", "sigma": "1 cm", "every": 100}
    reordered = flown_with(fix, BEARING, RANGE)
    assert reordered.knowledge.consistency == "consistent"
    assert reordered.knowledge.measurements == 320 * (12 + 2 * 8)
    assert "measurements[0], the fix of x, is not taken" in str(reordered)


def lunar(**changes):
    return Scenario(
        name="lunar",
        dynamics={"model": "ephemeris", "centre": "Moon"},
        initial={
            **{"epoch": "2026-03-01T00:00:00 TDB", "state": [2000, 0, 0, 0, 1.4, 0.7]},
            **{"position_3sigma": 0.03, "velocity_3sigma": 3e-5},
        },
        target={"position": [2000, 0, 0]},
        schedule={"duration": 8000, "nodes": 3},
    ).changed(changes)


def test_a_truth_on_other_dates_or_axes_is_refused():
    design = replace(sighted(), scenario=lunar())
    check_truth(design, lunar(**{"initial.epoch": "2026-02-28T23:58:50.814635 UTC"}))
    with pytest.raises(InputError, match=r"another epoch for node 0 \(-600 s\)"):
        check_truth(design, lunar(**{"initial.epoch": "2026-02-28T23:50:00 TDB"}))
    orbit = {
        "dynamics": {"model": "two_body", "gm": 398600.4418},
        "initial.state": [7e3, 0, 0, 0, 7.5, 0],
    }
    teme, icrf = (lunar(**orbit, **{"initial.frame": frame}) for frame in ("TEME", "ICRF"))
    with pytest.raises(InputError, match=r"other axes \(TEME, not ICRF\)"):
        check_truth(replace(design, scenario=icrf), teme)


def test_the_moon_hides_the_earth(tmp_path):
    ranging = {"kind": "range", "to": "Earth", "sigma": "10 m", "every": 100}
    design = regulator(lunar(filter={"measurements": [ranging]}))
    dynamics, times = mission_of(design.scenario).dynamics, np.arange(0, 8001, 100.0)
    path = np.array([dynamics.propagate(design.mean[:1], 0, time)[0, :3] for time in times])
    sight = dynamics.body_states("Earth", times)[:, :3] - path
    sight /= np.linalg.norm(sight, axis=1, keepdims=True)
    behind = (np.vecdot(sight, path) < 0) & (np.linalg.norm(np.cross(sight, path), axis=1) < 1737.4)
    assert 20 < behind.sum() < 30
    knowledge = simulate(design, compiled(design, tmp_path), samples=10).knowledge
    assert knowledge.measurements == 10 * (~behind).sum()
    tracking = mission_of(design.scenario).filter
    assert [tracking.hidden(k, path[k, :, None])[0] for k in range(81)] == behind.tolist()
