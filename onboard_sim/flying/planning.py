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
from onboard_sim.flying.compiled.flow import allowed_error, axis_sizes
from onboard_sim.flying.compiled.source import flow_of
from onboard_sim.flying.controller import Controller
from onboard_sim.flying.faults import LOST_TRACKING, faults_of
from onboard_sim.flying.flights import Campaign, Truth
from onboard_sim.flying.navigation import Navigator, navigator_of
from onboard_sim.flying.timeline import FEWEST_LEGS, PATH_LEGS, even_timeline, paced_timeline
from onboard_sim.flying.watch import chance_limits, watch_list

KURTOSIS = 4  # the highest moment that every verification records
NODE_WORK = 100  # operations on each axis of a flight at a node, for its burn and its statistics


def plan_campaign(
    design: Design, mission: Mission, controller: Controller, seed: int, same_truth: bool
) -> Campaign:
    """For flights in `mission`, with the nodes at the times that the export gives."""
    dynamics, assumed = mission.dynamics, mission_of(design.scenario)
    times, sigma = controller.export.node_times(design.times), _sigmas(design.covariance)
    thinnest = sigma if design.knowledge is None else np.minimum(sigma, _sigmas(design.knowledge))
    allowed = allowed_error(design.mean, thinnest, thinnest=not same_truth)
    watched, regions = watch_list(mission, times)
    flow = flow_of(dynamics, _breaks(mission, times), allowed, regions)
    with ThreadPoolExecutor(1) as pool:
        building = pool.submit(flow.build)
        if navigator := _navigator(assumed, mission, controller, times, allowed):
            navigator.flow.build()
        building.result()

    starts, timeline = _mean_points(design, mission), even_timeline(times)
    if mission.plant.noise.white.size or (navigator and navigator.noise.white.size):
        fewest = PATH_LEGS if any(each.always for each in chance_limits(mission)) else FEWEST_LEGS
        timeline = paced_timeline(flow, times, starts, axis_sizes(design.mean, sigma), fewest)
    truth = Truth(
        flow=flow,
        timeline=timeline,
        initial=mission.initial,
        constants=np.reshape([(c.mean, c.sigma) for c in dynamics.constants], (-1, 2)).T,
        coast=mission.coast,
        noise=mission.plant.noise,
        impulse=dynamics.impulse,
        may_burn=mission.may_burn,
        fuel_weights=np.ones(len(times) - 1) if dynamics.impulsive else np.diff(times),
    )
    measured = np.unique(navigator.times) if navigator else np.empty(0)
    stops = [measured[(a < measured) & (measured < b)].tolist() for a, b in pairwise(times)]
    orders = [limit.order for limit in mission.limits if isinstance(limit, MomentLimit)]
    step_work = flow.work + (navigator.flow.work if navigator else 0)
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


def _sigmas(covariances: FloatArray) -> FloatArray:
    return np.sqrt(np.abs(np.diagonal(covariances, axis1=1, axis2=2)))


def _breaks(mission: Mission, times: FloatArray) -> FloatArray:
    return np.r_[-mission.coast, times] if mission.coast else times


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


def _mean_points(design: Design, mission: Mission) -> FloatArray:
    """The flow's point at the start of each segment, on the design's mean path."""
    dynamics, states, burns = mission.dynamics, design.mean[:-1], design.feedforward
    constants = np.tile([constant.mean for constant in dynamics.constants], (len(states), 1))
    if dynamics.impulse is None:
        return np.hstack([states, burns, constants])
    return np.hstack([states + burns @ dynamics.impulse.T, constants])


def _steps(truth: Truth, starts: FloatArray, stops: list[list[float]]) -> int:
    """Those that the integrator takes along the mean path."""
    steps, nodes = 0, truth.timeline.nodes
    for node, point in enumerate(starts.copy()):
        for start, end in pairwise([nodes[node], *stops[node], nodes[node + 1]]):
            for legs in truth.timeline.legs(start, end, bool(truth.noise.white.size)):
                steps += truth.flow.carry(point[None], legs)
    return steps
