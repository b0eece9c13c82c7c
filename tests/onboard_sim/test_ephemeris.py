"""Flights in the ephemeris model, against the optimiser's integrator, which shares no tables."""

import pickle
import pickletools
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from ground.problem.scenario import Scenario, mission_of
from onboard_sim.flying.compiled.flow import Legs
from onboard_sim.flying.planning import plan_campaign
from onboard_sim.simulate import simulate
from tests.simulation_kit import compiled, regulator

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(scope="module")
def coast(tmp_path_factory):
    """Three hours of a low orbit through the Earth's shadow, with uncertain drag and pressure."""
    scenario = Scenario.load(EXAMPLES / "leo_drag.toml").changed(
        {
            "dynamics.bodies": ["Moon", "Sun"],
            "dynamics.radiation_pressure": {"cr_area_to_mass": "0.5 m^2/kg"},
            "dynamics.radiation_pressure.cr_area_to_mass_3sigma": "0.3 m^2/kg",
            "initial.position_3sigma": "1 cm",
            "initial.velocity_3sigma": "0.01 mm/s",
            "schedule": {"duration": "3 h", "nodes": 2},
        }
    )
    design = regulator(scenario)
    design = replace(design, gain=0 * design.gain)
    return design, compiled(design, tmp_path_factory.mktemp("flight"))


def test_the_two_integrators_agree_and_workers_get_plain_arrays(coast):
    design, controller = coast
    mission = mission_of(design.scenario)
    sent = pickle.dumps(plan_campaign(design, mission, controller, 0, True))
    names = {name for _, name, _ in pickletools.genops(sent) if isinstance(name, str)}
    unwanted = "sympy", "spiceypy", "ground.problem", "ground.world.dynamics", "ground.world.astro"
    assert not [name for name in names if name.startswith(unwanted)]

    truth, rng = pickle.loads(sent).truth, np.random.default_rng(0)
    states = mission.initial.mean + rng.normal(size=(5, 6)) * np.repeat([1, 1e-3], 3)
    constants = rng.normal(*truth.constants, size=(5, 2))
    points, span = np.hstack([states, constants]), design.times
    truth.flow.carry(points, Legs.calm(*span, truth.timeline.loosenings[1]))
    right = mission.dynamics.propagate(states, *span, constants=constants)
    np.testing.assert_allclose(points[:, :3], right[:, :3], rtol=0, atol=1e-5)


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
