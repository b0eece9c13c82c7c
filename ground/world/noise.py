"""Navigation error, execution error and unmodelled acceleration, and their scenario tables."""

import math
from dataclasses import dataclass, replace
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field, PlainValidator

from ground.errors import InputError, about
from ground.points.arrays import FloatArray
from ground.points.cloud import covariance_root
from ground.reading.plain_data import word
from ground.reading.schema import Number, Quantities, Quantity, Section, Unit
from ground.world.apsides import APSIDES, apsis_times
from ground.world.astro.trajectory import Trajectory
from ground.world.dynamics.model import Dynamics
from ground.world.initial import SpreadKeys

MAX_KICKS = 10_000
AT_A_NODE = 1.0  # s; a kick that is this near a node is at that node
SATURATION_ORDER = 32  # of the norm that rounds off `max_burn`: 0.1% low at 0.9 of it


@dataclass(frozen=True)
class Gates:
    """The Gates model of execution error, one sigma, and the least and most that can be fired."""

    fixed_magnitude: float
    proportional_magnitude: float
    fixed_pointing: float
    proportional_pointing: float  # rad
    minimum_burn: float
    timing: float = 0.0  # one sigma of the time at which a burn is fired
    max_burn: float = math.inf  # the size at which the thruster saturates

    def in_units_of(self, burn: float) -> "Gates":
        fixed = "fixed_magnitude", "fixed_pointing", "minimum_burn", "max_burn"
        return replace(self, **{name: getattr(self, name) / burn for name in fixed})

    def covariance(self, squares: FloatArray) -> FloatArray:
        """Roughly that of the error, for burns with the second moments E[uuᵀ], (count, nu, nu)."""
        size = np.trace(squares, axis1=1, axis2=2)[:, None, None]
        across = size * np.eye(squares.shape[1]) - squares
        fired = 1 / (size + self.minimum_burn**2 + np.finfo(float).tiny)  # over the mean square
        magnitude = self.proportional_magnitude**2 + self.fixed_magnitude**2 * fired
        pointing = self.proportional_pointing**2 + self.fixed_pointing**2 * fired
        return magnitude * squares + pointing * across

    def deliver(self, commands: FloatArray, normals: FloatArray) -> FloatArray:
        """The burns (count, nu) that the commands give."""
        size = np.sqrt(np.einsum("ia,ia->i", commands, commands))[:, None]
        direction = commands / np.maximum(size, np.finfo(float).tiny)
        if self.max_burn < math.inf:
            size = np.minimum(size, self.max_burn)
            commands = size * direction
        return (commands + self._error(size, direction, normals)) * (size > self.minimum_burn)

    def deliver_smoothly(self, commands: FloatArray, normals: FloatArray) -> FloatArray:
        """As `deliver`, with its jumps rounded off so that an optimiser can differentiate it."""
        size = np.sqrt(np.einsum("ia,ia->i", commands, commands))[:, None]
        if self.max_burn < math.inf:
            over, power = np.maximum(size / self.max_burn, 1), SATURATION_ORDER
            share = (over**-power + (size / self.max_burn / over) ** power) ** (-1 / power) / over
            commands, size = share * commands, share * size
        blur = max(self.fixed_magnitude, self.fixed_pointing, np.finfo(float).tiny)
        burns = commands + self._error(size, commands / np.hypot(size, blur), normals)
        if not self.minimum_burn:
            return burns
        return burns * (1 - 1 / (1 + (size / self.minimum_burn) ** 4))

    def _error(self, size: FloatArray, direction: FloatArray, normals: FloatArray) -> FloatArray:
        along = direction * np.einsum("ia,ia->i", direction, normals)[:, None]
        magnitude = np.sqrt(self.fixed_magnitude**2 + (self.proportional_magnitude * size) ** 2)
        pointing = np.sqrt(self.fixed_pointing**2 + (self.proportional_pointing * size) ** 2)
        return magnitude * along + pointing * (normals - along)


_EXACT = Gates(0, 0, 0, 0, 0, 0, 0)


class Kick(NamedTuple):
    """A random change of the state at one time. One at a node's time comes before its burn."""

    time: float
    root: FloatArray  # (nx, draws), of its covariance


@dataclass(frozen=True)
class Noise:
    navigation: FloatArray  # (nx, draws), a root of the estimate's error; no columns if perfect
    execution: Gates | None
    disturbance: tuple[FloatArray, FloatArray]  # `white` and `jump`
    kicks: tuple[Kick, ...] = ()  # in order of time, and no two at one time

    @property
    def is_random(self) -> bool:
        gates = self.execution
        errs = gates is not None and replace(gates, minimum_burn=0, max_burn=0) != _EXACT
        return errs or bool(self.kicks) or any(r.size for r in (self.navigation, *self.disturbance))

    @property
    def white(self) -> FloatArray:
        """(nx, draws), a root of the spectral density of white noise on the rates."""
        return self.disturbance[0]

    @property
    def jump(self) -> FloatArray:
        """(nx, draws), a root of the covariance that is added at the end of each segment."""
        return self.disturbance[1]


def _columns(covariance: FloatArray) -> FloatArray:
    root = covariance_root(covariance)
    return root[:, root.any(axis=0)]


