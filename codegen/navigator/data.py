"""The numbers that a navigator runs on, from a mission and its table."""

from dataclasses import asdict

import numpy as np

from codegen.equations.accuracy import FINEST, axis_sizes
from codegen.navigator.image import MAX_VALUES
from codegen.navigator.model import Model
from codegen.navigator.series import fitted
from ground.errors import InputError
from ground.points.arrays import FloatArray, IntArray
from ground.points.cloud import covariance_root
from ground.problem.design import Design
from ground.problem.mission import Mission
from ground.world.noise import Gates


def numbers_of(
    model: Model, mission: Mission, design: Design, nodes: IntArray, unit: int
) -> tuple[dict[str, FloatArray], list[FloatArray]]:
    """`Data.fields` and `Data.series`.

    `nodes` holds their times in microseconds from node 0, of which the model's `unit` has so many.
    """
    tracking, noise, constants = mission.filter, mission.plant.noise, mission.dynamics.constants
    assert tracking is not None
    if (np.diff(nodes) <= 0).any():
        raise InputError(
            "the navigator counts microseconds, and two nodes fall within one; name the model's "
            "unit of time, or choose a shorter one"
        )
    start = -round(mission.coast * unit)
    span = start / unit, nodes[-1] / unit
    biases = [each.assumed.bias_sigma for each in tracking.channels if each.assumed.bias_sigma]
    mean = np.zeros(len(model.rows))
    mean[: model.nx] = mission.initial.mean
    mean[model.driven : model.size] = [constant.mean for constant in constants]
    values = asdict(noise.execution or Gates(0, 0, 0, 0, 0)) | {
        "gate": tracking.gate,
        "underweighting": tracking.underweighting,
        "second_order": tracking.second_order,
        "sigma": [channel.assumed.sigma for channel in tracking.channels],
        "least_error": FINEST * axis_sizes(design.mean, design.covariance),
        "prior_sigma": [*np.zeros(model.driven), *(each.sigma for each in constants), *biases],
        "prior_mean": mean,
        "prior_root": covariance_root(mission.initial.covariance).T,
        "white": _columns(noise.white, model.noises),
        "start": start,
        "span": [span[0], 1 / (span[1] - span[0])],
        "stops": _stops(mission, nodes),
    }
    # A gate or a greatest burn that is infinite is written as zero.
    fields = {
        field.name: np.nan_to_num(np.atleast_1d(np.array(values[field.name], float)), posinf=0)
        for field in model.fields
    }
    times = np.clip(design.times, *span)
    series = [fitted(source, span, times, design.mean) for source in model.paths]
    if sum(each.size for each in (*fields.values(), *series)) > MAX_VALUES:
        raise InputError(
            f"the navigator needs more than {MAX_VALUES:,} numbers; shorten the schedule"
        )
    return fields, series


def _stops(mission: Mission, nodes: IntArray) -> FloatArray:
    """Each node and each kick: its time, whether it is a node, and a root of what it adds."""
    nx, jump = mission.dynamics.nx, mission.plant.noise.jump
    stops = [(time, 1, jump if node else jump[:, :0]) for node, time in enumerate(nodes)]
    # A kick at a node's time stays at that node, wherever rounding has put it.
    for time, root in mission.plant.noise.kicks:
        stops.append((round(np.interp(time, mission.times, nodes)), 0, root))
    stops.sort(key=lambda stop: stop[0])
    return np.array(
        [np.r_[time, is_node, _columns(root, nx).ravel()] for time, is_node, root in stops]
    )


def _columns(root: FloatArray, count: int) -> FloatArray:
    """The columns of `root` as rows, and zero ones up to `count`."""
    return np.pad(root.T, ((0, count - root.shape[1]), (0, 0)))
