"""A compiled model, as plain data that any worker can build and run.

It runs outside Python's lock, and shares only the equations with the optimiser's integrator, so the
Monte Carlo also checks the integration.
"""

from concurrent.futures import CancelledError
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ground.points.arrays import BoolArray, FloatArray, IntArray
from onboard_sim.flying.compiled.inputs import Pieces
from onboard_sim.flying.compiled.library import Library, library_of

_DECLARATIONS = """
    size_t flow(size_t, void *, size_t, void *, void *, double, size_t, void *, void *, void *,
                size_t, void *, void *, void *, void *);
    void widen(size_t, void *, size_t, void *);
    void measure(size_t, void *, void *, void *, int, int, double, void *, void *, void *);
"""


@dataclass(frozen=True)
class Legs:
    """A stretch of coasting, with a kick of white noise at each end of each of its legs."""

    times: FloatArray  # (legs + 1,)
    weights: FloatArray  # (legs + 1,), the duration of the noise for which each kick stands
    loosening: float = 1.0  # multiplies the flow's allowed error

    @classmethod
    def calm(cls, start: float, end: float, loosening: float = 1.0) -> "Legs":
        """One leg without noise."""
        return cls(np.array([start, end], float), np.zeros(2), loosening)


@dataclass(frozen=True)
class Flow:
    """A flight's point has a row for each variable: the states, held controls and constants.

    A filter's point has rows for its biases too. Its first column is the estimate, and the others
    are a root of the covariance.
    """

    source: str
    shape: tuple[int, int]  # the rows and columns of a point
    regions: int
    inputs: Pieces
    allowed: FloatArray  # (nx,), the estimated error of a step
    work: int  # the operations in one step
    halted: IntArray = field(default_factory=lambda: np.zeros(1, np.intp))  # read by running C

    def build(self) -> Library:
        """Compile, unless this process has."""
        return library_of(self.source, _DECLARATIONS)

    def halt(self) -> None:
        """Make every thread that carries flights raise CancelledError, from now on."""
        self.halted[0] = 1

    def carry(
        self,
        points: FloatArray,
        legs: Legs,
        white: FloatArray | None = None,
        normals: FloatArray | None = None,
        entered: BoolArray | None = None,
    ) -> int:
        """Move `points` to the end of `legs`, with NaN for states that cannot be propagated.

        `white` (nx, k) is the root of the noise's spectral density. It widens a filter's root, and
        kicks any other flight by its `normals` (count, kicks × k). `entered` (regions, count) is
        set where a flight enters a region. Returns the steps that were tried, over all blocks.
        """
        white = np.zeros(0) if white is None else np.ascontiguousarray(white)
        if entered is None:
            entered = np.ones((self.regions, len(points)), bool)  # which ends the watch
        pieces = self.inputs.over(legs.times[0], legs.times[-1])
        steps = self._call(
            "flow",
            points,
            *(len(legs.times) - 1, legs.times, legs.weights, legs.loosening),
            *(white.shape[-1], white, white if normals is None else normals, entered),
            *(len(pieces.coefficients), pieces.edges, pieces.coefficients),
            *(self.allowed, self.halted),
        )
        if self.halted[0]:
            raise CancelledError
        return steps

    def widen(self, points: FloatArray, columns: FloatArray) -> None:
        """Add to each filter's covariance that with the root `columns` (count, rows, k).

        The roots come out lower triangular.
        """
        self._call("widen", points, columns.shape[-1], np.ascontiguousarray(columns))

    def measure(self, points: FloatArray, *arguments: Any) -> None:
        """Update each filter with one scalar, as `measure` in templates/host/filter.h.jinja."""
        self._call("measure", points, *arguments)

    def _call(self, name: str, points: FloatArray, *arguments: Any) -> Any:
        assert points.size == len(points) * self.shape[0] * self.shape[1] and points.dtype == float
        return self.build().call(name, len(points), points, *arguments)
