"""The times at which a limit that always applies is looked at."""

import numpy as np

from ground.problem.scenario import Scenario, mission_of
from ground.steering.between import sample_times
from tests.ground.kit import GM


def test_a_brief_periapsis_is_sampled_closely_wherever_it_falls():
    axis, eccentricity = 70_000, 0.9
    apoapsis, rate = axis * (1 + eccentricity), (GM / axis**3) ** 0.5
    state = [apoapsis, 0, 0, 0, (GM * (1 - eccentricity) / apoapsis) ** 0.5, 0]
    scenario = Scenario(
        name="eccentric",
        dynamics={"model": "two_body", "gm": GM},
        initial={"state": state, "state_3sigma": [1] * 3 + [1e-4] * 3},
        target={"position": state[:3]},
        schedule={"duration": 5.8 / rate, "nodes": 2},
    )
    times = sample_times(mission_of(scenario), 0, np.array([state]), None)
    eccentric = np.linspace(np.pi, 3 * np.pi, 100_001)
    true = np.unwrap(
        np.arctan2(
            (1 - eccentricity**2) ** 0.5 * np.sin(eccentric), np.cos(eccentric) - eccentricity
        )
    )
    kepler = (eccentric - eccentricity * np.sin(eccentric) - np.pi) / rate
    assert (times[0], times[-1]) == (0, 5.8 / rate)
    assert 0 < np.diff(np.interp(times, kepler, true)).max() < 0.5
    assert len(times) < 100
