"""Paths between the nodes, and the times at which a region is looked at."""

import numpy as np
import pytest

from ground.steering.paths.track import tracks
from ground.steering.paths.watch import watch_times
from tests.ground.kit import GM, mission


def test_a_track_follows_keplers_equation_through_a_brief_periapsis():
    axis, eccentricity = 70_000, 0.9
    apoapsis, rate = axis * (1 + eccentricity), (GM / axis**3) ** 0.5
    state = [apoapsis, 0, 0, 0, (GM * (1 - eccentricity) / apoapsis) ** 0.5, 0]
    dynamics, span = mission("two_body").dynamics, np.array([[0, 5.8 / rate]])
    (track,) = tracks(dynamics, np.array([[state]]), span)
    eccentric = np.linspace(np.pi, 2.7 * np.pi, 2001)
    times = (eccentric - eccentricity * np.sin(eccentric) - np.pi) / rate
    radii = np.linalg.norm(track.at(times)[:, 0, :3], axis=1)
    assert radii == pytest.approx(axis * (1 - eccentricity * np.cos(eccentric)), rel=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_a_pass_of_milliseconds_in_a_day_is_found(seed):
    """At 10 km/s and 10 m from the centre of a sphere of 20 m, with a sigma of 1 m."""
    meeting = np.random.default_rng(seed).uniform(0, 86_400)

    def depths(times):
        return 20 - np.hypot(10, 1e4 * (times - meeting))[:, None, None]

    times = watch_times(depths, np.linspace(0, 86_400, 9), 1.0)
    assert depths(times).max() == pytest.approx(10, abs=0.02)
    assert len(times) < 150
