"""What a limit looks at: a state or a burn at some times, as a linear function of a node's y."""

from dataclasses import dataclass

import numpy as np

from ground.goals.limits.base import Limit
from ground.points.arrays import FloatArray, IntArray
from ground.steering.between import always
from ground.steering.covariance.model import LocalModel
from ground.world.dynamics.short_steps import short_steps


@dataclass(frozen=True)
class Views:
    """Each is `centre + slope @ y`, in the output units."""

    rows: IntArray  # (count,), of the limit's bound
    nodes: IntArray  # (count,), whose y it is
    times: FloatArray  # (count,)
    centre: FloatArray  # (count, size)
    slope: FloatArray  # (count, size, m)


def sees_between(limit: Limit) -> bool:
    """Whether the passes hold a limit between the nodes. A path may slip past a one-sided one."""
    return always(limit) and not limit.one_sided


def views(model: LocalModel, limit: Limit) -> Views:
    """Wherever a burn can change the limit."""
    nominal, (nx, n, nu) = model.nominal, model.sizes
    mission, scales, every = nominal.mission, nominal.scales, np.eye(n + nu)
    rows = np.flatnonzero([mission.steers(limit, node) for node in limit.nodes])
    nodes = np.array(limit.nodes)[rows]
    if limit.on_burns:
        centre, slope = nominal.burns[nodes], scales.burn * every[n:]
    else:
        centre, slope = nominal.states[nodes], scales.state[:, None] * every[:nx]
    slopes = np.tile(slope, (len(nodes), 1, 1))
    parts: list[np.ndarray] = [rows, nodes, mission.times[nodes], centre, slopes]
    if sees_between(limit):
        parts = [np.concatenate(pair) for pair in zip(parts, _between(model, slope), strict=True)]
    return Views(*parts)


def _between(model: LocalModel, at_node: FloatArray) -> list[FloatArray]:
    """The states at every other short step. The dense check adds what noise does on the way."""
    nominal, (nx, n, nu) = model.nominal, model.sizes
    mission, burn = nominal.mission, nominal.scales.burn * np.eye(n + nu)[n:]
    impulse, found, last, slope = mission.dynamics.impulse, [], -1, at_node
    departures, held = mission.plant.fire(nominal.states[:-1], nominal.burns)
    for node, times, states, flows in short_steps(
        mission.dynamics, mission.times, departures, held
    ):
        if node != last:
            last, slope = node, at_node if impulse is None else at_node + impulse @ burn
        for step, flow in enumerate(flows):
            slope = flow @ (np.vstack([slope, burn]) if flow.shape[1] > nx else slope)
            if step % 2 and mission.may_burn[: node + 1].any():
                found.append((node, node, times[step + 1], states[step], slope))
    return [np.array(part) for part in zip(*found, strict=True)]
