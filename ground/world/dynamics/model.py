"""A dynamical model: its axes, units and actuation, and its flow in the output units."""

from dataclasses import dataclass
from functools import cache, cached_property
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

import numpy as np

from ground.errors import InputError
from ground.points.arrays import FloatArray
from ground.reading.schema import Unit, nearest
from ground.reading.text import quoted
from ground.world.axis import Axis
from ground.world.dynamics.system import System


@cache
def integrator() -> ModuleType:
    """heyoka where it is installed, and otherwise SciPy."""
    return import_module(".taylor" if find_spec("heyoka") else ".runge_kutta", __package__)


@dataclass(frozen=True)
class Dynamics:
    """Arrays passed to and from a model are in the output units of its axes."""

    system: System
    states: tuple[Axis, ...]
    controls: tuple[Axis, ...]
    impulse: FloatArray | None  # (nx, nu), the jump per unit burn; None where controls are held
    groups: dict[str, tuple[int, ...]]  # "position" and "velocity", where the model has them
    time: Unit
    frame: str
    scales: FloatArray  # (nx + nu,), the model's unit of each state and control
    gm: float | None = None  # of the central body, where orbits are near conics
    oblate: bool = False  # whether z must be that body's pole

    @property
    def nx(self) -> int:
        return len(self.states)

    @property
    def nu(self) -> int:
        return len(self.controls)

    @property
    def impulsive(self) -> bool:
        return self.impulse is not None

    @cached_property
    def state_units(self) -> list[Unit]:
        return [Unit(axis.unit, self.scales[index]) for index, axis in enumerate(self.states)]

    @property
    def control_unit(self) -> Unit:
        return Unit(self.controls[0].unit, self.scales[-1])

    @property
    def fuel_unit(self) -> str:
        """The unit of ΔV: that of a burn, or of a held control times a time."""
        unit, time = self.controls[0].unit, self.time.symbol
        if self.impulsive or not time:
            return unit
        return unit.removesuffix("^2") if unit.endswith(f"/{time}^2") else f"{unit}*{time}"

    def axes(self, selection: str | list[str]) -> tuple[int, ...]:
        """The indices of a group, of "state", of one named axis or of a list of them."""
        known = {"state": tuple(range(self.nx))} | self.groups
        known |= {axis.name.lower(): (index,) for index, axis in enumerate(self.states)}
        chosen: list[int] = []
        for name in [selection] if isinstance(selection, str) else selection:
            if (axes := known.get(name.strip().lower())) is None:
                hint = nearest(name, known)
                raise InputError(f"names {quoted(name)}, which this model lacks; {hint}")
            chosen += axes
        if not chosen or len(set(chosen)) < len(chosen):
            raise InputError("must name at least one axis, and none twice")
        return tuple(chosen)

    def pace(self, state: FloatArray) -> float:
        """As `System.pace`, with no control, in the output units."""
        point = np.zeros(len(self.system.rates))
        point[: self.nx] = state / self.scales[: self.nx]
        return self.system.pace(point) / self.time.bare

    def propagate(
        self, states: FloatArray, start: float, end: float, held: FloatArray | None = None
    ) -> FloatArray:
        """States (count, nx) carried from `start` to `end`; NaN where that fails."""
        return self._flow(states, start, end, held, False)[:, : self.nx] * self.scales[: self.nx]

    def linearise(
        self, states: FloatArray, start: float, end: float, held: FloatArray | None = None
    ) -> tuple[FloatArray, FloatArray]:
        """As `propagate`, with transition matrices (count, nx, nx), or nx + nu wide if held."""
        nx, size = self.nx, len(self.system.rates)
        flown, scales = self._flow(states, start, end, held, True), self.scales[:size]
        matrices = flown[:, size:].reshape(-1, size, size)[:, :nx]
        return flown[:, :nx] * scales[:nx], matrices * (scales[:nx, None] / scales)

    def _flow(
        self, states: FloatArray, start: float, end: float, held: FloatArray | None, matrices: bool
    ) -> FloatArray:
        if not self.impulsive:
            held = np.zeros((len(states), self.nu)) if held is None else held
            states = np.hstack([states, held])
        points = states / self.scales[: states.shape[1]]
        start, end = start / self.time.bare, end / self.time.bare
        return integrator().propagate(self.system, points, float(start), float(end), matrices)
