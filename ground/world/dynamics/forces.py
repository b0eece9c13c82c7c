"""Accelerations in the real solar system, as SymPy expressions in km and s."""

from collections.abc import Sequence

import sympy

from ground.world.astro.bodies import EARTH, SUN_RADIUS
from ground.world.dynamics.system import Definitions

AU = 149_597_870.7  # km
SOLAR_PRESSURE = 4.56e-6  # N/m² at 1 au
EARTH_FLATTENING = 1 / 298.257223563  # WGS 84
EARTH_SPIN = 7.292115e-5  # rad/s
PER_KM = 1e3  # a coefficient in m²/kg times a density in kg/m³ is in 1/m
# The share of the Sun that is hidden grows across the penumbra as u + BULGE·u(1 − u)(2u − 1),
# which is within 0.02 of the area that a straight edge cuts from a disc.
BULGE = 0.6
# Keeps a shadow's divisors from zero, where even a piece that is not chosen spoils derivatives.
NEAR_ZERO = 1e-9

Layers = tuple[tuple[float, float, float], ...]  # density in kg/m³ at a height; scale height; km


class Parts:
    """Gives names to the parts of an expression, so that each is evaluated once."""

    def __init__(self) -> None:
        self._names: dict[sympy.Expr, sympy.Symbol] = {}

    def __call__(self, term: sympy.Expr | float) -> sympy.Expr:
        if (term := sympy.sympify(term)).is_Atom:
            return term
        return self._names.setdefault(term, sympy.Symbol(f"d{len(self._names)}"))

    def vector(self, terms: sympy.Matrix) -> sympy.Matrix:
        return sympy.Matrix([self(term) for term in terms])

    def square(self, vector: sympy.Matrix) -> sympy.Expr:
        return self(sympy.Add(*(term**2 for term in vector)))

    def inverse_cube(self, vector: sympy.Matrix) -> sympy.Expr:
        return self(self.square(vector) ** -1.5)

    @property
    def definitions(self) -> Definitions:
        return tuple((name, term) for term, name in self._names.items())


def point_mass(name: Parts, gm: float, offset: sympy.Matrix) -> sympy.Matrix:
    """The pull at an offset from a body."""
    offset = name.vector(offset)
    return offset * name(-gm * name.inverse_cube(offset))


def third_body(name: Parts, gm: float, body: sympy.Matrix, at: sympy.Matrix) -> sympy.Matrix:
    """A body's pull on the spacecraft, less its pull on the centre."""
    return point_mass(name, gm, at - body) + point_mass(name, gm, body)


def radiation(
    name: Parts,
    coefficient: sympy.Expr | float,
    from_sun: sympy.Matrix,
    shades: Sequence[tuple[float, sympy.Matrix]],
) -> sympy.Matrix:
    """The push of sunlight on a sphere. Each shade is a body's radius and the offset from it."""
    from_sun = name.vector(from_sun)
    strength = SOLAR_PRESSURE / PER_KM * AU**2 * coefficient * name.inverse_cube(from_sun)
    for radius, offset in shades:
        strength *= _sunlight(name, radius, name.vector(offset), from_sun)
    return from_sun * name(strength)


def _sunlight(name: Parts, body: float, offset: sympy.Matrix, from_sun: sympy.Matrix) -> sympy.Expr:
    """The share of the Sun's disc that a body leaves in view.

    Both discs are projected on the plane through the body's centre that faces the spacecraft.
    """
    squared = name.square(from_sun)
    behind = name(offset.dot(from_sun) / squared)  # that plane's distance over the Sun's
    apart = name(name.square(name.vector(offset.cross(from_sun))) / squared)  # squared
    sunward = behind < NEAR_ZERO
    sun = name(sympy.Piecewise((SUN_RADIUS * NEAR_ZERO, sunward), (SUN_RADIUS * behind, True)))
    smaller = name(sympy.Piecewise((sun, sun < body), (body, True)))
    clear, covered = name(apart - (sun + body) ** 2), name(apart - (sun - body) ** 2)
    u = (sun + body - sympy.sqrt(apart + NEAR_ZERO)) / (2 * smaller)
    reach = name(sympy.Piecewise((0, sunward), (0, clear > 0), (1, covered < 0), (u, True)))
    depth = sympy.Piecewise((1, sun < body), (body**2 / sun**2, True))
    return name(1 - name(depth) * reach * (1 + BULGE * (1 - reach) * (2 * reach - 1)))


def drag(
    name: Parts,
    coefficient: sympy.Expr | float,
    layers: Layers,
    state: tuple[sympy.Matrix, sympy.Matrix],
    pole: sympy.Matrix,
) -> sympy.Matrix:
    """In air that turns with the Earth, and whose density is a sum of exponentials of height."""
    position, velocity = state
    squared = name.square(position)
    ground = EARTH.radius * (1 - EARTH_FLATTENING * name(position.dot(pole)) ** 2 / squared)
    height = name(sympy.sqrt(squared) - ground)
    density = sympy.Add(
        *(value * sympy.exp(name((at - height) / scale)) for value, at, scale in layers)
    )
    wind = name.vector(velocity - EARTH_SPIN * pole.cross(position))
    return wind * name(-PER_KM / 2 * coefficient * name(density) * sympy.sqrt(name.square(wind)))
