import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.ground.kit import MODELS, jacobian, mission

KICKS = {"acceleration": "5 mm/s^1.5", "covariance": 1e-12 * np.eye(6)}


@pytest.mark.parametrize("disturbance", [{}, KICKS], ids=["calm", "kicked"])
@pytest.mark.parametrize("control", ["impulsive", "held"])
@pytest.mark.parametrize("model", MODELS)
def test_transition_matrices(model, control, disturbance):
    given = mission(model, control, disturbance=disturbance)
    state, duration, nodes = given.initial.mean, given.times[1], len(given.times)
    plant = given.plant.along(np.tile(state, (nodes, 1)), np.zeros((nodes - 1, 3)))
    length = np.linalg.norm(state[:3])
    units = length / duration ** np.repeat([0, 1, 2 if control == "held" else 1], 3)
    at = np.r_[state, units[6:] * [0.01, -0.02, 0.005]]
    normals = np.random.default_rng(0).standard_normal((1, plant.draws))

    def advance(point):
        return plant.advance(1, point[None, :6], point[None, 6:], normals)[0]

    end, a, b = (part[0] for part in plant.linearise(1, at[None, :6], at[None, 6:], normals))
    assert_allclose((end - advance(at)) / units[:6], 0, atol=1e-10)
    error = np.hstack([a, b]) - jacobian(advance, at, 1e-6 * units)
    assert_allclose(error * units / units[:6, None], 0, atol=1e-7)


def test_a_held_burn_costs_its_duration():
    schedule = {"times": [0, "1 min", "3 min"]}
    held, impulsive = (mission(control=c, schedule=schedule).plant for c in ("held", "impulsive"))
    assert (held.fuel_weights.tolist(), impulsive.fuel_weights.tolist()) == ([60, 120], [1, 1])
    assert held.dynamics.fuel_unit == impulsive.dynamics.fuel_unit == "km/s"
