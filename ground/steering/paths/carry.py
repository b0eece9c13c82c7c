"""Points carried over many segments at once, in the variables that the integrator takes."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from ground.points.arrays import FloatArray, IntArray
from ground.problem.mission import Mission
from ground.world.dynamics.model import Dynamics
from ground.world.dynamics.system import TIME, System


def departure(
    mission: Mission, states: FloatArray, burns: FloatArray, constants: FloatArray | None = None
) -> FloatArray:
    """The system's variables (count, size) just after the burns.

    `constants` (count, nc) gives each uncertain constant in sigmas from its mean.
    """
    parts = [part for part in mission.actuator.fire(states, burns) if part is not None]
    if uncertain := mission.dynamics.constants:
        means, sigmas = np.array([(each.mean, each.sigma) for each in uncertain]).T
        drawn = np.zeros((len(states), 1)) if constants is None else constants
        parts.append(means + sigmas * drawn)
    return np.hstack(parts) if len(parts) > 1 else parts[0]


def departure_matrix(mission: Mission) -> FloatArray:
    """The derivative (size, nx + nc + nu) of `departure` by the state, constants and burn."""
    nx, nu, nc = mission.dynamics.nx, mission.dynamics.nu, len(mission.dynamics.constants)
    states, constants, burns = np.hsplit(np.eye(1 + nx + nc + nu, nx + nc + nu, -1), [nx, nx + nc])
    variables = departure(mission, states, burns, constants)
    return (variables[1:] - variables[0]).T


def carry(dynamics: Dynamics, points: FloatArray, spans: FloatArray) -> FloatArray:
    """Each set of `points` (sets, count, size) at the end of its own row of `spans` (sets, 2)."""
    ends = np.empty_like(points)
    for chosen, (start, end) in shared_spans(dynamics, spans):
        flown = dynamics.flow(points[chosen].reshape(-1, points.shape[2]), start, end)
        ends[chosen] = flown.reshape(len(chosen), -1, points.shape[2])
    return ends


def transition_matrices(
    dynamics: Dynamics, points: FloatArray, spans: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The ends (count, size) of points that each have a span, and their transition matrices."""
    ends, matrices = np.empty_like(points), np.empty((*points.shape, points.shape[1]))
    for chosen, (start, end) in shared_spans(dynamics, spans):
        ends[chosen], matrices[chosen] = dynamics.flow_matrices(points[chosen], start, end)
    return ends, matrices


def linearised(
    mission: Mission, states: FloatArray, burns: FloatArray, spans: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Each state's end after its burn and its span, and the Jacobians A and B of that end."""
    nx, nu = states.shape[1], burns.shape[1]
    ends, matrices = transition_matrices(mission.dynamics, departure(mission, states, burns), spans)
    slopes = matrices[:, :nx] @ departure_matrix(mission)
    return ends[:, :nx], slopes[..., :nx], slopes[..., -nu:]


def coast(dynamics: Dynamics, state: FloatArray, times: FloatArray) -> FloatArray:
    """The uncontrolled path from `state` at the first of `times`; NaN once it is lost."""
    path = np.full((len(times), len(state)), np.nan)
    path[0] = state
    for node, (start, end) in enumerate(spans_of(times)):
        if not np.isfinite(path[node]).all():
            break
        path[node + 1] = dynamics.propagate(path[node][None], start, end)[0]
    return path


def spans_of(times: FloatArray) -> FloatArray:
    """The start and the end of each segment, (segments, 2)."""
    return np.c_[times[:-1], times[1:]]


def shared_spans(dynamics: Dynamics, spans: FloatArray) -> Iterator[tuple[IntArray, FloatArray]]:
    """The rows of `spans` that can share a call to the integrator, and a span that serves them."""
    keys = np.arange(len(spans), dtype=float)
    if _autonomous(dynamics.system):
        lengths = spans[:, 1] - spans[:, 0]
        keys = lengths / np.abs(lengths).max(initial=1e-300)
    # Evenly spaced nodes differ in the rounding of their times.
    order = np.argsort(keys, kind="stable")
    for chosen in np.split(order, np.flatnonzero(np.diff(keys[order]) > 1e-12) + 1):
        if chosen.size:
            yield chosen, spans[chosen[0]]


@cache
def _autonomous(system: System) -> bool:
    terms = [*system.rates, *(term for _, term in system.definitions)]
    return not system.inputs and not any(term.has(TIME) for term in terms)


def axis_sizes(dynamics: Dynamics, values: FloatArray) -> FloatArray:
    """Magnitudes (..., nx) in which all the axes of a position, or of a velocity, are alike."""
    sizes = np.abs(values)
    for axes in map(list, dynamics.groups.values()):
        sizes[..., axes] = sizes[..., axes].max(axis=-1, keepdims=True)
    return sizes
