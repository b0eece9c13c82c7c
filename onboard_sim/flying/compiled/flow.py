"""A compiled model, as plain data that any worker can build and run.

It runs outside Python's lock, and shares only the equations with the optimiser's integrator, so the
Monte Carlo also checks the integration.
"""

import platform
import threading
from collections import defaultdict
from concurrent.futures import CancelledError
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from codegen.compiler import compile_and_load
from ground.points.arrays import BoolArray, FloatArray, IntArray
from onboard_sim.flying.compiled.inputs import Pieces

# The error allowed over a segment, against the largest value of each axis and against the thinnest
# spread. The method's estimate of its error is of a lower order, so the true one is far smaller.
FINEST, COARSEST = 1e-12, 1e-8
SIGMA_SHARE = 2e-3

_FLAGS = (
    *("-std=c99", "-O2", "-ftree-vectorize", "-ffp-contract=fast", "-fvisibility=hidden"),
    *("-fno-math-errno", "-fno-trapping-math", "-lm"),
)
_NATIVE = ("-march=native",) if platform.machine().lower() in ("x86_64", "amd64") else ()
_DECLARATIONS = """
    size_t flow(size_t, void *, size_t, void *, void *, double, size_t, void *, void *, void *,
                size_t, void *, void *, void *, void *);
    void widen(size_t, void *, size_t, void *);
    void measure(size_t, void *, void *, void *, int, int, double, void *, void *, void *);
"""
# Threads that start together compile a source once, and different sources side by side.
_locks: defaultdict[int, threading.Lock] = defaultdict(threading.Lock)


@dataclass(frozen=True)
class Legs:
    """A stretch of coasting, with a kick of white noise at each end of each of its legs."""

    times: FloatArray  # (legs + 1,)
    weights: FloatArray  # (legs + 1,), the duration of the noise for which each kick stands
    share: float = 1.0  # of a segment's allowed error, for each leg

    @classmethod
    def calm(cls, start: float, end: float, share: float = 1.0) -> "Legs":
        """One leg without noise."""
        return cls(np.array([start, end], float), np.zeros(2), share)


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
    allowed: FloatArray  # (nx,), the error over a segment
    work: int  # the operations in one step
    halted: IntArray = field(default_factory=lambda: np.zeros(1, np.intp))  # read by running C

    def build(self) -> tuple[Any, Any]:
        """Compile, unless this process has. Returns cffi's `(ffi, lib)`."""
        with _locks[hash(self.source)]:
            return _compiled(self.source)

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
            *(len(legs.times) - 1, legs.times, legs.weights, legs.share),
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
        ffi, library = self.build()
        given = (points, *arguments)
        buffers = (ffi.from_buffer(a) if isinstance(a, np.ndarray) else a for a in given)
        return getattr(library, name)(len(points), *buffers)


def axis_sizes(mean: FloatArray, sigma: FloatArray) -> FloatArray:
    """The largest value (nx,) of each axis in a forecast (nodes, nx)."""
    size = (np.abs(mean) + sigma).max(axis=0)
    moving = size > 0
    # An axis that the forecast leaves at zero has no size of its own.
    return np.where(moving, np.maximum(size, 1e-9 * size.max()), size[moving].min(initial=1))


def allowed_error(mean: FloatArray, sigma: FloatArray, thinnest: bool = False) -> FloatArray:
    """The integration error that the statistics cannot see, from a forecast (nodes, nx) of them.

    `thinnest` is for flights whose spread may be far below the forecast.
    """
    size, moving = axis_sizes(mean, sigma), (np.abs(mean) + sigma).any(axis=0)
    share = 0 if thinnest else (sigma[1:] / size)[:, moving].min(initial=1)
    return np.clip(SIGMA_SHARE * share, FINEST, COARSEST) * size


@lru_cache(maxsize=32)
def _compiled(source: str) -> tuple[Any, Any]:
    return compile_and_load({"flow.c": source}, _DECLARATIONS, _FLAGS + _NATIVE)
