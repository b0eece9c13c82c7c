"""The covariance that white noise and kicks add along a path: ∫ Φ(t, s) q Φ(t, s)ᵀ ds."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ground.points.arrays import BoolArray, FloatArray
from ground.points.cloud import covariance_root
from ground.problem.mission import Mission
from ground.steering.paths.carry import departure, spans_of, transition_matrices

TURN = 0.25  # radians of motion in a step
FEWEST_STEPS = 8  # in a segment, for a motion with no time scale of its own
INSTANT = 1e-6  # of a segment: the shortest step, over which the motion is as at its start
FASTER = 3.0  # the ratio of two nodes' paces from which one is taken to be at a close approach


@dataclass(frozen=True)
class Steps:
    """A coast cut into steps that are short against the motion."""

    times: FloatArray  # (steps + 1,)
    flows: FloatArray  # (steps, nx, nx)
    added: FloatArray  # (steps, nx, nx), the covariance that each step adds

    @cached_property
    def gathered(self) -> FloatArray:
        """The covariance (steps + 1, nx, nx) that has been added by each of the times."""
        totals = [np.zeros_like(self.added[0])]
        for flow, added in zip(self.flows, self.added, strict=True):
            totals.append(flow @ totals[-1] @ flow.T + added)
        return np.array(totals)

    def interpolated(self, values: FloatArray, times: FloatArray) -> FloatArray:
        """`values`, which has a row for each of the steps' times, at other times."""
        places = np.interp(times, self.times, np.arange(len(self.times)))
        before = places.astype(int).clip(max=len(self.flows) - 1)
        shares = (places - before).reshape(-1, *[1] * (values.ndim - 1))
        return (1 - shares) * values[before] + shares * values[before + 1]


def noise_steps(
    mission: Mission, point: FloatArray, span: FloatArray, longest: float, pace: float
) -> Steps:
    """From the system's variables `point`. A kick at the span's end counts, and none at its start.

    `pace` is the rate of the motion at the start, in radians for each unit of time.
    """
    dynamics, noise, (start, end) = mission.dynamics, mission.plant.noise, span
    nx, density, identity = dynamics.nx, noise.white @ noise.white.T, np.eye(dynamics.nx)
    kicks = [each for each in noise.kicks if start < each.time <= end]
    if not (kicks or density.any()):
        return Steps(np.array(span), identity[None], 0 * identity[None])
    times, step = [start], TURN / max(pace, TURN / longest)
    flows, added = list[FloatArray](), list[FloatArray]()
    while (now := times[-1]) < end:
        stop = min([end, *(each.time for each in kicks if each.time > now)])
        stop = stop if now + 1.1 * step >= stop else now + step
        reached, matrices = dynamics.flow_matrices(point[None], now, stop)
        flow = np.nan_to_num(matrices[0, :nx, :nx])
        turn = np.abs(np.log(np.linalg.eigvals(flow) + 1e-300j)).max() if flow.any() else 0.0
        step = max(min(2 * step, (stop - now) * TURN / max(turn, 1e-9), longest), INSTANT * longest)
        if turn > 2 * TURN and stop - now > 2 * INSTANT * longest:
            continue
        half = (3 * identity + 6 * flow - flow @ flow) / 8  # the flow's root, for Simpson's rule
        half = (half + np.linalg.solve(half, flow)) / 2
        white = (flow @ density @ flow.T + 4 * half @ density @ half.T + density) * (stop - now) / 6
        added.append(white + sum(each.root @ each.root.T for each in kicks if each.time == stop))
        times, flows, point = [*times, stop], [*flows, flow], reached[0]
    return Steps(np.array(times), np.array(flows), np.array(added))


def rate_jacobians(mission: Mission, points: FloatArray, spans: FloatArray) -> FloatArray:
    """d(rates) / d(variables), (count, size, size), at the start of each span."""
    lengths = INSTANT * (spans[:, 1] - spans[:, 0])
    brief = np.c_[spans[:, 0], spans[:, 0] + lengths]
    matrices = transition_matrices(mission.dynamics, points, brief)[1]
    return np.nan_to_num(matrices - np.eye(points.shape[1])) / lengths[:, None, None]


def paces_of(jacobians: FloatArray) -> FloatArray:
    """The fastest rate of turning or growth."""
    return np.abs(np.linalg.eigvals(jacobians)).max(axis=1)


@dataclass(frozen=True)
class PathNoise:
    """What each segment of a path adds to the state, as one Gaussian jump at one of its ends.

    At a close approach a cloud is so curved that no jump along straight axes is true of all its
    points. So a segment that ends at one takes its jump at its start.
    """

    mission: Mission
    states: FloatArray  # (nodes, nx)
    burns: FloatArray  # (nodes - 1, nu)

    @cached_property
    def jacobians(self) -> FloatArray:
        """Of the rates, just after each node's burn, (nodes, size, size)."""
        times, burns = self.mission.times, np.r_[self.burns, self.burns[-1:] * 0]
        points = departure(self.mission, self.states, burns)
        return rate_jacobians(self.mission, points, np.r_[spans_of(times), [times[:-3:-1]]])

    @cached_property
    def paces(self) -> FloatArray:
        return paces_of(self.jacobians)

    @cached_property
    def early(self) -> BoolArray:
        """(segments,), whether the jump is at the start."""
        return self.paces[1:] > FASTER * self.paces[:-1] + 0.01 / np.diff(self.mission.times)

    @cached_property
    def even(self) -> BoolArray:
        """(segments,), whether the motion is about as fast at both ends."""
        return ~self.early & (
            self.paces[:-1] <= FASTER * self.paces[1:] + 0.01 / np.diff(self.mission.times)
        )

    @cached_property
    def close_approaches(self) -> BoolArray:
        """(nodes,), where the motion is much faster than at both neighbours."""
        slows = self.paces[1:-1] > FASTER * self.paces[2:]
        return np.r_[False, self.early[:-1] & slows, False]

    @cached_property
    def steps(self) -> list[Steps]:
        mission, spans = self.mission, spans_of(self.mission.times)
        each = zip(
            departure(mission, self.states[:-1], self.burns), spans, self.paces, strict=False
        )
        return [noise_steps(mission, x, s, np.ptp(s) / FEWEST_STEPS, pace) for x, s, pace in each]

    @cached_property
    def covariances(self) -> FloatArray:
        """(segments, nx, nx), of the jumps."""
        mission, nx, jump = self.mission, self.states.shape[1], self.mission.plant.noise.jump
        added = np.array([each.gathered[-1] for each in self.steps]) + jump @ jump.T
        if (early := self.early & added.any(axis=(1, 2))).any():
            points = departure(mission, self.states[:-1], self.burns)[early]
            flows = transition_matrices(mission.dynamics, points, spans_of(mission.times)[early])[1]
            back = np.linalg.inv(flows[:, :nx, :nx])
            added[early] = back @ added[early] @ back.mT
        return (added + added.mT) / 2

    @cached_property
    def roots(self) -> FloatArray:
        return np.array([covariance_root(each) for each in self.covariances])

    @cached_property
    def lateness(self) -> FloatArray:
        """(segments, nx, nu): what a delay of one sigma adds to the state for a unit of burn.

        For a held control the burn is the change from the one before.
        """
        (nx, nu), gates = (self.states.shape[1], self.burns.shape[1]), self.mission.actuator.gates
        impulse, slopes = self.mission.actuator.impulse, self.jacobians[:-1, :nx]
        effect = slopes[..., nx : nx + nu] if impulse is None else slopes[..., :nx] @ impulse
        return -effect * (gates.timing if gates else 0.0)
