"""Propagation by heyoka's Taylor integrator, a batch of points at a time."""

import threading
from functools import cache
from typing import Any

import heyoka
import numpy as np
import sympy

from ground.points.arrays import FloatArray
from ground.world.dynamics.system import TIME, System

BATCH = 16
TOLERANCE = 1e-12
MAX_STEPS = 20_000  # a point that needs more on one segment is falling into a singularity

_lock = threading.Lock()  # an integrator holds its state


def propagate(
    system: System, points: FloatArray, start: float, end: float, variational: bool
) -> FloatArray:
    """The points at `end`, each followed by its flattened transition matrix if asked for.

    A point that cannot be propagated comes back as NaN.
    """
    count, size = points.shape
    with _lock:
        integrator = _integrator(system, variational)
        padded = np.empty((-(-count // BATCH) * BATCH, integrator.dim))
        padded[:count, :size], padded[count:, :size] = points, points[-1]
        if variational:
            padded[:, size:] = np.eye(size).ravel()
        batches = padded.reshape(-1, BATCH, integrator.dim).transpose(0, 2, 1)
        ends, arrived = _run(integrator, batches, start, end)
        flown = ends.transpose(0, 2, 1).reshape(padded.shape)
        # One failure stops its whole batch, so those points go again, each in a batch of its own.
        if (stopped := np.flatnonzero(~arrived.ravel()[:count])).size:
            ends, arrived = _run(integrator, padded[stopped, :, None], start, end)
            flown[stopped] = np.where(arrived[:, :1], ends[:, :, 0], np.nan)
    return flown[:count]


def _run(integrator: Any, batches: FloatArray, start: float, end: float) -> tuple[Any, Any]:
    ends = np.empty((len(batches), integrator.dim, BATCH))
    reached = np.empty((len(batches), BATCH))
    state, time = integrator.state, integrator.time
    for index, batch in enumerate(batches):
        state[:] = batch
        integrator.set_time(start)
        integrator.propagate_until(end, max_steps=MAX_STEPS)
        ends[index], reached[index] = state, time
    # heyoka sums its steps in double length, and the rounded sum can miss `end` in the last place.
    arrived = np.abs(reached - end) <= 4 * np.spacing(max(abs(start), abs(end)))
    return ends, arrived & np.isfinite(ends.sum(axis=1))


@cache
def _integrator(system: System, variational: bool) -> Any:
    heyoka.set_logger_level_critical()
    names = {TIME: heyoka.time}
    equations: Any = [
        (heyoka.from_sympy(variable), heyoka.from_sympy(_multiplied_out(rate), names))
        for variable, rate in zip(system.variables, system.rates, strict=True)
    ]
    if variational:
        equations = heyoka.var_ode_sys(equations, heyoka.var_args.vars)
    state = np.ones((len(system.rates), BATCH))
    # Compact mode compiles several times faster.
    return heyoka.taylor_adaptive_batch(equations, state, compact_mode=True, tol=TOLERANCE)


def _multiplied_out(term: sympy.Expr) -> sympy.Expr:
    """Whole powers as products, since the Taylor rule for a power divides by its base."""
    if not term.has(sympy.Pow):
        return term
    parts = [_multiplied_out(argument) for argument in term.args]
    if term.is_Pow and term.exp.is_Integer and term.exp > 2:
        return sympy.Mul(*[parts[0]] * int(term.exp), evaluate=False)
    return term.func(*parts, evaluate=False)
