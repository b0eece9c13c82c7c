"""Points between two nodes, as piecewise Chebyshev series that can be read at any time."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev

from ground.points.arrays import FloatArray
from ground.steering.paths.carry import axis_sizes, shared_spans
from ground.world.dynamics.model import Dynamics

DEGREE = 12  # of each piece, which then spans about half a circular orbit
TOLERANCE = 1e-8  # of a state's size, for the last terms of its series
SPREAD_TOLERANCE = 1e-4  # the same for the points' differences from the first of them
SHORTEST = 1e-6  # of a span: no piece is shorter, so that a singularity ends the search

_PLACES = chebyshev.chebpts2(DEGREE + 1)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_PLACES, DEGREE))


@dataclass(frozen=True)
class Track:
    edges: FloatArray  # (pieces + 1,), times
    series: FloatArray  # (pieces, DEGREE + 1, count, nx); NaN once a point is lost

    @property
    def grid(self) -> FloatArray:
        """Times, with both ends, that are close against the motion."""
        pieces = len(self.series)
        return np.interp(np.linspace(0, pieces, DEGREE * pieces + 1), range(pieces + 1), self.edges)

    def at(self, times: FloatArray) -> FloatArray:
        """The states (times, count, nx)."""
        pieces = np.searchsorted(self.edges[1:-1], times)
        places = 2 * (times - self.edges[pieces]) / np.diff(self.edges)[pieces] - 1
        terms = chebyshev.chebvander(places, DEGREE)
        states = np.empty((len(times), *self.series.shape[2:]))
        for piece in np.unique(pieces):
            states[pieces == piece] = np.tensordot(terms[pieces == piece], self.series[piece], 1)
        return states

    def first(self) -> "Track":
        """That of the first point alone."""
        return Track(self.edges, self.series[:, :, :1])


def tracks(
    dynamics: Dynamics, points: FloatArray, spans: FloatArray, tolerance: float = TOLERANCE
) -> list[Track]:
    """For each set of `points` (sets, count, size), over its own row of `spans` (sets, 2)."""
    found, length = {}, np.inf
    for chosen, (start, end) in shared_spans(dynamics, spans):
        edges, current, shortest = [start], points[chosen], SHORTEST * (end - start)
        pieces: list[FloatArray] = []
        while edges[-1] < end:
            stop = end if edges[-1] + 1.05 * length >= end else edges[-1] + length
            series, reached = _piece(dynamics, current, edges[-1], stop)
            error, tried = _error(dynamics, series, tolerance), stop - edges[-1]
            factor = np.clip(0.85 * max(error, 1e-12) ** (-1 / DEGREE), 0.2, 3)
            if stop < end or error > 1:  # a last piece that was cut short says little
                length = max(factor * tried, shortest)
            if error <= 1 or tried <= 2 * shortest:
                edges, pieces, current = [*edges, stop], [*pieces, series], reached
        for place, index in enumerate(chosen):
            own = np.interp(edges, (start, end), spans[index])
            found[index] = Track(own, np.array([each[:, place] for each in pieces]))
    return [found[index] for index in range(len(spans))]


def _piece(
    dynamics: Dynamics, points: FloatArray, start: float, end: float
) -> tuple[FloatArray, FloatArray]:
    """The series (DEGREE + 1, sets, count, nx), and the points at the end."""
    samples = [points.reshape(-1, points.shape[2])]
    for span in pairwise(start + (end - start) * (_PLACES + 1) / 2):
        samples.append(dynamics.flow(samples[-1], *span))
    flown = np.reshape(samples, (-1, *points.shape))
    return np.tensordot(_TO_SERIES, flown[..., : dynamics.nx], 1), flown[-1]


def _error(dynamics: Dynamics, series: FloatArray, tolerance: float) -> float:
    """The last terms over what they may be. Lost points do not count."""
    series = np.nan_to_num(series)
    spread = np.abs(series - series[:, :, :1]).max(axis=2)
    sizes = axis_sizes(dynamics, np.abs(series[:, :, 0]).max(axis=0)) + 1e-300
    widths = axis_sizes(dynamics, spread.max(axis=0)) + tolerance * sizes
    own = np.abs(series[-2:, :, 0]) / (tolerance * (sizes + widths))
    return float(max(own.max(), (spread[-2:] / (SPREAD_TOLERANCE * widths)).max()))