class Navigation(SpreadKeys):
    def build(self, dynamics: Dynamics) -> FloatArray:
        return _columns(self.spread(dynamics))


class Execution(Section):
    fixed_magnitude: Quantity = 0.0
    proportional_magnitude: Quantity = 0.0
    fixed_pointing: Quantity = 0.0
    proportional_pointing: Quantity = 0.0
    minimum_burn: Quantity = 0.0
    timing: Quantity = 0.0
    max_burn: Quantity | None = None

    def build(self, dynamics: Dynamics) -> Gates | None:
        burn = dynamics.control_unit
        units = (burn, Unit(""), burn, Unit("rad"), burn, dynamics.time)
        keys = zip(Execution.model_fields, units, strict=False)
        values = [self.number(key, unit, "nonnegative") for key, unit in keys]
        if self.max_burn is None:
            return Gates(*values) if any(values) else None
        gates = replace(Gates(*values), max_burn=self.number("max_burn", burn, "positive"))
        if gates.max_burn <= gates.minimum_burn:
            raise InputError("max_burn is not above minimum_burn, so nothing fires; change one")
        return gates


def _kick_times(value: Any) -> Any:
    """A word for apsides, or a list of quantities."""
    if isinstance(value, str) and word(value) in APSIDES:
        return word(value)
    times = value if isinstance(value, list) else [value]
    if not 0 < len(times) <= MAX_KICKS or any(type(t) not in (int, float, str) for t in times):
        raise ValueError(
            f'is no choice of times; give "periapsis", "apoapsis", "apsides" or a list of up to '
            f'{MAX_KICKS:,}, such as ["2 h", "5 h"]'
        )
    return times


class KickSection(Section):
    at: Annotated[Any, PlainValidator(_kick_times)]
    velocity_3sigma: Quantities

    def variances(self, dynamics: Dynamics) -> FloatArray:
        """(nx,)"""
        with about("velocity_3sigma "):
            axes, variances = list(dynamics.axes("velocity")), np.zeros(dynamics.nx)
        units = [dynamics.state_units[axis] for axis in axes]
        variances[axes] = (self.vector("velocity_3sigma", units, "nonnegative") / 3) ** 2
        return variances

    def times(self, unit: Unit, nodes: FloatArray, reference: Trajectory | None) -> FloatArray:
        """An apsis at node 0 has no kick, as the initial distribution is the state there."""
        shortest = np.diff(nodes).min()
        near = min(AT_A_NODE, 1e-2 * shortest) if unit.symbol == "s" else 1e-9 * shortest
        if isinstance(self.at, list):
            times = self.vector("at", [unit] * len(self.at), "nonnegative")
            if times.max() > nodes[-1] + near:
                raise InputError("at has a time after the last node; times count from node 0")
        elif reference is None:
            raise InputError(f'at is "{self.at}", but there is no [reference]; add one')
        else:
            times = apsis_times(reference, self.at, 0.0, nodes[-1])
            times = times[times > near]
        nearest = nodes[np.searchsorted((nodes[1:] + nodes[:-1]) / 2, times)]
        return np.where(np.abs(times - nearest) <= near, nearest, times.clip(0, nodes[-1]))


class Disturbance(Section):
    """White acceleration, a covariance added at the end of each segment, and kicks."""

    acceleration: Quantities | None = None  # the root of the spectral density, as in mm/s^1.5
    covariance: list[list[Number]] | None = None
    kicks: list[KickSection] = Field(default_factory=list, max_length=MAX_KICKS)

    def build_kicks(
        self, dynamics: Dynamics, nodes: FloatArray, reference: Trajectory | None
    ) -> tuple[Kick, ...]:
        variances: dict[float, FloatArray] = {}
        for index, section in enumerate(self.kicks):
            with about(f"kicks[{index}]."):
                added = section.variances(dynamics)
                for time in section.times(dynamics.time, nodes, reference).tolist():
                    variances[time] = variances.get(time, 0) + added
            if len(variances) > MAX_KICKS:
                raise InputError(f"kicks gives over {MAX_KICKS:,}; give an acceleration instead")
        pairs = sorted(variances.items())
        return tuple(Kick(t, np.diag(np.sqrt(v))[:, v > 0]) for t, v in pairs if v.any())

    def build(self, dynamics: Dynamics) -> tuple[FloatArray, FloatArray]:
        """`Noise.white` and `Noise.jump`."""
        density, jump = np.zeros(dynamics.nx), np.zeros((dynamics.nx, dynamics.nx))
        if self.acceleration is not None:
            with about("acceleration "):
                axes = list(dynamics.axes("velocity"))
            units = [_density_unit(dynamics.state_units[axis], dynamics.time) for axis in axes]
            density[axes] = self.vector("acceleration", units, "nonnegative")
        if self.covariance is not None:
            jump = self.covariance_of("covariance", dynamics.state_units)
        return _columns(np.diag(density**2)), _columns(jump)


def _density_unit(speed: Unit, time: Unit) -> Unit:
    if bool(speed.symbol) != bool(time.symbol):
        raise InputError("acceleration needs units for both velocity and time, or for neither")
    symbol = f"{speed.symbol}/{time.symbol}^0.5" if speed.symbol else ""
    return Unit(symbol, speed.bare / time.bare**0.5)
