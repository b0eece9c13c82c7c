"""Propagation by SciPy, for platforms without heyoka."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import sympy
from scipy.integrate import DOP853

from ground.points.arrays import FloatArray
from ground.world.dynamics.system import TIME, System

BATCH = 2048
TOLERANCE = 1e-12
MAX_STEPS = 5_000
MIN_STEP = 1e-9  # of the span: steps this short, once past the first few, lead into a singularity


def propagate(
    system: System, points: FloatArray, start: float, end: float, variational: bool
) -> FloatArray:
    """The points at `end`, each followed by its flattened transition matrix if asked for.

    A point that cannot be propagated comes back as NaN.
    """
    count, size = points.shape
    if variational:
        points = np.hstack([points, np.tile(np.eye(size).ravel(), (count, 1))])
    rates = _rates(system, variational)
    batches = np.split(points, range(BATCH, count, BATCH))
    return np.vstack([_integrate(rates, batch, start, end) for batch in batches])


def _integrate(rates: Callable[..., Any], points: FloatArray, start: float, end: float) -> Any:
    if np.isfinite(rates(start, points.T.ravel())).all():
        solver = DOP853(rates, start, points.T.ravel(), end, rtol=TOLERANCE, atol=TOLERANCE / 100)
        for count in range(MAX_STEPS):
            solver.step()
            stuck = count > 50 and solver.step_size < MIN_STEP * abs(end - start)
            if stuck or solver.status != "running":
                break
        start, points = solver.t, solver.y.reshape(-1, len(points)).T
        if solver.status == "finished":
            return points
    if len(points) == 1:
        return np.full_like(points, np.nan)
    # The points share their steps, so go on in halves to find those that fail.
    return np.vstack([_integrate(rates, half, start, end) for half in np.array_split(points, 2)])


@cache
def _rates(system: System, variational: bool) -> Callable[[float, FloatArray], FloatArray]:
    size, field = len(system.rates), sympy.Matrix(system.rates)
    terms = [*field, *(field.jacobian(system.variables) if variational else [])]
    evaluate = sympy.lambdify([TIME, *system.variables], terms, ["scipy", "numpy"], cse=True)

    def rates(time: float, flat: FloatArray) -> FloatArray:
        rows = flat.reshape(len(terms), -1)
        with np.errstate(all="ignore"):
            values = np.array(np.broadcast_arrays(rows[0], *evaluate(time, *rows[:size]))[1:])
            if variational:
                jacobian, matrix = (a[size:].reshape(size, size, -1) for a in (values, rows))
                values[size:] = np.einsum("abi,bci->aci", jacobian, matrix).reshape(size**2, -1)
        return values.ravel()

    return rates
