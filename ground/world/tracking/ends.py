"""The other end of a measurement: a body, a fixed point or a ground station."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import sympy

from ground.errors import InputError, about
from ground.points.arrays import FloatArray
from ground.reading.schema import Quantities, Quantity, Section, Unit
from ground.world.dynamics.model import Dynamics
from ground.world.dynamics.system import variables
from ground.world.tracking.filter import PARAMETERS, Path

RADIAN = Unit("rad")
MAX_HEIGHT = 100.0  # km from the ellipsoid: beyond it, metres were given as kilometres
GROUND = -0.6, 9.0  # km above the ellipsoid, beyond the Dead Sea's shore and Everest's summit


@dataclass(frozen=True)
class End:
    name: str
    path: Path  # gives the values (n, 9) of PARAMETERS
    visible: sympy.Expr | None = None  # as a channel's
    observes: bool = False  # whether angles are seen from there, and not from the spacecraft
    notes: tuple[str, ...] = ()


def relative(group: str, dynamics: Dynamics) -> sympy.Matrix:
    """The spacecraft's "position" or "velocity" less that of the other end."""
    axes, state = dynamics.groups[group], variables(dynamics.nx)
    theirs = PARAMETERS[3:] if group == "velocity" else PARAMETERS
    return sympy.Matrix([state[axis] - theirs[index] for index, axis in enumerate(axes)])


class Station(Section):
    """A place on the Earth, in geodetic coordinates."""

    latitude: Quantity
    longitude: Quantity
    height: Quantity = 0.0
    elevation_mask: Quantity = 0.0

    def build(self, dynamics: Dynamics) -> End:
        with about("to."):
            latitude = self._angle("latitude", 90)
            longitude = self._angle("longitude", 360)
            mask = self._angle("elevation_mask", 90)
            if abs(height := self.number("height", Unit("km"))) > MAX_HEIGHT:
                raise InputError(f'height is {height:g} km; give it with its unit, as in "700 m"')
        sight = relative("position", dynamics)
        sine = sight.dot(sympy.Matrix(PARAMETERS[6:])) / sympy.sqrt(sight.dot(sight))
        name = f"the station at {math.degrees(latitude):.4g}°, {math.degrees(longitude):.4g}°"
        path = partial(_station_path, dynamics, latitude, longitude, height)
        doubt = (
            f"The height of {name} is {height:g} km, where the Earth has no ground; if metres "
            f'were meant, write "{height:g} m".'
        )
        notes = () if GROUND[0] <= height <= GROUND[1] else (doubt,)
        return End(name, path, sine - math.sin(mask), observes=True, notes=notes)

    def _angle(self, key: str, most_degrees: float) -> float:
        value = getattr(self, key)
        if not isinstance(value, str) and value:
            raise InputError(f'{key} has no unit; give one, as in "{value:g} deg"')
        angle = self.number(key, RADIAN)
        if abs(math.degrees(angle)) > most_degrees * (1 + 1e-12):
            raise InputError(f"{key} is {math.degrees(angle):g}°; give at most ±{most_degrees}°")
        return angle


class _ToStation(Section):
    to: Station


class _ToPoint(Section):
    to: Quantities


def other_end(to: Any, dynamics: Dynamics) -> End:
    """From the key `to`: a body's name, a position or a station's table."""
    if isinstance(to, dict):
        return _ToStation.parse({"to": to}).to.build(dynamics)
    if isinstance(to, str):
        return End(to.strip().title(), partial(_body_path, dynamics, to))
    if not isinstance(to, list):
        raise InputError("to must be a body's name, a position as a list, or a station's table")
    units = [dynamics.state_units[axis] for axis in dynamics.groups["position"]]
    point = _ToPoint.parse({"to": to}).vector("to", units)
    return End(f"({', '.join(f'{value:g}' for value in point)})", partial(padded, point))


def padded(values: FloatArray, times: FloatArray) -> FloatArray:
    """The values of PARAMETERS: the first `values` (k,) or (times, k), and then zeros."""
    parameters = np.zeros((len(times), len(PARAMETERS)))
    parameters[:, : values.shape[-1]] = values
    return parameters


def _body_path(dynamics: Dynamics, name: str, times: FloatArray) -> FloatArray:
    with about("to "):
        return padded(dynamics.body_states(name, times), times)


def _station_path(
    dynamics: Dynamics, latitude: float, longitude: float, height: float, times: FloatArray
) -> FloatArray:
    with about("to is a ground station, which "):
        return np.hstack(dynamics.station_states(latitude, longitude, height, times))
