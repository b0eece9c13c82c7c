"""Propagation by heyoka's Taylor integrator, a batch of points at a time."""

import math
import threading
from dataclasses import dataclass
from functools import cache
from typing import Any

import heyoka
import numpy as np

from ground.points.arrays import FloatArray
from ground.world.dynamics.input_fit import InputFit, Stretch
from ground.world.dynamics.system import System
from ground.world.dynamics.taylor_equations import Translation

BATCH = 16
TOLERANCE = 1e-12
MAX_STEPS = 20_000  # a point that needs more on one stretch is falling into a singularity

_lock = threading.Lock()  # an integrator holds its state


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
        points = np.hstack([points, np.broadcast_to(np.eye(size).ravel(), (count, size**2))])
    stretches = fit.stretches(start, end) if fit else [Stretch(start, end, 0.0, np.zeros(0))]
    flown = np.array(points, float)
    with _lock:
        integrator = _integrator(system, variational, tolerance or TOLERANCE)
        for stretch in stretches:
            sound = np.isfinite(flown).all(axis=1)
            flown[~sound] = np.nan
            if sound.any():
                flown[sound] = integrator.cross(flown[sound], stretch, system.max_step)
    return flown


@dataclass(frozen=True)
class _Integrator:
    batch: Any  # heyoka's
    translation: Translation

    def cross(self, points: FloatArray, stretch: Stretch, max_step: float) -> FloatArray:
        """The points at the end of a stretch."""
        count, width = len(points), self.batch.batch_size
        # Each point carries the side of each switch that it is on, after its variables.
        rows = np.hstack([points, self.translation.sides(points, stretch)])
        padded = np.vstack([rows, np.tile(rows[-1], (-count % width, 1))])
        batches = padded.reshape(-1, width, rows.shape[1]).transpose(0, 2, 1)
        ends, arrived = self._run(np.ascontiguousarray(batches), stretch, max_step)
        flown = ends.transpose(0, 2, 1).reshape(len(padded), -1)[:count]
        # One failure stops its whole batch, so those points go again, each in a batch of its own.
        if (stopped := np.flatnonzero(~arrived.ravel()[:count])).size:
            ends, arrived = self._run(rows[stopped, :, None], stretch, max_step)
            flown[stopped] = np.where(arrived[:, :1], ends[:, :, 0], np.nan)
        return flown

    def _run(self, batches: FloatArray, stretch: Stretch, max_step: float) -> tuple[Any, Any]:
        batch, switches = self.batch, len(self.translation.switches)
        start, end = stretch.start - stretch.middle, stretch.end - stretch.middle
        ends = np.empty((len(batches), batch.dim, batch.batch_size))
        reached = np.empty((len(batches), batch.batch_size))
        state, time, sides, size = batch.state, batch.time, batch.pars[:switches], batch.dim
        batch.pars[switches:] = self.translation.parameters(stretch)[: len(batch.pars) - switches]
        limits: dict[str, Any] = {"max_steps": MAX_STEPS + int(abs(end - start) / max_step)}
        if math.isfinite(max_step):
            limits["max_delta_t"] = max_step
        for index, rows in enumerate(batches):
            state[:] = rows[:size]
            if switches:
                sides[:] = rows[size:]
                batch.reset_cooldowns()
            batch.set_time(start)
            batch.propagate_until(end, **limits)
            ends[index], reached[index] = state, time
        # heyoka sums its steps in double length, and the rounded sum can miss `end` slightly.
        arrived = np.abs(reached - end) <= 4 * np.spacing(max(abs(start), abs(end)))
        return ends, arrived & np.isfinite(ends.sum(axis=1))


@dataclass(frozen=True)
class _Flip:
    """Called where a point crosses a switch: puts it on the other side, and carries on."""

    switch: int

    def __call__(self, batch: Any, slope: int, lane: int) -> bool:
        if slope:
            batch.pars[self.switch, lane] = slope * batch.last_h[lane] > 0
        return True


@cache
def _integrator(system: System, variational: bool, tolerance: float) -> _Integrator:
    heyoka.set_logger_level_critical()
    translation = Translation(system)
    equations = translation.equations
    if variational:
        equations = heyoka.var_ode_sys(equations, heyoka.var_args.vars)
    events = [heyoka.t_event_batch(e, callback=_Flip(n)) for n, e in enumerate(translation.events)]
    state = np.ones((len(system.rates), BATCH))
    # Compact mode compiles several times faster.
    batch = heyoka.taylor_adaptive_batch(
        equations, state, compact_mode=True, tol=tolerance, t_events=events
    )
    return _Integrator(batch, translation)
