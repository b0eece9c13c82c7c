"""The built-in outputs. A new one is a function here, under `@built_in`."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import sympy

from ground.errors import InputError
from ground.goals.outputs.symbols import Symbols
from ground.reading.schema import nearest
from ground.reading.text import quoted
from ground.world.astro.bodies import standard_name
from ground.world.astro.trajectory import Trajectory
from ground.world.dynamics.model import Dynamics
from ground.world.dynamics.surfaces import Surface

GEODETIC_STEPS = 2  # which leave an error under a metre, even above Saturn
NO_HYPERBOLA = "the osculating orbit about the centre is no hyperbola"
NO_ASYMPTOTE = f"{NO_HYPERBOLA}, or its incoming asymptote lies along z"


@dataclass(frozen=True)
class Context:
    """What a formula may use. An error continues a sentence that begins with the output's name."""

    symbols: Symbols
    dynamics: Dynamics
    reference: Trajectory | None
    radius: float | None = None  # the options of an [outputs.NAME] table
    body: str | None = None

    @property
    def gm(self) -> float:
        if self.dynamics.gm is None:
            raise InputError(
                'needs inertial states about one body; give the model "ephemeris" or "two_body"'
            )
        return self.dynamics.gm

    @property
    def surface(self) -> Surface:
        """That of `body`, or else of the model's first body."""
        known = {standard_name(name): name for name in self.dynamics.surroundings.radii}
        if not known:
            raise InputError("needs a body, and this model has none")
        if (name := known.get(standard_name(self.body or next(iter(known))))) is None:
            hint = nearest(self.body or "", map(str.lower, known))
            raise InputError(f"is above {quoted(self.body or '')}, which this model lacks; {hint}")
        for surface in self.dynamics.surfaces:
            if surface.name == name:
                return surface
        raise InputError(f"needs the surface of {name}; give it in dynamics.radii")

    @cached_property
    def momentum(self) -> sympy.Matrix:
        """The specific angular momentum, r × v."""
        s, _ = self.symbols, self.gm
        return s.name.vector(s.r.cross(s.v))

    @cached_property
    def c3(self) -> sympy.Expr:
        """Twice the specific energy: the square of the speed at infinity."""
        s = self.symbols
        return s.name(s.name.square(s.v) - 2 * self.gm / s.length(s.r))

    @cached_property
    def eccentricity(self) -> sympy.Matrix:
        """The vector, which points to periapsis."""
        s = self.symbols
        return s.name.vector(s.v.cross(self.momentum) / self.gm - s.direction(s.r))

    @cached_property
    def b_plane(self) -> tuple[sympy.Matrix, sympy.Matrix, sympy.Matrix]:
        """The vector B, and the axes T and R."""
        s, h, e = self.symbols, self.momentum, self.eccentricity
        speed = s.name(sympy.sqrt(self.c3))
        incoming = s.direction(e + h.cross(e) * s.name(speed / self.gm))
        t = s.direction(incoming.cross(sympy.Matrix([0, 0, 1])))
        return s.name.vector(incoming.cross(h) / speed), t, incoming.cross(t)

    def along_reference_axis(self, axis: int) -> sympy.Expr:
        """The position less the reference's, along its axis R, T or N."""
        s, chief = self.symbols, self.symbols.on_reference(self.reference)
        radial, normal = s.direction(chief.r), s.direction(chief.r.cross(chief.v))
        axes = radial, normal.cross(radial), normal
        return s.name.vector(s.r - chief.r).dot(s.name.vector(axes[axis]))


Formula = Callable[[Context], sympy.Expr]


@dataclass(frozen=True)
class Kind:
    formula: Formula
    unit: str
    period: float
    undefined: str
    options: tuple[str, ...]


KINDS: dict[str, Kind] = {}


def built_in(
    unit: str, *, period: float = 0.0, undefined: str = "", options: tuple[str, ...] = ()
) -> Callable[[Formula], Formula]:
    """Make a formula an output of the same name. The arguments are as in `Output`."""

    def register(formula: Formula) -> Formula:
        KINDS[formula.__name__] = Kind(formula, unit, period, undefined, options)
        return formula

    return register


