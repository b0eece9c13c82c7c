"""Linear covariance analysis of the filter along a nominal path."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ground.errors import InputError
from ground.points.arrays import FloatArray
from ground.problem.mission import Mission
from ground.steering.filtered.layout import FilterLayout
from ground.steering.nominal import Nominal
from ground.steering.paths.carry import spans_of
from ground.steering.paths.disturbance import noise_steps, paces_of, rate_jacobians
from ground.world.noise import Gates

UNSEEN = 0.01  # tracking that removes less than this share of a variance tells nothing of use
DOMINANT = 0.25  # the share of an axis's final variance from which an unseen error is worth a note


@dataclass(frozen=True)
class TrackedPath:
    """The dynamics and the measurements, linearised about a path."""

    layout: FilterLayout
    burns: FloatArray  # (nodes - 1, nu)
    transitions: list[list[FloatArray]]  # (variables, variables) for each leg of each segment
    noise: list[FloatArray]  # (legs, nx, nx) for each segment, what the disturbance adds
    slopes: FloatArray  # (entries, variables), H; zero where the measurement cannot be taken
    curvatures: dict[int, FloatArray]  # (nx, nx) by entry, for a filter of the second order
    lateness: FloatArray  # as in `PathNoise`


@dataclass(frozen=True)
class Knowledge:
    """To first order the truth is the estimate plus an independent error.

    The estimate that the controller is handed follows the dynamics, driven by what is learned.
    Its n entries are the state's, then the model's uncertain constants, each in its own sigmas.
    """

    errors: FloatArray  # (nodes, n, n), Σ: the covariance of estimate − truth
    learned: FloatArray  # (nodes, n, n), W over the segment before; at node 0, the estimate's own
    notes: tuple[str, ...]


def track(nominal: Nominal) -> TrackedPath:
    """Linearise each segment from its own node; their ends need not meet."""
    mission, states, burns = nominal.mission, nominal.states, nominal.burns
    layout, nx = FilterLayout(mission), mission.dynamics.nx
    size, point = layout.size, layout.prior[0].copy()
    slopes = np.zeros((len(layout.filter.times), len(point)))
    curvatures = {}

    def linearise(entries: range) -> None:
        for entry in entries:
            with np.errstate(all="ignore"):
                seen = layout.sense(entry, point[:, None])
                for axis, slope in layout.expect(entry, point[:, None])[1].items():
                    slopes[entry, axis] = np.sum(slope)
            if not np.isfinite(seen + slopes[entry]).all():
                slopes[entry] = 0
            elif layout.filter.second_order:
                curvatures[entry] = layout.curvature(entry, point[:, None])[0]

    point[:nx] = states[0]
    linearise(layout.first_entries)
    transitions: list[list[FloatArray]] = [[] for _ in burns]
    departures = []  # the variables at the start of each leg
    for node, legs in enumerate(layout.legs):
        point[:nx], point[layout.held] = states[node], 0
        point[:size] += layout.actuation @ burns[node]
        for leg in legs:
            departures.append(point.copy())
            matrix = np.eye(len(point))
            ends, matrices = mission.dynamics.flow_matrices(point[None, :size], *leg.span)
            point[:size], matrix[:size, :size] = ends[0], matrices[0]
            if not np.isfinite(point).all():
                raise InputError(
                    f"the nominal path cannot be propagated from node {node}, so the filter "
                    "cannot follow it; check the initial state and the guess"
                )
            transitions[node].append(matrix)
            linearise(leg.entries)
    noise = _disturbances(layout, np.array(departures))
    return TrackedPath(
        layout, burns, transitions, noise, slopes, curvatures, nominal.disturbance.lateness
    )


def _disturbances(layout: FilterLayout, departures: FloatArray) -> list[FloatArray]:
    """For each segment, the covariances (legs, nx, nx) that the disturbance adds."""
    mission, spans, points = layout.mission, spans_of(layout.stops), departures[:, : layout.size]
    noise, paces = mission.plant.noise, paces_of(rate_jacobians(mission, points, spans))
    legs = zip(points, spans, np.ptp(spans, axis=1), paces, strict=True)
    added = np.array([noise_steps(mission, *leg).gathered[-1] for leg in legs])
    ends = np.cumsum([len(legs) for legs in layout.legs])
    added[ends - 1] += noise.jump @ noise.jump.T
    return np.split(added, ends[:-1])


class _Recursion:
    """The covariance of a filter that takes every measurement as it comes.

    Each update removes KSKᵀ from the covariance and adds it to the spread of the estimate. That is
    kept apart for the node that it first serves, since earlier nodes have yet to learn it.
    """

    def __init__(self, path: TrackedPath) -> None:
        self.path, root = path, path.layout.prior[1]
        self.covariance = root @ root.T
        self.unserved: dict[int, FloatArray] = defaultdict(lambda: np.zeros_like(root))
        self.with_prior = root.copy()  # the covariance of the error with the whitened prior error
        self.prior_learned = np.zeros_like(root)  # how much of the latter's is explained

    def transform(self, matrix: FloatArray) -> None:
        self.covariance = matrix @ self.covariance @ matrix.T
        self.with_prior = matrix @ self.with_prior
        for node, learned in self.unserved.items():
            self.unserved[node] = matrix @ learned @ matrix.T

    def add_noise(self, covariance: FloatArray) -> None:
        self.covariance[: len(covariance), : len(covariance)] += covariance

    def measure(self, entries: range) -> None:
        layout = self.path.layout
        for entry in entries:
            slope = self.path.slopes[entry]
            cross = self.covariance @ slope
            predicted = max(slope @ cross, 0)
            noise = layout.channel(entry).assumed.sigma ** 2
            if (curvature := self.path.curvatures.get(entry)) is not None:
                nx = len(curvature)
                noise += float(layout.second_order(curvature @ self.covariance[:nx, :nx])[1])
            noise += layout.filter.underweighting * predicted
            total = predicted + noise
            gain = cross[:, None] / total
            keep = np.eye(len(slope)) - gain * slope
            self.covariance = keep @ self.covariance @ keep.T + noise * gain * gain.T
            self.unserved[int(layout.filter.serves[entry])] += total * gain * gain.T
            seen = slope @ self.with_prior
            self.prior_learned += seen[:, None] * seen / total
            self.with_prior -= gain * seen

    def hand_over(self, node: int) -> tuple[FloatArray, FloatArray]:
        """The covariance of the error at a node, and of what is learned for it."""
        learned = self.unserved.pop(node, np.zeros_like(self.covariance))
        return sum(self.unserved.values(), self.covariance.copy()), learned


def forecast_knowledge(path: TrackedPath, burn_covariances: FloatArray | None = None) -> Knowledge:
    """`burn_covariances` (nodes - 1, nu, nu) is the commands' spread, for the execution errors."""
    layout, mission = path.layout, path.layout.mission
    nx, gates, recursion = mission.dynamics.nx, mission.plant.noise.execution, _Recursion(path)
    recursion.measure(layout.first_entries)
    handed = [recursion.hand_over(0)]
    release = np.eye(len(recursion.covariance))  # of the held controls, which a command replaces
    release[layout.held] = 0
    for node, legs in enumerate(layout.legs):
        recursion.transform(release)
        if gates and mission.may_burn[node]:
            spread = None if burn_covariances is None else burn_covariances[node]
            execution = _mean_execution(gates, path.burns[node], spread)
            recursion.add_noise(layout.actuation @ execution @ layout.actuation.T)
        for leg, matrix, noise in zip(legs, path.transitions[node], path.noise[node], strict=True):
            recursion.transform(matrix)
            recursion.add_noise(noise)
            recursion.measure(leg.entries)
        handed.append(recursion.hand_over(node + 1))
    steered = np.eye(len(release))[np.r_[:nx, layout.constants]]
    steered[nx:] /= np.reshape([each.sigma for each in mission.dynamics.constants], (-1, 1))
    both = steered @ np.swapaxes(handed, 0, 1) @ steered.T
    errors, learned = (both + both.mT) / 2
    notes = _unobservable(mission, recursion, errors[:, :nx, :nx], learned[:, :nx, :nx])
    return Knowledge(errors, learned, notes)


