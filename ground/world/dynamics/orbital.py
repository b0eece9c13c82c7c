"""The built-in models. A new one is a section here, added to `OrbitalSection`."""

import math
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
import sympy
from pydantic import Field

from ground.errors import InputError
from ground.reading.schema import Number, Quantities, Quantity, Section, Unit, Word
from ground.world.astro.bodies import EARTH, MOON, SUN, Body, body_of
from ground.world.astro.placement import Placement
from ground.world.axis import Axis
from ground.world.dynamics.model import Dynamics
from ground.world.dynamics.surfaces import Radii, given_radii
from ground.world.dynamics.surroundings import AtRest, RestingBody
from ground.world.dynamics.system import System, variables

KM, SECOND, GM, RATE = Unit("km"), Unit("s"), Unit("km^3/s^2"), Unit("rad/s")
X, Y, Z, VX, VY, VZ, *THRUST = variables(9)
POSITION = sympy.Matrix([X, Y, Z])
Z_AXIS = (0.0, 0.0, 1.0)
# Pairs that a three-body model is recognised as, with their usual distance in km.
PAIRS = ((EARTH, MOON, 384_400), (SUN, EARTH, 149_597_871))
SAME_PAIR = 0.03  # published units differ by less, with or without the Moon's mass in the Earth's


class _Orbital(Section):
    control: Annotated[Literal["impulsive", "held"], Word] = "impulsive"
    radii: dict[str, Quantities] = Field(default_factory=dict)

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

    def _about(self, dynamics: Dynamics, surroundings: AtRest, **constants: float) -> Dynamics:
        """The model with its bodies, and the constants that tell it from others of its kind."""
        names = [body.names for body in surroundings.bodies]
        given = given_radii(self.radii, names, dynamics.state_units[0])
        if surroundings.axes == "other" and any(a != b for a, b in given.values()):
            raise InputError(
                "radii gives a polar radius, but no pole is known in this model's axes; give one "
                "radius for each body"
            )
        bodies = tuple(
            replace(b, radii=given.get(b.names[0], b.radii)) for b in surroundings.bodies
        )
        return replace(
            dynamics,
            placement=Placement(body=tuple(constants.items())),
            surroundings=replace(surroundings, bodies=bodies),
        )


def _resting(role: str, known: Body | None, x: float = 0) -> RestingBody:
    """A body whose pole is not known, as the sphere that encloses it."""
    if known is None:
        return RestingBody((role,), x)
    return RestingBody((known.name, role), x, Radii(known.radius, known.radius))


def _point_mass(gm: float, at_x: float = 0) -> sympy.Matrix:
    offset = POSITION - sympy.Matrix([at_x, 0, 0])
    return offset * (-gm * offset.dot(offset) ** -1.5)


def _second_degree(
    gm: float, radius: float, c20: float, c22: float, pole: tuple[float, ...] = Z_AXIS
) -> sympy.Matrix:
    """The gradient of the potential of the unnormalised harmonics C20 and C22."""
    height = Z if pole == Z_AXIS else POSITION.dot(pole)
    shape = c20 * (3 * height**2 - POSITION.dot(POSITION)) / 2 + 3 * c22 * (X**2 - Y**2)
    potential = gm * radius**2 * shape * POSITION.dot(POSITION) ** -2.5
    return sympy.Matrix([potential.diff(axis) for axis in POSITION])


def _rotation(rate: float) -> sympy.Matrix:
    """The Coriolis and centrifugal terms of a frame that turns about z."""
    return sympy.Matrix([2 * rate * VY + rate**2 * X, -2 * rate * VX + rate**2 * Y, 0])


class TwoBody(_Orbital):
    """A point mass, and with `j2` and `radius` its oblateness."""

    model: Literal["two_body"]
    gm: Quantity
    j2: Number | None = None
    radius: Quantity | None = None
    frame: Literal["ICRF"] | None = None  # without it, the axes are those of the initial state

    def build(self, pole: tuple[float, ...] = Z_AXIS) -> Dynamics:
        gm = self.number("gm", GM, "positive")
        known = body_of(gm)
        acceleration, radius = _point_mass(gm), known.radius if known else 0.0
        if (self.j2 is None) != (self.radius is None):
            raise InputError("j2 and radius go together; give both or neither")
        if self.j2 is not None:
            radius = self.number("radius", KM, "positive")
            acceleration += _second_degree(gm, radius, -self.j2, 0, pole)
        dynamics = self._dynamics(acceleration, "inertial, centred on the body")
        radii = Radii(radius, radius * (1 - known.flattening) if known else radius)
        centre = replace(_resting("centre", known), radii=radii, pole=pole)
        dynamics = self._about(dynamics, AtRest((centre,), "inertial"), gm=gm)
        name = known.name.upper() if known else ""
        placement = replace(dynamics.placement, centre=name, frame=self.frame or "")
        return replace(dynamics, gm=gm, placement=placement)


class ThreeBody(_Orbital):
    """The circular restricted three-body problem. Bare numbers are nondimensional."""

    model: Literal["cr3bp"]
    mass_ratio: float = Field(gt=0, le=0.5)
    length_unit: Quantity
    time_unit: Quantity

    def build(self) -> Dynamics:
        mu = self.mass_ratio
        length = self.number("length_unit", KM, "positive")
        time = self.number("time_unit", SECOND, "positive")
        acceleration = _point_mass(1 - mu, -mu) + _point_mass(mu, 1 - mu) + _rotation(1)
        larger, smaller = next(
            (
                (a, b)
                for a, b, distance in PAIRS
                if math.isclose(mu, b.gm / (a.gm + b.gm), rel_tol=SAME_PAIR)
                and math.isclose(length, distance, rel_tol=SAME_PAIR)
            ),
            (None, None),
        )
        primary = _resting("primary", larger, -mu * length)
        secondary = _resting("secondary", smaller, (1 - mu) * length)
        return self._about(
            self._dynamics(acceleration, "rotating, barycentric", length, time),
            AtRest((primary, secondary)),
            mass_ratio=mu,
            length_unit=length,
            time_unit=time,
        )


class ClohessyWiltshire(_Orbital):
    """Linear motion near a chief on a circular orbit."""

    model: Literal["clohessy_wiltshire"]
    gm: Quantity
    chief_radius: Quantity

    def build(self) -> Dynamics:
        radius = self.number("chief_radius", KM, "positive")
        gm = self.number("gm", GM, "positive")
        n = (gm / radius**3) ** 0.5
        tide = n**2 * sympy.Matrix([2 * X, -Y, -Z])
        frame = "centred on the chief: x radial, y along track, z normal"
        dynamics = self._dynamics(tide + _rotation(n), frame)
        return self._about(dynamics, AtRest((_resting("centre", body_of(gm), -radius),)), gm=gm)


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
        spin = self.number("spin_rate", RATE)
        frame = "fixed to the body, along its principal axes"
        dynamics = self._dynamics(gravity + _rotation(spin), frame)
        centre = RestingBody(("centre",), radii=Radii(radius, radius))
        return self._about(dynamics, AtRest((centre,), "body-fixed"), gm=gm, spin_rate=spin)


OrbitalSection = TwoBody | ThreeBody | ClohessyWiltshire | SmallBody
