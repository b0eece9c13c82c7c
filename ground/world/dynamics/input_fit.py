"""A system's inputs as polynomials of time, which a Taylor integrator can differentiate."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from ground.errors import InputError
from ground.points.arrays import FloatArray

# Each further degree costs every step a little, and each further stretch about one step.
DEGREE = 8
TOLERANCE = 1e-9  # of each vector's length: 0.4 m in the Moon's place
BLOCK = 16 * 86400.0  # s; the stretches of one block are equal, and are fitted together
MAX_STRETCHES = 4096  # in a block: enough for a period of about an hour
NOISE = 1e-7  # an error below this that shorter stretches do not cure is the data's own

_NODES = chebyshev.chebpts1(DEGREE + 1)
_CHECKS = np.array([-1.0, 1.0])  # where the error of interpolation at `_NODES` is greatest
_TO_POWERS = np.linalg.inv(polynomial.polyvander(_NODES, DEGREE))


@dataclass(frozen=True)
class Stretch:
    """A part of a coast over which one polynomial stands for the inputs."""

    start: float
    end: float
    middle: float
    coefficients: FloatArray  # (inputs, DEGREE + 1), of the rising powers of time − middle


class InputFit:
    """Fits that are made when first needed. They do not depend on the order of the calls."""

    def __init__(
        self,
        exact: Callable[[FloatArray], FloatArray],
        coverage: tuple[float, float],
        tolerance: float = TOLERANCE,
    ) -> None:
        self._exact, self._coverage, self._tolerance = exact, coverage, tolerance
        self._blocks: dict[int, list[Stretch]] = {}

    def stretches(self, start: float, end: float) -> list[Stretch]:
        """The stretches that lead from `start` to `end`, forwards or backwards, cut to fit."""
        first, last = min(start, end), max(start, end)
        if first < self._coverage[0] or last > self._coverage[1]:
            self._exact(np.array([first, last]))  # whose error names the file and the dates
            raise InputError("a coast leaves the span of the ephemeris; shorten it")
        found = [
            Stretch(max(each.start, first), min(each.end, last), each.middle, each.coefficients)
            for index in range(math.floor(first / BLOCK), math.ceil(last / BLOCK))
            for each in self._block(index)
            if each.end > first and each.start < last
        ]
        if start <= end:
            return found
        return [Stretch(s.end, s.start, s.middle, s.coefficients) for s in reversed(found)]

    def _block(self, index: int) -> list[Stretch]:
        if index not in self._blocks:
            first, last = np.clip([index * BLOCK, (index + 1) * BLOCK], *self._coverage)
            count, previous = 1, np.inf
            while True:
                stretches, error = self._fit(np.linspace(first, last, count + 1))
                noisy = previous / 2 < error < NOISE
                if error <= self._tolerance or noisy or count == MAX_STRETCHES:
                    break
                growth = max((error / self._tolerance) ** (1 / (DEGREE + 1)), 1.15)
                count, previous = min(math.ceil(count * growth), MAX_STRETCHES), error
            self._blocks[index] = stretches
        return self._blocks[index]

    def _fit(self, edges: FloatArray) -> tuple[list[Stretch], float]:
        """Polynomials between equally spaced edges, and their largest relative error."""
        middles, half = (edges[1:] + edges[:-1]) / 2, (edges[1] - edges[0]) / 2
        times = np.clip(middles[:, None] + half * np.r_[_NODES, _CHECKS], edges[0], edges[-1])
        values = self._exact(times.ravel()).reshape(*times.shape, -1)
        powers = _TO_POWERS @ values[:, : DEGREE + 1]
        truth = values[:, DEGREE + 1 :]
        miss = polynomial.polyvander(_CHECKS, DEGREE) @ powers - truth
        errors, sizes = (np.linalg.norm(a.reshape(-1, 3), axis=1) for a in (miss, truth))
        coefficients = powers.mT / half ** np.arange(DEGREE + 1)
        parts = edges[:-1].tolist(), edges[1:].tolist(), middles.tolist(), coefficients
        return list(map(Stretch, *parts)), float((errors / sizes).max())
