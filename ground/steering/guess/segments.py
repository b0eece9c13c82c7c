"""One path without noise, flown over many segments at once."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev

from ground.points.arrays import FloatArray, IntArray
from ground.world.dynamics.model import Dynamics
from ground.world.dynamics.system import TIME, System

DEGREES = (8, 24, 72, 216)  # of a track's polynomials, tried in turn
RESOLVED = 1e-4  # of an axis's range: a polynomial whose last terms are smaller is fine enough
ZOOMS = 4  # each narrows the search for a peak eightfold

# A number for each state (count, nx) and its time (count,).
Measure = Callable[[FloatArray, FloatArray], FloatArray]


def coast(dynamics: Dynamics, state: FloatArray, times: FloatArray) -> FloatArray:
    """The uncontrolled path from `state` at the first of `times`; NaN once it is lost."""
    path = np.full((len(times), len(state)), np.nan)
    path[0] = state
    for node, (start, end) in enumerate(pairwise(times)):
        if not np.isfinite(path[node]).all():
            break
        path[node + 1] = dynamics.propagate(path[node][None], start, end)[0]
    return path


def fly(
    dynamics: Dynamics, states: FloatArray, burns: FloatArray, starts: FloatArray, ends: FloatArray
) -> FloatArray:
    """Each state (count, nx), after its burn (count, nu), carried over its own span of time."""
    states, held = _fire(dynamics, states, burns)
    return _carry(dynamics, states, held, starts, ends)


def jacobians(
    dynamics: Dynamics, states: FloatArray, burns: FloatArray, starts: FloatArray, ends: FloatArray
) -> FloatArray:
    """The derivative of `fly` by the state and the burn side by side, (count, nx, nx + nu)."""
    states, held = _fire(dynamics, states, burns)
    matrices = np.empty((*states.shape, dynamics.nx + (0 if held is None else dynamics.nu)))
    for at, start, end in _spans(dynamics, starts, ends):
        thrust = None if held is None else held[at]
        matrices[at] = dynamics.linearise(states[at], start, end, thrust)[1]
    if dynamics.impulse is None:
        return matrices
    return np.concatenate([matrices, matrices @ dynamics.impulse], axis=2)


@dataclass(frozen=True)
class Track:
    """A path between its nodes, as a Chebyshev series on each segment."""

    times: FloatArray  # (nodes,)
    series: FloatArray  # (nodes - 1, degree + 1, nx)

    @classmethod
    def of(
        cls, dynamics: Dynamics, times: FloatArray, states: FloatArray, burns: FloatArray
    ) -> "Track":
        """From the states at the nodes (nodes, nx) and their burns (nodes - 1, nu)."""
        first, held = _fire(dynamics, states[:-1], burns)
        for degree in DEGREES:
            places, samples = chebyshev.chebpts2(degree + 1), [first]
            moments = times[:-1] + np.outer(places + 1, np.diff(times)) / 2
            for starts, ends in pairwise(moments):
                samples.append(_carry(dynamics, np.nan_to_num(samples[-1]), held, starts, ends))
            series = np.linalg.inv(chebyshev.chebvander(places, degree)) @ np.stack(samples, 1)
            ranges = np.ptp(samples, axis=(0, 1)) + 1e-9 * np.abs(first).max(axis=0)
            for axes in map(list, dynamics.groups.values()):
                ranges[axes] = ranges[axes].max()
            if not (np.abs(series[:, -2:]) > RESOLVED * ranges).any():
                break
        return cls(times, series)

    def peaks(self, measure: Measure) -> tuple[FloatArray, FloatArray]:
        """The time and the value of the greatest measure on each segment."""
        segments, terms, nx = self.series.shape
        places, every = np.tile(np.linspace(-1, 1, 4 * terms), (segments, 1)), range(segments)
        for _ in range(ZOOMS + 1):
            times = self.times[:-1, None] + (places + 1) / 2 * np.diff(self.times)[:, None]
            shared = places[:1] if (places == places[0]).all() else places
            states = chebyshev.chebvander(shared, terms - 1) @ self.series
            values = measure(states.reshape(-1, nx), times.ravel()).reshape(places.shape)
            best, last = values.argmax(axis=1), places.shape[1] - 1
            around = (places[every, (best + side).clip(0, last)] for side in (-1, 1))
            places = np.linspace(next(around), next(around), 17, axis=1)
        return times[every, best], values[every, best]


def _fire(
    dynamics: Dynamics, states: FloatArray, burns: FloatArray
) -> tuple[FloatArray, FloatArray | None]:
    impulse = dynamics.impulse
    return (states, burns) if impulse is None else (states + burns @ impulse.T, None)


def _carry(
    dynamics: Dynamics,
    states: FloatArray,
    held: FloatArray | None,
    starts: FloatArray,
    ends: FloatArray,
) -> FloatArray:
    flown = np.empty_like(states)
    for at, start, end in _spans(dynamics, starts, ends):
        flown[at] = dynamics.propagate(states[at], start, end, None if held is None else held[at])
    return flown


def _spans(
    dynamics: Dynamics, starts: FloatArray, ends: FloatArray
) -> Iterator[tuple[IntArray, float, float]]:
    """The indices that can share a call to the integrator, with its start and end."""
    keys = np.arange(len(starts), dtype=float)
    if _autonomous(dynamics.system):
        keys = (ends - starts) / np.abs(ends - starts).max(initial=1e-300)
    # Evenly spaced nodes differ in the rounding of their times.
    order = np.argsort(keys, kind="stable")
    for at in np.split(order, np.flatnonzero(np.diff(keys[order]) > 1e-12) + 1):
        if at.size:
            yield at, starts[at[0]], ends[at[0]]


@cache
def _autonomous(system: System) -> bool:
    terms = [*system.rates, *(term for _, term in system.definitions)]
    return not system.inputs and not any(term.has(TIME) for term in terms)
