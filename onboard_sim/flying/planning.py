"""From a design and a truth to a campaign: all that is worked out once, before any flight."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ground.errors import InputError
from ground.goals.limits.base import MomentLimit
from ground.points.arrays import FloatArray
from ground.problem.design import Design
from ground.problem.mission import Mission
from ground.problem.scenario import mission_of
from ground.world.noise import Kick, Noise
from onboard_sim.flying.accuracy import FINEST, axis_sizes, loosenings, points_after
from onboard_sim.flying.compiled.source import flow_of
from onboard_sim.flying.controller import Controller
from onboard_sim.flying.faults import LOST_TRACKING, faults_of
from onboard_sim.flying.flights import Campaign, Truth
from onboard_sim.flying.navigation import Navigator, navigator_of
from onboard_sim.flying.sums import sums_library
from onboard_sim.flying.timeline import FEWEST_LEGS, PATH_LEGS, even_timeline, paced_timeline
from onboard_sim.flying.watch import KURTOSIS
from onboard_sim.flying.watch_list import chance_limits, watch_list

NODE_WORK = 100  # operations on each axis of a flight at a node, for its burn and its statistics


def plan_campaign(
    design: Design, mission: Mission, controller: Controller, seed: int, same_truth: bool
) -> Campaign:
    """For flights in `mission`, with the nodes at the times that the export gives."""
    dynamics, assumed = mission.dynamics, mission_of(design.scenario)
    times, size = (
        controller.export.node_times(design.times),
        axis_sizes(design.mean, design.covariance),
    )
    allowed = FINEST * size
    watched, regions = watch_list(mission, design, times)
    flow = flow_of(dynamics, _breaks(mission, times), allowed, regions)
    with ThreadPoolExecutor(1) as pool:
        building = pool.submit(flow.build)
        if navigator := _navigator(assumed, mission, controller, times, allowed):
            navigator.flow.build()
        sums_library()
        building.result()

    # Without a forecast, the spread or the filter's errors may be as thin as rounding.
    foreseen = same_truth and (navigator is None or design.knowledge is not None)
    factors = loosenings(design, mission, flow, times) if foreseen else np.ones(len(times))
    timeline = even_timeline(times, factors)
    starts = points_after(mission, design.mean[:-1], design.feedforward)
    if mission.plant.noise.white.size or (navigator and navigator.noise.white.size):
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
    measured = np.unique(navigator.times) if navigator else np.empty(0)
    stops = [measured[(a < measured) & (measured < b)].tolist() for a, b in pairwise(times)]
    orders = [limit.order for limit in mission.limits if isinstance(limit, MomentLimit)]
    step_work = flow.work + (navigator.flow.work if navigator else 0)
    step_work += flow.work * watched.drifting / times[-1]
    return Campaign(
        truth=truth,
        navigator=navigator,
        stops=stops,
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


def _navigator(
    assumed: Mission,
    mission: Mission,
    controller: Controller,
    times: FloatArray,
    allowed: FloatArray,
) -> Navigator | None:
    """The truth's tracking, taken by a filter that knows only the design's scenario."""
    faults = [fault for fault in faults_of(controller) if fault.kind == LOST_TRACKING]
    tracking = mission.filter
    for fault in faults:
        if tracking is None:
            raise InputError(f"the fault {fault} needs tracking; the scenario has no [filter]")
        if fault.node not in tracking.serves:
            raise InputError(
                f"the fault {fault} would drop nothing, as no measurement is first used at that "
                "node; give another node"
            )
    if tracking is None:
        return None
    if assumed.filter:
        tracking = tracking.assuming(assumed.filter)
    if not np.array_equal(times, mission.times):  # one at a node's time stays at that node
        tracking = replace(tracking, times=np.interp(tracking.times, mission.times, times))
    flow = flow_of(assumed.dynamics, _breaks(assumed, times), allowed, (), tracking.channels)
    return navigator_of(assumed, tracking, flow, [fault.node for fault in faults])


def _steps(truth: Truth, starts: FloatArray, stops: list[list[float]]) -> int:
    """Those that the integrator takes along the mean path."""
    steps, nodes = 0, truth.timeline.nodes
    for node, point in enumerate(starts.copy()):
        for start, end in pairwise([nodes[node], *stops[node], nodes[node + 1]]):
            for legs in truth.timeline.legs(start, end, bool(truth.noise.white.size)):
                steps += truth.flow.carry(point[None], legs)
    return steps
