"""Flights in the ephemeris model, against integrators that share none of their tables."""

import pickle
import pickletools
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from ground.problem.scenario import Scenario, mission_of
from onboard_sim.flying.compiled.flow import Legs
from onboard_sim.flying.planning import plan_campaign
from onboard_sim.simulate import simulate
from tests.simulation_kit import compiled, regulator

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(scope="module")
def coast(tmp_path_factory):
    """One low orbit through the Earth's shadow, with uncertain drag and pressure."""
    scenario = Scenario.load(EXAMPLES / "leo_drag.toml").changed(
        {
            "dynamics.bodies": ["Moon", "Sun"],
            "dynamics.radiation_pressure": {"cr_area_to_mass": "0.5 m^2/kg"},
            "dynamics.radiation_pressure.cr_area_to_mass_3sigma": "0.3 m^2/kg",
            "initial.position_3sigma": "1 cm",
            "initial.velocity_3sigma": "0.01 mm/s",
            "navigation": None,
            "schedule": {"duration": "90 min", "nodes": 2},
        }
    )
    design = regulator(scenario)
    design = replace(design, gain=0 * design.gain)
    return design, compiled(design, tmp_path_factory.mktemp("flight"))


def test_workers_get_plain_arrays_that_fly_as_scipy_does(coast):
    design, controller = coast
    mission = mission_of(design.scenario)
    sent = pickle.dumps(plan_campaign(design, mission, controller, 0, True))
    names = {name for _, name, _ in pickletools.genops(sent) if isinstance(name, str)}
    unwanted = "sympy", "spiceypy", "ground.problem", "ground.world.dynamics", "ground.world.astro"
    assert not [name for name in names if name.startswith(unwanted)]

    def rates(time, state):
        return mission.dynamics.rates(state[None], time)[0]

    truth, span = pickle.loads(sent).truth, design.times
    points = np.r_[mission.initial.mean, truth.constants[0]][None]
    truth.flow.carry(points, Legs.calm(*span, truth.timeline.loosenings[1]))
    options = {"rtol": 1e-13, "atol": 1e-13, "max_step": 60}
    right = solve_ivp(rates, span, mission.initial.mean, "DOP853", **options).y[:, -1]
    np.testing.assert_allclose(points[0, :3], right[:3], rtol=0, atol=2e-6)


def test_each_flight_draws_its_own_constants(coast):
    design, controller = coast
    mission, spread = mission_of(design.scenario), design.covariance[-1].copy()
    means, sigmas = np.array([each[1:] for each in mission.dynamics.constants]).T
    for constants in means + np.diag(sigmas):
        end = mission.dynamics.propagate(design.mean[:1], *design.times, constants=constants[None])
        spread += np.outer(end - design.mean[-1], end - design.mean[-1])
    assert np.trace(spread) > 100 * np.trace(design.covariance[-1])
    flown = simulate(design, controller, samples=1920).flown.covariance[-1]
    np.testing.assert_allclose(np.diag(flown) ** 0.5, np.diag(spread) ** 0.5, rtol=0.06)
