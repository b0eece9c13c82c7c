"""Embedded Runge–Kutta pairs in NumPy, with a time and a step size for each point.

Points that share their steps would all crawl through the kink of each one of them.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ground.points.arrays import BoolArray, FloatArray, IntArray

MIN_STEP = 1e-11  # of the span; a point that needs less has met a jump or a singularity
_FIRST_STEP = 1 / 16
_SAFETY, _LEAST_FACTOR, _MOST_FACTOR = 0.9, 0.2, 5.0  # the usual bounds on a change of step


@dataclass(frozen=True)
class Pair:
    """A method of order 5, with one of order 4 to estimate its error."""

    stages: tuple[tuple[float, ...], ...]  # the rows of the Butcher matrix
    fifth: tuple[float, ...]
    fourth: tuple[float, ...]


_DORMAND_PRINCE_WEIGHTS = (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84)
DORMAND_PRINCE = Pair(
    (
        (),
        (1 / 5,),
        (3 / 40, 9 / 40),
        (44 / 45, -56 / 15, 32 / 9),
        (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
        (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
        _DORMAND_PRINCE_WEIGHTS,
    ),
    (*_DORMAND_PRINCE_WEIGHTS, 0),
    (5179 / 57600, 0, 7571 / 16695, 393 / 640, -92097 / 339200, 187 / 2100, 1 / 40),
)
CASH_KARP = Pair(
    (
        (),
        (1 / 5,),
        (3 / 40, 9 / 40),
        (3 / 10, -9 / 10, 6 / 5),
        (-11 / 54, 5 / 2, -70 / 27, 35 / 27),
        (1631 / 55296, 175 / 512, 575 / 13824, 44275 / 110592, 253 / 4096),
    ),
    (37 / 378, 0, 250 / 621, 125 / 594, 0, 512 / 1771),
    (2825 / 27648, 0, 18575 / 48384, 13525 / 55296, 277 / 14336, 1 / 4),
)


@dataclass(frozen=True)
class Trial:
    """A step that some of the points have tried."""

    points: IntArray  # (n,), which ones
    size: FloatArray  # (n,), as a share of the span
    accurate: BoolArray  # (n,)
    times: tuple[FloatArray, FloatArray]  # (n,), before and after
    rows: tuple[FloatArray, FloatArray]  # (variables, n), before and after


@dataclass(frozen=True)
class InitialValues:
    """Points as the columns of `rows`, each to be carried over a span of its own."""

    rates: Callable[[FloatArray, FloatArray, FloatArray], FloatArray]  # of times, rows and inputs
    rows: FloatArray  # (variables, count)
    starts: FloatArray  # (count,)
    spans: FloatArray  # (count,)
    # A step may err by `relative` times the largest size that a variable has had, plus `absolute`.
    relative: FloatArray  # (variables, 1)
    absolute: FloatArray  # (variables, count)
    inputs: Callable[[FloatArray], FloatArray] | None = None  # (n, inputs) at n times
    # Says which points' steps cross a jump of the rates. It may change the rows after the step.
    crosses: Callable[[Trial], BoolArray] | None = None


def integrate(
    pair: Pair, problem: InitialValues, longest: float, max_steps: int
) -> tuple[FloatArray, FloatArray]:
    """The rows at the spans' ends, NaN where lost, and each variable's largest size on the way.

    No step is longer than the share `longest` of its span.
    """
    count = len(problem.starts)
    ends, peaks = np.full(problem.rows.shape, np.nan), np.abs(problem.rows)
    points = np.flatnonzero(np.isfinite(problem.rows).all(axis=0))
    rows, done = problem.rows[:, points], np.zeros(count)[points]
    size = np.full(len(points), min(longest, _FIRST_STEP))
    with np.errstate(all="ignore"):
        for _ in range(max_steps):
            if not len(points):
                break
            last = size >= 1 - done
            size = np.where(last, 1 - done, size)
            span = problem.spans[points]
            time, step = problem.starts[points] + done * span, size * span
            after, error = _step(pair, problem, time, step, rows)
            peak = np.maximum(peaks[:, points], np.abs(after))
            allowed = problem.relative * peak + problem.absolute[:, points]
            excess = np.nan_to_num((np.abs(error) / allowed).max(axis=0), nan=np.inf)
            taken, shortest = excess <= 1, size <= MIN_STEP
            if problem.crosses:
                trial = Trial(points, size, taken, (time, time + step), (rows, after))
                taken = taken | (problem.crosses(trial) & shortest)
            rows, done = np.where(taken, after, rows), done + size * taken
            peaks[:, points[taken]] = peak[:, taken]
            factor = (_SAFETY * excess**-0.2).clip(_LEAST_FACTOR, _MOST_FACTOR)
            size = (size * factor).clip(MIN_STEP, longest)
            if (leaving := np.where(taken, last, shortest)).any():
                ends[:, points[leaving & taken]] = rows[:, leaving & taken]
                points = points[~leaving]
                rows, done, size = rows[:, ~leaving], done[~leaving], size[~leaving]
    return ends, peaks


def _step(
    pair: Pair, problem: InitialValues, time: FloatArray, step: FloatArray, rows: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The rows after one step, and the estimate of their error."""
    times = time + np.multiply.outer([min(sum(stage), 1) for stage in pair.stages], step)
    inputs = problem.inputs(times.ravel()) if problem.inputs else np.zeros((times.size, 0))
    inputs = inputs.reshape(*times.shape, inputs.shape[1])
    slopes = np.empty((len(times), rows.size))

    def moved(weights: tuple[float, ...] | FloatArray) -> FloatArray:
        return step * np.dot(weights, slopes[: len(weights)]).reshape(rows.shape)

    for index, stage in enumerate(pair.stages):
        at = rows + moved(stage) if stage else rows
        slopes[index] = problem.rates(times[index], at, inputs[index].T).ravel()
    return rows + moved(pair.fifth), moved(np.subtract(pair.fifth, pair.fourth))
