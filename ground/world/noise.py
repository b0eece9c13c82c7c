"""Navigation error, execution error and unmodelled acceleration, and their scenario tables."""

from dataclasses import dataclass, replace

import numpy as np

from ground.errors import InputError, about
from ground.points.arrays import FloatArray
from ground.points.cloud import covariance_root
from ground.reading.schema import Number, Quantities, Quantity, Section, Unit
from ground.world.dynamics.model import Dynamics
from ground.world.initial import SpreadKeys


@dataclass(frozen=True)
class Gates:
    """The Gates model of execution error, one sigma, with a burn too small to fire."""

    fixed_magnitude: float
    proportional_magnitude: float
    fixed_pointing: float
    proportional_pointing: float  # rad
    minimum_burn: float

    def in_units_of(self, burn: float) -> "Gates":
        fixed = "fixed_magnitude", "fixed_pointing", "minimum_burn"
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
        return (commands + self._error(size, direction, normals)) * (size > self.minimum_burn)

    def deliver_smoothly(self, commands: FloatArray, normals: FloatArray) -> FloatArray:
        """As `deliver`, with its jumps rounded off so that an optimiser can differentiate it."""
        size = np.sqrt(np.einsum("ia,ia->i", commands, commands))[:, None]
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


@dataclass(frozen=True)
class Noise:
    navigation: FloatArray  # (nx, draws), a root of the estimate's error; no columns if perfect
    execution: Gates | None
    disturbance: tuple[FloatArray, FloatArray]  # `white` and `jump`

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

    def build(self, dynamics: Dynamics) -> Gates | None:
        burn = dynamics.control_unit
        units = (burn, Unit(""), burn, Unit("rad"), burn)
        keys = zip(Execution.model_fields, units, strict=True)
        values = [self.number(key, unit, "nonnegative") for key, unit in keys]
        return Gates(*values) if any(values) else None


class Disturbance(Section):
    """White acceleration on the velocity axes, or a covariance added at the end of a segment."""

    acceleration: Quantities | None = None  # the root of the spectral density, as in mm/s^1.5
    covariance: list[list[Number]] | None = None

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
