"""What moment steering is compared with: linear covariance steering, and the regulator."""

from dataclasses import dataclass, replace

import numpy as np

from ground.errors import InfeasibleError
from ground.points.arrays import FloatArray
from ground.steering.guess.points import tracking
from ground.steering.nominal import Nominal
from ground.steering.rollout import Rollout, Rule, roll_out
from ground.world.plant import Plant

TRIMS = 10  # Newton steps on the feedforward, enough to meet the target to rounding


@dataclass(frozen=True, kw_only=True)
class LinearPlant(Plant):
    """The plant linearised about a nominal trajectory. Steering it is covariance steering."""

    nominal: Nominal

    @classmethod
    def about(cls, nominal: Nominal) -> "LinearPlant":
        plant = nominal.mission.plant
        return cls(plant.dynamics, plant.noise, plant.times, plant.added, nominal=nominal)

    def advance(
        self, node: int, states: FloatArray, burns: FloatArray, normals: FloatArray
    ) -> FloatArray:
        return self.linearise(node, states, burns, normals)[0]

    def linearise(
        self, node: int, states: FloatArray, burns: FloatArray, normals: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        end, a, b = (part[node] for part in self.nominal.linearised)
        state, burn = self.nominal.states[node], self.nominal.burns[node]
        ends = end + (states - state) @ a.T + (burns - burn) @ b.T
        a, b = (np.broadcast_to(matrix, (len(states), *matrix.shape)) for matrix in (a, b))
        return self.disturb(node, ends, normals), a, b


def regulated(nominal: Nominal, rule: Rule) -> Rollout:
    """The regulator's gains, with the least change of feedforward that meets the target."""
    mission, policy = nominal.mission, tracking(nominal)
    _, states, burns = nominal.linearised
    fixed = np.isfinite(mission.target)
    reach = np.diag(1 / nominal.scales.state)[fixed]
    effects: list[FloatArray] = []
    for node in reversed(range(len(burns))):
        effects.insert(0, reach @ burns[node] * mission.may_burn[node])
        reach = reach @ (states[node] + burns[node] @ policy.gain[node])
    trim = np.linalg.pinv(np.hstack(effects))
    for _ in range(TRIMS):
        if (rollout := roll_out(mission.plant, rule, policy.law)) is None:
            raise InfeasibleError(
                "the regulator loses the spacecraft; add nodes or reduce the sigmas"
            )
        miss = ((rollout.snapshots[-1].states.mean - mission.target) / nominal.scales.state)[fixed]
        change = (trim @ miss).reshape(policy.feedforward.shape)
        policy = replace(policy, feedforward=policy.feedforward - change)
    assert rollout is not None
    return rollout
