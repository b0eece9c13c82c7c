"""The [filter] table."""

from typing import Annotated

import numpy as np
from pydantic import Field

from ground.errors import InputError, about
from ground.points.arrays import FloatArray
from ground.reading.schema import Quantity, Section
from ground.world.dynamics.model import Dynamics
from ground.world.tracking.cadence import MAX_TIMES, SAME_TIME, TOO_MANY
from ground.world.tracking.filter import Channel, Filter, Sensor
from ground.world.tracking.measurements import MeasurementSection

MAX_MEASUREMENTS = 32  # tables, each of up to three channels that may add a bias to the filter
MANY_TIMES = 2_000  # beyond this, the filter takes minutes of a design


class FilterSection(Section):
    cutoff: Quantity = 0.0
    gate: float | None = Field(default=None, ge=1, le=1e6)
    underweighting: float = Field(default=0.0, ge=0, le=100)
    second_order: float = Field(default=0.0, ge=0, le=1e6)
    measurements: list[Annotated[MeasurementSection, Field(discriminator="kind")]] = Field(
        min_length=1, max_length=MAX_MEASUREMENTS
    )

    def build(self, dynamics: Dynamics, nodes: FloatArray) -> Filter:
        """`nodes` holds their times."""
        cutoff = self.number("cutoff", dynamics.time, "nonnegative")
        slack = SAME_TIME * nodes[-1]
        channels: list[Channel] = []
        sensors: list[Sensor] = []
        notes: list[str] = []
        entries = []  # the times, the channel and the parameters, for each channel
        for index, section in enumerate(self.measurements):
            with about(f"measurements[{index}]."):
                taken = section.times(dynamics.time, nodes[-1])
                end, first = section.end(dynamics), len(channels)
                values = end.path(taken)
                for channel in section.channels(dynamics, end):
                    entries.append((taken, np.full(len(taken), len(channels)), values))
                    channels.append(channel)
            notes += end.notes
            own = range(first, len(channels))
            sensors.append(Sensor(section.kind, own, end.path, sighted=bool(end.name)))
        times, which, parameters = map(np.concatenate, zip(*entries, strict=True))
        times = _snapped(times, nodes, slack)
        serves = np.searchsorted(nodes, times + cutoff - 2 * slack)
        order = np.argsort(times, kind="stable")
        order = order[serves[order] < len(nodes)]
        if (count := len(np.unique(times[order]))) > MAX_TIMES:
            raise InputError(f"measurements are taken at {count:,} different times, {TOO_MANY}")
        return Filter(
            cutoff=cutoff,
            gate=self.gate or np.inf,
            underweighting=self.underweighting,
            channels=tuple(channels),
            times=times[order],
            channel=which[order],
            parameters=parameters[order],
            serves=serves[order],
            notes=(*dict.fromkeys(notes), *_notes(count, int(serves.min()), len(nodes))),
            second_order=self.second_order,
            sensors=tuple(sensors),
            surfaces=dynamics.surfaces,
            position=dynamics.groups.get("position", ()),
        )


def _snapped(times: FloatArray, nodes: FloatArray, slack: float) -> FloatArray:
    """Times that differ by rounding are made equal, and equal to a node's if one is among them."""
    merged = np.unique(np.r_[times, nodes])
    firsts = merged[np.diff(merged, prepend=-np.inf) > 2 * slack]
    chosen = firsts.copy()
    chosen[np.searchsorted(firsts, nodes, side="right") - 1] = nodes
    return chosen[np.searchsorted(firsts, times, side="right") - 1]


def _notes(times: int, first_served: int, nodes: int) -> tuple[str, ...]:
    if first_served >= nodes - 1:
        return (
            "no measurement is taken early enough for any burn to use it, so the gains have "
            "nothing to act on; shorten filter.cutoff, or open the windows earlier",
        )
    if times > MANY_TIMES:
        return (
            f"the filter takes measurements at {times:,} times, and a design's time grows with "
            "them; one measurement may stand for n, with the sigma divided by √n",
        )
    return ()
