"""Whether a policy's flights stay above every surface, and clear of a region during the coast."""

import numpy as np

from ground.errors import InfeasibleError
from ground.goals.limits.base import ChanceLimit
from ground.goals.limits.regions import surface_limit
from ground.points.arrays import FloatArray
from ground.points.cloud import covariance_root
from ground.points.normal import sigmas_beyond
from ground.solving.forecast import Totals
from ground.solving.problem import Problem
from ground.steering.guess.obstacles import SURFACE_RISK
from ground.steering.paths.carry import departure, spans_of
from ground.steering.paths.track import Track, tracks
from ground.steering.paths.watch import deepest, depths_at
from ground.steering.views import between_nodes

PROBE = 0.1  # sigmas: the distance of the paths beside the mean
TOLERANCE = 1e-5  # of a state's size, to which a path is followed


def threatening_surfaces(problem: Problem, flown: Totals) -> list[ChanceLimit]:
    """A limit for each surface that is not yet one, and that some flights may go below."""
    mission, policy = problem.mission, flown.policy
    known = {limit.label for limit in mission.limits}
    limits = [each for each in _surface_limits(problem) if each.label not in known]
    if not limits:
        return []
    bundles = []
    for mean, covariance, burn, gain in zip(
        policy.mean, flown["covariance"], policy.feedforward, policy.gain, strict=False
    ):
        steps = np.vstack([0 * mean, PROBE * covariance_root(covariance).T])
        bundles.append(departure(mission, mean + steps, burn + steps @ gain.T))
    paths = tracks(mission.dynamics, np.array(bundles), spans_of(mission.times), TOLERANCE)
    sigmas = sigmas_beyond(SURFACE_RISK)
    return [
        each for each in limits if any(_reach(problem, each, path, sigmas) > 0 for path in paths)
    ]


def refuse_buried_start(problem: Problem) -> None:
    """The mean must be above every surface until the first burn, and coast within the limits."""
    mission, surfaces = problem.mission, _surface_limits(problem)
    regions = [
        each for each in mission.limits if isinstance(each, ChanceLimit) and between_nodes(each)
    ]
    first = mission.times[mission.may_burn.argmax()]
    start = departure(mission, mission.initial.mean[None], np.zeros((1, mission.dynamics.nu)))
    for limit, end in [*((each, first) for each in surfaces), *((each, 0.0) for each in regions)]:
        if end > -mission.coast:
            (path,) = tracks(mission.dynamics, start[None], np.array([[-mission.coast, end]]))
            depth = _reach(problem, limit, path, 0.0)
        else:
            depth = depths_at(limit, mission.initial.mean[None, None], np.zeros(1)).max()
        if depth > 0:
            when = "during initial.coast" if mission.coast and not end else "from its start"
            raise InfeasibleError(
                f"{problem.tables.name} is infeasible: its mean path breaks the limit "
                f"'{limit.label}' {when}, before any burn can act. Check the initial state, or let "
                "it burn sooner"
            )


def _surface_limits(problem: Problem) -> list[ChanceLimit]:
    nodes = len(problem.mission.times)
    return [surface_limit(each, nodes, SURFACE_RISK) for each in problem.mission.dynamics.surfaces]


def _reach(problem: Problem, limit: ChanceLimit, path: Track, sigmas: float) -> float:
    """The depth so many sigmas beyond the first point, when that is deepest."""
    times, depths = deepest(limit, path, path.grid, problem.nominal.scales.state)
    when: FloatArray = times.ravel()[[depths.argmax()]]
    there = depths_at(limit, path.at(when), when)[0].max(axis=1)
    return float(there[0] + (sigmas and sigmas * np.linalg.norm(there[1:] - there[0]) / PROBE))
