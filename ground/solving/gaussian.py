"""A design by Riccati passes alone, for a problem too large for SCvx*.

The passes see Gaussian errors, to second order in the dynamics. The dense check supplies what they
miss: the true means, and the true value of each limit.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ground.convex.scvx import Observer, Status
from ground.goals.limits.base import Limit
from ground.points.arrays import FloatArray
from ground.solving.forecast import Forecast
from ground.solving.linear import NEARLY_MET, LinearStart, holding_law
from ground.solving.problem import Problem
from ground.solving.solve import Solution, solve
from ground.steering.covariance.calibration import calibrated
from ground.steering.covariance.passes import Steering
from ground.steering.covariance.search import Search
from ground.steering.rollout import Policy
from ground.steering.scaled_problem import TightenedBound

MAX_VARIABLES = 1300  # of the subproblem, whose cost grows as their cube
MAX_TURNS = 150_000  # points times radians of motion, each with a 6×6 transition matrix
EPHEMERIS_COST = 40  # how much slower such a model is


def too_large(problem: Problem) -> bool:
    """Whether SCvx* would take minutes."""
    mission, dynamics = problem.mission, problem.mission.dynamics
    variables = mission.may_burn.sum() * dynamics.nu * (1 + dynamics.nx)
    radians = max(dynamics.pace(mission.initial.mean) * mission.times[-1], len(mission.may_burn))
    turns = radians * len(problem.rule.start.weights) * max(dynamics.nx / 6, 1) ** 3
    turns *= EPHEMERIS_COST if dynamics.bodies else 1
    return variables > MAX_VARIABLES or turns > MAX_TURNS


@dataclass(frozen=True)
class GaussianSolution:
    problem: Problem
    steering: Steering
    search: Search

    status = Status.CONVERGED
    forecast = None  # it has no points of its own
    rounds = 6

    @classmethod
    def of(cls, start: LinearStart, search: Search) -> "GaussianSolution":
        """The start, with its idle burns dropped."""
        return cls(start.problem, search.settled(search.pruned(start.steering), least=2), search)

    @property
    def policy(self) -> Policy:
        return self.steering.policy

    @property
    def feasible(self) -> bool:
        """Whether it is worth a dense check, which also measures a miss that cannot be mended."""
        steering = self.steering
        return (steering.miss < NEARLY_MET or steering.hopeless) and steering.on_target

    @property
    def hopeless(self) -> bool:
        return self.steering.hopeless

    @cached_property
    def values(self) -> list[FloatArray | None]:
        return [self._values(bound.limit) for bound in self.problem.bounds]

    def again(
        self, bounds: list[TightenedBound], dense: Forecast, observer: Observer
    ) -> "GaussianSolution":
        steering = calibrated(self.steering, dense.dispersions.means)
        steering = self.search.settled(steering.within(bounds))
        return GaussianSolution(replace(self.problem, bounds=bounds), steering, self.search)

    def finer(self, observer: Observer) -> Solution | None:
        if self.hopeless:
            return None
        bounds = [TightenedBound.at_bounds(bound.limit) for bound in self.problem.bounds]
        laws = (holding_law(self.steering),)
        return solve(replace(self.problem, bounds=bounds, suggested=laws), None, observer)

    def _values(self, limit: Limit) -> FloatArray | None:
        """None for a mean, whose error the calibration of the model removes."""
        for each in self.steering.multipliers:
            if each.bound.limit is limit:
                spare = each.scale * each.room * np.minimum(each.miss, 0)
                return each.bound.upper + each.by_row(spare, 0.0)
        return None
