"""The frames of the CCSDS messages, as rotations from ICRF."""

from collections.abc import Callable
from functools import partial

import erfa
import numpy as np
from numpy.typing import ArrayLike

from ground.errors import InputError
from ground.points.arrays import FloatArray
from ground.reading.frame_names import frame_name
from ground.reading.text import quoted
from ground.world.astro.epochs import DAY, J2000, dated, julian, slowly
from ground.world.astro.iers import FIRST_DAY, earth_orientation, last_day
from ground.world.astro.rotation import SPINS, equator

Rotation = Callable[[float, FloatArray], FloatArray]  # (origin, seconds) to (n, 3, 3)

OBLIQUITY = 84381.448 * erfa.DAS2R  # of J2000, as JPL's ecliptic has it
RATE_STEP = 0.5  # s; a central difference then gives the Earth's spin to 2 parts in 1e10


def _mean_earth_to_principal() -> FloatArray:
    """DE440's constant offset between the Moon's two sets of axes."""
    x, y, z = np.array([0.2785, 78.6944, 67.8526]) * erfa.DAS2R
    return erfa.rz(z, erfa.ry(y, erfa.rx(x, np.eye(3))))


def _teme(day: float, rest: FloatArray) -> FloatArray:
    """The true equator, with x where the sidereal time of 1982 puts it, as SGP4 does."""
    return erfa.rz(erfa.era00(day, rest) - erfa.gmst82(day, rest), erfa.c2i06a(day, rest))


def _earth(origin: float, seconds: FloatArray, polar_motion: bool = True) -> FloatArray:
    day, rest = julian(origin, seconds, "TAI")
    x, y, ut1_less_tai = earth_orientation(day - erfa.DJM0 + rest)
    angle = erfa.era00(day, rest + ut1_less_tai / DAY)
    turned = erfa.rz(angle, slowly(erfa.c2i06a, origin, seconds))
    if not polar_motion:
        return turned
    return erfa.pom00(x, y, erfa.sp00(day, rest)) @ turned


FIXED: dict[str, FloatArray] = {
    "ICRF": np.eye(3),
    "EME2000": erfa.bp06(J2000, 0.0)[0],
    "ECLIPJ2000": erfa.rx(OBLIQUITY, np.eye(3)),
    "MCI": equator(SPINS["MARS"].ascension[0], SPINS["MARS"].declination[0]),
}
_OF_DATE: dict[str, Rotation] = {
    "MOD": partial(slowly, erfa.pmat06),
    "TOD": partial(slowly, erfa.pnm06a),
    "TEME": partial(slowly, _teme),
    "CIRS": partial(slowly, erfa.c2i06a),
}
_TURNING: dict[str, Rotation] = {
    "ITRF": _earth,
    "TIRS": partial(_earth, polar_motion=False),
    "MOON_PA": lambda *when: _mean_earth_to_principal() @ SPINS["MOON"].matrices(*when),
    **{f"IAU_{name}": spin.matrices for name, spin in SPINS.items()},
}
_RADIAL = {"RTN", "RSW", "RIC", "QSW", "RSW_INERTIAL", "RSW_ROTATING"}
ORBIT_AXES = _RADIAL | {"TNW", "TNW_INERTIAL"}


def frame_named(name: str) -> str:
    """A frame's standard name. The error continues a sentence that begins with its key."""
    if not is_known(found := frame_name(name)):
        raise InputError(
            f"is {quoted(found)}, a frame that cannot be converted; give the states in one of "
            f"{', '.join([*FIXED, *_OF_DATE])}, ITRF, TDR, MOON_ME or MOON_PA"
        )
    return found


def body_frame(body: str) -> str | None:
    """The frame in which a body's gravity field is published."""
    frame = {"EARTH": "ITRF", "MOON": "MOON_PA"}.get(body.upper(), f"IAU_{body.upper()}")
    return frame if frame in _TURNING else None


def poles(body: str, origin: float, seconds: ArrayLike) -> FloatArray:
    """A body's north pole (n, 3) in ICRF. The Earth's polar motion, some 10 m, is left out."""
    frame = body_frame(body)
    assert frame is not None
    if frame == "ITRF":  # by the short series of nutation, which is good to 1 mas
        return erfa.pnm00b(*julian(origin, seconds))[:, 2]
    return rotations(frame, origin, seconds)[:, 2]


