"""The truth's measurements, as plain data: when each is taken, and on which channel it arrives."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import sympy

from ground.points.arrays import FloatArray, IntArray
from ground.world.tracking.filter import PARAMETERS, Channel, Filter, Sensor, evaluate
from ground.world.tracking.hiding import Obstacles


@dataclass(frozen=True)
class Instrument:
    """One of the truth's tables of measurements."""

    channel: int  # the navigator's, on which its values arrive
    scalars: range  # its places among the truth's channels
    expressions: tuple[sympy.Expr, ...]  # its values, and then whether it is visible
    sighted: bool


@dataclass(frozen=True)
class Tracking:
    """An observation is one instrument's values at one time. Arrays are by observation."""

    channels: tuple[Channel, ...]
    instruments: tuple[Instrument, ...]
    obstacles: Obstacles
    position: list[int]
    clock: IntArray  # the times, as flight code counts them
    times: FloatArray  # the same, as the model does
    instrument: IntArray
    entry: IntArray  # that of its first value in the truth's `Filter`
    parameters: FloatArray
    serves: IntArray  # the first node that may use it

    def exact(self, index: int, states: FloatArray) -> FloatArray | None:
        """The values (count, width) of an observation without error, and NaN where it is not made.

        None where it is made of no flight.
        """
        instrument = self.instruments[self.instrument[index]]
        found = evaluate(
            instrument.expressions, self.times[index], states.T, self.parameters[index]
        )
        if (unseen := (found[-1] < 0) | np.isnan(states[:, 0])).all():
            return None
        if instrument.sighted:
            unseen |= self.obstacles.hide(index, states.T[self.position])
        found[:, unseen] = np.nan
        return found[:-1].T


def paired(truth: Filter, known: Filter) -> dict[int, int]:
    """The navigator's channel for each of the truth's sensors that it has one for.

    Those of the same kind and other end are paired first, and then those of the same kind.
    """

    def labels(tracking: Filter, sensor: Sensor) -> object:
        return [tracking.channels[index].label for index in sensor.channels]

    def kind(tracking: Filter, sensor: Sensor) -> object:
        return sensor.kind, len(sensor.channels)

    pairs: dict[int, int] = {}
    for key in (labels, kind):
        for place, sensor in enumerate(truth.sensors):
            for channel, other in enumerate(known.sensors):
                free = place not in pairs and channel not in pairs.values()
                if free and key(truth, sensor) == key(known, other):
                    pairs[place] = channel
    return pairs


def tracking_of(
    truth: Filter,
    pairs: Mapping[int, int],
    planned: FloatArray,
    clock: IntArray,
    unit: int,
    untracked: Collection[int],
    ages: Mapping[int, float],
) -> Tracking:
    """The nodes, `planned` for some times, are flown at those of `clock`, of which `unit` make one.

    Measurements that would first serve the nodes `untracked` are left out. A node in `ages` is
    handed an estimate so much older than itself, which later measurements cannot serve.
    """
    firsts = {
        sensor.channels[0]: place for place, sensor in enumerate(truth.sensors) if place in pairs
    }
    kept = np.isin(truth.channel, list(firsts)) & ~np.isin(truth.serves, list(untracked))
    entry = np.flatnonzero(kept)
    places = np.array([firsts[channel] for channel in truth.channel[entry]], int)
    # A measurement at a node's time stays at that node, wherever rounding has put it.
    shift = np.interp(truth.times[entry], planned, clock - clock[0] - planned * unit)
    counts = np.rint(truth.times[entry] * unit + shift).astype(np.int64)
    times, serves = counts / unit, truth.serves[entry]
    for node, age in sorted(ages.items()):
        serves = np.where((serves == node) & (times > planned[node] - age), node + 1, serves)
    parameters = np.zeros((len(entry), len(PARAMETERS)))
    for place in np.unique(places):
        parameters[places == place] = truth.sensors[place].path(times[places == place])
    sighted = any(truth.sensors[place].sighted for place in places)
    return Tracking(
        channels=truth.channels,
        instruments=tuple(
            _instrument(truth, sensor, pairs.get(place, -1))
            for place, sensor in enumerate(truth.sensors)
        ),
        obstacles=Obstacles(truth.surfaces if sighted else (), times, parameters[:, :3]),
        position=list(truth.position),
        clock=clock[0] + counts,
        times=times,
        instrument=places,
        entry=entry,
        parameters=parameters,
        serves=serves,
    )


def _instrument(truth: Filter, sensor: Sensor, channel: int) -> Instrument:
    scalars = [truth.channels[index] for index in sensor.channels]
    visible = sympy.S.Zero if scalars[0].visible is None else scalars[0].visible
    expressions = *(scalar.value for scalar in scalars), visible
    return Instrument(channel, sensor.channels, expressions, sensor.sighted)
