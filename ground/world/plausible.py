"""Whether a state, and the message that gave it, can be about the scenario's central body."""

import math
from typing import TYPE_CHECKING

import numpy as np

from ground.errors import InputError
from ground.points.arrays import FloatArray
from ground.reading.text import quoted
from ground.world.astro.bodies import BODIES, SAME_GM

if TYPE_CHECKING:
    from ground.reading.opm import OrbitMessage

# Pluto is left out, as its GM is given both with Charon's and without, which differ by 11%.
_BODIES = {body.name.upper(): body for body in BODIES if body.name != "Pluto"}
_BURIED = 0.99  # of the polar radius: deeper than any basin
_FASTEST = 1000.0  # km/s; the Sun's surface has an escape speed of 618
# Positions alone in metres raise a circular orbit's speed to 22 times the escape speed.
_ESCAPES = 15.0
_ESCAPES_IN_METRES = 2 * 1000**0.5  # the most to which they raise that of a flyby
# A sigma above this share of the distance or the speed is more likely in other units.
_WIDEST = 0.3


def check_message(message: "OrbitMessage", gm: float | None = None) -> None:
    """Refuse a message that contradicts itself, or the model's `gm` where it has one.

    The error's message continues a sentence that begins with the file's name.
    """
    centre = body_name(message.centre)
    known = _BODIES[centre].gm if centre in _BODIES else None
    if message.gm and not _fits(centre, message.gm):
        owner = f", that of {_owner(message.gm)}" if _owner(message.gm) else " km^3/s^2"
        raise InputError(
            f"has CENTER_NAME = {quoted(message.centre)} but GM = {message.gm:g}{owner}; "
            "correct the one that is wrong, and check GM's unit"
        )
    theirs = message.gm or known
    if gm and theirs and not math.isclose(theirs, gm, rel_tol=SAME_GM):
        raise InputError(
            f"is about {message.centre} with GM {theirs:g} km^3/s^2, but dynamics.gm is "
            f"{gm:g}; make them agree"
        )
    if gm and not theirs and _owner(gm):
        raise InputError(
            f"is about {message.centre}, but dynamics.gm is that of {_owner(gm)}; make them agree"
        )
    pull = theirs or gm
    if fault := _impossible(message.state, pull) or (
        not message.labelled and _unlikely(message.state, pull)
    ):
        raise InputError(
            f"has a state that {fault}; values without a unit are read in km and km/s, so check "
            "them and label each, as in [km] or [m]"
        )


def doubts(mean: FloatArray, covariance: FloatArray, gm: float, sun: bool = False) -> list[str]:
    """Sentences on what seems wrong with an initial distribution about a body of this GM.

    Where the `sun` pulls too, a state may be far out and fast, as in a cruise towards the body.
    """
    found, most = [], _ESCAPES_IN_METRES if sun else math.inf
    if fault := _impossible(mean, gm) or _unlikely(mean, gm, most):
        found.append(f"The initial state {fault}; check its units and its centre.")
    distance = math.hypot(*mean[:3])
    speed = max(math.hypot(*mean[3:]), math.sqrt(gm / distance) if distance else 0)
    sigma = np.sqrt(np.diag(covariance))
    for name, widest, size, unit in (
        ("position", sigma[:3].max(), distance, "km"),
        ("velocity", sigma[3:].max(), speed, "km/s"),
    ):
        if 3 * widest > _WIDEST * size > 0:
            found.append(
                f"The initial {name} has a 3σ spread of {3 * widest:.3g} {unit} on an orbit of "
                f"{size:.3g} {unit}; check the spread's units."
            )
    return found


def body_name(centre: str) -> str:
    """The body that a message's centre stands for, where it is one of those known here."""
    if not centre.startswith("EARTH"):  # whose barycentre alone is far from the planet's centre
        centre = centre.removesuffix(" BARYCENTER")
    return next((name for name, body in _BODIES.items() if str(body.code) == centre), centre)


def _owner(gm: float | None) -> str | None:
    alike = (n for n, body in _BODIES.items() if gm and math.isclose(body.gm, gm, rel_tol=SAME_GM))
    return next(alike, None)


def _fits(centre: str, gm: float) -> bool:
    return _owner(gm) == (centre if centre in _BODIES else None)


def _impossible(state: FloatArray, gm: float | None) -> str:
    distance, speed, body = math.hypot(*state[:3]), math.hypot(*state[3:]), _owner(gm)
    if body and distance < _BURIED * _BODIES[body].radius * (1 - _BODIES[body].flattening):
        return f"is {distance:.6g} km from the centre of {body}, below its surface"
    return f"moves at {speed:.6g} km/s" if speed > _FASTEST else ""


def _unlikely(state: FloatArray, gm: float | None, most: float = math.inf) -> str:
    distance, speed = math.hypot(*state[:3]), math.hypot(*state[3:])
    escapes = speed * math.sqrt(distance / (2 * gm)) if gm and gm > 0 else 0
    if _ESCAPES < escapes < most:
        return f"is {distance:.6g} km out, at {escapes:.3g} times the escape speed"
    return ""
