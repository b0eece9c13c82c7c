"""The symbols in which outputs are written: the state, and what depends on the time alone."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field

import numpy as np
import sympy

from ground.errors import InputError
from ground.points.arrays import FloatArray
from ground.world.astro.trajectory import Trajectory
from ground.world.dynamics.forces import Parts
from ground.world.dynamics.input_fit import InputFit
from ground.world.dynamics.model import Dynamics
from ground.world.dynamics.surfaces import Surface
from ground.world.dynamics.system import System, variables

FIT_TOLERANCE = 1e-11  # rad

Path = Callable[[FloatArray], FloatArray]  # from times (n,) to values (n, columns)


@dataclass(frozen=True)
class Signal:
    """Vectors that depend on the time alone, such as the reference's position and velocity."""

    size: int  # three columns for each vector
    exact: Path
    quick: Path  # within rounding of `exact`, at a few microseconds for each time


class FittedPath:
    """Unit vectors that are slow to compute, as polynomials over the times asked for so far."""

    def __init__(self, exact: Path) -> None:
        self._fit = InputFit(exact, (-np.inf, np.inf), FIT_TOLERANCE)
        self._span = np.inf, -np.inf

    def __call__(self, times: FloatArray) -> FloatArray:
        first, last = min(times.min(), self._span[0]), max(times.max(), self._span[1])
        if (first, last) != self._span:
            stretches = self._fit.stretches(first, last + 1)
            self._starts, self._middles = np.transpose([(s.start, s.middle) for s in stretches])
            self._powers = np.array([s.coefficients for s in stretches])
            self._span = first, last
        which = self._starts.searchsorted(times, "right") - 1
        rising = np.vander(times - self._middles[which], self._powers.shape[-1], increasing=True)
        return np.einsum("tcp,tp->tc", self._powers[which], rising)


@dataclass
class Symbols:
    """Gathers the named parts and the signals of some outputs as their formulas are written.

    An error continues a sentence that begins with an output's name.
    """

    state: tuple[sympy.Expr, ...]
    name: Parts = field(default_factory=Parts)
    signals: dict[str, tuple[Signal, tuple[sympy.Symbol, ...]]] = field(default_factory=dict)
    # Of the outputs that expressions use, by name and state, so that each is written only once.
    written: dict[tuple[str, tuple[sympy.Expr, ...]], sympy.Expr] = field(default_factory=dict)

    @property
    def r(self) -> sympy.Matrix:
        return sympy.Matrix(self.state[:3])

    @property
    def v(self) -> sympy.Matrix:
        return sympy.Matrix(self.state[3:6])

    def length(self, vector: sympy.Matrix) -> sympy.Expr:
        return self.name(sympy.sqrt(self.name.square(vector)))

    def direction(self, vector: sympy.Matrix) -> sympy.Matrix:
        vector = self.name.vector(vector)
        return self.name.vector(vector * self.name(1 / self.length(vector)))

    def on_reference(self, reference: Trajectory | None) -> "Symbols":
        """The same symbols, with the reference's state in place of the spacecraft's."""
        if reference is None:
            raise InputError("needs a reference trajectory, but there is no [reference]; add one")
        other = copy(self)
        other.state = self._signal("reference", Signal(6, reference.states, reference.states))
        return other

    def body_fixed(self, dynamics: Dynamics) -> sympy.Matrix:
        """The position in the axes that turn with the central body."""

        def exact(times: FloatArray) -> FloatArray:
            return dynamics.body_axes(times).reshape(-1, 9)

        exact(np.zeros(1))  # whose error says what the model lacks
        axes = self._signal("body axes", Signal(9, exact, FittedPath(exact)))
        return self.name.vector(sympy.Matrix(3, 3, axes) * self.r)

    def from_centre(self, surface: Surface) -> tuple[sympy.Matrix, sympy.Matrix]:
        """The position less a body's centre, and the body's pole."""
        centre = self._signal(surface.name, Signal(3, surface.centre, surface.centre))
        pole: tuple[sympy.Expr | int, ...] = 0, 0, 1
        if surface.polar_radius != surface.radius:
            signal = Signal(3, surface.pole, FittedPath(surface.pole))
            pole = self._signal(f"pole of {surface.name}", signal)
        return self.name.vector(self.r - sympy.Matrix(centre)), sympy.Matrix(pole)

    def system(self, formulas: list[sympy.Expr]) -> System:
        """The formulas as the first rates of a system, which evaluates and differentiates them."""
        padding = [sympy.S.Zero] * (len(self.state) - len(formulas))
        inputs = tuple(symbol for _, its in self.signals.values() for symbol in its)
        return System((*formulas, *padding), inputs, self.name.definitions)

    def _signal(self, key: str, signal: Signal) -> tuple[sympy.Symbol, ...]:
        if key not in self.signals:
            self.signals[key] = signal, sympy.symbols(f"s{len(self.signals)}_:{signal.size}")
        return self.signals[key][1]


def symbols_of(nx: int) -> Symbols:
    return Symbols(variables(nx))
