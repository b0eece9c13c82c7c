"""A compiled model, as plain data that any worker can build and run.

It runs outside Python's lock, and shares only the equations with the optimiser's integrator, so the
Monte Carlo also checks the integration.
"""

from concurrent.futures import CancelledError
from dataclasses import dataclass, field

import numpy as np

from ground.points.arrays import BoolArray, FloatArray, IntArray
from onboard_sim.flying.compiled.inputs import Pieces
from onboard_sim.flying.compiled.library import Library, library_of

_DECLARATIONS = """
    size_t flow(size_t, void *, size_t, void *, void *, double, size_t, void *, void *, void *,
                size_t, void *, void *, void *, void *);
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
    """A flight's point holds its variables: the states, held controls and constants."""

    source: str
    width: int  # of a point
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

        `white` (nx, k) is the root of the noise's spectral density. It kicks each flight by its
        `normals` (count, kicks × k). `entered` (regions, count) is set where a flight enters a
        region. Returns the steps that were tried, over all blocks.
        """
        white = np.zeros(0) if white is None else np.ascontiguousarray(white)
        if entered is None:
            entered = np.ones((self.regions, len(points)), bool)  # which ends the watch
        pieces = self.inputs.over(legs.times[0], legs.times[-1])
        assert points.shape[1] == self.width and points.dtype == float
        steps = self.build().call(
            "flow",
            *(len(points), points),
            *(len(legs.times) - 1, legs.times, legs.weights, legs.loosening),
            *(white.shape[-1], white, white if normals is None else normals, entered),
            *(len(pieces.coefficients), pieces.edges, pieces.coefficients),
            *(self.allowed, self.halted),
        )
        if self.halted[0]:
            raise CancelledError
        return steps