def _mean_execution(gates: Gates, burn: FloatArray, spread: FloatArray | None) -> FloatArray:
    """The covariance of the execution error, averaged over the commands.

    Without their spread, a burn of mean zero is taken to be fired, in any direction.
    """
    identity = np.eye(len(burn))
    moment = np.outer(burn, burn) + (0 if spread is None else spread)
    square = np.trace(moment)
    if spread is not None and square <= gates.minimum_burn**2:
        return 0 * identity
    along = moment / square if square else identity / len(burn)
    magnitude = gates.fixed_magnitude**2 + gates.proportional_magnitude**2 * square
    pointing = gates.fixed_pointing**2 + gates.proportional_pointing**2 * square
    return magnitude * along + pointing * (identity - along)


def _unobservable(
    mission: Mission, recursion: _Recursion, errors: FloatArray, learned: FloatArray
) -> tuple[str, ...]:
    """A note on the axes of which nothing is learned, or on which an unseen initial error lasts."""
    if not learned[:-1].any():
        return ()  # the scenario's own notes say that no measurement serves a burn
    variances, gained = np.einsum("kaa->ka", errors), np.einsum("kaa->ka", learned)
    shares, directions = np.linalg.eigh(recursion.prior_learned)
    unseen = recursion.with_prior[: errors.shape[1]] @ directions[:, shares < UNSEEN]
    lasting = np.sum(unseen**2, axis=1) > DOMINANT * variances[-1]
    blind = (gained <= UNSEEN * variances).all(axis=0) | lasting
    axes = zip(mission.dynamics.states, blind & variances.any(axis=0), strict=True)
    if not (names := [axis.name for axis, unknown in axes if unknown]):
        return ()
    return (
        f"the tracking leaves an error in {', '.join(names)} unobservable, so the gains cannot "
        "correct it; if that matters, add a measurement that depends on it",
    )
