"""The integrator's tolerance on each segment, chosen by measuring its error on pilot flights."""

import numpy as np

from ground.points.arrays import FloatArray
from ground.points.cloud import covariance_root
from ground.problem.design import Design
from ground.problem.mission import Mission
from onboard_sim.flying.compiled.flow import Flow, Legs
from onboard_sim.flying.noise import Draws, Source

LOOSENINGS = 10 ** np.arange(1, 7.1, 0.5)  # the multiples of FINEST that are tried
# In sigmas, for the error that a pilot has gathered by any node: a tenth of a target's tolerance.
LARGEST_ERROR = 2e-3
SEGMENT_SHARES = 0.5 ** np.arange(1, 12)  # of that, for the error of one segment; tried in turn
PILOTS = 36  # more than share their steps, so that later ones start from the step of earlier ones
PILOT_SIGMAS = 2.0  # how widely they are spread
THINNEST = 0.1  # of the axes' sigmas: no correlation makes a direction count as thinner


def points_after(mission: Mission, states: FloatArray, burns: FloatArray) -> FloatArray:
    """The flow's points just after the burns, with the constants at their means."""
    dynamics = mission.dynamics
    constants = np.tile([constant.mean for constant in dynamics.constants], (len(states), 1))
    if dynamics.impulse is None:
        return np.hstack([states, burns, constants])
    return np.hstack([states + burns @ dynamics.impulse.T, constants])


def loosenings(design: Design, mission: Mission, flow: Flow, times: FloatArray) -> FloatArray:
    """The multiple of the finest tolerance for the coast to each node, that to node 0 included."""
    pilots = _Pilots(design, mission, flow, times)
    errors = np.array([pilots.segment_errors(node) for node in range(len(times))])
    exact = pilots.whole_flights(np.ones(len(times)))
    for share in SEGMENT_SHARES:
        passed = np.logical_and.accumulate(errors <= share * LARGEST_ERROR, axis=1).sum(axis=1)
        chosen = np.r_[1, LOOSENINGS][passed]
        gathered = map(pilots.error, range(len(times)), pilots.whole_flights(chosen) - exact)
        if all(error <= LARGEST_ERROR for error in gathered):
            return chosen
    return np.ones(len(times))


class _Pilots:
    """A few flights without noise, under the design's gains."""

    def __init__(self, design: Design, mission: Mission, flow: Flow, times: FloatArray) -> None:
        self._design, self._mission, self._flow = design, mission, flow
        self._edges = np.r_[-mission.coast, times]
        draws, initial = Draws(0, 0, PILOTS), mission.initial
        self._first = initial.sample(PILOT_SIGMAS * draws.normals(Source.INITIAL, 0, initial.draws))
        self._normals = PILOT_SIGMAS * draws.normals(Source.INITIAL, 1, len(initial.mean))
        forecasts = [each for each in (design.covariance, design.knowledge) if each is not None]
        self._whitening = _whitening(np.stack(forecasts, axis=1))
        self._by_outputs = _in_output_sigmas(design, mission)

    def error(self, node: int, differences: FloatArray) -> float:
        """The largest of `differences` (count, nx), in sigmas of the spread or of the knowledge."""
        whole = np.linalg.norm(self._whitening[node] @ differences.T, axis=1).max()
        return float(np.abs(self._by_outputs[node] @ differences.T).max(initial=whole))

    def segment_errors(self, node: int) -> list[float]:
        """At each of LOOSENINGS, on the way to `node` from the forecast at the one before."""
        states = self._first
        if node:
            root = covariance_root(self._design.covariance[node - 1])
            states = self._design.mean[node - 1] + self._normals @ root.T
        exact = self._reach(node, states, 1.0)
        return [self.error(node, self._reach(node, states, each) - exact) for each in LOOSENINGS]

    def whole_flights(self, chosen: FloatArray) -> FloatArray:
        """(nodes, count, nx)"""
        states = [self._first]
        for node, loosening in enumerate(chosen):
            states.append(self._reach(node, states[-1], loosening))
        return np.array(states[1:])

    def _reach(self, node: int, states: FloatArray, loosening: float) -> FloatArray:
        design, last = self._design, node - 1
        burns = np.zeros((len(states), design.feedforward.shape[1]))
        if node:
            burns = design.feedforward[last] + (states - design.mean[last]) @ design.gain[last].T
        points = points_after(self._mission, states, burns)
        self._flow.carry(points, Legs.calm(self._edges[node], self._edges[node + 1], loosening))
        return points[:, : states.shape[1]]


def _in_output_sigmas(design: Design, mission: Mission) -> FloatArray:
    """(nodes, outputs, nx): each limited output's slope over its sigma, at the limit's nodes.

    An output such as the semi-major axis may be far thinner than any axis of the state.
    """
    rows = [np.zeros((len(design.mean), 0, design.mean.shape[1]))]
    for limit in mission.limits:
        if limit.outputs is not None and limit.outputs.axes is None:
            slopes = limit.outputs.jacobians(design.mean[:, None], mission.times)[:, 0]
            variances = np.einsum("kpa,kab,kpb->kp", slopes, design.covariance, slopes)
            applies = np.isin(np.arange(len(slopes)), limit.nodes)[:, None, None]
            rows.append(applies * slopes / np.sqrt(variances.clip(1e-200))[..., None])
    return np.concatenate(rows, axis=1)


def _whitening(covariances: FloatArray) -> FloatArray:
    sigma = np.sqrt(np.abs(np.einsum("...aa->...a", covariances))).clip(1e-100)[..., None]
    values, vectors = np.linalg.eigh(covariances / sigma / sigma.mT)
    return (vectors / sigma).mT / np.sqrt(values.clip(THINNEST**2))[..., None]
