"""Propagation of a user's equations, which may have pulses, kinks and jumps."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import sympy

from ground.errors import InputError
from ground.points.arrays import BoolArray, FloatArray
from ground.world.dynamics import model
from ground.world.dynamics.custom_sharp import may_kink, sentinel, switches
from ground.world.dynamics.embedded_pairs import (
    CASH_KARP,
    MIN_STEP,
    InitialValues,
    Trial,
    integrate,
)
from ground.world.dynamics.system import TIME, System

TOLERANCE = 1e-10
MAX_STEPS = 20_000
BATCH = 4096  # points whose stages stay in the processor's cache
_MATRIX_TOLERANCE = 1e-7  # transition matrices only guide the optimiser's steps
_SENTINEL_TOLERANCE = 1e-7  # brings a step down to about 1e-5 of the span at a feature
_SENTINEL_WEIGHT = 0.1  # keeps it from being the largest variable, which sets heyoka's tolerance
# An axis is held to no finer than this share of the largest axis, and of one unit.
_SMALLEST_SHARE, _SMALLEST_SIZE = 1e-6, 1e-4
# A point that crosses a jump this often, with no step of this share of the span between, is stuck.
_CHATTER, _FREE_STEP = 50, 1e-3


def propagate(
    system: System,
    points: FloatArray,
    start: float,
    end: float,
    variational: bool,
    **options: Any,
) -> FloatArray:
    """As an integrator's `propagate`: by that integrator wherever the rates are smooth."""
    if switches(system):
        return by_runge_kutta(system, points, start, end, variational, **options)
    count, size = points.shape
    if (guard := sentinel(system)) is None:
        flown = model.integrator().propagate(system, points, start, end, variational, **options)
    else:
        guarded = replace(_guarded(system, guard), max_step=system.max_step)
        padded = np.hstack([points, np.zeros((count, 1))])
        flown = model.integrator().propagate(guarded, padded, start, end, variational, **options)
        kept = np.arange(flown.shape[1]).reshape(-1, size + 1)[: size + 1, :size]
        flown = flown[:, kept.ravel()]
    # A root has no Taylor series at zero, as for drag from rest, and a steep term's may overflow.
    lost = np.isnan(flown).any(axis=1)
    if lost.any() and (may_kink(system) or guard is not None):
        flown[lost] = by_runge_kutta(system, points[lost], start, end, variational, **options)
    return flown


def by_runge_kutta(
    system: System,
    points: FloatArray,
    start: float,
    end: float,
    variational: bool,
    tolerance: float | None = None,
) -> FloatArray:
    """As `propagate`, by a method that needs no derivatives of the rates to exist."""
    span, flown = end - start, []
    longest = min(system.max_step / abs(span), 1) if span else 1
    for batch in np.split(points, range(BATCH, len(points), BATCH)):
        starts, spans = np.full(len(batch), start), np.full(len(batch), span)
        posed = problem(system, batch, starts, spans, tolerance or TOLERANCE, variational)
        rows, _ = integrate(CASH_KARP, posed, longest, MAX_STEPS + math.ceil(1 / longest))
        flown.append(rows[:-1].T)
    return np.vstack(flown)


def problem(
    system: System,
    points: FloatArray,
    starts: FloatArray,
    spans: FloatArray,
    tolerance: float,
    variational: bool = False,
) -> InitialValues:
    """The points' variables, then their transition matrices if asked for, then the sentinel."""
    count, size = points.shape
    entries = size**2 * variational
    evaluate, guard = system.evaluator(variational), _function(system, sentinel(system) or 0)

    def rates(times: FloatArray, rows: FloatArray, inputs: FloatArray) -> FloatArray:
        values = np.empty_like(rows)
        for index, value in enumerate(evaluate(times, *rows[:size], *inputs)):
            values[index] = value
        values[-1] = guard(times, *rows[:size])
        if variational:
            jacobian, matrix = (a[size:-1].reshape(size, size, -1) for a in (values, rows))
            jacobian = np.where(np.isfinite(jacobian), jacobian, 0)  # 0/0 at the tip of a cone
            values[size:-1] = np.einsum("abi,bci->aci", jacobian, matrix).reshape(entries, -1)
        return values

    rows, absolute = np.zeros((2, size + entries + 1, count))
    rows[:size], rows[size:-1] = points.T, np.eye(size).reshape(-1, 1)[:entries]
    absolute[:size] = tolerance * (_SMALLEST_SHARE * np.abs(points).max(axis=1) + _SMALLEST_SIZE)
    absolute[size:-1] = _MATRIX_TOLERANCE * _SMALLEST_SIZE
    absolute[-1] = _SENTINEL_TOLERANCE * np.abs(spans) + np.finfo(float).tiny
    relative = np.repeat([tolerance, _MATRIX_TOLERANCE, 0], [size, entries, 1])[:, None]
    crossings = _Crossings(system, count, variational) if switches(system) else None
    return InitialValues(rates, rows, starts, spans, relative, absolute, crosses=crossings)


