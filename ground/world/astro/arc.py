"""Sampled states with nothing abrupt between them, and their interpolation."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ground.errors import InputError
from ground.points.arrays import FloatArray, IntArray

# A window passes over a sample that is nearer to the last one taken than this share of the
# interval: close samples beside a long step would multiply their rounding many thousand times.
CLOSEST = 0.4
RESOLVED = 1e-3  # of the distance from the centre; interpolants that differ by more are all wrong
SAMPLING_TOLERANCE = 1e-9  # of the distance from the centre
LARGEST_SAMPLING_ERROR = 1e-3  # km
SHORTEST_STEP = 0.5  # s; where this is too long, the path jumps and no step would do
MAX_SAMPLES = 1_000_000


@dataclass(frozen=True, eq=False)
class Arc:
    """It answers from `start` to `stop`. Samples outside that span only help to interpolate."""

    times: FloatArray  # (count,), s, increasing
    states: FloatArray  # (count, 6), km and km/s
    start: float
    stop: float
    hermite: bool = True  # otherwise each component is interpolated alone, by Lagrange
    window: int = 4  # samples
    filled: bool = False  # whether a model's forces gave the samples, between those of a file

    def at(self, times: FloatArray) -> FloatArray:
        """The states (n, 6)."""
        if len(self.times) == 1:
            return np.tile(self.states[0], (len(times), 1))
        intervals, which = np.unique(self._intervals(times), return_inverse=True)
        return self.through(self._windows[intervals], times, which)

    def through(self, windows: IntArray, times: FloatArray, which: IntArray | slice) -> FloatArray:
        """At each time, the polynomial through the samples of row `which` of `windows`.

        An index of −1, which may only end a row, is no sample.
        """
        # Newton's form, with each node twice if the velocity is its slope.
        windows = np.repeat(windows.T, 1 + self.hermite, axis=0)
        nodes = np.where(windows < 0, np.nan, self.times[windows])[..., None]
        table = self.states[windows, : 3 if self.hermite else 6]
        with np.errstate(invalid="ignore"):
            for k in range(1, len(table)):
                table[k:] = (table[k:] - table[k - 1 : -1]) / (nodes[k:] - nodes[:-k])
                if k == 1 and self.hermite:
                    table[1::2] = self.states[windows[1::2], 3:]
        table[windows < 0], nodes[windows < 0] = 0, 0
        value, slope = table[-1, which], np.zeros(1)
        for k in reversed(range(len(table) - 1)):
            offset = times[:, None] - nodes[k, which]
            value, slope = value * offset + table[k, which], slope * offset + value
        return np.hstack([value, slope]) if self.hermite else value

    def errors(self, intervals: IntArray) -> FloatArray:
        """An estimate of how far off the middle of each interval is, in km.

        It is the change that two more samples would make, or else one fewer. Where that cannot
        be had or trusted, it is at least the error between two samples of a circle at that speed.
        """
        if not len(intervals):
            return np.zeros(0)
        other = replace(self, window=self.window + 2)._windows[intervals]
        own, counts = other[:, : self.window].copy(), (other >= 0).sum(axis=1)
        short = np.flatnonzero(counts <= self.window)
        other[short, np.maximum(counts[short], 3).clip(max=other.shape[1]) - 1] = -1
        starts, lengths = self.times[intervals], np.diff(self.times)[intervals]
        ours, theirs = (self.through(w, starts + lengths / 2, slice(None)) for w in (own, other))
        distances, speeds = np.linalg.norm((ours - theirs).reshape(-1, 2, 3), axis=2).T
        ends = self.states[[intervals, intervals + 1]].reshape(2, -1, 2, 3)
        radii, rates = np.moveaxis(np.linalg.norm(ends, axis=3), 2, 0)
        angles = rates * lengths / np.maximum(radii, np.finfo(float).eps)
        shares = np.minimum(angles**4 / 384 if self.hermite else angles**2 / 8, angles)
        changes = np.maximum(distances, speeds * lengths / 4)
        resolved = (counts > 2) & (changes < RESOLVED * radii.min(axis=0))
        return np.where(resolved, changes, np.maximum(changes, (radii * shares).max(axis=0)))

    def cut(self, first: float, last: float) -> "Arc":
        """The part within a span, with only the samples on which it depends."""
        start, stop = max(self.start, first), min(self.stop, last)
        kept = slice(None)
        if len(self.times) > 1:
            low, high = self._intervals(np.array([start, stop]))
            used = self._windows[low : high + 1]
            kept = slice(used[used >= 0].min(), used.max() + 1)
        return replace(
            self, times=self.times[kept], states=self.states[kept], start=start, stop=stop
        )

    def _intervals(self, times: FloatArray) -> IntArray:
        return np.clip(np.searchsorted(self.times, times, "right") - 1, 0, len(self.times) - 2)

    @cached_property
    def _windows(self) -> IntArray:
        """For each interval its two ends, and then samples from either side in turn."""
        count, times = len(self.times), self.times
        least = CLOSEST * np.diff(times)
        left, right = np.arange(count - 1), np.arange(1, count)
        candidates = [left, right]
        for _ in range(min(self.window, count) - 2):
            further = np.searchsorted(times, times[left] - least, "right") - 1
            left = np.where(left < 0, -1, np.minimum(further, left - 1))
            further = np.maximum(np.searchsorted(times, times[right] + least), right + 1)
            right = np.where((right < 0) | (further >= count), -1, further)
            candidates += [left, right]
        table = np.transpose(candidates)
        order = np.argsort(table < 0, axis=1, kind="stable")[:, : self.window]
        return np.take_along_axis(table, order, axis=1)


def end_correction(times: FloatArray, position: FloatArray, velocity: FloatArray) -> FloatArray:
    """The least abrupt change of a path's positions and velocities that moves its end by so much.

    It is a cubic, and leaves the start as it is.
    """
    duration = times[-1] - times[0]
    s, drift = ((times - times[0]) / duration)[:, None], velocity * duration
    places = s**2 * (3 - 2 * s) * position + s**2 * (s - 1) * drift
    return np.hstack([places, (6 * s * (1 - s) * position + s * (3 * s - 2) * drift) / duration])


def refined(arc: Arc, exact: Callable[[FloatArray], FloatArray], halvings: int = 64) -> Arc:
    """The arc with samples of `exact` added, until it follows that between its own."""
    times = arc.times
    doubtful = np.flatnonzero((times[1:] > arc.start) & (times[:-1] < arc.stop))
    for _ in range(halvings):
        doubtful = doubtful[np.diff(arc.times)[doubtful] > 2 * SHORTEST_STEP]
        if not doubtful.size:
            break
        # Whole 1024ths of a second stay exact when SPICE adds them to an epoch.
        middles = np.round((arc.times[doubtful] + arc.times[doubtful + 1]) * 512) / 1024
        truth = exact(middles)
        allowed = SAMPLING_TOLERANCE * np.linalg.norm(truth[:, :3], axis=1)
        error = np.linalg.norm((arc.at(middles) - truth)[:, :3], axis=1)
        wrong = error > np.minimum(allowed, LARGEST_SAMPLING_ERROR)
        places = doubtful[wrong] + 1
        if len(arc.times) + len(places) > MAX_SAMPLES:
            raise InputError(f"needs more than {MAX_SAMPLES:,} samples; shorten the schedule")
        arc = replace(
            arc,
            times=np.insert(arc.times, places, middles[wrong]),
            states=np.insert(arc.states, places, truth[wrong], axis=0),
        )
        added = places + np.arange(len(places))
        doubtful = np.sort(np.r_[added - 1, added])
    return arc