@built_in("km")
def radial(c: Context) -> sympy.Expr:
    return c.along_reference_axis(0)


@built_in("km")
def along_track(c: Context) -> sympy.Expr:
    return c.along_reference_axis(1)


@built_in("km")
def cross_track(c: Context) -> sympy.Expr:
    return c.along_reference_axis(2)


@built_in("rad", period=math.tau)
def longitude(c: Context) -> sympy.Expr:
    x, y, _ = c.symbols.body_fixed(c.dynamics)
    return sympy.atan2(y, x, evaluate=False)


@built_in("rad")
def latitude(c: Context) -> sympy.Expr:
    fixed = c.symbols.body_fixed(c.dynamics)
    return sympy.atan2(fixed[2], c.symbols.length(fixed[:2]), evaluate=False)


@built_in("km", options=("body",))
def altitude(c: Context) -> sympy.Expr:
    """The height along the normal of the body's ellipsoid."""
    s, surface = c.symbols, c.surface
    offset, pole = s.from_centre(surface)
    a, e2 = surface.radius, 1 - (surface.polar_radius / surface.radius) ** 2
    if not e2:
        return s.length(offset) - a
    z2 = s.name(offset.dot(pole) ** 2)
    p2 = s.name(s.name.square(offset) - z2)
    # The normal through a point that is p from the axis and z above the equator is along (w·p, z).
    w = s.name(1 - e2 * a / s.length(offset))
    for _ in range(GEODETIC_STEPS):
        w = s.name(1 - e2 * a * w / sympy.sqrt(s.name(p2 * w**2 + (1 - e2) * z2)))
    support = a * sympy.sqrt(s.name(p2 * w**2 + (1 - e2) * z2))
    return s.name(p2 * w + z2 - support) / sympy.sqrt(s.name(p2 * w**2 + z2))


@built_in("km", undefined="the osculating orbit is a parabola")
def semi_major_axis(c: Context) -> sympy.Expr:
    return -c.gm / c.c3


@built_in("")
def eccentricity(c: Context) -> sympy.Expr:
    return c.symbols.length(c.eccentricity)


@built_in("rad")
def inclination(c: Context) -> sympy.Expr:
    return sympy.atan2(c.symbols.length(c.momentum[:2]), c.momentum[2], evaluate=False)


@built_in("km")
def periapsis_radius(c: Context) -> sympy.Expr:
    return c.symbols.name.square(c.momentum) / (c.gm * (1 + eccentricity(c)))


@built_in("rad", undefined="the osculating orbit does not reach its radius", options=("radius",))
def flight_path_angle(c: Context) -> sympy.Expr:
    s, h = c.symbols, c.symbols.length(c.momentum)
    if c.radius is None:
        return sympy.atan2(s.name(s.r.dot(s.v)), h, evaluate=False)
    falling = s.name(c.radius**2 * c.c3 + 2 * c.gm * c.radius - s.name.square(c.momentum))
    return sympy.atan2(s.name(-sympy.sqrt(falling)), h, evaluate=False)


@built_in("km", undefined=NO_ASYMPTOTE)
def b_dot_t(c: Context) -> sympy.Expr:
    b, t, _ = c.b_plane
    return b.dot(t)


@built_in("km", undefined=NO_ASYMPTOTE)
def b_dot_r(c: Context) -> sympy.Expr:
    b, _, r = c.b_plane
    return b.dot(r)


@built_in("s", undefined=NO_HYPERBOLA)
def time_to_periapsis(c: Context) -> sympy.Expr:
    """Negative once periapsis is past."""
    s, speed = c.symbols, c.symbols.name(sympy.sqrt(c.c3))
    e_sinh = s.name(s.r.dot(s.v) * speed / c.gm)  # of the hyperbolic anomaly
    return (sympy.asinh(s.name(e_sinh / eccentricity(c))) - e_sinh) * c.gm / speed**3
