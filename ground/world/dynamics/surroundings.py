"""The bodies about a spacecraft, as a model knows them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ground.errors import InputError
from ground.points.arrays import FloatArray
from ground.reading.schema import nearest
from ground.reading.text import quoted


class Surface(NamedTuple):
    """A sphere that no path may enter."""

    name: str
    radius: float
    centre: Callable[[FloatArray], FloatArray]  # times (n,) to positions (n, 3)


class Surroundings(Protocol):
    """Times are in seconds from `epoch`, which is in TDB seconds past J2000."""

    @property
    def masses(self) -> dict[str, float]:
        """The GM of each body that is taken from an ephemeris, by name, with the centre first."""

    @property
    def radii(self) -> dict[str, float]:
        """The radius of each body in the model that has a known one, by name."""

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
    radius: float | None = None


@dataclass(frozen=True)
class AtRest:
    """The surroundings of a model whose bodies do not move in its axes."""

    bodies: tuple[RestingBody, ...] = ()

    @property
    def masses(self) -> dict[str, float]:
        return {}

    @property
    def radii(self) -> dict[str, float]:
        return {body.names[0]: body.radius for body in self.bodies if body.radius}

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
