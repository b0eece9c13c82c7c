"""Single flights between their nodes, their free drifts, and outputs along either."""

from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ground.goals.outputs.evaluation import Outputs
from ground.points.arrays import FloatArray
from ground.points.cloud import covariance_root
from ground.problem.coast import sampled_coast
from ground.world.dynamics.model import Dynamics
from sigmasteer.mean_path import MEAN_BOW, mean_arcs
from sigmasteer.report.data import ReportData, gaussian_draws

MAX_SAMPLES = 2000  # of a flight, or of all its drifts
FEWEST_SAMPLES = 16  # of a coast, since it may curve more about a reference than in its own axes
MAX_DRIFTS = 16  # nodes from which a drift is drawn
WITHOUT_NOISE = "Between the nodes a flight is drawn without its disturbances."


class Bundle(NamedTuple):
    """Some paths at the same times."""

    times: FloatArray  # (T,)
    states: FloatArray  # (T, count, nx)

    def values(self, outputs: Outputs) -> FloatArray:
        """(T, count, p)"""
        return outputs.values(self.states, self.times)


@lru_cache(maxsize=1)
def mean_bundle(data: ReportData) -> Bundle:
    """The mean path, closely enough sampled to be drawn about a reference."""
    design = data.design
    return _flown(data, data.dynamics, design.mean[None], design.feedforward[None], None)


@lru_cache(maxsize=1)
def kept_flights(data: ReportData) -> Bundle | None:
    """Those that the verification keeps whole. Each segment begins from its flown state."""
    if not (data.verification and (paths := data.verification.paths)):
        return None
    return _flown(data, data.judged.dynamics, paths.states, paths.burns, paths.constants)


def free_drifts(data: ReportData, nodes: tuple[int, ...], span: float) -> list[Bundle]:
    """From some of `nodes`: that of the mean, and then those of any flights that are kept."""
    dynamics, states = data.judged.dynamics, data.design.mean[None]
    constants = np.array([[each.mean for each in dynamics.constants]])
    if data.verification and (paths := data.verification.paths):
        states, constants = (
            np.vstack([states, paths.states]),
            np.vstack([constants, paths.constants]),
        )
    nodes, drifts = some_of(nodes, MAX_DRIFTS), []
    for node in nodes:
        start = float(data.design.times[node])
        times, _ = sampled_coast(dynamics, states[0, node], start, start + span, None, MEAN_BOW / 9)
        times = _resampled(times, MAX_SAMPLES // len(nodes))
        drifts.append(Bundle(times, _carried(dynamics, states[:, node], times, None, constants)))
    return drifts


def at_node(data: ReportData, outputs: Outputs, node: int) -> tuple[FloatArray, bool]:
    """A sample (count, p) of the outputs at a node, and whether it is of flights.

    Only the last node's flights are kept. Elsewhere it is of a Gaussian with the node's moments.
    """
    result, moments = data.verification, data.flown or data.predicted
    if flown := bool(result and node == len(data.times) - 1):
        assert result is not None
        states = result.scatter.closed_loop.reshape(-1, data.dynamics.nx)
    elif np.isfinite(moments.covariance[node]).all():
        states = gaussian_draws(moments.mean[node], moments.covariance[node])
    else:
        states = np.empty((0, data.dynamics.nx))
    values = outputs.values(states[None], data.design.times[[node]])[0]
    return values[np.isfinite(values).all(axis=1)], flown


def without_more_burns(
    data: ReportData, outputs: Outputs, node: int, later: int
) -> tuple[FloatArray, FloatArray]:
    """The predicted mean and covariance of the outputs at `later`, with no burn from `node` on."""
    design, root = data.design, covariance_root(data.design.covariance[node]).T
    states = design.mean[node] + np.vstack([0 * root[:1], root, -root])
    if later > node:
        states = data.dynamics.propagate(states, design.times[node], design.times[later])
    values = outputs.values(states[None], design.times[[later]])[0]
    slopes = np.subtract(*np.split(values[1:], 2)) / 2
    return values[0], slopes.T @ slopes


def some_of(nodes: tuple[int, ...], most: int) -> tuple[int, ...]:
    """Evenly chosen, with the first and the last."""
    return tuple(nodes[round(at)] for at in np.linspace(0, len(nodes) - 1, min(len(nodes), most)))


def _flown(
    data: ReportData,
    dynamics: Dynamics,
    states: FloatArray,
    burns: FloatArray,
    constants: FloatArray | None,
) -> Bundle:
    """From the states (count, nodes, nx) before the burns (count, nodes - 1, nu)."""
    arcs, parts = mean_arcs(data.design), []
    for node, arc in enumerate(arcs):
        times = _resampled(arc.times, MAX_SAMPLES // len(arcs))
        after, held = data.mission.actuator.fire(states[:, node], burns[:, node])
        parts.append((times, _carried(dynamics, after, times, held, constants)))
    parts.append((data.design.times[-1:], states[None, :, -1]))
    return Bundle(*map(np.concatenate, zip(*parts, strict=True)))


def _resampled(times: FloatArray, most: int) -> FloatArray:
    """A third of the times of a path that can be interpolated, with the same crowding and ends."""
    count = max(min(max(len(times) // 3, FEWEST_SAMPLES), most), 2)
    return np.interp(np.linspace(0, len(times) - 1, count), np.arange(len(times)), times)


def _carried(
    dynamics: Dynamics,
    states: FloatArray,
    times: FloatArray,
    held: FloatArray | None,
    constants: FloatArray | None,
) -> FloatArray:
    path = [states]
    for start, end in pairwise(times):
        path.append(dynamics.propagate(path[-1], start, end, held, constants))
    return np.array(path)
