"""A dynamical model: its axes, units and actuation, and its flow in the output units."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ground.errors import InputError
from ground.points.arrays import FloatArray
from ground.reading.schema import Unit, nearest
from ground.reading.text import quoted
from ground.world.astro.placement import Placement
from ground.world.axis import Axis
from ground.world.dynamics.input_fit import InputFit
from ground.world.dynamics.surfaces import Surface
from ground.world.dynamics.surroundings import AtRest, Surroundings
from ground.world.dynamics.system import System

MANY_POINTS = 1000  # for so many, a looser tolerance saves more time than compiling it takes
SLOPE_TOLERANCE = 1e-5


@cache
def integrator() -> ModuleType:
    """heyoka where it is installed, and otherwise SciPy."""
    return import_module(".taylor" if find_spec("heyoka") else ".runge_kutta", __package__)


def slope_tolerance(count: int) -> float | None:
    """The tolerance for `count` points' transition matrices, where their ends are flown apart.

    Such matrices only propose a step or set a filter's gain, and need few digits.
    """
    return SLOPE_TOLERANCE if count >= MANY_POINTS else None


class Constant(NamedTuple):
    """A Gaussian constant of the forces, drawn once for each flight. Its unit is the model's."""

    name: str
    mean: float
    sigma: float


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
    constants: tuple[Constant, ...] = ()
    placement: Placement = field(default_factory=Placement)
    surroundings: Surroundings = field(default_factory=AtRest)
    stepper: Callable[..., FloatArray] | None = None  # in place of the integrator's `propagate`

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
        names = [axis.name for axis in self.states]
        lower = [name.lower() for name in names]
        known |= {name: (index,) for index, name in enumerate(lower) if lower.count(name) == 1}
        exact = {name: (index,) for index, name in enumerate(names)}
        chosen: list[int] = []
        for name in [selection] if isinstance(selection, str) else selection:
            if (axes := exact.get(name.strip()) or known.get(name.strip().lower())) is None:
                hint = nearest(name, known | {n: () for n in names if n.lower() not in known})
                raise InputError(f"names {quoted(name)}, which this model lacks; {hint}")
            chosen += axes
        if not chosen or len(set(chosen)) < len(chosen):
            raise InputError("must name at least one axis, and none twice")
        return tuple(chosen)

    def environment(self, times: ArrayLike) -> FloatArray:
        """The exact values (n, inputs) of the system's inputs."""
        return self.surroundings.inputs(self.placement.epoch_tdb, _row(times))

    def body_states(self, name: str, times: ArrayLike) -> FloatArray:
        """A body's states (n, 6). The error continues a sentence that begins with a key."""
        return self.surroundings.states(name, self.placement.epoch_tdb, _row(times))

    @property
    def bodies(self) -> dict[str, float]:
        """The GM of each body of an ephemeris model, by name, with the centre first."""
        return self.surroundings.masses

    @property
    def surfaces(self) -> tuple[Surface, ...]:
        """One for each body of known radius."""
        return tuple(
            Surface(name, *radii, partial(self._positions, name), partial(self._poles, name))
            for name, radii in self.surroundings.radii.items()
            if radii.equatorial
        )

    def body_axes(self, times: ArrayLike) -> FloatArray:
        """The rotations (n, 3, 3) from the model's axes to those fixed to its central body.

        The error continues a sentence that begins with what needs them.
        """
        return self.surroundings.body_axes(self.placement, _row(times))

    def station_states(
        self, latitude: float, longitude: float, height: float, times: ArrayLike
    ) -> tuple[FloatArray, FloatArray]:
        """The states (n, 6) and zeniths (n, 3) of a point on the Earth, given in rad and km.

        The error continues a sentence that begins with a key.
        """
        from ground.world.astro.frames import station_states

        if self.gm is None or (epoch := self.placement.epoch_tdb) is None:
            raise InputError(
                'needs the Earth\'s rotation; give initial.epoch, and the model "ephemeris" or '
                '"two_body" about the Earth'
            )
        states, zeniths = station_states((latitude, longitude, height), epoch, _row(times))
        turn = self.placement.from_icrf().T
        return states @ np.kron(np.eye(2), turn) + self.body_states("Earth", times), zeniths @ turn

    def pace(self, state: FloatArray) -> float:
        """As `System.pace`, at node 0 and with no control, in the output units."""
        point = self._points(state[None], None, None)[0] / self._units
        return self.system.pace(point, self.environment(0.0)[0].tolist()) / self.time.bare

    def rates(self, states: FloatArray, times: ArrayLike) -> FloatArray:
        """d(states)/dt (count, nx) with no control, each state at its own time."""
        times, points = _row(times), self._points(states, None, None) / self._units
        with np.errstate(all="ignore"):  # both sides of a shadow's edge are evaluated
            values = self.system.evaluator()(
                times / self.time.bare, *points.T, *self.environment(times).T
            )
        rates = np.broadcast_arrays(points[:, 0], *values[: self.nx])[1:]
        return np.transpose(rates) * self.scales[: self.nx] / self.time.bare

    def propagate(
        self,
        states: FloatArray,
        start: float,
        end: float,
        held: FloatArray | None = None,
        constants: FloatArray | None = None,
        tolerance: float | None = None,
    ) -> FloatArray:
        """States (count, nx) carried from `start` to `end`; NaN where that fails.

        `held` (count, nu) defaults to none, `constants` (count, nc) to their means, and the
        relative `tolerance` to the integrator's own. Each other tolerance is compiled apart.
        """
        points = self._points(states, held, constants)
        return self.flow(points, start, end, tolerance)[:, : self.nx]

    def linearise(
        self,
        states: FloatArray,
        start: float,
        end: float,
        held: FloatArray | None = None,
        constants: FloatArray | None = None,
        tolerance: float | None = None,
    ) -> tuple[FloatArray, FloatArray]:
        """As `propagate`, with transition matrices (count, nx, nx), or nx + nu wide if held."""
        points = self._points(states, held, constants)
        flown, matrices = self.flow_matrices(points, start, end, tolerance)
        return flown[:, : self.nx], matrices[:, : self.nx, : points.shape[1] - len(self.constants)]

    def flow(
        self, points: FloatArray, start: float, end: float, tolerance: float | None = None
    ) -> FloatArray:
        """As `propagate`, on all the system's variables (count, size)."""
        return self._integrate(points, start, end, False, tolerance) * self._units

    def flow_matrices(
        self, points: FloatArray, start: float, end: float, tolerance: float | None = None
    ) -> tuple[FloatArray, FloatArray]:
        """As `flow`, with transition matrices (count, size, size)."""
        units, size = self._units, points.shape[1]
        flown = self._integrate(points, start, end, True, tolerance)
        matrices = flown[:, size:].reshape(-1, size, size)
        return flown[:, :size] * units, matrices * (units[:, None] / units)

    @cached_property
    def _units(self) -> FloatArray:
        """The model's unit of each of the system's variables."""
        steered = self.nx if self.impulsive else self.nx + self.nu
        return np.r_[self.scales[:steered], np.ones(len(self.constants))]

    @cached_property
    def _fit(self) -> InputFit:
        return InputFit(self.environment, self.surroundings.coverage(self.placement.epoch_tdb))

    def _positions(self, name: str, times: ArrayLike) -> FloatArray:
        return self.body_states(name, times)[:, :3]

    def _poles(self, name: str, times: ArrayLike) -> FloatArray:
        return self.surroundings.poles(name, self.placement.epoch_tdb, _row(times))

    def _points(
        self, states: FloatArray, held: FloatArray | None, constants: FloatArray | None
    ) -> FloatArray:
        """The system's variables (count, size)."""
        nx, varied = self.nx, len(self.system.rates) - len(self.constants)
        points = np.zeros((len(states), len(self.system.rates)))
        points[:, :nx] = states
        if held is not None and not self.impulsive:
            points[:, nx:varied] = held
        if self.constants:
            points[:, varied:] = (
                [c.mean for c in self.constants] if constants is None else constants
            )
        return points

    def _integrate(
        self, points: FloatArray, start: float, end: float, matrices: bool, tolerance: float | None
    ) -> FloatArray:
        start, end = float(start / self.time.bare), float(end / self.time.bare)
        options: dict[str, Any] = {"fit": self._fit} if self.system.inputs else {}
        if tolerance is not None:
            options["tolerance"] = tolerance
        propagate = self.stepper or integrator().propagate
        return propagate(self.system, points / self._units, start, end, matrices, **options)


def _row(times: ArrayLike) -> FloatArray:
    return np.atleast_1d(np.asarray(times, float))
