"""A system in heyoka's expressions."""

import math
from typing import Any

import heyoka
import numpy as np
import sympy
from sympy.core.relational import Relational

from ground.points.arrays import FloatArray
from ground.world.dynamics.input_fit import DEGREE, Stretch
from ground.world.dynamics.system import TIME, System

# A side changes only once its switch is passed by what this share of the variables would add.
# That is far above rounding, which could otherwise hide a switch that a path starts on.
MARGIN = 1e-13
PROBE = 1e-9  # the share by which the variables are moved to find that out
LEAST_MARGIN = 1e-30


class Translation:
    """The integrator's time counts from the middle of a stretch.

    A switch is a condition of a `Piecewise`. A Taylor series cannot see one coming, so the
    integrator must stop at each of `events`, and change the side itself. An event falls through
    zero where the path leaves the side that it is on, so none needs a cooldown after it fires.

    The parameters are the side of each switch, the margin of each, the direction of time, the
    coefficients of each input's polynomial, and the middle of the stretch.
    """

    def __init__(self, system: System) -> None:
        terms = [*(term for _, term in system.definitions), *system.rates]
        conditions = set().union(*(term.atoms(Relational) for term in terms))
        self.switches = sorted(conditions, key=sympy.default_sort_key)
        excesses = [switch.gts - switch.lts for switch in self.switches]
        self._size = len(system.rates)
        self._excesses = system.function(excesses) if excesses else None
        self.own = 2 * len(excesses) + bool(excesses)  # the parameters that are a point's own
        self._names: dict[sympy.Symbol, Any] = self._of_time(system)
        for name, term in system.definitions:
            self._names[name] = self._expression(term)
        par, count = heyoka.par, len(excesses)
        self.events = [
            par[2 * count] * ((2.0 * par[n] - 1.0) * self._expression(excess) + par[count + n])
            for n, excess in enumerate(excesses)
        ]
        self.equations = [
            (heyoka.from_sympy(variable), self._expression(rate))
            for variable, rate in zip(system.variables, system.rates, strict=True)
        ]

    def parameters(self, stretch: Stretch) -> FloatArray:
        """A column of those that all points share."""
        return np.append(stretch.coefficients, stretch.middle)[:, None]

    def own_parameters(self, points: FloatArray, stretch: Stretch) -> FloatArray:
        """(count, own), at the start of a stretch."""
        assert self._excesses is not None
        coefficients = stretch.coefficients.reshape(-1, DEGREE + 1).T
        inputs = (stretch.start - stretch.middle) ** np.arange(DEGREE + 1) @ coefficients
        given = [np.full(len(points), stretch.start), *points.T[: self._size], *inputs]
        # Each variable is moved by another share, so that the changes do not cancel.
        both = [np.outer([1, 1 + PROBE * math.cos(n)], each) for n, each in enumerate(given)]
        with np.errstate(all="ignore"):
            here, beside = np.swapaxes(
                np.broadcast_arrays(both[0], *self._excesses(*both))[1:], 0, 1
            )
            margins = np.nan_to_num(np.abs(beside - here), posinf=0) * MARGIN / PROBE + LEAST_MARGIN
        # Switches that lie together get different margins, as only one event fires at a time.
        margins *= np.arange(1, len(here) + 1)[:, None]
        direction = np.full(len(points), math.copysign(1, stretch.end - stretch.start))
        return np.vstack([here > 0, margins, direction]).T

    def _of_time(self, system: System) -> dict[sympy.Symbol, Any]:
        if not system.inputs:
            return {TIME: heyoka.time}
        # Products of series are the costly part of a step, so all inputs share these few.
        powers = [heyoka.expression(1.0), heyoka.time]
        for degree in range(2, DEGREE + 1):
            powers.append(powers[degree // 2] * powers[degree - degree // 2])
        names, first = {}, self.own
        for symbol in system.inputs:
            names[symbol] = heyoka.sum([heyoka.par[first + n] * p for n, p in enumerate(powers)])
            first += len(powers)
        return names | {TIME: heyoka.time + heyoka.par[first]}

    def _expression(self, term: sympy.Expr) -> Any:
        plain = term.replace(lambda part: part.is_Piecewise, self._chosen)
        used = {symbol: self._names[symbol] for symbol in plain.free_symbols & self._names.keys()}
        return heyoka.from_sympy(_multiplied_out(plain), used)

    def _chosen(self, pieces: sympy.Piecewise) -> sympy.Symbol:
        """A name for the piece that the switches choose."""
        *earlier, (last, _) = pieces.args
        value = self._expression(last)
        for piece, condition in reversed(earlier):
            value = heyoka.select(self._holds(condition), self._expression(piece), value)
        self._names[name := sympy.Dummy()] = value
        return name

    def _holds(self, condition: sympy.Basic) -> Any:
        if isinstance(condition, Relational):
            return heyoka.par[self.switches.index(condition)]
        join = heyoka.logical_or if isinstance(condition, sympy.Or) else heyoka.logical_and
        return join([self._holds(part) for part in condition.args])


def _multiplied_out(term: sympy.Expr) -> sympy.Expr:
    """Whole powers as products, since the Taylor rule for a power divides by its base."""
    if not term.has(sympy.Pow):
        return term
    parts = [_multiplied_out(argument) for argument in term.args]
    if term.is_Pow and term.exp.is_Integer and term.exp > 2:
        return sympy.Mul(*[parts[0]] * int(term.exp), evaluate=False)
    return term.func(*parts, evaluate=False)
