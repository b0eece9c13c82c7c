"""The frame in which an orbit is drawn.

In inertial axes an orbit that a third body shapes, such as a halo, is a tangle. In axes that turn
with the two bodies it retraces itself.
"""

from dataclasses import dataclass

import numpy as np

from ground.points.arrays import FloatArray
from ground.world.dynamics.model import Dynamics
from sigmasteer.mean_path import Arc

# A third body shapes a path where its perturbation is this share of the centre's pull. The share
# is 1e-5 at the geostationary radius, and from 0.03 to 1 about the libration points.
SHAPING = 0.01
PROBES = 101  # evenly spaced times at which the bodies are compared


@dataclass(frozen=True)
class View:
    """The model's own frame. Times are (n,), states (n, nx) and covariances (n, nx, nx)."""

    dynamics: Dynamics

    @property
    def description(self) -> str:
        return self.dynamics.frame

    def states(self, times: FloatArray, states: FloatArray) -> FloatArray:
        return states

    def covariances(self, times: FloatArray, covariances: FloatArray) -> FloatArray:
        return covariances


@dataclass(frozen=True)
class Synodic(View):
    """Axes that turn with two bodies. It gives positions alone: (n, 3) and (n, 3, 3)."""

    larger: str
    smaller: str
    origin: str  # one of the two

    @property
    def description(self) -> str:
        larger, smaller, origin = (
            name.title() for name in (self.larger, self.smaller, self.origin)
        )
        return (
            f"{larger}-{smaller} rotating, {origin}-centred, with x from {larger} to "
            f"{smaller} and z normal to their orbit"
        )

    def states(self, times: FloatArray, states: FloatArray) -> FloatArray:
        offsets = states[:, :3] - self.dynamics.body_states(self.origin, times)[:, :3]
        return np.einsum("nab,nb->na", self._axes(times), offsets)

    def covariances(self, times: FloatArray, covariances: FloatArray) -> FloatArray:
        axes = self._axes(times)
        return axes @ covariances[:, :3, :3] @ axes.mT

    def _axes(self, times: FloatArray) -> FloatArray:
        """(n, 3, 3), a row for each axis."""
        states = self.dynamics.body_states
        relative = states(self.smaller, times) - states(self.larger, times)
        x, z = relative[:, :3], np.cross(relative[:, :3], relative[:, 3:])
        axes = np.stack([x, np.cross(z, x), z], axis=1)
        return axes / np.linalg.norm(axes, axis=2, keepdims=True)


def readable_view(dynamics: Dynamics, path: Arc) -> View:
    """The frame of the centre and the third body that shapes the path, or else the model's."""
    masses = dynamics.bodies
    if len(masses) < 2:
        return View(dynamics)
    evenly = np.linspace(path.times[0], path.times[-1], PROBES)
    probes = np.searchsorted(path.times, evenly).clip(max=len(path.times) - 1)
    times, craft = path.times[probes], path.states[probes, :3]
    places = {name: dynamics.body_states(name, times)[:, :3] for name in masses}
    centre, *others = masses

    def pull(name: str, at: FloatArray) -> FloatArray:
        offsets = places[name] - at
        return masses[name] * offsets / np.linalg.norm(offsets, axis=1, keepdims=True) ** 3

    def share(name: str) -> float:
        perturbation = np.linalg.norm(pull(name, craft) - pull(name, places[centre]), axis=1)
        return float(np.median(perturbation / np.linalg.norm(pull(centre, craft), axis=1)))

    third = max(others, key=share)
    if not share(third) >= SHAPING:
        return View(dynamics)
    smaller, larger = sorted((centre, third), key=masses.__getitem__)
    # The distance between the two varies, which would smear the path about the farther one.
    nearer = min((centre, third), key=lambda name: float(np.linalg.norm(places[name] - craft)))
    return Synodic(dynamics, larger, smaller, nearer)
