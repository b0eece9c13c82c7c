"""The bodies that are known by name, with DE440's GM and the IAU's radii."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Body:
    name: str
    code: int  # NAIF's
    gm: float  # km³/s²; from Mars outwards, that of the planet and its moons together
    radius: float = 0.0  # km, equatorial; zero where it is not known
    flattening: float = 0.0


SUN_RADIUS = 695700.0
SUN = Body("Sun", 10, 132712440041.27942, SUN_RADIUS)
EARTH = Body("Earth", 399, 398600.43550702266, 6378.1366, 1 - 6356.7519 / 6378.1366)
MOON = Body("Moon", 301, 4902.8001184575496, 1737.4)
BODIES = (
    SUN,
    Body("Mercury", 199, 22031.868551400003, 2440.53, 1 - 2438.26 / 2440.53),
    Body("Venus", 299, 324858.592, 6051.8),
    EARTH,
    MOON,
    Body("Mars", 499, 42828.375815756102, 3396.19, 1 - 3376.2 / 3396.19),
    Body("Jupiter", 599, 126712764.1, 71492.0, 1 - 66854 / 71492),
    Body("Saturn", 699, 37940584.8418, 60268.0, 1 - 54364 / 60268),
    Body("Uranus", 799, 5794556.4, 25559.0, 1 - 24973 / 25559),
    Body("Neptune", 899, 6836527.100580399, 24764.0, 1 - 24341 / 24764),
    Body("Pluto", 999, 975.5, 1188.3),
)
# By NAIF code, the longest semi-axis in km of the moons of Mars and the large ones of Jupiter
# and Saturn. Their poles are not known here, so each is the sphere that encloses it.
MOON_RADII = {
    **{401: 13.0, 402: 7.8, 501: 1829.4, 502: 1562.6, 503: 2631.2, 504: 2410.3},
    **{601: 207.8, 602: 256.6, 603: 538.4, 604: 563.4, 605: 765.0, 606: 2575.15, 608: 745.7},
}
# The planets that DE440 has only as the barycentre of their system.
STAND_INS = (499, 599, 699, 799, 899, 999)
PLUTO_ALONE = 869.6  # km³/s², without Charon and the small moons
SAME_GM = 1e-3  # relative: published values, with or without moons, differ by less

_BARYCENTRES = {"SOLAR SYSTEM": 0, "EARTH MOON": 3} | {
    body.name.upper(): body.code // 100 for body in BODIES if body.code % 100 == 99
}
CODES = (
    {body.name.upper(): body.code for body in BODIES}
    | {f"{name} BARYCENTER": code for name, code in _BARYCENTRES.items()}
    | {"SSB": 0, "EMB": 3}
)


def standard_name(name: str) -> str:
    """A name as CCSDS and NAIF write it, such as "EARTH MOON BARYCENTER"."""
    words = name.upper().replace("_", " ").replace("BARYCENTRE", "BARYCENTER").split()
    name = " ".join(words).replace("EARTH-MOON", "EARTH MOON")
    return "MOON" if name == "LUNA" else name  # as GMAT has it


def body_named(name: str) -> Body | None:
    return next((body for body in BODIES if body.name.upper() == standard_name(name)), None)


def body_of(gm: float) -> Body | None:
    """The body that has about this GM."""
    return next((body for body in BODIES if math.isclose(body.gm, gm, rel_tol=SAME_GM)), None)


def name_of(code: int) -> str:
    """A NAIF code in words, for a message."""
    return next((name for name, its in CODES.items() if its == code), f"body {code}")
