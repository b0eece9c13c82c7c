"""One output as a formula, and several as numbers and derivatives."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import sympy
from numpy.typing import ArrayLike

from ground.errors import InputError, about
from ground.goals.outputs.symbols import Signal, Symbols, symbols_of
from ground.points.arrays import FloatArray
from ground.reading.schema import Unit
from ground.world.dynamics.system import System

ASIDE = 1e-13  # of the state's size, a step off a kink in no special direction


@dataclass(frozen=True)
class Output:
    name: str
    unit: Unit
    formula: Callable[[Symbols], sympy.Expr]
    axis: int | None = None  # of the state, if the output is just that
    period: float = 0.0  # of an angle that is known only to within whole turns
    undefined: str = ""  # where it has no value, as a clause; empty if it always has one


def axis_output(name: str, unit: Unit, axis: int) -> Output:
    return Output(name, unit, lambda symbols: symbols.state[axis], axis)


@dataclass(frozen=True, eq=False)
class Outputs:
    """Some outputs, evaluated together."""

    names: tuple[str, ...]
    units: tuple[str, ...]
    axes: list[int] | None  # of the state, if every output is a plain axis
    system: System | None  # otherwise the formulas, as its first rates
    signals: tuple[Signal, ...]  # the values of that system's inputs
    periods: FloatArray  # (p,), zero for what is no angle
    branches: FloatArray  # (p,): an angle is within half a turn of this, or if NaN of its cloud
    undefined: tuple[str, ...]

    @classmethod
    def of(cls, outputs: Sequence[Output], nx: int) -> "Outputs":
        axes, system, symbols = [each.axis for each in outputs], None, None
        if None in axes:
            symbols, formulas = symbols_of(nx), []
            for each in outputs:
                with about(f"{each.name}, which "):
                    formulas.append(each.formula(symbols))
            system = symbols.system(formulas)
        return cls(
            names=tuple(each.name for each in outputs),
            units=tuple(each.unit.symbol for each in outputs),
            axes=None if system else [axis for axis in axes if axis is not None],
            system=system,
            signals=tuple(signal for signal, _ in symbols.signals.values()) if symbols else (),
            periods=np.array([each.period for each in outputs]),
            branches=np.full(len(outputs), math.nan),
            undefined=tuple(each.undefined for each in outputs),
        )

    def near(self, centre: ArrayLike) -> "Outputs":
        """The same outputs, with each angle on the branch that is nearest its entry of `centre`."""
        return replace(self, branches=np.full(len(self.names), centre, float))

    def values(self, states: FloatArray, times: ArrayLike) -> FloatArray:
        """(T, count, p) from `states` (T, count, nx) at `times` (T,); NaN where undefined."""
        if self.axes is not None:
            return states[..., self.axes]
        values = _stacked(self._evaluated(states, times, False)[: len(self.names)], states)
        values[np.isinf(values)] = np.nan
        for column in np.flatnonzero(self.periods):
            angles, period = values[..., column], self.periods[column]
            if math.isnan(centre := self.branches[column]):
                phases = np.nansum(np.exp(angles * (1j * math.tau / period)), axis=1, keepdims=True)
                centre = np.angle(phases) * period / math.tau
            angles -= period * np.round((angles - centre) / period)
        return values

    def jacobians(self, states: FloatArray, times: ArrayLike) -> FloatArray:
        """(T, count, p, nx); zero where an output is undefined.

        At a kink, such as that of an inclination of zero, it is the slope just to one side.
        """
        p, nx = len(self.names), states.shape[-1]
        if self.system is None:
            return np.broadcast_to(np.eye(nx)[self.axes], (*states.shape[:-1], p, nx))
        slopes = self._slopes(states, times)
        if (missing := ~np.isfinite(slopes).all(axis=-1)).any():
            aside = ASIDE * np.abs(states).max(axis=-1, keepdims=True) * np.cos(1 + np.arange(nx))
            slopes[missing] = self._slopes(states + aside, times)[missing]
            slopes[~np.isfinite(slopes)] = 0
        return slopes

    def require(self, states: FloatArray, times: ArrayLike) -> None:
        """Raise InputError if an output has no value at one of `states` (T, nx) that is finite."""
        times = np.atleast_1d(np.asarray(times, float))
        missing = np.isnan(self.values(states[:, None], times)[:, 0])
        for row, column in np.argwhere(missing & np.isfinite(states).all(axis=1, keepdims=True)):
            cause = self.undefined[column] or "its formula has no finite value there"
            raise InputError(
                f"the output {self.names[column]} is undefined on the mean path at time "
                f"{times[row]:.6g} from node 0, as {cause}; limit it at another node, or limit "
                "another output"
            )

    def _slopes(self, states: FloatArray, times: ArrayLike) -> FloatArray:
        assert self.system is not None
        p, size = len(self.names), len(self.system.rates)
        slopes = _stacked(self._evaluated(states, times, True)[size : size + p * size], states)
        return slopes.reshape(*states.shape[:-1], p, size)[..., : states.shape[-1]]

    def _evaluated(self, states: FloatArray, times: ArrayLike, jacobian: bool) -> list[ArrayLike]:
        assert self.system is not None
        times = np.atleast_1d(np.asarray(times, float))
        columns = np.ascontiguousarray(np.moveaxis(states, -1, 0), float)
        padding = [0.0] * (len(self.system.rates) - len(columns))
        inputs = [row[:, None] for each in self.signals for row in each.quick(times).T]
        with np.errstate(all="ignore"):
            return self.system.evaluator(jacobian)(times[:, None], *columns, *padding, *inputs)


def _stacked(columns: list[ArrayLike], states: FloatArray) -> FloatArray:
    stacked = np.empty((*states.shape[:-1], len(columns)))
    for index, column in enumerate(columns):
        stacked[..., index] = column
    return stacked
