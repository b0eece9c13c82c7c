"""When a measurement is taken."""

import numpy as np
from pydantic import Field

from ground.errors import InputError, about
from ground.points.arrays import FloatArray
from ground.reading.schema import Quantity, Section, Unit, read_quantity

MAX_TIMES = 20_000  # each stops every point of every rollout, so a design then takes many minutes
SAME_TIME = 1e-12  # of the mission: times this close differ only by rounding
TOO_MANY = (
    f"more than the limit of {MAX_TIMES:,} times; add windows, or let one measurement stand for n, "
    "with n times the interval and the sigma divided by √n"
)


class Cadence(Section):
    """Whole multiples of `every` from node 0, kept where they fall within a window."""

    every: Quantity
    windows: list[list[Quantity]] | None = Field(default=None, min_length=1, max_length=MAX_TIMES)
    windows_repeat: Quantity | None = None

    def times(self, unit: Unit, duration: float) -> FloatArray:
        every = self.number("every", unit, "positive")
        slack = SAME_TIME * duration
        opens, closes = self._windows(unit, duration).T
        first = np.ceil((opens - slack) / every).clip(0)
        last = np.floor((closes.clip(max=duration) + slack) / every)
        # Where windows overlap, each begins after the last multiple of those before it.
        first[1:] = np.maximum(first[1:], np.maximum.accumulate(last)[:-1] + 1)
        counts = (last - first + 1).clip(0)
        if counts.sum() > MAX_TIMES:
            raise InputError(f"every gives {counts.sum():,.0f} measurements, {TOO_MANY}")
        if not counts.any():
            raise InputError(
                "windows hold no multiple of every between the first node and the last; widen "
                "them, and count their times from node 0"
            )
        runs = zip(first[counts > 0], counts[counts > 0], strict=True)
        return every * np.concatenate([start + np.arange(count) for start, count in runs])

    def _windows(self, unit: Unit, duration: float) -> FloatArray:
        """(count, 2), in the order that they open."""
        if self.windows is None:
            if self.windows_repeat is not None:
                raise InputError("windows_repeat is given without windows; add them")
            return np.array([[0, duration]])
        windows = np.empty((len(self.windows), 2))
        for index, window in enumerate(self.windows):
            with about(f"windows[{index}] "):
                if len(window) != 2:
                    raise InputError('needs a start and an end, as in [["0 h", "8 h"]]')
                windows[index] = [read_quantity(time, unit, "nonnegative") for time in window]
                if windows[index, 1] < windows[index, 0]:
                    raise InputError("ends before it starts; give the start first")
        if self.windows_repeat is not None:
            period = self.number("windows_repeat", unit, "positive")
            repeats = duration * (1 + SAME_TIME) // period + 1
            if repeats * len(windows) > MAX_TIMES:
                raise InputError(f"windows_repeat gives over {MAX_TIMES:,} windows; lengthen it")
            windows = (windows + period * np.arange(repeats)[:, None, None]).reshape(-1, 2)
        return windows[np.argsort(windows[:, 0])]
