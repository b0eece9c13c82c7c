"""The navigation filter as plain data, from which optimiser and simulator each build their own.

The filter is an extended Kalman filter. It estimates the variables of the dynamics (the state, any
held controls and any uncertain constants), and the bias of each channel that has a bias sigma.
"""

from collections import defaultdict
from dataclasses import dataclass, replace

import sympy

from ground.points.arrays import FloatArray, IntArray

# The other end of a measurement: its position, its velocity and a ground station's zenith.
PARAMETERS = tuple(sympy.Symbol(f"p{index}") for index in range(9))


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

    def assuming(self, design: "Filter") -> "Filter":
        """This tracking, taken by a filter that has the tuning and the assumptions of `design`.

        Channels are paired by label, in order. One that the design lacks is taken as it is.
        """
        assumptions = defaultdict(list)
        for channel in reversed(design.channels):
            assumptions[channel.label].append(channel.assumed)
        channels = tuple(
            replace(channel, assumed=known.pop())
            if (known := assumptions[channel.label])
            else channel
            for channel in self.channels
        )
        return replace(
            self, channels=channels, gate=design.gate, underweighting=design.underweighting
        )
