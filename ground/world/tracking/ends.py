"""The other end of a measurement: a body, a fixed point or a ground station."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from ground.errors import InputError, about
from ground.points.arrays import FloatArray
from ground.reading.schema import Quantities, Quantity, Section, Unit
from ground.world.dynamics.model import Dynamics
from ground.world.dynamics.system import variables
from ground.world.tracking.filter import PARAMETERS

RADIAN = Unit("rad")
MAX_HEIGHT = 100.0  # km from the ellipsoid: beyond it, metres were given as kilometres


@dataclass(frozen=True)
class End:
    name: str
    parameters: FloatArray  # (times, 9), the values of PARAMETERS
    visible: sympy.Expr | None = None  # as a channel's
    observes: bool = False  # whether angles are seen from there, and not from the spacecraft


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

    def build(self, dynamics: Dynamics, times: FloatArray) -> End:
        with about("to."):
            latitude = self._angle("latitude", 90)
            longitude = self._angle("longitude", 360)
            mask = self._angle("elevation_mask", 90)
            if abs(height := self.number("height", Unit("km"))) > MAX_HEIGHT:
                raise InputError(f'height is {height:g} km; give it with its unit, as in "700 m"')
        with about("to is a ground station, which "):
            states, zeniths = dynamics.station_states(latitude, longitude, height, times)
        sight = relative("position", dynamics)
        sine = sight.dot(sympy.Matrix(PARAMETERS[6:])) / sympy.sqrt(sight.dot(sight))
        name = f"the station at {math.degrees(latitude):.4g}°, {math.degrees(longitude):.4g}°"
        return End(name, np.hstack([states, zeniths]), sine - math.sin(mask), observes=True)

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


def other_end(to: Any, dynamics: Dynamics, times: FloatArray) -> End:
    """From the key `to`: a body's name, a position or a station's table."""
    if isinstance(to, dict):
        return _ToStation.parse({"to": to}).to.build(dynamics, times)
    parameters = np.zeros((len(times), len(PARAMETERS)))
    if isinstance(to, str):
        with about("to "):
            parameters[:, :6] = dynamics.body_states(to, times)
        return End(to.strip().title(), parameters)
    if not isinstance(to, list):
        raise InputError("to must be a body's name, a position as a list, or a station's table")
    units = [dynamics.state_units[axis] for axis in dynamics.groups["position"]]
    point = _ToPoint.parse({"to": to}).vector("to", units)
    parameters[:, : len(point)] = point
    return End(f"({', '.join(f'{value:g}' for value in point)})", parameters)
