"""The bodies about a spacecraft in the real solar system."""

from dataclasses import dataclass, field

import numpy as np

from ground.errors import InputError
from ground.points.arrays import FloatArray
from ground.reading.schema import nearest
from ground.reading.text import quoted
from ground.world.astro import de440
from ground.world.astro.bodies import BODIES, CODES, Body, standard_name
from ground.world.astro.frames import poles, rotations
from ground.world.astro.placement import Placement
from ground.world.astro.trajectory import Trajectory
from ground.world.dynamics.surfaces import Radii


@dataclass(frozen=True, eq=False)
class SolarSystem:
    """The inputs are the position of each of `placed`, and then each of the centre's `axes`."""

    centre: Body
    bodies: tuple[Body, ...]  # those that pull, other than the centre
    placed: tuple[Body, ...]  # those, and any others that shine or cast a shadow
    frame: str = ""  # fixed to the centre
    axes: tuple[int, ...] = ()  # which of that frame's
    # By standard name, the bodies that are taken from the user's files and not from DE440.
    paths: dict[str, Trajectory] = field(default_factory=dict)

    @property
    def masses(self) -> dict[str, float]:
        return {body.name: body.gm for body in (self.centre, *self.bodies)}

    @property
    def radii(self) -> dict[str, Radii]:
        bodies = (self.centre, *self.placed)
        return {b.name: Radii(b.radius, b.radius * (1 - b.flattening)) for b in bodies}

    def poles(self, name: str, epoch: float | None, times: FloatArray) -> FloatArray:
        assert epoch is not None
        if self.radii[name].polar == self.radii[name].equatorial:
            return np.tile([0.0, 0.0, 1.0], (len(times), 1))
        return poles(name, epoch, times)

    def body_axes(self, placement: Placement, times: FloatArray) -> FloatArray:
        return placement.body_axes(times)

    def states(self, name: str, epoch: float | None, times: FloatArray) -> FloatArray:
        assert epoch is not None
        standard = standard_name(name)
        if standard == standard_name(self.centre.name):
            return np.zeros((len(times), 6))
        if (path := self.paths.get(standard)) is not None:
            return path.states(times + (epoch - path.origin))
        if standard not in CODES or self.centre.code not in de440.PARENTS:
            known = BODIES if self.centre.code in de440.PARENTS else ()
            hint = nearest(name, dict.fromkeys(b.name.lower() for b in (*self.placed, *known)))
            raise InputError(f"names {quoted(name)}, a body that this model lacks; {hint}")
        return de440.states(CODES[standard], self.centre.code, epoch, times)

    def inputs(self, epoch: float | None, times: FloatArray) -> FloatArray:
        assert epoch is not None
        columns = [self.states(body.name, epoch, times)[:, :3] for body in self.placed]
        if self.axes:
            turns = rotations(self.frame, epoch, times)
            columns += [turns[:, axis] for axis in self.axes]
        return np.hstack([np.zeros((len(times), 0)), *columns])

    def coverage(self, epoch: float | None) -> tuple[float, float]:
        assert epoch is not None
        spans = [np.subtract(de440.COVERAGE, epoch)]
        spans += [np.add(path.spans[0], path.origin - epoch) for path in self.paths.values()]
        firsts, lasts = np.transpose(spans)
        return float(firsts.max()), float(lasts.min())
