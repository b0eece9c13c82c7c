"""The navigation filter as plain data, from which optimiser and simulator each build their own.

The filter is an extended Kalman filter. It estimates the variables of the dynamics (the state, any
held controls and any uncertain constants), and the bias of each channel that has a bias sigma.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import sympy
from numpy.typing import ArrayLike

from ground.points.arrays import BoolArray, FloatArray, IntArray
from ground.world.dynamics.surfaces import Surface
from ground.world.dynamics.system import TIME, variables
from ground.world.tracking.hiding import Obstacles

# The other end of a measurement: its position, its velocity and a ground station's zenith.
PARAMETERS = tuple(sympy.Symbol(f"p{index}") for index in range(9))

Path = Callable[[FloatArray], FloatArray]  # from times (n,) to values (n, columns)


@dataclass(frozen=True)
class Errors:
    """A channel's errors, in the unit of its value."""

    sigma: float  # of the white noise on each measurement
    bias_sigma: float  # of a constant that is drawn once for each flight


@dataclass(frozen=True)
class Channel:
    """One scalar that is measured repeatedly, such as a range or one of two angles.

    Its expressions are in the state's variables, TIME and PARAMETERS, all in the output units.
    """

    label: str  # such as "range to Earth"
    value: sympy.Expr
    visible: sympy.Expr | None  # it is measured only where this is not negative on the true state
    wraps: bool  # whether a residual is taken modulo a full turn, into [−π, π]
    bias: float  # a constant offset of which the filter knows nothing
    actual: Errors  # what the measurements have
    assumed: Errors  # what the filter takes them to have
    unit: str = ""


@dataclass(frozen=True)
class Sensor:
    """A table of `filter.measurements`. Its channels are always measured together."""

    kind: str
    channels: range
    path: Path  # gives the values (n, 9) of PARAMETERS
    sighted: bool  # whether it looks along a line, which a body may block


@dataclass(frozen=True)
class Filter:
    """The channels, and one entry for each scalar measurement in the order that they are taken."""

    cutoff: float
    gate: float  # a residual beyond this many of its predicted sigmas is rejected; may be infinite
    underweighting: float  # this share of HPHᵀ is added to each measurement's variance
    channels: tuple[Channel, ...]
    times: FloatArray  # (entries,), from node 0. One at a node's time is taken before its burn
    channel: IntArray  # (entries,), an index into `channels`
    parameters: FloatArray  # (entries, 9), the values of PARAMETERS
    serves: IntArray  # (entries,), the first node that may use it; never decreasing
    notes: tuple[str, ...] = ()
    # Unless this is zero, a measurement's curvature C adds tr(CP)/2 to its prediction, and this
    # many times tr(CPCP)/2 to its variance.
    second_order: float = 0.0
    sensors: tuple[Sensor, ...] = ()
    surfaces: tuple[Surface, ...] = ()
    position: tuple[int, ...] = ()  # the axes of the state that are in space with those surfaces

    def hidden(self, entry: int, states: FloatArray) -> BoolArray:
        """Whether a body hides each of `states` (at least nx, count) from an entry's other end."""
        sighted = any(
            each.sighted and self.channel[entry] in each.channels for each in self.sensors
        )
        if not sighted:
            return np.zeros(states.shape[1], bool)
        return self._obstacles.hide(entry, states[list(self.position)])

    @cached_property
    def _obstacles(self) -> Obstacles:
        return Obstacles(self.surfaces, self.times, self.parameters[:, :3])


def evaluate(
    values: tuple[sympy.Expr, ...], time: ArrayLike, states: FloatArray, parameters: FloatArray
) -> FloatArray:
    """Expressions of a channel (values, count), at `states` (nx, count) and PARAMETERS (9, ...)."""
    found = np.empty((len(values), states.shape[1]))
    with np.errstate(all="ignore"):
        for row, value in enumerate(_function(values, len(states))(time, *states, *parameters)):
            found[row] = value
    return found


@lru_cache(maxsize=256)
def _function(values: tuple[sympy.Expr, ...], nx: int) -> Callable[..., list[Any]]:
    # Only a user's expressions have special functions, and SciPy's are slow to load.
    special = any(value.has(sympy.erf, sympy.erfc) for value in values)
    modules = ["scipy", "numpy"] if special else [np]
    symbols = [TIME, *variables(nx), *PARAMETERS]
    return sympy.lambdify(symbols, list(values), modules, cse=True, docstring_limit=0)