class _Crossings:
    """Finds the steps that cross a switch, and carries transition matrices across."""

    def __init__(self, system: System, count: int, variational: bool) -> None:
        self._system, self._variational = system, variational
        self._size = len(system.rates)
        self._switches = _function(system, sympy.Tuple(*switches(system)))
        self._chatter = np.zeros(count, int)

    def __call__(self, trial: Trial) -> BoolArray:
        before, after = map(self._signs, trial.times, trial.rows)
        changed = (before != after) & np.isfinite(trial.rows[1]).all(axis=0)
        changed &= ~np.isnan(before + after)
        crossed = changed.any(axis=0)
        taken = trial.accurate | (crossed & (trial.size <= MIN_STEP))
        chatter = self._chatter[trial.points] + (crossed & taken)
        self._chatter[trial.points] = np.where(taken & (trial.size > _FREE_STEP), 0, chatter)
        if chatter.max() > _CHATTER:
            raise InputError(
                f"dynamics: at time {trial.times[0][chatter.argmax()]:.6g} the motion sticks on a "
                "jump of the rates, as under dry friction, and the equations do not say how it "
                "goes on; smooth the jump, such as sign(v) to tanh(v / 0.01)"
            )
        if self._variational and (chosen := np.flatnonzero(crossed & taken)).size:
            self._jump(trial, chosen, changed[:, chosen])
        return crossed

    def _signs(self, times: FloatArray, rows: FloatArray) -> FloatArray:
        return np.sign(_stacked(self._switches(times, *rows[: self._size]), times))

    def _jump(self, trial: Trial, chosen: Any, changed: BoolArray) -> None:
        """Apply the saltation matrix: a neighbour that crosses later keeps the old rates longer."""
        size, evaluate = self._size, self._system.evaluator()
        early, late = (
            (times[chosen], *rows[:size, chosen])
            for times, rows in zip(trial.times, trial.rows, strict=True)
        )
        old, new = (_stacked(evaluate(*at), at[0]) for at in (early, late))
        slopes = _stacked(_switch_slopes(self._system)(*early), early[0])
        slopes = slopes.reshape(len(changed), size + 1, -1)
        approach = slopes[:, 0] + (slopes[:, 1:] * old).sum(axis=1)
        # Switches that change together, as those of sign(v) do, are one surface.
        usable = changed & (np.abs(approach) > 0)
        first, each = usable.argmax(axis=0), np.arange(len(chosen))
        delay = np.where(usable.any(axis=0), slopes[first, 1:, each].T / approach[first, each], 0)
        matrix = trial.rows[1][size:-1, chosen].reshape(size, size, -1)
        change = np.einsum("ai,bi,bci->aci", new - old, delay, matrix)
        trial.rows[1][size:-1, chosen] += change.reshape(size**2, -1)


def _stacked(values: Any, like: FloatArray) -> FloatArray:
    """Arrays and constants as the rows of one array."""
    return np.array(np.broadcast_arrays(like, *values)[1:], float)


@lru_cache(maxsize=64)
def _function(system: System, terms: Any) -> Callable[..., Any]:
    """Terms as a NumPy function of the time and the variables."""
    terms = list(terms) if isinstance(terms, sympy.Tuple) else terms
    special = any(rate.has(sympy.erf) for rate in system.rates)  # SciPy's are slow to load
    modules = ["scipy", "numpy"] if special else ["numpy"]
    return sympy.lambdify([TIME, *system.variables], terms, modules, docstring_limit=0)


@lru_cache(maxsize=32)
def _switch_slopes(system: System) -> Callable[..., Any]:
    slopes = (term.diff(by) for term in switches(system) for by in (TIME, *system.variables))
    return _function(system, sympy.Tuple(*slopes))


@lru_cache(maxsize=32)
def _guarded(system: System, guard: sympy.Expr) -> System:
    """The system with one more variable, which follows the sentinel."""
    term = _SENTINEL_WEIGHT * guard
    along = (term.diff(x) * rate for x, rate in zip(system.variables, system.rates, strict=True))
    return System((*system.rates, sympy.Add(term.diff(TIME), *along)))
