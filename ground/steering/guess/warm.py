"""A guess from an earlier design, whose nodes may be others."""

import numpy as np

from ground.errors import InputError
from ground.points.arrays import FloatArray
from ground.points.cloud import Cloud
from ground.problem.design import Design
from ground.problem.mission import Mission
from ground.steering.nominal import Nominal
from ground.steering.paths.carry import axis_sizes, carry, departure
from ground.steering.policy import Policy

SAME_TIME = 1e-9  # of the duration


def warm_start(earlier: Design, mission: Mission, start: Cloud) -> tuple[Nominal, Policy | None]:
    """The earlier mean path at the mission's nodes and, if those are its own, its policy."""
    dynamics, allowed = mission.dynamics, mission.may_burn[:, None]
    if earlier.gain.shape[1:] != (dynamics.nu, dynamics.nx):
        raise InputError(
            f"the starting design has {earlier.mean.shape[1]} states and {earlier.gain.shape[1]} "
            f"controls, and the scenario {dynamics.nx} and {dynamics.nu}; start without it"
        )
    old, slack = earlier.times - _elapsed(earlier, mission, start), SAME_TIME * mission.times[-1]
    if old.shape == mission.times.shape and np.abs(old - mission.times).max() <= slack:
        policy = Policy(
            earlier.mean, earlier.feedforward * allowed, earlier.gain * allowed[..., None]
        )
        return Nominal(mission, start, policy.mean.copy(), policy.feedforward), policy

    burns, nodes = np.zeros((len(allowed), dynamics.nu)), np.flatnonzero(allowed)
    if dynamics.impulsive:
        for time, burn in zip(old, earlier.feedforward, strict=False):
            if -slack <= time < mission.times[-1]:
                burns[nodes[np.abs(mission.times[nodes] - time).argmin()]] += burn
    else:
        spent = np.cumsum(np.r_[0 * burns[:1], earlier.feedforward * np.diff(old)[:, None]], axis=0)
        spent = np.transpose([np.interp(mission.times, old, axis) for axis in spent.T])
        burns = allowed * np.diff(spent, axis=0) / np.diff(mission.times)[:, None]
    states = _states_at(earlier, mission, old, mission.times)
    if not np.isfinite(states).all():
        raise InputError(
            "the starting design's path cannot be flown in this model; start without it"
        )
    return Nominal(mission, start, states, burns), None


def _elapsed(earlier: Design, mission: Mission, start: Cloud) -> float:
    """The earlier design's time at node 0: by the dates, or where its path is nearest the start."""
    if (epoch := mission.placement.epoch_tdb) is not None and earlier.epoch_tdb is not None:
        return epoch - earlier.epoch_tdb
    choices = np.r_[max(earlier.times[-1] - mission.times[-1], 0), earlier.times[:-1]]
    sizes = axis_sizes(mission.dynamics, np.abs(earlier.mean).max(axis=0)).clip(1e-300)
    away = (_states_at(earlier, mission, earlier.times, choices) - start.mean) / sizes
    distances = np.nan_to_num(np.linalg.norm(away, axis=1), nan=np.inf)
    return float(choices[np.argmax(distances <= 2 * distances.min() + SAME_TIME)])


def _states_at(earlier: Design, mission: Mission, old: FloatArray, times: FloatArray) -> FloatArray:
    """Before any burn at those times. Beyond its ends the earlier path coasts."""
    slack = SAME_TIME * (old[-1] - old[0])
    nodes = (np.searchsorted(old, times + slack) - 1).clip(0)
    fired = np.r_[earlier.feedforward, 0 * earlier.feedforward[:1]][nodes]
    points = departure(mission, earlier.mean[nodes], fired * (times > old[nodes] + slack)[:, None])
    return carry(mission.dynamics, points[:, None], np.c_[old[nodes], times])[
        :, 0, : mission.dynamics.nx
    ]
