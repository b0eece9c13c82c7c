"""Propagation by SciPy, for platforms without heyoka."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.integrate import DOP853

from ground.points.arrays import FloatArray
from ground.world.dynamics.input_fit import InputFit, Stretch
from ground.world.dynamics.system import System

BATCH = 2048
TOLERANCE = 1e-12
MAX_STEPS = 5_000
MIN_STEP = 1e-9  # of the span: steps this short, once past the first few, lead into a singularity

Rates = Callable[[float, FloatArray], FloatArray]


def propagate(
    system: System,
    points: FloatArray,
    start: float,
    end: float,
    variational: bool,
    fit: InputFit | None = None,
    tolerance: float | None = None,
) -> FloatArray:
    """The points at `end`, each followed by its flattened transition matrix if asked for.

    `fit` gives the system's inputs. A point that cannot be propagated comes back as NaN.
    """
    count, size = points.shape
    if variational:
        points = np.hstack([points, np.tile(np.eye(size).ravel(), (count, 1))])
    for stretch in fit.stretches(start, end) if fit else [Stretch(start, end, 0, np.zeros((0, 1)))]:
        rates = _rates(system, variational, stretch)
        integrate = partial(_integrate, rates, tolerance or TOLERANCE, system.max_step)
        batches = np.split(points, range(BATCH, count, BATCH))
        points = np.vstack([integrate(batch, stretch.start, stretch.end) for batch in batches])
    return points


def _integrate(
    rates: Rates, tolerance: float, max_step: float, points: FloatArray, start: float, end: float
) -> FloatArray:
    span, flat = abs(end - start), points.T.ravel()
    if np.isfinite(flat).all() and np.isfinite(rates(start, flat)).all():
        solver = DOP853(rates, start, flat, end, max_step, rtol=tolerance, atol=tolerance / 100)
        for count in range(MAX_STEPS + int(span / max_step)):
            solver.step()
            if solver.status != "running" or (count > 50 and solver.step_size < MIN_STEP * span):
                break
        start, points = solver.t, solver.y.reshape(-1, len(points)).T
        if solver.status == "finished":
            return points
    if len(points) == 1:
        return np.full_like(points, np.nan)
    # The points share their steps, so go on in halves to find those that fail.
    halves = np.array_split(points, 2)
    return np.vstack([_integrate(rates, tolerance, max_step, half, start, end) for half in halves])


def _rates(system: System, variational: bool, stretch: Stretch) -> Rates:
    size, evaluate = len(system.rates), system.evaluator(variational)
    powers = np.arange(stretch.coefficients.shape[1])

    def rates(time: float, flat: FloatArray) -> FloatArray:
        rows = flat.reshape(size + variational * size**2, -1)
        inputs = stretch.coefficients @ (time - stretch.middle) ** powers
        with np.errstate(all="ignore"):
            terms = evaluate(time, *rows[:size], *inputs)
            values = np.array(np.broadcast_arrays(rows[0], *terms)[1:])
            if variational:
                jacobian, matrix = (a[size:].reshape(size, size, -1) for a in (values, rows))
                values[size:] = np.einsum("abi,bci->aci", jacobian, matrix).reshape(size**2, -1)
        return values.ravel()

    return rates
