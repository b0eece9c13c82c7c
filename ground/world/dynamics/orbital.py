"""The built-in models. A new one is a section here, added to `OrbitalSection`."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
import sympy
from pydantic import Field

from ground.errors import InputError
from ground.reading.schema import Number, Quantity, Section, Unit, Word
from ground.world.axis import Axis
from ground.world.dynamics.model import Dynamics
from ground.world.dynamics.system import System, variables

KM, SECOND, GM, RATE = Unit("km"), Unit("s"), Unit("km^3/s^2"), Unit("rad/s")
X, Y, Z, VX, VY, VZ, *THRUST = variables(9)
POSITION = sympy.Matrix([X, Y, Z])


class _Orbital(Section):
    control: Annotated[Literal["impulsive", "held"], Word] = "impulsive"

    def _dynamics(
        self, acceleration: sympy.Matrix, frame: str, length: float = 1.0, time: float = 1.0
    ) -> Dynamics:
        held = self.control == "held"
        if held:
            acceleration = sympy.Matrix([*(acceleration + sympy.Matrix(THRUST)), 0, 0, 0])
        prefix, unit, power = ("a", "km/s^2", 2) if held else ("dv", "km/s", 1)
        return Dynamics(
            system=System((VX, VY, VZ, *acceleration)),
            states=(*(Axis(a, "km") for a in "xyz"), *(Axis(f"v{a}", "km/s") for a in "xyz")),
            controls=tuple(Axis(prefix + axis, unit) for axis in "xyz"),
            impulse=None if held else np.eye(6)[:, 3:],
            groups={"position": (0, 1, 2), "velocity": (3, 4, 5)},
            time=Unit("s", time),
            frame=frame,
            scales=length / time ** np.repeat([0, 1, power], 3),
        )


def _point_mass(gm: float, at_x: float = 0) -> sympy.Matrix:
    offset = POSITION - sympy.Matrix([at_x, 0, 0])
    return offset * (-gm * offset.dot(offset) ** -1.5)


def _second_degree(gm: float, radius: float, c20: float, c22: float) -> sympy.Matrix:
    """The gradient of the potential of the unnormalised harmonics C20 and C22."""
    shape = c20 * (2 * Z**2 - X**2 - Y**2) / 2 + 3 * c22 * (X**2 - Y**2)
    potential = gm * radius**2 * shape * POSITION.dot(POSITION) ** -2.5
    return sympy.Matrix([potential.diff(axis) for axis in POSITION])


def _rotation(rate: float) -> sympy.Matrix:
    """The Coriolis and centrifugal terms of a frame that turns about z."""
    return sympy.Matrix([2 * rate * VY + rate**2 * X, -2 * rate * VX + rate**2 * Y, 0])


class TwoBody(_Orbital):
    """A point mass, and with `j2` and `radius` its oblateness about z."""

    model: Literal["two_body"]
    gm: Quantity
    j2: Number | None = None
    radius: Quantity | None = None

    def build(self) -> Dynamics:
        gm = self.number("gm", GM, "positive")
        acceleration = _point_mass(gm)
        if (self.j2 is None) != (self.radius is None):
            raise InputError("j2 and radius go together; give both or neither")
        if self.j2 is not None:
            acceleration += _second_degree(gm, self.number("radius", KM, "positive"), -self.j2, 0)
        dynamics = self._dynamics(acceleration, "inertial, centred on the body")
        return replace(dynamics, gm=gm, oblate=bool(self.j2))


class ThreeBody(_Orbital):
    """The circular restricted three-body problem. Bare numbers are nondimensional."""

    model: Literal["cr3bp"]
    mass_ratio: float = Field(gt=0, le=0.5)
    length_unit: Quantity
    time_unit: Quantity

    def build(self) -> Dynamics:
        mu = self.mass_ratio
        return self._dynamics(
            _point_mass(1 - mu, -mu) + _point_mass(mu, 1 - mu) + _rotation(1),
            "rotating, barycentric",
            self.number("length_unit", KM, "positive"),
            self.number("time_unit", SECOND, "positive"),
        )


class ClohessyWiltshire(_Orbital):
    """Linear motion near a chief on a circular orbit."""

    model: Literal["clohessy_wiltshire"]
    gm: Quantity
    chief_radius: Quantity

    def build(self) -> Dynamics:
        radius = self.number("chief_radius", KM, "positive")
        n = (self.number("gm", GM, "positive") / radius**3) ** 0.5
        tide = n**2 * sympy.Matrix([2 * X, -Y, -Z])
        frame = "centred on the chief: x radial, y along track, z normal"
        return self._dynamics(tide + _rotation(n), frame)


class SmallBody(_Orbital):
    """A body with C20 and C22 that spins uniformly about z."""

    model: Literal["small_body"]
    gm: Quantity
    radius: Quantity
    c20: Number
    c22: Number
    spin_rate: Quantity

    def build(self) -> Dynamics:
        gm, radius = self.number("gm", GM, "positive"), self.number("radius", KM, "positive")
        gravity = _point_mass(gm) + _second_degree(gm, radius, self.c20, self.c22)
        rotation = _rotation(self.number("spin_rate", RATE))
        return self._dynamics(gravity + rotation, "fixed to the body, along its principal axes")


OrbitalSection = TwoBody | ThreeBody | ClohessyWiltshire | SmallBody
