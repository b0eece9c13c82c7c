"""Propagation by heyoka's Taylor integrator, a batch of points at a time."""

import copy
import math
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import heyoka
import numpy as np

from ground.points.arrays import FloatArray
from ground.world.dynamics.cores import usable_cores
from ground.world.dynamics.input_fit import InputFit, Stretch
from ground.world.dynamics.system import System
from ground.world.dynamics.taylor_equations import Translation

# Points that are integrated together. Transition matrices are often wanted of only a few.
BATCH, VARIATIONAL_BATCH = 16, 8
TOLERANCE = 1e-12
MAX_STEPS = 20_000  # a point that needs more on one stretch is falling into a singularity
BATCHES_PER_THREAD = 12  # with fewer, starting the thread costs more than it saves
MAX_THREADS = 4  # each holds the interpreter between its batches, so more gain little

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
    if not count:
        return np.zeros((0, size + size**2 * variational))
    stretches = fit.stretches(start, end) if fit else [Stretch(start, end, 0.0, np.zeros(0))]
    with _lock:
        integrator = _integrator(system, variational, tolerance or TOLERANCE)
        width, dim = integrator.batch.batch_size, integrator.batch.dim
        rows = np.empty((count + -count % width, dim))
        rows[:count, :size], rows[count:, :size] = points, points[-1]
        if variational:
            rows[:, size:] = np.eye(size).ravel()
        flown = integrator.fly(rows.reshape(-1, width, dim), stretches, system.max_step)
        flown = flown.reshape(rows.shape)[:count]
        # One failure stops its whole batch, so those points go again, each in a batch of its own.
        if count > 1 and (lost := np.isnan(flown[:, 0])).any():
            again = np.flatnonzero(lost & np.isfinite(points).all(axis=1))
            alone = np.repeat(rows[again, None], width, axis=1)
            flown[again] = integrator.fly(alone, stretches, system.max_step)[:, 0]
    return flown


@dataclass(frozen=True)
class _Integrator:
    batch: Any  # heyoka's
    translation: Translation
    copies: list["_Integrator"] = field(default_factory=list)  # one for each further thread

    def fly(self, batches: FloatArray, stretches: list[Stretch], max_step: float) -> FloatArray:
        """Points (batches, width, dim) at the end; NaN where they did not arrive.

        No batch affects another, so the result is the same for any number of threads.
        """
        flown = batches.copy()
        threads = max(min(len(flown) // BATCHES_PER_THREAD, usable_cores(), MAX_THREADS), 1)
        while len(self.copies) < threads - 1:
            self.copies.append(_Integrator(copy.copy(self.batch), self.translation))
        own, *others = np.array_split(flown, threads)
        with ThreadPoolExecutor(threads) as pool:
            for stretch in stretches if len(flown) else ():
                crossings = [
                    pool.submit(integrator._cross, share, stretch, max_step)
                    for integrator, share in zip(self.copies, others, strict=False)
                ]
                self._cross(own, stretch, max_step)
                for crossing in crossings:
                    crossing.result()
        return flown

    def _cross(self, flown: FloatArray, stretch: Stretch, max_step: float) -> None:
        batch, own = self.batch, self.translation.own
        state, time, parameters = batch.state.T, batch.time, batch.pars
        start, end = stretch.start - stretch.middle, stretch.end - stretch.middle
        limits: dict[str, Any] = {"max_steps": MAX_STEPS + int(abs(end - start) / max_step)}
        if math.isfinite(max_step):
            limits["max_delta_t"] = max_step
        if len(parameters) > own:
            parameters[own:] = self.translation.parameters(stretch)[: len(parameters) - own]
        if own:
            sides = self.translation.own_parameters(flown.reshape(-1, batch.dim), stretch)
            sides = sides.reshape(len(flown), -1, own)
        reached = np.empty(flown.shape[:2])
        for index, points in enumerate(flown):
            state[:] = points
            if own:
                parameters[:own] = sides[index].T
            batch.set_time(start)
            batch.propagate_until(end, **limits)
            points[:], reached[index] = state, time
        # heyoka sums its steps in double length, and the rounded sum can miss `end` slightly.
        arrived = np.abs(reached - end) <= 4 * math.ulp(max(abs(start), abs(end)))
        flown[~(arrived & np.isfinite(flown).all(axis=2))] = np.nan


@dataclass(frozen=True)
class _Flip:
    """Called where a point crosses a switch: puts it on the other side, and carries on."""

    switch: int

    def __call__(self, batch: Any, slope: int, lane: int) -> bool:
        batch.pars[self.switch, lane] = not batch.pars[self.switch, lane]
        return True


@cache
def _integrator(system: System, variational: bool, tolerance: float) -> _Integrator:
    heyoka.set_logger_level_critical()
    translation = Translation(system)
    equations = translation.equations
    if variational:
        equations = heyoka.var_ode_sys(equations, heyoka.var_args.vars)
    falling = heyoka.event_direction.negative
    events = [
        heyoka.t_event_batch(event, callback=_Flip(switch), direction=falling, cooldown=0.0)
        for switch, event in enumerate(translation.events)
    ]
    state = np.ones((len(system.rates), VARIATIONAL_BATCH if variational else BATCH))
    # Compact mode compiles several times faster, and more optimisation gains it nothing.
    batch = heyoka.taylor_adaptive_batch(
        equations, state, compact_mode=True, opt_level=1, tol=tolerance, t_events=events
    )
    return _Integrator(batch, translation)
