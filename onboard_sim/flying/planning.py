"""From a design and a truth to a campaign: all that is worked out once, before any flight."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import pairwise

import numpy as np

from codegen.equations.accuracy import FINEST, axis_sizes
from ground.goals.limits.base import MomentLimit
from ground.points.arrays import FloatArray
from ground.problem.design import Design
from ground.problem.mission import Mission
from ground.world.noise import Kick, Noise
from onboard_sim.flying.accuracy import loosenings, points_after
from onboard_sim.flying.compiled.source import flow_of
from onboard_sim.flying.controller import Controller
from onboard_sim.flying.craft import Truth
from onboard_sim.flying.faults import LATE_BURN, STALE_ESTIMATE, spans_of
from onboard_sim.flying.flights import Campaign
from onboard_sim.flying.navigation import Navigation
from onboard_sim.flying.sums import sums_library
from onboard_sim.flying.timeline import FEWEST_LEGS, PATH_LEGS, even_timeline, paced_timeline
from onboard_sim.flying.watch import KURTOSIS
from onboard_sim.flying.watch_list import chance_limits, watch_list

NODE_WORK = 100  # operations on each axis of a flight at a node, for its burn and its statistics


def plan_campaign(
    design: Design,
    mission: Mission,
    controller: Controller,
    seed: int,
    same_truth: bool,
    navigation: Navigation | None = None,
) -> Campaign:
    """For flights in `mission`, with the nodes at the times that the export gives."""
    dynamics, size = mission.dynamics, axis_sizes(design.mean, design.covariance)
    times = navigation.times if navigation else controller.export.node_times(design.times)
    allowed = FINEST * size
    watched, regions = watch_list(mission, design, times)
    flow = flow_of(dynamics, _breaks(mission, times), allowed, regions)
    with ThreadPoolExecutor(1) as pool:
        building = pool.submit(flow.build)
        if navigation:
            navigation.navigator.build()
        sums_library()
        building.result()

    # Without a forecast, the spread or the filter's errors may be as thin as rounding.
    foreseen = same_truth and (navigation is None or design.knowledge is not None)
    factors = loosenings(design, mission, flow, times) if foreseen else np.ones(len(times))
    timeline = even_timeline(times, factors)
    starts = points_after(mission, design.mean[:-1], design.feedforward)
    if mission.plant.noise.white.size:
        always = any(each.always and not each.on_burns for each in chance_limits(mission))
        fewest = PATH_LEGS if always else FEWEST_LEGS
        timeline = paced_timeline(timeline, flow, starts, size, fewest)
    truth = Truth(
        flow=flow,
        timeline=timeline,
        initial=mission.initial,
        constants=np.reshape([(c.mean, c.sigma) for c in dynamics.constants], (-1, 2)).T,
        coast=mission.coast,
        noise=_noise(mission, times),
        impulse=dynamics.impulse,
        may_burn=mission.may_burn,
        fuel_weights=mission.actuator.fuel(times),
    )
    late, stale = (spans_of(controller, kind, mission) for kind in (LATE_BURN, STALE_ESTIMATE))
    fire_times = {node: times[node] + span for node, span in late.items()}
    read_times = {node: times[node] - span for node, span in stale.items()}
    measured = navigation.tracking.times if navigation else np.empty(0)
    every = np.unique([*measured, *fire_times.values(), *read_times.values()])
    stops = [every[(a < every) & (every < b)].tolist() for a, b in pairwise(times)]
    orders = [limit.order for limit in mission.limits if isinstance(limit, MomentLimit)]
    # A navigator carries a transition matrix beside its state, a column for each variable.
    step_work = flow.work * (2.0 + flow.width if navigation else 1.0)
    step_work += flow.work * watched.drifting / times[-1]
    return Campaign(
        truth=truth,
        navigation=navigation,
        stops=stops,
        fire_times=fire_times,
        read_times=read_times,
        watch_list=watched,
        controller=controller,
        feedforward=design.feedforward,
        order=max([KURTOSIS, *orders]),
        seed=seed,
        work=step_work * _steps(truth, starts, stops) + NODE_WORK * design.mean.size,
    )


def _breaks(mission: Mission, times: FloatArray) -> FloatArray:
    before, after = [-mission.coast] * bool(mission.coast), mission.horizon
    return np.r_[before, times, [after] * bool(after > max(times[-1], mission.times[-1]))]


def _noise(mission: Mission, times: FloatArray) -> Noise:
    """A kick at a node's time stays at that node, where the export has rounded that time."""
    noise = mission.plant.noise
    kicks = (Kick(float(np.interp(time, mission.times, times)), root) for time, root in noise.kicks)
    return replace(noise, kicks=tuple(kicks))


def _steps(truth: Truth, starts: FloatArray, stops: list[list[float]]) -> int:
    """Those that the integrator takes along the mean path. Each kick ends one early."""
    steps, nodes = len(truth.noise.kicks), truth.timeline.nodes
    for node, point in enumerate(starts.copy()):
        for start, end in pairwise([nodes[node], *stops[node], nodes[node + 1]]):
            for legs in truth.timeline.legs(start, end, bool(truth.noise.white.size)):
                steps += truth.flow.carry(point[None], legs)
    return steps
