from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ground.points.cloud import Cloud
from ground.steering.flying import fitted_flow
from ground.steering.flying.plant import errors_of
from ground.steering.flying.rules import draw_counts
from tests.ground.kit import MODELS, jacobian, mission
from tests.ground.solving_kit import plant_along

NOISY = {
    "disturbance": {"acceleration": "5 mm/s^1.5", "covariance": 1e-12 * np.eye(6)},
    "execution": {"proportional_magnitude": 0.02, "proportional_pointing": "2 deg"},
}


@pytest.mark.parametrize("noise", [{}, NOISY], ids=["calm", "noisy"])
@pytest.mark.parametrize("control", ["impulsive", "held"])
@pytest.mark.parametrize("model", MODELS)
def test_transition_matrices(monkeypatch, model, control, noise):
    monkeypatch.setattr(fitted_flow, "MAX_TERMS", 0)
    given = mission(model, control, nodes=2, **noise)
    state, duration = given.initial.mean, given.times[1]
    plant = plant_along(given, np.tile(state, (2, 1)))
    normals = np.random.default_rng(0).standard_normal((1, sum(draw_counts(given).values())))
    plant = replace(plant, errors=lambda node, _: errors_of(plant.disturbance, node, normals))
    length = np.linalg.norm(state[:3])
    units = length / duration ** np.repeat([0, 1, 2 if control == "held" else 1], 3)
    at = np.r_[state, units[6:] * [0.01, -0.02, 0.005]]

    def flown(point):
        one = replace(plant, start=Cloud(point[None, :6], np.ones(1)))
        return one.roll_out(lambda *_: (point[6:], np.zeros((3, 6))))

    _, a, b = plant.transition(flown(at).snapshots, 0)
    expected = jacobian(lambda point: flown(point).path[1, 0], at, 1e-6 * units)
    assert_allclose((np.hstack([a[0], b[0]]) - expected) * units / units[:6, None], 0, atol=1e-7)


def test_a_held_burn_costs_its_duration():
    schedule = {"times": [0, "1 min", "3 min"]}
    held, impulsive = (mission(control=c, schedule=schedule) for c in ("held", "impulsive"))
    assert (held.pricing.fuel.tolist(), impulsive.pricing.fuel.tolist()) == ([60, 120], [1, 1])
    assert held.dynamics.fuel_unit == impulsive.dynamics.fuel_unit == "km/s"