def is_known(frame: str) -> bool:
    """Whether a name is the standard one of a frame that can be converted."""
    return is_inertial(frame) or frame in _TURNING


def is_inertial(frame: str) -> bool:
    """Whether a name is the standard one of a frame that does not turn with a body."""
    return frame in FIXED or frame in _OF_DATE


def rotations(frame: str, origin: float, seconds: ArrayLike) -> FloatArray:
    """The matrices (n, 3, 3) that take a vector from ICRF to a frame of a standard name."""
    seconds = np.atleast_1d(np.asarray(seconds, float))
    if frame in FIXED:
        return np.broadcast_to(FIXED[frame], (len(seconds), 3, 3))
    return (_OF_DATE | _TURNING)[frame](origin, seconds)


def to_icrf(frame: str, origin: float, seconds: ArrayLike) -> FloatArray:
    """The matrices (n, 6, 6) that take a state from a frame to ICRF, about the same centre.

    Frames of date count as inertial at each instant, as is usual: only body-fixed ones turn.
    """
    seconds = np.atleast_1d(np.asarray(seconds, float))
    matrices = np.zeros((len(seconds), 6, 6))
    matrices[:, :3, :3] = matrices[:, 3:, 3:] = rotations(frame, origin, seconds).mT
    if frame in _TURNING:
        later, sooner = (rotations(frame, origin, seconds + s) for s in (RATE_STEP, -RATE_STEP))
        matrices[:, 3:, :3] = (later - sooner).mT / (2 * RATE_STEP)
    return matrices


def from_orbit_axes(source: str, state: FloatArray) -> FloatArray:
    """The (6, 6) map of a deviation from one of `ORBIT_AXES` to the inertial axes of `state`."""
    position, velocity = state[:3], state[3:]
    momentum = np.cross(position, velocity)
    if not np.linalg.norm(momentum) > 1e-9 * np.linalg.norm(position) * np.linalg.norm(velocity):
        raise InputError(
            f"COV_REF_FRAME is {source}, but the state has no orbit plane to define it; "
            "export the covariance in the state's frame"
        )
    first = position if source in _RADIAL else velocity
    axes = np.column_stack([first, np.cross(momentum, first), momentum])
    # The axes are frozen at the epoch, so velocity turns as position does, unless the name says
    # that velocity is relative to the turning frame; then it gains ω × δr.
    local = np.eye(6)
    if source == "RSW_ROTATING":
        rate = np.linalg.norm(momentum) / (position @ position)
        local[3, 1], local[4, 0] = -rate, rate
    return np.kron(np.eye(2), axes / np.linalg.norm(axes, axis=0)) @ local


def frame_notes(frame: str, origin: float, seconds: ArrayLike) -> list[str]:
    """What is assumed in converting from a frame, at an instant or over a span."""
    if frame == "EME2000":
        return [
            "EME2000 was turned to ICRF by the frame bias of 23 mas. If the states come from "
            "SPICE's J2000, which is ICRF, label them ICRF."
        ]
    if frame not in ("ITRF", "TIRS"):
        return []
    first, last = ((day + erfa.DJM0 - J2000) * DAY for day in (FIRST_DAY, last_day()))
    notes = []
    if origin + np.min(seconds) < first:
        notes.append(
            f"The Earth's orientation is known from {dated(first)[:10]}, and UT1 and the pole are "
            "held before that, which misplaces the ground by some 200 m for each year."
        )
    if origin + np.max(seconds) > last:
        notes.append(
            f"The Earth's orientation is known up to {dated(last)[:10]}, and UT1 and the pole "
            "are held after that; upgrade astropy-iers-data for later values."
        )
    return notes


def station_states(
    place: tuple[float, float, float], origin: float, seconds: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Geocentric states (n, 6) and zeniths (n, 3) of a point on the Earth, in ICRF.

    `place` is its latitude and east longitude in rad, and its height in km, on WGS 84.
    """
    latitude, longitude, height = place
    position = erfa.gd2gc(erfa.WGS84, longitude, latitude, 1e3 * height) / 1e3
    turn = to_icrf("ITRF", origin, seconds)
    return turn[:, :, :3] @ position, turn[:, :3, :3] @ erfa.s2c(longitude, latitude)
