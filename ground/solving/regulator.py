"""The baseline "lqr": a regulator, with the least change of feedforward that meets the target."""

from dataclasses import replace

import numpy as np

from ground.convex.scvx import Status
from ground.points.arrays import FloatArray
from ground.solving.engine import Engine, Solution
from ground.solving.forecast import Totals
from ground.solving.plants import rule_plant
from ground.solving.problem import Problem
from ground.steering.bounds import Bound, Statistic
from ground.steering.policy import tracking

TRIMS = 10  # Newton steps on the feedforward, enough to meet the target to rounding


class RegulatorEngine(Engine):
    def __init__(self, problem: Problem) -> None:
        self.problem, self.rule = problem, problem.rule

    def statistics(self) -> list[Statistic]:
        return [Bound.of(limit).blind() for limit in self.problem.limits]

    def solve(self, bounds: list[Bound]) -> Solution | None:
        nominal, mission = self.problem.nominal, self.problem.mission
        policy = tracking(nominal)
        fixed = np.isfinite(mission.target)
        (_, flows, pushes) = nominal.linearised
        allowed = nominal.bases @ nominal.bases.mT * mission.may_burn[:, None, None]
        reach, effects = np.diag(1 / nominal.scales.state)[fixed], list[FloatArray]()
        for node in reversed(range(len(flows))):
            effects.insert(0, reach @ pushes[node] @ allowed[node])
            reach = reach @ (flows[node] + pushes[node] @ policy.gain[node])
        trim = np.linalg.pinv(np.hstack(effects))
        plant = rule_plant(self.problem, self.problem.rule, [policy], mission.may_burn)
        for _ in range(TRIMS):
            if (rollout := plant.roll_out(policy.law)) is None:
                return None
            miss = (rollout.snapshots[-1].states.mean - mission.target) / nominal.scales.state
            change = (trim @ miss[fixed]).reshape(policy.feedforward.shape)
            policy = replace(policy, feedforward=policy.feedforward - change)
        assert rollout is not None
        cost = Totals.of(self.problem, rollout.snapshots).cost
        return Solution(rollout.policy, Status.CONVERGED, True, cost)
