"""The bodies about a spacecraft, as a model knows them."""

from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from ground.errors import InputError
from ground.points.arrays import FloatArray
from ground.reading.schema import nearest
from ground.reading.text import quoted
from ground.world.astro.placement import Placement
from ground.world.dynamics.surfaces import Radii


class Surroundings(Protocol):
    """Times are in seconds from `epoch`, which is in TDB seconds past J2000."""

    @property
    def masses(self) -> dict[str, float]:
        """The GM of each body that is taken from an ephemeris, by name, with the centre first."""

    @property
    def radii(self) -> dict[str, Radii]:
        """Those of each body in the model, by name."""

    def poles(self, name: str, epoch: float | None, times: FloatArray) -> FloatArray:
        """The pole (n, 3) of a body in `radii`. That of a sphere may be any axis."""

    def body_axes(self, placement: Placement, times: FloatArray) -> FloatArray:
        """The rotations (n, 3, 3) from the model's axes to those fixed to its centre."""

    def states(self, name: str, epoch: float | None, times: FloatArray) -> FloatArray:
        """A body's states (n, 6), relative to the model's origin."""

    def inputs(self, epoch: float | None, times: FloatArray) -> FloatArray:
        """The values (n, inputs) of the system's inputs."""

    def coverage(self, epoch: float | None) -> tuple[float, float]:
        """The first and last times at which the inputs are known."""


@dataclass(frozen=True)
class RestingBody:
    names: tuple[str, ...]  # the first is the one that is printed
    x: float = 0.0  # km; it lies on that axis
    radii: Radii = Radii()  # noqa: RUF009 (a tuple)
    pole: tuple[float, ...] = (0.0, 0.0, 1.0)


@dataclass(frozen=True)
class AtRest:
    """The surroundings of a model whose bodies do not move in its axes."""

    bodies: tuple[RestingBody, ...] = ()
    axes: Literal["inertial", "body-fixed", "other"] = "other"

    @property
    def masses(self) -> dict[str, float]:
        return {}

    @property
    def radii(self) -> dict[str, Radii]:
        return {body.names[0]: body.radii for body in self.bodies}

    def poles(self, name: str, epoch: float | None, times: FloatArray) -> FloatArray:
        return np.tile(next(b.pole for b in self.bodies if name in b.names), (len(times), 1))

    def body_axes(self, placement: Placement, times: FloatArray) -> FloatArray:
        if self.axes == "other":
            raise InputError(
                'needs axes fixed to the central body; give the model "ephemeris", "two_body" or '
                '"small_body"'
            )
        if self.axes == "inertial":
            return placement.body_axes(times)
        return np.tile(np.eye(3), (len(times), 1, 1))

    def states(self, name: str, epoch: float | None, times: FloatArray) -> FloatArray:
        known = {its.lower(): body for body in self.bodies for its in body.names}
        if (body := known.get(name.strip().lower())) is None:
            hint = nearest(name, known) if known else "give a point instead"
            raise InputError(f"names {quoted(name)}, a body that this model lacks; {hint}")
        return np.tile(body.x * np.eye(6)[0], (len(times), 1))

    def inputs(self, epoch: float | None, times: FloatArray) -> FloatArray:
        return np.zeros((len(times), 0))

    def coverage(self, epoch: float | None) -> tuple[float, float]:
        return -np.inf, np.inf
