"""The points' filters where the dynamics and the measurements are not linear."""

import numpy as np
import pytest

from ground.points.cloud import Cloud
from ground.steering.filtered.kalman import Filters
from ground.steering.filtered.knowledge import forecast_knowledge
from ground.steering.flying import fitted_flow
from tests.ground.kit import mission
from tests.tracking_kit import coast, coasting_path, relative_error

BEACON = {"to": [0, 0, 0], "every": 100}
RANGE = BEACON | {"kind": "range", "sigma": "5 m"}
ANGLES = BEACON | {"kind": "angles", "sigma": "5 mrad"}
ECCENTRIC = [30000, 0, 0, 0, 1.6, 1.6]  # at apogee, with a period of 22,570 s


def test_the_fitted_flow_flies_each_point_as_the_integrator_does(monkeypatch):
    fix = {"kind": "position", "sigma": "3 km", "every": 1900}
    flown = mission(
        "two_body",
        initial={"state": ECCENTRIC, "position_3sigma": "30 km", "velocity_3sigma": "3 m/s"},
        schedule={"duration": 22570, "nodes": 3},
        disturbance={"acceleration": "1 mm/s^1.5"},
        filter={"cutoff": 3000, "measurements": [fix, RANGE | {"sigma": "100 m", "every": 1900}]},
    )
    fitted, _ = coast(flown)
    monkeypatch.setattr(fitted_flow, "MAX_TERMS", 0)
    exact, _ = coast(flown)
    assert not np.array_equal(fitted.states, exact.states)
    for part in (lambda each: each.states, lambda each: each.estimates - each.states):
        difference = (part(fitted) - part(exact))[1:] / part(exact)[1:].std(axis=1, keepdims=True)
        assert np.abs(difference.mean(axis=1)).max() < 0.002
        assert difference.std(axis=1).max() < 0.02


def test_an_outlier_is_left_to_the_integrator():
    dynamics, centre = mission("two_body").dynamics, np.array(ECCENTRIC, float)
    sigma = np.repeat([1, 1e-4], 3)
    points = centre[:, None] + sigma[:, None] * np.random.default_rng(0).standard_normal((6, 200))
    points[0, 7] += 3000
    flow = fitted_flow.FittedFlow(dynamics)
    ends = flow.carry_together([points, points], (0, 5000))
    matrices = flow.jacobians(points, (0, 5000))
    right, slopes = dynamics.linearise(points.T, 0, 5000)
    assert np.abs((ends[0].T - right) / np.delete(right, 7, axis=0).std(axis=0)).max() < 1e-3
    assert np.abs((matrices.transpose(2, 0, 1) - slopes) * sigma / sigma[:, None]).max() < 1e-3


def test_a_long_run_with_almost_no_measurement_noise_keeps_its_knowledge():
    fix = {"kind": "position", "sigma": 1e-10, "every": 12}
    flown = mission(filter={"measurements": [fix]}, disturbance={"acceleration": 1e-14})
    _, errors = coast(flown)
    claimed = forecast_knowledge(coasting_path(flown)).errors[-1]
    assert np.diag(claimed).max() < 1e-20  # from a prior of 1e-3
    assert relative_error(errors.covariance, claimed) < 0.05


def test_a_bearing_is_taken_across_its_wrap():
    ahead = {"state": [2, 0, 0, 0, 0, 0], "position_3sigma": "30 m", "velocity_3sigma": "1 cm/s"}
    flown = mission(initial=ahead, nodes=2, filter={"measurements": [RANGE, ANGLES]})
    claimed = forecast_knowledge(coasting_path(flown)).errors[-1]
    assert relative_error(coast(flown)[1].covariance, claimed) < 0.03


def test_the_filter_starts_before_an_initial_coast():
    initial = {"state": [0, 3, 0, 0, 0, 0], "state_3sigma": [0.03] * 3 + [3e-5] * 3, "coast": 2000}
    flown = mission(initial=initial, nodes=2, filter={"cutoff": 1, "measurements": [RANGE, ANGLES]})
    flights, errors = coast(flown)
    claimed = forecast_knowledge(coasting_path(flown)).errors
    assert relative_error(Cloud(flights.states[0], errors.weights).covariance, claimed[0]) < 1e-6
    assert relative_error(errors.covariance, claimed[1]) < 0.05


def test_a_bias_misleads_only_a_filter_that_does_not_estimate_it():
    def miss(**keys):
        first = {"kind": "position", "sigma": "1 m", "every": 100, "windows": [[0, 600]]}
        second = first | {"windows": [[100, 1800]], "bias": [0, 0, "20 m"]} | keys
        return abs(coast(mission(filter={"measurements": [first, second]}))[1].mean[2])

    assert miss() > 0.015
    assert miss(bias_sigma="50 m") < 1e-4


def test_a_range_from_the_point_itself_is_skipped():
    at_beacon = {"state": [0] * 6, "position_3sigma": "30 m", "velocity_3sigma": "1 cm/s"}
    flights, _ = coast(mission(initial=at_beacon, nodes=2, filter={"measurements": [RANGE]}), 64)
    assert not flights.estimates[0].any()


def test_a_stream_is_repeatable_and_differs_from_another():
    flown = mission(nodes=2, filter={"measurements": [RANGE, ANGLES]})
    first, again, other = (coast(flown, 64, stream)[0].estimates for stream in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.allclose(first, other)


def test_the_gate_and_the_underweighting():
    filters = Filters(np.zeros(1), np.array([[2.0]]), 2)
    filters.update(np.array([8.9, 9.1]), {0: 1.0}, variance=1, underweighting=1, gate=3)
    assert filters.estimates[0] == pytest.approx([8.9 * 4 / 9, 0])  # HPHᵀ + R is 4 + (1 + 4)
    assert filters.roots[0, 0] ** 2 == pytest.approx([4 - 16 / 9, 4])


@pytest.mark.parametrize(
    ("state", "measurement", "axes"),
    [([0.1, -1, 0, 0, 0, 0], RANGE, "z, vz"), ([0, -1, 0, 0, 0, 0], ANGLES | {"sigma": 1e-4}, "y")],
)
def test_what_is_unobservable_is_named(state, measurement, axes):
    initial = {"state": state, "position_3sigma": "90 m", "velocity_3sigma": "6 cm/s"}
    flown = mission(initial=initial, nodes=8, filter={"measurements": [measurement]})
    (note,) = forecast_knowledge(coasting_path(flown)).notes
    assert f"an error in {axes} unobservable" in note
